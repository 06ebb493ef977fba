"""Yearly tables to the arrays that the model takes, refusing what cannot be fitted."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.stock import checks
from sonarmix.stock.checks import AMOUNT, POSITIVE, YEAR, Kind

ABUNDANCES = ("sonar", "inriver", "escapement")
HARVESTS = ("harvest_below", "harvest_above")
FOLLOWS = ("run", "inriver", "sonar", "escapement")
MIN_CV = 0.01
MIN_BROODS = 4
FEW_BROODS = 10
MIN_INDEX_YEARS = 3
USUAL_SAMPLE_SIZE = 100
MAX_AGE = 12
MAX_GAP_YEARS = 20
MAX_YEARS = 120
_CV = Kind(lambda cv: cv.between(0, 2), "a CV from 0 to 2 (0.15 for 15%)")


@dataclass(frozen=True, kw_only=True)
class RecruitSettings:
    """Chooses the data and the variants of a stock-recruit analysis.

    Args:
        indices: Maps each column that is a relative index to what it follows: `run`, `inriver`, `sonar` or
            `escapement`.
        power_indices: Those of the indices that follow a power of abundance.
        trending_maturity: Whether the shares by age drift from brood to brood.
        detection: Fixes the share of the inriver run that the sonar sees. None estimates it.
        effective_sample_size: Larger age samples, and ages given as shares, are scaled to this.
        first_year: The first year to fit. None is the first of the data.
        last_year: The last year to fit. None is the last of the data.

    Example:
        >>> settings = RecruitSettings(indices={"cpue": "run"}, detection=1, first_year=1990)
    """

    indices: Mapping[str, str] = field(default_factory=dict)
    power_indices: tuple[str, ...] = ()
    trending_maturity: bool = False
    detection: float | None = None
    effective_sample_size: float = USUAL_SAMPLE_SIZE
    first_year: int | None = None
    last_year: int | None = None


class Series(NamedTuple):
    """Holds lognormal observations by year: their logs and SDs. `closed` marks a harvest of exactly none."""

    log: Any
    sd: Any
    known: Any
    closed: Any


@dataclass(frozen=True)
class StockData:
    """Holds the arrays that the model takes.

    Attributes:
        years: Every year from the first fitted to the last.
        ages: Every total age from the youngest seen to the oldest.
        series: The observations of each of `ABUNDANCES` and `HARVESTS`.
        index_names: The relative indices' columns.
        indices: Their observations, shaped (index, year).
        follows: For each index, the place in `FOLLOWS` of what it follows.
        powered: The places of the indices that follow a power of abundance.
        age_counts: Fish aged, shaped (year, age), scaled to at most the effective sample size.
        detection: The share that the sonar sees, or None if it is to be estimated.
        trending: Whether maturity has a trend.
    """

    years: IntArray
    ages: IntArray
    series: dict[str, Series]
    index_names: tuple[str, ...]
    indices: Series
    follows: IntArray
    powered: tuple[int, ...]
    age_counts: FloatArray
    detection: float | None
    trending: bool

    @property
    def broods(self) -> IntArray:
        """Return the brood years that have fish returning in `years`."""
        return np.arange(self.years[0] - self.ages[-1], self.years[-1] - self.ages[0] + 1)

    @property
    def typical_run(self) -> float:
        """Return the approximate size of a run, as an initial value."""
        sizes = {name: np.exp(one.log[one.known]).mean() for name, one in self.series.items() if one.known.any()}
        return max(sizes.get(name, 0) for name in ABUNDANCES) + sum(sizes.get(name, 0) for name in HARVESTS)


def prepare(years: pd.DataFrame, ages: pd.DataFrame, settings: RecruitSettings) -> tuple[StockData, list[Note]]:
    """Check the yearly and age tables, and return the model's data with notes on what was left out or assumed."""
    _check_settings(settings)
    notes: list[Note] = []
    rows = _yearly_rows(years, settings, notes)
    series = {name: _series(rows, name, notes) for name in (*ABUNDANCES, *HARVESTS)}
    if not any(name in years for name in HARVESTS):
        notes.append(
            Note(
                "warning",
                "No harvest was given. If this stock is fished, its productivity is understated.",
                code="no-harvest",
            )
        )
    counts = _age_counts(ages, rows.index, settings.effective_sample_size, notes)
    names = tuple(settings.indices)
    data = StockData(
        years=rows.index.to_numpy(),
        ages=counts.columns.to_numpy(),
        series=series,
        index_names=names,
        indices=_lognormal(rows[list(names)].to_numpy(float).T, 1.0),
        follows=np.array([FOLLOWS.index(settings.indices[name]) for name in names], dtype=int),
        powered=tuple(names.index(name) for name in names if name in settings.power_indices),
        age_counts=counts.to_numpy(),
        detection=_detection(series, settings.detection),
        trending=settings.trending_maturity,
    )
    return data, notes + _check_enough(data)


