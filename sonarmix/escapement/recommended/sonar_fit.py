"""A river's sonar fish and priors, arranged for the mixture."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.recommended.counted import effort, tower_periods
from sonarmix.escapement.recommended.grid import Grid
from sonarmix.escapement.recommended.history import ShareHistory, step_counts
from sonarmix.models.calibration import Calibration
from sonarmix.models.lengths import usable_carcasses
from sonarmix.models.priors import LENGTH_COLUMNS
from sonarmix.models.recommended.gaussian import Gaussian
from sonarmix.models.recommended.mixture import BIN_MM, Kinds, LengthPriors, Mixture

_BANDS = 3
_SD_BAND_MM = 25
_YEAR_CARCASSES = 15
# How much the log of a group's SD, its skewness and its kurtosis vary between years, where carcasses do not say.
_USUAL_SPREAD, _USUAL_SPREAD_YEARS = np.array([0.2, 0.5, 0.7]), 2
_MOMENT_LIMITS = ([-1, -1.5, -1.5], [1, 1.5, 2])


@dataclass(frozen=True, eq=False)
class Arranged:
    """`days` are the grid's days that have fish. For each fish: its `day` among those, its `kind`, and its `bin`.

    An unmeasured fish is in a bin after the last.
    """

    mixture: Mixture
    line_names: list[str]
    days: IntArray
    day: IntArray
    kind: IntArray
    bin: IntArray


def tower_log_odds(season: SeasonData, history: ShareHistory, name: str, grid: Grid) -> list[Gaussian]:
    """Each step's log odds on every day, from timing and from this year's towers, the sister rivers' included."""
    rivers = [river for river in season.rivers if river.name in history.rivers]
    fish, dispersion = np.zeros((2, len(rivers[0].species), len(rivers), len(grid)))
    for index, river in enumerate(rivers):
        periods = [tower_periods(river, species, grid) for species in river.species]
        all_counted = np.min([of_one.share for of_one in periods], axis=0)
        fish[:, index] = [(of_one.count * all_counted).sum(axis=1).clip(0) for of_one in periods]
        dispersion[:, index] = [effort(of_one).dispersion for of_one in periods]
    own = history.rivers.index(name) * len(grid) + np.arange(len(grid))
    log_odds = []
    for step, seasons in enumerate(history.steps):
        share = (fish[step] + 0.5) / (fish[step:].sum(axis=0) + 1)
        clumping = (1 - share) * dispersion[step] + share * dispersion[step + 1 :].mean(axis=0)
        log_odds.append(seasons.posterior(grid.year, step_counts(fish, step, clumping.ravel())).part(own))
    return log_odds


def _this_year(carcasses: pd.DataFrame, year: int, sd_mm: float) -> tuple[FloatArray, FloatArray]:
    """log(SD / `sd_mm`), skewness and kurtosis, with their SEs. They move from year to year with the ages in the run."""
    by_year = carcasses.groupby("year")["length_mm"]
    years = pd.concat(
        [by_year.size(), np.log(by_year.var().replace(0, np.nan) / sd_mm**2) / 2, by_year.skew(), by_year.kurt()],
        axis=1,
    )
    years = years[by_year.size() >= _YEAR_CARCASSES].dropna()
    n, moments = years.to_numpy(dtype=float)[:, :1], years.to_numpy(dtype=float)[:, 1:].clip(*_MOMENT_LIMITS)
    noise, weight = np.array([0.5, 6, 24]) / n, len(years) + _USUAL_SPREAD_YEARS
    usual = moments.sum(axis=0) / weight
    excess = ((moments - usual) ** 2 - noise).sum(axis=0).clip(0)
    between = (excess + _USUAL_SPREAD_YEARS * _USUAL_SPREAD**2) / weight
    own = years.index == year
    precision = 1 / between + (1 / noise[own]).sum(axis=0)
    return (usual / between + (moments / noise)[own].sum(axis=0)) / precision, precision**-0.5


def length_priors(priors: pd.DataFrame, season: SeasonData, river: RiverData) -> LengthPriors:
    """From the rows of `length_priors_for`."""
    carcasses = usable_carcasses(season.carcasses[season.carcasses["river"].str.casefold() == river.name.casefold()])
    groups = []
    for group in priors.itertuples():
        own = (carcasses["species"] == group.species) & (carcasses["sex"] == group.sex) & (group.origin == "carcasses")
        groups.append(_this_year(carcasses[own], season.year, group.sd_mm))
    moments, errors = np.moveaxis(np.reshape(groups, (-1, 2, 2, 3)), 2, 0)
    mean_mm, mean_se_mm, sd_mm, sd_se_mm = priors[LENGTH_COLUMNS].to_numpy(dtype=float).T.reshape(4, -1, 2)
    log_sd_se = np.hypot(errors[..., 0], sd_se_mm / sd_mm)
    return LengthPriors(
        mean_mm, mean_se_mm, sd_mm * np.exp(moments[..., 0]), log_sd_se, moments[..., 1:], errors[..., 1:]
    )


def _kinds(fish: pd.DataFrame, lines: dict[str, Calibration]) -> tuple[Kinds, IntArray]:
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
    """Longer marks go in the last bin, so that one slip of the mouse cannot drag the fit."""
    true_mm = (lengths.mean_mm + 3 * np.hypot(lengths.sd_mm, lengths.mean_se_mm)).max()
    return max(float(line.sonar_mm(true_mm)) + line.sigma_mm for line in lines.values())


def arrange(
    fish: pd.DataFrame, season: SeasonData, lengths: LengthPriors, log_odds: list[Gaussian], cut_mm: float
) -> Arranged:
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
    return Arranged(mixture, list(lines), days, day, kind, place)
