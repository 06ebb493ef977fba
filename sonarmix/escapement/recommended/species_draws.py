"""Draw a species for each of a river's sonar fish, and a correction for the tracker's audited errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.periods import sonar_counts
from sonarmix.escapement.recommended.counts import DAY_PERIODS, DRAWS, Grid, on_grid, whole_river
from sonarmix.escapement.recommended.mixture_inputs import MixtureInputs
from sonarmix.models.recommended.mixture import Parameters, shares_of
from sonarmix.notes import Note

_MIN_AUDITED_FISH = 5
_JEFFREYS = 0.5


@dataclass(frozen=True, eq=False)
class SonarFish:
    """Holds draws of what each sonar fish is, and how much it counts for.

    Each of the river's `fish` has its `species` (fish, draw), and its `weight` (fish, period of the grid) in the count
    per 20 minutes of each round in which the whole river was watched. Fish of one `group` have the same `audit_factor`
    (group, draw), and stand for the same number `below_cut_off` (group, draw, species). `subsample_error` (draw, day,
    species) is standard normal, and `subsample_variance` (species, day, period) is its scale.
    """

    days: int
    fish: pd.DataFrame
    weight: sparse.csc_array
    species: IntArray
    group: IntArray
    audit_factor: FloatArray
    below_cut_off: FloatArray
    subsample_variance: FloatArray
    subsample_error: FloatArray

    def total(self, species: int, weight: FloatArray, *, with_short: bool = False) -> FloatArray:
        """Return draws of the sum of one species' fish, each multiplied by its `weight`."""
        factor = self.audit_factor * (1 + with_short * self.below_cut_off[..., species])
        rows = np.flatnonzero(weight)
        by_group = (self.group[rows] == np.arange(len(factor))[:, None]) * weight[rows]
        return (by_group @ (self.species[rows] == species) * factor).sum(axis=0)

    def daily(self, species: int, period_weight: FloatArray, *, with_short: bool = False) -> FloatArray:
        """Return one species' net count, shaped (draw, day), with each period multiplied by its `period_weight`."""
        counts = np.zeros((self.days, DRAWS))
        for today in np.flatnonzero(period_weight.any(axis=1)):
            weight = self.weight[:, today * DAY_PERIODS : (today + 1) * DAY_PERIODS] @ period_weight[today]
            counts[today] = self.total(species, weight, with_short=with_short)
        subsample_sd = np.sqrt((self.subsample_variance[species] * period_weight**2).sum(axis=1))
        return counts.T + subsample_sd * self.subsample_error[..., species]

    def in_periods(self, share: FloatArray) -> FloatArray:
        """Return the net count by day and period, when each fish counts for its `share`."""
        return (share.astype(float) @ self.weight).reshape(self.days, DAY_PERIODS)


def sonar_share(river: RiverData, grid: Grid) -> FloatArray:
    """Return the share of each period in which the sonars watched the whole river, shaped (day, period)."""
    return on_grid(sonar_counts(river).watch.whole_river, grid)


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


def _grid_weights(fish: pd.DataFrame, river: RiverData, grid: Grid) -> sparse.csc_array:
    """Return `SonarFish.weight`."""
    counts = sonar_counts(river)
    watch, weights = counts.watch, counts.weights(fish).tocoo()
    rounds = weights.col // len(watch.parts)
    kept = (~watch.missing.any(axis=1) & grid.holds(grid.days(watch.times)))[rounds]
    at = weights.row[kept], grid.periods(watch.times)[rounds[kept]]
    return sparse.csc_array((weights.data[kept], at), shape=(len(fish), len(grid) * DAY_PERIODS))


def sonar_fish(
    fish: pd.DataFrame,
    river: RiverData,
    grid: Grid,
    audits: dict[str, FloatArray],
    drawn: DrawnSpecies,
    rng: np.random.Generator,
) -> SonarFish:
    """Join the fish's weights, their drawn species and the `audits` from `audit_factors`. A label outranks a draw."""
    audited = fish["station"].map({station: index + 1 for index, station in enumerate(audits)})
    audit = audited.where(fish["measured_by"] == "tracker").fillna(0).to_numpy(dtype=int)
    (of_kind, of_audit), group = np.unique([drawn.kind, audit], axis=1, return_inverse=True)
    counts, variance = sonar_counts(river), np.zeros((len(river.species), len(grid), DAY_PERIODS))
    for index, name in enumerate(river.species):
        drawn.species[(fish["label"] == name).to_numpy()] = index
    for index in range(len(river.species)) if counts.pools else ():
        chance = (drawn.species == index).mean(axis=1)
        variance[index] = whole_river(counts.watch, counts.subsample_variance(fish, chance), grid)
    return SonarFish(
        days=len(grid),
        fish=fish,
        weight=_grid_weights(fish, river, grid),
        species=drawn.species,
        group=group,
        audit_factor=np.stack([np.ones(DRAWS), *audits.values()])[of_audit],
        below_cut_off=1 / drawn.marked[of_kind].clip(0.01, 1) - 1,
        subsample_variance=variance,
        subsample_error=rng.spawn(1)[0].standard_normal((DRAWS, len(grid), len(river.species))),
    )


def without_a_model(fish: pd.DataFrame, river: RiverData) -> DrawnSpecies:
    """Give every fish the first species, where there is nothing to split: one species, or no fish without a label."""
    species, kind = np.zeros((len(fish), DRAWS), dtype=np.int8), np.zeros(len(fish), dtype=int)
    return DrawnSpecies(species, kind, np.ones((1, DRAWS, len(river.species))))
