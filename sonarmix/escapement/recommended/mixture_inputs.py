"""Arrange a river's sonar fish and priors as the arrays that the mixture takes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.recommended.counts import Grid, effort, tower_periods
from sonarmix.escapement.recommended.history import ShareHistory, step_counts
from sonarmix.inference.fit import Search
from sonarmix.inference.variational import Gaussian
from sonarmix.models.calibration import Calibration
from sonarmix.models.carcass_lengths import usable_carcasses
from sonarmix.models.recommended.length_groups import LengthPriors, group_priors
from sonarmix.models.recommended.mixture import BIN_MM, Kinds, Mixture

_BANDS = 3
_SD_BAND_MM = 25


@dataclass(frozen=True, eq=False)
class MixtureInputs:
    """Holds the mixture's data, and where each fish lies in them.

    `days` are the grid's days that have fish. Each fish has its `day` among those, its `kind` (see `_kinds`) and its
    length `bin`. An unmeasured fish is in a bin after the last.
    """

    mixture: Mixture
    line_names: list[str]
    days: IntArray
    day: IntArray
    kind: IntArray
    bin: IntArray


def tower_log_odds(
    season: SeasonData, history: ShareHistory, name: str, grid: Grid
) -> tuple[list[Gaussian], list[Search]]:
    """Return the log odds of each step of `history` on every day of the grid, for the river `name`, and the searches.

    They rest on past timing and on this year's towers, the sister rivers' included.
    """
    rivers = [river for river in season.rivers if river.name in history.rivers]
    fish, dispersion = np.zeros((2, len(rivers[0].species), len(rivers), len(grid)))
    for index, river in enumerate(rivers):
        periods = [tower_periods(river, species, grid) for species in river.species]
        all_counted = np.all([of_one.share > 0 for of_one in periods], axis=0)
        fish[:, index] = [(of_one.count * all_counted).sum(axis=1).clip(0) for of_one in periods]
        dispersion[:, index] = [effort(of_one).dispersion for of_one in periods]
    own = history.rivers.index(name) * len(grid) + np.arange(len(grid))
    log_odds, searches = [], list[Search]()
    for step, seasons in enumerate(history.steps):
        share = (fish[step] + 0.5) / (fish[step:].sum(axis=0) + 1)
        pooled_dispersion = (1 - share) * dispersion[step] + share * dispersion[step + 1 :].mean(axis=0)
        posterior, of_step = seasons.posterior(grid.year, step_counts(fish, step, pooled_dispersion.ravel()))
        log_odds.append(posterior.part(own))
        searches += of_step
    return log_odds, searches


def length_priors(priors: pd.DataFrame, season: SeasonData, river: RiverData) -> LengthPriors:
    """Return the priors of the mixture's length groups, from the rows of `length_priors_for`.

    Carcasses add nothing to a group whose prior came from elsewhere.
    """
    carcasses = usable_carcasses(season.carcasses[season.carcasses["river"].str.casefold() == river.name.casefold()])
    fitted = priors.loc[priors["origin"] == "carcasses", ["species", "sex"]]
    return group_priors(priors, carcasses.merge(fitted), season.year)


def _kinds(fish: pd.DataFrame, lines: dict[str, Calibration]) -> tuple[Kinds, IntArray]:
    """Sort fish into kinds that are measured alike: by line, range and precision. Also return each fish's kind."""
    range_m, own_sd_mm = fish["range_m"], fish["sonar_sd_mm"].fillna(0.0)
    line = fish["line"].map({name: index for index, name in enumerate(lines)})
    centre_m = np.array([calibration.range_centre_m for calibration in lines.values()])[line]
    traits = pd.DataFrame(
        {
            "line": line,
            "beyond_line_m": (range_m - centre_m).fillna(0.0),
            "beyond_typical_m": (range_m - range_m.median()).fillna(0.0),
            "own_variance": own_sd_mm**2,
        }
    )
    range_band = np.ceil(_BANDS * range_m.rank(pct=True)).fillna(0)
    # Bands double in width, because it is the few badly measured fish that need telling from the rest.
    groups = traits.groupby(
        [line.rename("key"), range_band, np.floor(np.log2(own_sd_mm.clip(lower=_SD_BAND_MM / 2) / _SD_BAND_MM))]
    )
    line_of, beyond_line_m, beyond_typical_m, own_variance = groups[list(traits)].mean().to_numpy().T
    return Kinds(
        line_of.astype(int), beyond_line_m, beyond_typical_m, np.sqrt(own_variance)
    ), groups.ngroup().to_numpy()


def _longest_mm(lengths: LengthPriors, lines: dict[str, Calibration]) -> float:
    """Return the longest sonar length that the priors make plausible.

    Longer marks go in the last bin, so that one slip of the mouse cannot drag the fit.
    """
    true_mm = (lengths.mean_mm + 3 * np.hypot(lengths.sd_mm, lengths.mean_se_mm)).max()
    return max(float(line.sonar_mm(true_mm)) + 2 * line.sigma_mm for line in lines.values())


def arrange(
    fish: pd.DataFrame, season: SeasonData, lengths: LengthPriors, log_odds: list[Gaussian], cut_mm: float
) -> MixtureInputs:
    """Count the fish by day, kind and length bin from `cut_mm` up, and set the priors beside them."""
    lines = {name: season.lines[name] for name in sorted(fish["line"].unique())}
    days, day = np.unique(Grid.of(season).days(fish["time"]), return_inverse=True)
    kinds, kind = _kinds(fish, lines)
    bins = max(int((_longest_mm(lengths, lines) - cut_mm) // BIN_MM) + 1, 3)
    place = ((fish["sonar_mm"] - cut_mm) // BIN_MM).clip(upper=bins - 1).fillna(bins).to_numpy(dtype=int)
    counts: FloatArray = np.zeros((len(days), len(kinds.line), bins + 1))
    np.add.at(counts, (day, kind, place), 1)
    on_days = [step.part(days) for step in log_odds]
    mean = np.reshape([step.mean for step in on_days], (-1, len(days)))
    root = np.reshape([step.root for step in on_days], (-1, len(days), len(days)))
    mixture = Mixture(counts[..., :bins].copy(), cut_mm, kinds, lengths, tuple(lines.values()), mean, root)
    return MixtureInputs(mixture, list(lines), days, day, kind, place)
