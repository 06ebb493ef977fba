"""Priors for the lengths of each species' females, small males and large males.

Male Chinook return at several ages. The youngest make a hump of their own, right among the chum, and its size changes
greatly from year to year. One normal curve for all males hides that hump, and the doubt about it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr

from sonarmix.arrays import FloatArray
from sonarmix.models.priors import LENGTH_COLUMNS

GROUPS = ("female", "small male", "large male")
_SMALL_BELOW_SD = -0.5  # Against all years' males; about 640 mm for Chena and Salcha Chinook.
_FEMALE_LOG_ODDS_SD = 0.67  # As wide as the plan's Beta(5, 5). Carcasses favour females, so they are not used.
# The spread between years where carcasses do not say, which counts for as much as this many years of them.
_LOG_SD_SPREAD, _SMALL_LOG_ODDS_SPREAD, _USUAL_YEARS = 0.2, 0.8, 2
_MIN_CARCASSES = 4


@dataclass(frozen=True)
class LengthPriors:
    """Holds normal priors for each group's mean length, log SD and log odds.

    Lengths are shaped (species, group). The log odds are of each group but the last against those after it.
    """

    mean_mm: FloatArray
    mean_se_mm: FloatArray
    sd_mm: FloatArray
    log_sd_se: FloatArray
    log_odds: FloatArray
    log_odds_se: FloatArray


class _Prior(NamedTuple):
    value: float
    se: float


def _this_year(values: pd.Series, noise: pd.Series, year: int, usual: _Prior) -> _Prior:
    """Estimate this year's value by shrinkage, from yearly `values` whose sampling variances are `noise`."""
    weight = len(values) + _USUAL_YEARS
    centre = (values.sum() + _USUAL_YEARS * usual.value) / weight
    between = (max(((values - centre) ** 2 - noise).sum(), 0) + _USUAL_YEARS * usual.se**2) / weight
    trust = between / (between + noise.get(year, np.inf))
    return _Prior(centre + trust * (values.get(year, centre) - centre), (between * (1 - trust)) ** 0.5)


def _years(lengths_mm: pd.Series) -> pd.DataFrame:
    """Return the count, mean and SD of the lengths in each year that has enough of them."""
    years = lengths_mm.groupby(level="year").agg(["size", "mean", "std"]).astype(float)
    return years[(years["size"] >= _MIN_CARCASSES) & (years["std"] > 0)]


def _sd(lengths_mm: pd.Series, year: int, usual_mm: float) -> tuple[float, float]:
    """Return the prior of this year's SD among fish, and the standard error of its log."""
    years = _years(lengths_mm)
    log_sd = _this_year(np.log(years["std"]), 0.5 / (years["size"] - 1), year, _Prior(np.log(usual_mm), _LOG_SD_SPREAD))
    return np.exp(log_sd.value), log_sd.se


def _males(lengths_mm: pd.Series, year: int, mean: _Prior, sd_mm: float) -> tuple[list[tuple[float, ...]], _Prior]:
    """Return the priors of small and large males' lengths, and of the log odds of a small male.

    Without carcasses the two groups are parts of one normal.
    """
    middle_mm = lengths_mm.mean() if len(lengths_mm) else mean.value
    small = lengths_mm < middle_mm + _SMALL_BELOW_SD * sd_mm
    groups: list[tuple[float, ...]] = []
    for side, members in ((-1, small), (1, ~small)):
        # The mean and SD of a normal cut short on one side.
        shift = side * np.exp(-(_SMALL_BELOW_SD**2) / 2) / (2 * np.pi) ** 0.5 / ndtr(-side * _SMALL_BELOW_SD)
        part_sd_mm = sd_mm * (1 + _SMALL_BELOW_SD * shift - shift**2) ** 0.5
        years, usual = _years(lengths_mm[members]), _Prior(middle_mm + shift * sd_mm, mean.se)
        part_mean = _this_year(years["mean"], part_sd_mm**2 / years["size"], year, usual)
        groups.append((*part_mean, *_sd(lengths_mm[members], year, part_sd_mm)))
    smalls, larges = (members.groupby(level="year").sum() + 0.5 for members in (small, ~small))
    usual = _Prior(logit(ndtr(_SMALL_BELOW_SD)), _SMALL_LOG_ODDS_SPREAD)
    return groups, _this_year(np.log(smalls / larges), 1 / smalls + 1 / larges, year, usual)


def group_priors(priors: pd.DataFrame, carcasses: pd.DataFrame, year: int) -> LengthPriors:
    """Split one river's length priors into those of `GROUPS`.

    `priors` has a row for each species and sex, with `LENGTH_COLUMNS`. `carcasses` holds the usable carcasses that they
    came from, and may be empty.
    """
    by_sex, lengths, log_odds = priors.set_index(["species", "sex"])[LENGTH_COLUMNS], [], []
    for species in priors["species"].unique():
        found = carcasses[carcasses["species"] == species].set_index("year")
        females, males = (found.loc[found["sex"] == sex, "length_mm"] for sex in ("female", "male"))
        female, male = by_sex.loc[species, "female"], by_sex.loc[species, "male"]
        male_groups, small = _males(males, year, _Prior(male["mean_mm"], male["mean_se_mm"]), male["sd_mm"])
        lengths.append([(female["mean_mm"], female["mean_se_mm"], *_sd(females, year, female["sd_mm"])), *male_groups])
        log_odds.append([(0.0, _FEMALE_LOG_ODDS_SD), small])
    return LengthPriors(*np.moveaxis(np.array(lengths), -1, 0), *np.moveaxis(np.array(log_odds), -1, 0))
