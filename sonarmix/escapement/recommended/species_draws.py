"""Draw a species for each of a river's sonar fish, and a correction for the tracker's audited errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.periods import counted_periods, in_periods
from sonarmix.escapement.recommended.counts import DAY_PERIODS, DRAWS, Grid
from sonarmix.escapement.recommended.mixture_inputs import MixtureInputs
from sonarmix.models.recommended.mixture import Parameters, shares_of
from sonarmix.notes import Note

_MIN_AUDITED_FISH = 5
_JEFFREYS = 0.5


@dataclass(frozen=True, eq=False)
class SonarFish:
    """Holds draws of what each sonar fish is, and how much it counts for.

    Each fish has its `period` of the grid, its `weight` in that period's count, and its `species` (fish, draw). Fish of
    one `group` have the same `audit_factor` (group, draw), and stand for the same number `below_cut_off` (group, draw,
    species).
    """

    days: int
    period: IntArray
    weight: FloatArray
    species: IntArray
    group: IntArray
    audit_factor: FloatArray
    below_cut_off: FloatArray

    def daily(self, species: int, period_weight: FloatArray, *, with_short: bool = False) -> FloatArray:
        """Return one species' net count, shaped (draw, day), with each period multiplied by its `period_weight`."""
        weight, day = self.weight * period_weight.flat[self.period], self.period // DAY_PERIODS
        factor = self.audit_factor * (1 + with_short * self.below_cut_off[..., species])
        counts = np.zeros((self.days, DRAWS))
        for today in np.unique(day[weight != 0]):
            rows = np.flatnonzero((day == today) & (weight != 0))
            by_group = (self.group[rows] == np.arange(len(factor))[:, None]) * weight[rows]
            counts[today] = (by_group @ (self.species[rows] == species) * factor).sum(axis=0)
        return counts.T

    def in_periods(self, share: FloatArray) -> FloatArray:
        """Return the net count by day and period, when each fish counts for its `share`."""
        counts = np.bincount(self.period, self.weight * share, self.days * DAY_PERIODS)
        return counts.astype(float).reshape(self.days, DAY_PERIODS)


def sonar_share(river: RiverData, grid: Grid) -> FloatArray:
    """Return the share of each period that every station covered, shaped (day, period)."""
    least = river.coverage.groupby("time")["share"].min().reindex(counted_periods(river))
    least = least[grid.holds(grid.days(least.index))]
    share = np.zeros((len(grid), DAY_PERIODS))
    share.flat[grid.periods(least.index)] = least.to_numpy()
    return share


def species_chances(inputs: MixtureInputs, p: Parameters) -> FloatArray:
    """Return the chance that a fish is marked in each length bin, shaped (kind, bin, species, draw).

    One more bin, the last, is the chance that it is marked at all.
    """
    parts = []
    for first in range(0, DRAWS, 250):
        chances = inputs.mixture.chances(p.part(slice(first, first + 250))).sum(axis=2)
        parts.append(np.concatenate([chances, chances.sum(axis=-1, keepdims=True)], axis=-1))
    return np.concatenate(parts).transpose(2, 3, 1, 0).copy()


def draw_species(
    inputs: MixtureInputs, p: Parameters, chances: FloatArray, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """Return each fish's species, shaped (fish, draw), and probabilities shaped (day, kind, bin, species)."""
    shares = shares_of(p.log_odds).transpose(1, 2, 0)
    species = np.empty((len(inputs.day), DRAWS), dtype=np.int8)
    probability = np.empty((len(shares), *chances.shape[:3]))
    chances = (chances / chances.sum(axis=2, keepdims=True)).astype(np.float32)
    for day, share in enumerate(shares.clip(1e-20).astype(np.float32)):
        weights = chances * share
        weights /= weights.sum(axis=2, keepdims=True)
        probability[day] = weights.mean(axis=3)
        rows = np.flatnonzero(inputs.day == day)
        limits = weights[inputs.kind[rows], inputs.bin[rows], :-1].cumsum(axis=1)
        species[rows] = (rng.random((len(rows), 1, DRAWS), dtype=np.float32) > limits).sum(axis=1)
    return species, probability


def audit_factors(river: RiverData, rng: np.random.Generator) -> tuple[dict[str, FloatArray], list[Note]]:
    """Return, by station, draws of the salmon really there for each fish that the tracker counted, and notes."""
    factors, notes = {}, []
    tracked = river.fish.loc[river.fish["measured_by"] == "tracker", "station"].value_counts()
    for row in river.audit[river.audit["unaudited_fish"] > 0].itertuples():
        place = f"{river.name}, {row.station}"
        if row.found + row.false < _MIN_AUDITED_FISH:
            message = (
                f"The audit holds {row.found + row.false} of the tracker's fish, too few to give its miss and false "
                "rates, so the interval leaves them out. Audit more files in `sonarmix review`."
            )
            notes.append(
                Note("warning" if row.missed > row.found else "check", message, place=place, code="audit-too-small")
            )
            continue
        found, false, missed = rng.gamma(
            np.array([[row.found], [row.false], [row.missed]]) + _JEFFREYS, size=(3, DRAWS)
        )
        factor = (found + missed) / (found + false)
        factors[row.station] = 1 + min(row.unaudited_fish / tracked.get(row.station, 1), 1) * (factor - 1)
        lower, middle, upper = np.quantile(factor, [0.025, 0.5, 0.975])
        message = (
            f"The tracker's {row.unaudited_fish:,} unaudited fish are multiplied by {middle:.2f} (95% interval "
            f"{lower:.2f} to {upper:.2f}): in {row.files} audited files it found {row.found} salmon, missed "
            f"{row.missed} and invented {row.false}."
        )
        notes.append(
            Note("warning" if abs(middle - 1) > 0.05 else "check", message, place=place, code="audit-correction")
        )
    return factors, notes


class DrawnSpecies(NamedTuple):
    """Holds each fish's `species` (fish, draw) and `kind`, and the chance of being `marked` (kind, draw, species)."""

    species: IntArray
    kind: IntArray
    marked: FloatArray


def sonar_fish(
    fish: pd.DataFrame, river: RiverData, grid: Grid, audits: dict[str, FloatArray], drawn: DrawnSpecies
) -> SonarFish:
    """Join the fish's periods and weights, their drawn species and the `audits` from `audit_factors`."""
    audited = fish["station"].map({station: index + 1 for index, station in enumerate(audits)})
    audit = audited.where(fish["measured_by"] == "tracker").fillna(0).to_numpy(dtype=int)
    (of_kind, of_audit), group = np.unique([drawn.kind, audit], axis=1, return_inverse=True)
    return SonarFish(
        days=len(grid),
        period=grid.periods(fish["time"]),
        weight=in_periods(fish, river)["weight"].to_numpy(),
        species=drawn.species,
        group=group,
        audit_factor=np.stack([np.ones(DRAWS), *audits.values()])[of_audit],
        below_cut_off=1 / drawn.marked[of_kind].clip(0.01, 1) - 1,
    )


def of_first_species(fish: pd.DataFrame, river: RiverData, grid: Grid, audits: dict[str, FloatArray]) -> SonarFish:
    """Give every fish the first species, where there is nothing to split: no fish, or one species."""
    species, kind = np.zeros((len(fish), DRAWS), dtype=np.int8), np.zeros(len(fish), dtype=int)
    return sonar_fish(fish, river, grid, audits, DrawnSpecies(species, kind, np.ones((1, DRAWS, len(river.species)))))
