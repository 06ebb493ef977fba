"""Two-event mark-recapture abundance, and the adult returns that follow it (Massengill 2013)."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sonarmix import schemas
from sonarmix.errors import InputError
from sonarmix.escapement.variance import Estimate, total
from sonarmix.notes import Note
from sonarmix.stock import checks
from sonarmix.stock.checks import AMOUNT, COUNT, LABEL, POSITIVE, SHARE, YEAR

HARVESTS_BELOW = ("sport_below", "personal_use", "commercial")
FEW_RECAPTURES = 7
_MAX_FISH = 1e12
# Rounded as in agency reports, so that their intervals come out to the fish.
_Z = 1.96
_TEST_LEVEL = 0.05
_MIN_EXPECTED = 5


@dataclass(frozen=True)
class MarkRecapture:
    """Holds the results of a mark-recapture study.

    Attributes:
        abundance: `schemas.MARKED_ABUNDANCE`: a row for each year of marking.
        mean_abundance: The mean over those years.
        adults: `schemas.ADULT_RETURNS`: a row for each year of return, if adults were given.
        notes: What was left out, and where the method's assumptions are in doubt.
    """

    abundance: pd.DataFrame
    mean_abundance: Estimate
    adults: pd.DataFrame | None
    notes: list[Note]


def chapman(*, marked: float, examined: int, recaptured: int, survival: float = 1, retention: float = 1) -> Estimate:
    """Estimate the number of fish at marking, by Chapman's form of the Petersen estimate.

    Args:
        marked: Fish marked and released.
        examined: Fish looked at later for marks.
        recaptured: Those of them that had a mark.
        survival: The share of marked fish that lived.
        retention: The share of those that kept the mark.

    Returns:
        The estimate, with its `value`, `variance` and `se`.

    Raises:
        InputError: If the counts are impossible, or there are no recaptures.

    Example:
        >>> chapman(marked=499, examined=199, recaptured=19).value
        4999.0
    """
    for name, count in (("marked", marked), ("examined", examined), ("recaptured", recaptured)):
        if not 0 <= count < _MAX_FISH:
            raise InputError(f"{name} is {count}, but it must be a number of fish.")
    m, c, r = marks_at_large(marked, survival, retention), float(examined), float(recaptured)
    if r > m:
        raise InputError(f"There are more recaptures ({r:,.0f}) than marked fish at large ({m:,.0f}). Check both.")
    if r > c:
        raise InputError(f"There are more recaptures ({r:,.0f}) than fish examined ({c:,.0f}). Check both.")
    if r == 0:
        raise InputError("With no recaptures the abundance has no upper limit, so it cannot be estimated.")
    return Estimate(
        value=(m + 1) * (c + 1) / (r + 1) - 1,
        variance=(m + 1) * (c + 1) * (m - r) * (c - r) / ((r + 1) ** 2 * (r + 2)),
    )


def marks_at_large(marked: float, survival: float, retention: float) -> float:
    """Return the number of marked fish that lived and kept their mark."""
    for name, share in (("survival", survival), ("retention", retention)):
        if not 0 < share <= 1:
            raise InputError(f"{name} is {share:g}, but it must be a share above 0 and at most 1 (0.98 for 98%).")
    return marked * survival * retention


def experiment(marked: float, examined: int, recaptured: int, place: str = "") -> tuple[dict[str, float], list[Note]]:
    """Return Chapman's estimate as a row of figures, and its notes.

    The normal interval stops at the number of different fish handled.
    """
    abundance = chapman(marked=marked, examined=examined, recaptured=recaptured)
    lower, upper = abundance.value - _Z * abundance.se, abundance.value + _Z * abundance.se
    figures = {
        "marked": marked,
        "examined": examined,
        "recaptured": recaptured,
        "estimate": abundance.value,
        "se": abundance.se,
        "lower95": max(lower, marked + examined - recaptured),
        "upper95": upper,
    }
    return figures, few_recaptures(recaptured, place)


def few_recaptures(recaptured: int, place: str) -> list[Note]:
    """Return a warning if there are too few recaptures to trust the estimate."""
    if recaptured >= FEW_RECAPTURES:
        return []
    message = f"With under {FEW_RECAPTURES} recaptures the estimate may be too low and its interval is too narrow."
    return [Note("warning", message, place=place, code="few-recaptures")]


def mark_recapture(
    *, releases: pd.DataFrame, recoveries: pd.DataFrame, adults: pd.DataFrame | None = None, years_at_sea: int = 1
) -> MarkRecapture:
    """Estimate each year's abundance by Chapman's method, pooled over tagging shifts and recovery periods.

    Args:
        releases: `year` and `marked`, and optionally `shift`, `survival` and `retention`.
        recoveries: `year` of marking, `examined` and `recaptured`, and optionally `period`.
        adults: `year` of return and `inriver`, and optionally `sport_below`, `personal_use`, `commercial` and
            `total_harvest`. Each estimate needs its `_se` column.
        years_at_sea: Years from marking to return.

    Returns:
        The `abundance` by year, with a test that the marked share was the same in every period; its mean; the run,
            exploitation and marine survival of the `adults`; and `notes`.

    Raises:
        InputError: If a row is impossible, or a year has no recaptures.

    Example:
        >>> import pandas as pd
        >>> study = mark_recapture(
        ...     releases=pd.DataFrame({"year": [2024], "marked": 499}),
        ...     recoveries=pd.DataFrame({"year": [2024], "examined": 199, "recaptured": 19}),
        ... )
        >>> study.abundance["estimate"].tolist()
        [4999.0]
    """
    releases = _checked_releases(releases)
    recoveries = checks.checked(
        recoveries, "recoveries", {"year": YEAR, "examined": COUNT, "recaptured": COUNT}, {"period": LABEL}
    )
    checks.refuse_more(recoveries, "recaptured", "examined")
    checks.refuse_repeats(recoveries, "year", "period")
    checks.refuse_unmatched(recoveries, "year", releases)
    at_large = (releases["marked"] * releases["survival"] * releases["retention"]).groupby(releases["year"]).sum()
    notes = [
        Note(
            "left out",
            f"No fish marked in {row.year} have been looked for yet.",
            row.file,
            row.place,
            code="release-not-recovered",
        )
        for row in releases[~releases["year"].isin(recoveries["year"])].itertuples()
    ]
    abundance = pd.DataFrame(
        [_one_year(year, at_large[year], periods, notes) for year, periods in recoveries.groupby("year")]
    )
    mean = Estimate(abundance["estimate"].mean(), (abundance["se"] ** 2).sum() / len(abundance) ** 2)
    returns = None if adults is None else _adult_returns(adults, abundance, years_at_sea, notes)
    return MarkRecapture(schemas.MARKED_ABUNDANCE.check(abundance), mean, returns, notes)


def _checked_releases(table: pd.DataFrame) -> pd.DataFrame:
    losses = {"survival": SHARE, "retention": SHARE}
    no_loss = {column: 1.0 for column in losses if column not in table}
    rows = checks.checked(
        table.assign(**no_loss), "releases", {"year": YEAR, "marked": COUNT, **losses}, {"shift": LABEL}
    )
    checks.refuse_repeats(rows, "year", "shift")
    return rows


def _one_year(year: int, marked: float, periods: pd.DataFrame, notes: list[Note]) -> dict[str, float]:
    """Return one year's row of the abundance table, and add its notes to `notes`."""
    examined, recaptured = int(periods["examined"].sum()), int(periods["recaptured"].sum())
    try:
        figures, cautions = experiment(marked, examined, recaptured, f"Year {year}")
    except InputError as error:
        raise InputError(error.message, periods["file"].iloc[0], f"year {year}") from None
    notes += cautions
    return {"year": year, **figures, **_homogeneity(periods[periods["examined"] > 0], f"Year {year}", notes)}