def _check_settings(settings: RecruitSettings) -> None:
    reserved = {"year", "file", "place", "w", *ABUNDANCES, *HARVESTS}
    for name, follows in settings.indices.items():
        if follows not in FOLLOWS:
            raise InputError(f"The index {name} follows {follows}, but it must follow one of: {', '.join(FOLLOWS)}.")
        if re.sub("_(cv|se)$", "", name) in reserved:
            raise InputError(f"An index cannot be named {name}, which has another meaning. Rename its column.")
    if unknown := [name for name in settings.power_indices if name not in settings.indices]:
        raise InputError(f"power_indices names {unknown[0]}, which is not one of the indices.")
    if settings.detection is not None and not 0 < settings.detection <= 1:
        raise InputError(f"detection is {settings.detection:g}, but it must be a share above 0 and at most 1.")
    if not 1 <= settings.effective_sample_size < np.inf:
        raise InputError(f"effective_sample_size is {settings.effective_sample_size:g}, but it must be at least 1.")


def _within(rows: pd.DataFrame, first: int, last: int, notes: list[Note]) -> pd.DataFrame:
    """Return one row for every year from first to last, and note the rows outside them."""
    checks.refuse_repeats(rows, "year")
    for row in rows[~rows["year"].between(first, last)].itertuples():
        notes.append(
            Note(
                "left out",
                f"{row.year} is outside the years fitted, {first}-{last}.",
                row.file,
                row.place,
                code="year-not-fitted",
            )
        )
    return rows.set_index("year").reindex(range(first, last + 1))


def _yearly_rows(table: pd.DataFrame, settings: RecruitSettings, notes: list[Note]) -> pd.DataFrame:
    """Return the checked yearly table, indexed by the years to fit."""
    if absent := [name for name in settings.indices if name not in table]:
        raise InputError(f"The index {absent[0]} is not a column of the yearly table.")
    columns = dict.fromkeys([*ABUNDANCES, *settings.indices], POSITIVE) | dict.fromkeys(HARVESTS, AMOUNT)
    for name in (*ABUNDANCES, *HARVESTS):
        columns |= {f"{name}_cv": _CV, f"{name}_se": AMOUNT}
    rows = checks.checked(table, "years", {"year": YEAR}, columns)
    first = max(rows["year"].min(), settings.first_year or 0)
    last = min(rows["year"].max(), settings.last_year or 9999)
    if first > last:
        raise InputError("No year of the data lies from first_year to last_year.")
    fitted = rows[rows["year"].between(first, last)].sort_values("year")
    gap = (
        f"The next row is over {MAX_GAP_YEARS} years later. Check for a mistyped year, or set first_year or last_year."
    )
    checks.refuse(fitted, fitted["year"].diff(-1) < -MAX_GAP_YEARS, gap)
    checks.refuse(fitted, fitted["year"] <= last - MAX_YEARS, f"The limit is {MAX_YEARS} years. Set first_year.")
    rows = _within(rows, first, last, notes)
    for name in HARVESTS:
        if name not in table:
            rows[name] = 0.0
            notes.append(
                Note("check", f"There is no {name} column, so no fish are taken there.", code="harvest-column-absent")
            )
    return rows


def _lognormal(values: FloatArray, cv: FloatArray | float) -> Series:
    known = values > 0
    return Series(np.log(np.where(known, values, 1)), np.where(known, np.sqrt(np.log1p(cv**2)), 1), known, values == 0)


def _listed(years: pd.Index) -> str:
    return ", ".join(str(year) for year in years)


def _series(rows: pd.DataFrame, name: str, notes: list[Note]) -> Series:
    """Return one column's observations, with each year's CV taken from its `_cv` or its `_se`."""
    values = rows[name]
    cv = rows[f"{name}_cv"].fillna(rows[f"{name}_se"] / values).where(values > 0)
    checks.refuse(rows, (values > 0) & cv.isna(), f"{name} needs its uncertainty. Enter {name}_cv or {name}_se.")
    if (cv < MIN_CV).any():
        notes.append(
            Note(
                "check",
                f"The CV of {name} was raised to {MIN_CV} in {_listed(rows.index[cv < MIN_CV])}.",
                code="cv-raised",
            )
        )
    if name in HARVESTS and values.isna().any():
        message = (
            f"{name} is unknown in {_listed(rows.index[values.isna()])}, where its prior favours almost none or almost "
            "all of the run. Enter 0 for a closed fishery, or a best guess with a wide CV."
        )
        notes.append(Note("warning", message, code="harvest-unknown"))
    return _lognormal(values.to_numpy(), cv.clip(lower=MIN_CV).to_numpy())


