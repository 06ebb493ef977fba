"""Priors for a season that brings no carcasses or history of its own.

They are this package's fits to ADF&G's Chena and Salcha carcass samples (1966-2024) and tower counts (1993-2024).
`benchmarks/shipped_priors.py` prints them. The species timing of 2024 itself is the curve that ADF&G used.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix.errors import InputError

RIVERS = ("chena", "salcha")
SPECIES = ("chinook", "chum")
SEXES = ("male", "female")
LAST_YEAR = 2024
# Species timing is a logistic in days since this day of the year.
TIMING_ORIGIN_DAY = 205
LENGTH_COLUMNS = ["mean_mm", "mean_se_mm", "sd_mm", "sd_se_mm"]
# The daily history's code for a day that was not counted.
_INTERPOLATED = "0"

# The mean and its SE in LAST_YEAR; the same for a year without carcasses; the SD among fish and its SE.
_LENGTHS_MM = {
    ("chena", "chinook", "male"): (614.7, 33.6, 695.5, 48.5, 123.8, 0.85),
    ("chena", "chinook", "female"): (780.7, 17.7, 825.7, 39.3, 62.6, 0.49),
    ("chena", "chum", "male"): (582.4, 16.3, 582.4, 16.3, 32.8, 0.79),
    ("chena", "chum", "female"): (554.0, 17.1, 554.0, 17.1, 31.5, 0.72),
    ("salcha", "chinook", "male"): (606.4, 23.7, 714.7, 47.6, 136.6, 0.98),
    ("salcha", "chinook", "female"): (792.6, 15.1, 838.2, 39.0, 69.2, 0.59),
    ("salcha", "chum", "male"): (569.4, 13.3, 583.7, 19.6, 35.8, 0.57),
    ("salcha", "chum", "female"): (538.5, 8.6, 555.9, 19.2, 31.7, 0.5),
}
# The intercept and its SD, and the slope and its SD: in LAST_YEAR, then for a year without counts.
_TIMING = {
    "chena": (0.395, 0.241, -0.1394, 0.0608, -0.4117, 0.9924, -0.2485, 0.0991),
    "salcha": (0.206, 0.850, -0.2259, 0.0852, -0.247, 1.0532, -0.2499, 0.0847),
}


@dataclass(frozen=True, kw_only=True)
class SpeciesTiming:
    """Holds P(Chinook) = logistic(intercept + slope * (day of year - 205)), with the uncertainty of each term."""

    intercept: float
    intercept_sd: float
    slope: float
    slope_sd: float


def _for_river(figures: dict[str, np.ndarray], river: str) -> np.ndarray:
    """Return a river's rows of (mean, SD).

    Any other river gets the mean of the two known ones, and an SD that also spans their difference.
    """
    if river.casefold() in figures:
        return figures[river.casefold()]
    means, sds = np.transpose(list(figures.values()), (2, 0, 1))
    variance = (sds**2).mean(axis=0) + means.var(axis=0, ddof=1) * (1 + 1 / len(means))
    return np.column_stack([means.mean(axis=0), np.sqrt(variance)])


def _is_fitted(river: str, year: int) -> bool:
    """Say whether this river's own data of this year went into the shipped figures."""
    return year == LAST_YEAR and river.casefold() in RIVERS


def shipped_length_priors(river: str, year: int, species: tuple[str, ...] = SPECIES) -> pd.DataFrame:
    """Return the priors of true length: a row for each species and sex, with river, species, sex and LENGTH_COLUMNS."""
    if unknown := [name for name in species if name not in SPECIES]:
        raise InputError(f"No length priors ship for {unknown[0]}. Give `carcasses` or `length_priors`.", place=river)
    wanted = [0 if _is_fitted(river, year) else 1, 2]
    rows = []
    for group in ((name, sex) for name in species for sex in SEXES):
        figures = {known: np.reshape(_LENGTHS_MM[known, *group], (3, 2))[wanted] for known in RIVERS}
        rows.append((river, *group, *_for_river(figures, river).ravel()))
    return pd.DataFrame(rows, columns=["river", "species", "sex", *LENGTH_COLUMNS])


def shipped_species_timing(river: str, year: int) -> SpeciesTiming:
    """Return the curve of Chinook's share against chum's. It is wider for a year or river without counts."""
    wanted = 0 if _is_fitted(river, year) else 1
    figures = {known: np.reshape(_TIMING[known], (2, 2, 2))[wanted] for known in RIVERS}
    intercept, intercept_sd, slope, slope_sd = _for_river(figures, river).ravel().tolist()
    return SpeciesTiming(intercept=intercept, intercept_sd=intercept_sd, slope=slope, slope_sd=slope_sd)


def usable_days(history: pd.DataFrame, year: int) -> pd.DataFrame:
    """Return the rows of `schemas.DAILY_HISTORY` that were counted, not interpolated, in years other than `year`."""
    return history[history["estimate"].notna() & (history["code"] != _INTERPOLATED) & (history["year"] != year)]