def _homogeneity(periods: pd.DataFrame, place: str, notes: list[Note]) -> dict[str, float]:
    """Test by Pearson's chi-square that the marked share was the same in every period."""
    observed = np.stack([periods["recaptured"], periods["examined"] - periods["recaptured"]])
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
    if len(periods) < 2 or not expected.all():
        return {"chi_square": math.nan, "df": math.nan, "p_value": math.nan}
    statistic, df = float(np.sum((observed - expected) ** 2 / expected)), len(periods) - 1
    p_value = float(chdtrc(df, statistic))
    if np.mean(expected < _MIN_EXPECTED) > 0.2:
        notes.append(
            Note(
                "warning",
                "Too few marks a period to trust the chi-square test. Join periods.",
                place=place,
                code="few-marks-per-period",
            )
        )
    if p_value < _TEST_LEVEL:
        message = f"The marked share differs between periods (P = {p_value:.2g}), so the pooled estimate may be biased."
        notes.append(Note("warning", message, place=place, code="marked-share-differs"))
    return {"chi_square": statistic, "df": df, "p_value": p_value}


def _ratio(top: Estimate, bottom: Estimate) -> Estimate:
    """Divide one estimate by an independent one: their squared CVs add."""
    value = top.value / bottom.value
    return Estimate(value, (top.variance + value**2 * bottom.variance) / bottom.value**2)


def _adult_returns(table: pd.DataFrame, smolts: pd.DataFrame, years_at_sea: int, notes: list[Note]) -> pd.DataFrame:
    """Return each year's run, its exploitation, and the survival of its smolts at sea."""
    parts = ["inriver", *(column for column in HARVESTS_BELOW if column in table)]
    required = {name: AMOUNT for part in parts for name in (part, f"{part}_se")} | {"year": YEAR, "inriver": POSITIVE}
    adults = checks.checked(table, "adults", required, {"total_harvest": AMOUNT, "total_harvest_se": AMOUNT})
    checks.refuse_repeats(adults, "year")
    checks.refuse_bare(adults, "total_harvest")
    adults["the run"], adults["the harvest below"] = adults[parts].sum(axis=1), adults[parts[1:]].sum(axis=1)
    checks.refuse_more(adults, "total_harvest", "the run")
    checks.refuse_more(adults, "the harvest below", "total_harvest")
    smolt_of = {row.year + years_at_sea: Estimate(row.estimate, row.se**2) for row in smolts.itertuples()}
    results = []
    for _, row in adults.sort_values("year").iterrows():
        run = total(checks.estimate_in(row, part) for part in parts)
        smolt = smolt_of.get(row["year"], Estimate(math.nan, math.nan))
        if run.value > smolt.value:
            message = f"More adults returned than the {smolt.value:,.0f} smolts that left. Check both."
            notes.append(Note("warning", message, row["file"], row["place"], code="adults-exceed-smolts"))
        figures = {
            "run": run,
            "exploitation": _ratio(checks.estimate_in(row, "total_harvest"), run),
            "marine_survival": _ratio(run, smolt),
        }
        results.append({"year": row["year"], **checks.as_columns(figures)})
    return schemas.ADULT_RETURNS.check(pd.DataFrame(results))