def _age_counts(table: pd.DataFrame, years: pd.Index, max_size: float, notes: list[Note]) -> pd.DataFrame:
    """Return counts by year and total age. Shares, and samples above the effective size, are scaled to that size."""
    age_of = {name: int(found[1]) for name in table if (found := re.fullmatch(r"age(\d+)", str(name)))}
    if not age_of or not all(1 <= age <= MAX_AGE for age in age_of.values()):
        raise InputError(f"The age table needs a column for each total age, named from age1 to age{MAX_AGE}.")
    rows = checks.checked(table, "ages", {"year": YEAR}, dict.fromkeys(age_of, AMOUNT))
    cells = rows[list(age_of)]
    partly_blank = cells.isna().any(axis=1) & cells.notna().any(axis=1)
    checks.refuse(rows, partly_blank, "Some ages are blank. Enter 0 where no fish had that age.")
    sums = cells.sum(axis=1)
    are_shares = (cells % 1 > 0).any(axis=1) & (sums < 1.5)
    off = are_shares & ((sums - 1).abs() > 0.05)
    checks.refuse(rows, off, "These shares do not add up to 1. Enter counts of fish, or shares of one sample.")
    rows[list(age_of)] = cells.div(sums, axis=0).mul(sums.clip(upper=max_size).mask(are_shares, max_size), axis=0)
    counts = _within(rows, years[0], years[-1], notes)[list(age_of)].rename(columns=age_of).fillna(0)
    if max_size != USUAL_SAMPLE_SIZE and counts.sum(axis=1).max() < max_size - 0.5:
        notes.append(
            Note(
                "warning",
                "No age sample reaches effective_sample_size, and samples are not scaled up.",
                code="age-samples-small",
            )
        )
    found_ages = counts.columns[counts.sum() > 0]
    if found_ages.empty:
        raise InputError(f"No fish were aged in {years[0]}-{years[-1]}.", rows["file"].iloc[0])
    if (unaged := counts.sum(axis=1) == 0).any():
        notes.append(Note("check", f"No ages in {_listed(years[unaged])}: the model infers them.", code="ages-missing"))
    return counts.reindex(columns=range(found_ages.min(), found_ages.max() + 1), fill_value=0.0)


def _detection(series: dict[str, Series], fixed: float | None) -> float | None:
    """Return the share that the sonar sees, or None to estimate it. Without sonar estimates it has no effect."""
    sonar, unbiased = series["sonar"].known, series["inriver"].known | series["escapement"].known
    if not (sonar | unbiased).any():
        raise InputError("Indices alone cannot give the run's size. Add sonar, inriver or escapement estimates.")
    if fixed is not None or not sonar.any():
        return fixed or 1.0
    if not unbiased.any():
        raise InputError(
            "The share of the run that the sonar sees cannot be estimated without an inriver or escapement estimate. "
            "Add one, or fix the share, as in detection = 1."
        )
    return None


def _check_enough(data: StockData) -> list[Note]:
    """Refuse data that are too few to fit, and return notes on those that are thin."""
    for name, known in zip(data.index_names, data.indices.known, strict=True):
        if known.sum() < MIN_INDEX_YEARS:
            raise InputError(f"The index {name} has {known.sum()} years and needs {MIN_INDEX_YEARS}. Leave it out.")
    measured = np.vstack([data.indices.known, *(data.series[name].known for name in ABUNDANCES)]).sum(axis=0) > 0
    oldest = int(data.ages[-1])
    broods = int(measured[:-oldest].sum())
    if min(broods, measured.sum() - oldest) < MIN_BROODS:
        raise InputError(
            f"Too few years to fit: abundance is measured in {measured.sum()}. Fish return up to age {oldest}, so "
            f"{MIN_BROODS} complete broods need at least {oldest + MIN_BROODS} years."
        )
    notes = []
    if broods < FEW_BROODS:
        notes.append(
            Note(
                "warning",
                f"Only {broods} broods are complete, so the reference points lean on the priors.",
                code="few-broods",
            )
        )
    if not measured.all():
        notes.append(
            Note(
                "check",
                f"No abundance in {_listed(data.years[~measured])}: the model infers it.",
                code="abundance-missing",
            )
        )
    if data.detection is None:
        sonar, inriver, escapement = (data.series[name].known for name in ABUNDANCES)
        if not (sonar & (inriver | escapement)).any():
            notes.append(
                Note(
                    "warning",
                    "No year has both a sonar and an unbiased estimate, so detection is vague.",
                    code="detection-vague",
                )
            )
    return notes
