"""The two-stage creel survey: days within strata, then angler counts and interviews within days (Massengill 2013)."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.escapement.variance import Estimate, product, successive_spread, total
from sonarmix.notes import Note
from sonarmix.stock import checks
from sonarmix.stock.checks import AMOUNT, COUNT, LABEL, POSITIVE, Kind

ALL = "all"
_DAY = ["stratum", "date", "angler_type"]
_DAY_HOURS = Kind(lambda hours: (hours > 0) & (hours <= 24), "above 0 and at most 24")


@dataclass(frozen=True)
class Creel:
    """Holds the results of a creel survey.

    Attributes:
        totals: `schemas.CREEL_TOTALS`: a row for each quantity, stratum and angler type, and for `all` of each.
        days: A row for each sampled day and angler type, with each quantity and its `_se`.
        notes: The rates that were borrowed and the interviews that were left out.
    """

    totals: pd.DataFrame
    days: pd.DataFrame
    notes: list[Note]


class _Day(NamedTuple):
    """Identifies one angler type on one sampled day."""

    stratum: Hashable
    date: Hashable
    angler_type: str


class _Rate(NamedTuple):
    """Holds fish an hour, as `times` the rate measured among the anglers of `source`."""

    source: _Day
    times: float
    measured: Estimate


def creel(
    *, strata: pd.DataFrame, counts: pd.DataFrame, interviews: pd.DataFrame, reference_type: str | None = None
) -> Creel:
    """Estimate a sport fishery's effort, harvest and catch, with standard errors.

    Args:
        strata: A row for each stratum: `stratum`, its `days`, and `day_hours`, the length of a fishing day.
        counts: A row for each angler count: `stratum`, `date`, `time`, `anglers`, and optionally `angler_type`.
        interviews: A row for each completed trip: `stratum`, `date`, `hours`, `harvest`, and optionally `angler_type`
            and `catch`.
        reference_type: An angler type with under two interviews on a day borrows this type's rate, scaled by their
            ratio on other days.

    Returns:
        The `totals` by stratum and for the season, the sampled `days`, and `notes`.

    Raises:
        InputError: If a row is impossible, or the design gives no variance.

    Example:
        Five anglers fish for 10 hours and keep a fish every 2 hours.

        >>> import pandas as pd
        >>> day = {"stratum": "July", "date": "2024-07-04"}
        >>> survey = creel(
        ...     strata=pd.DataFrame({"stratum": ["July"], "days": 1, "day_hours": 10}),
        ...     counts=pd.DataFrame({**day, "time": ["09:00", "14:00"], "anglers": [4, 6]}),
        ...     interviews=pd.DataFrame({**day, "hours": [2, 4], "harvest": [1, 2]}),
        ... )
        >>> survey.totals.groupby("quantity")["estimate"].last().to_dict()
        {'effort_hours': 50.0, 'harvest': 25.0}
    """
    strata, counts, interviews = _checked(strata, counts, interviews)
    if reference_type is not None and reference_type not in set(counts["angler_type"]):
        raise InputError(f"reference_type is {reference_type}, but no anglers of that type were counted.")
    day_hours = strata.set_index("stratum")["day_hours"]
    effort = {
        _Day(*day): _angler_hours(rows["anglers"].to_numpy(float), day_hours[day[0]])
        for day, rows in counts.groupby(_DAY, sort=False)
    }
    trips = {_Day(*day): rows for day, rows in interviews.groupby(_DAY, sort=False) if len(rows) > 1}
    notes = _borrowing_notes(counts, interviews, effort, trips, reference_type)
    rates = {"effort_hours": {day: _Rate(day, 1, Estimate(1, 0)) for day in effort}}
    for quantity in ("harvest", "catch"):
        if interviews[quantity].notna().all():
            rates[quantity] = _rates(effort, trips, quantity, reference_type)
    days_in = strata.set_index("stratum")["days"]
    totals = pd.concat([_totals(name, effort, by_day, days_in) for name, by_day in rates.items()], ignore_index=True)
    days = [
        day._asdict() | checks.as_columns({name: _fish(effort[day], by_day[day]) for name, by_day in rates.items()})
        for day in effort
    ]
    return Creel(schemas.CREEL_TOTALS.check(totals), pd.DataFrame(days), notes)


def _angler_hours(counts: FloatArray, day_hours: float) -> Estimate:
    """Estimate a day's effort from evenly spaced counts in time order."""
    return Estimate(day_hours * counts.mean(), day_hours**2 * successive_spread(counts) / len(counts))


def _jackknife_rate(fish: FloatArray, hours: FloatArray) -> Estimate:
    """Estimate fish an hour from completed trips. The jackknife removes the bias of a ratio."""
    trips = len(fish)
    without = (fish.sum() - fish) / (hours.sum() - hours)
    return Estimate(trips * fish.sum() / hours.sum() - (trips - 1) * without.mean(), (trips - 1) * without.var())


def _checked(strata: pd.DataFrame, counts: pd.DataFrame, interviews: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """Return the three tables with their values checked, and the counts in time order."""
    if "angler_type" not in counts and "angler_type" not in interviews:
        counts, interviews = counts.assign(angler_type="anglers"), interviews.assign(angler_type="anglers")
    day = dict.fromkeys(_DAY, LABEL)
    strata = checks.checked(strata, "strata", {"stratum": LABEL, "days": COUNT, "day_hours": _DAY_HOURS})
    counts = checks.checked(counts, "counts", {**day, "time": LABEL, "anglers": AMOUNT})
    fish = dict.fromkeys(["harvest", "catch"] if "catch" in interviews else ["harvest"], COUNT)
    interviews = checks.checked(interviews, "interviews", {**day, "hours": POSITIVE, **fish}, {"catch": COUNT})
    checks.refuse_more(interviews, "harvest", "catch")
    checks.refuse(interviews, interviews["hours"] > 24, "A day's trip cannot last over 24 hours. Enter hours.")
    checks.refuse_repeats(strata, "stratum")
    checks.refuse_repeats(counts, *_DAY, "time")
    checks.refuse_unmatched(counts, "stratum", strata)
    checks.refuse_unmatched(strata, "stratum", counts)
    _check_design(strata, counts)
    return strata, counts.sort_values(["date", "time"], kind="stable"), interviews


def _check_design(strata: pd.DataFrame, counts: pd.DataFrame) -> None:
    """Refuse a survey that has too few counts or days to give a variance."""
    reserved = (counts["stratum"] == ALL) | (counts["angler_type"] == ALL)
    checks.refuse(counts, reserved, f'The name "{ALL}" is kept for the totals. Choose another.')
    lone = counts.groupby(_DAY)["anglers"].transform("size") < 2
    checks.refuse(counts, lone, "This is the day's only count of these anglers. A variance needs two or more.")
    types_on_day, types = (counts.groupby(keys)["angler_type"].transform("nunique") for keys in (_DAY[:2], _DAY[:1]))
    message = "An angler type of this stratum has no counts on this day. Enter them, as 0 if nobody fished."
    checks.refuse(counts, types_on_day < types, message)
    strata = strata.assign(**{"the days sampled": strata["stratum"].map(counts.groupby("stratum")["date"].nunique())})
    checks.refuse_more(strata, "the days sampled", "days")
    thin = (strata["the days sampled"] == 1) & (strata["days"] > 1)
    checks.refuse(strata, thin, "Only one day was sampled, which gives no variance. Join this stratum to another.")


def _borrowing_notes(
    counts: pd.DataFrame,
    interviews: pd.DataFrame,
    effort: dict[_Day, Estimate],
    trips: dict[_Day, pd.DataFrame],
    reference_type: str | None,
) -> list[Note]:
    """List the rates that are borrowed, and refuse the days that have none to borrow."""
    notes = []
    for row in interviews.itertuples():
        day = _Day(row.stratum, row.date, row.angler_type)
        if day not in effort:
            raise InputError("No count has this stratum, date and angler type. Check them.", row.file, row.place)
        if day not in trips:
            notes.append(
                Note(
                    "left out",
                    "A day's only interview gives no variance.",
                    row.file,
                    row.place,
                    code="single-interview",
                )
            )
    for row in counts.drop_duplicates(_DAY).itertuples():
        day = _Day(row.stratum, row.date, row.angler_type)
        if day in trips or effort[day].value == 0:
            continue
        cause = f"{day.angler_type} anglers were counted on this day, but under two were interviewed"
        if day._replace(angler_type=reference_type or "") not in trips:
            cure = "Set reference_type to a type that was interviewed, or leave the day out of counts and interviews."
            raise InputError(f"{cause}. {cure}", row.file, row.place)
        notes.append(
            Note(
                "check",
                f"{cause}, so they take a scaled {reference_type} rate.",
                row.file,
                row.place,
                code="catch-rate-borrowed",
            )
        )
    return notes


def _rates(
    effort: dict[_Day, Estimate], trips: dict[_Day, pd.DataFrame], quantity: str, reference_type: str | None
) -> dict[_Day, _Rate]:
    """Return each day's rate of `quantity`: its own where it has interviews, else the scaled reference type's."""
    measured = {
        day: _jackknife_rate(rows[quantity].to_numpy(float), rows["hours"].to_numpy()) for day, rows in trips.items()
    }

    def reference(day: _Day) -> _Day:
        return day._replace(angler_type=reference_type or "")

    def ratio(angler_type: str) -> float:
        both = [day for day in trips if day.angler_type == angler_type and reference(day) in trips]
        weights = [len(trips[day]) + len(trips[reference(day)]) for day in both]
        reference_sum = np.dot(weights, [measured[reference(day)].value for day in both])
        if reference_sum <= 0:
            raise InputError(
                f"The {quantity} rate of {angler_type} anglers cannot be borrowed: {reference_type} anglers had no "
                f"{quantity} on any day when both were interviewed. Join the two types."
            )
        return float(np.dot(weights, [measured[day].value for day in both]) / reference_sum)

    borrowers = [day for day in effort if day not in trips and effort[day].value > 0]
    ratios = {angler_type: ratio(angler_type) for angler_type in dict.fromkeys(day.angler_type for day in borrowers)}
    rates = {day: _Rate(day, 1, measured.get(day, Estimate(0, 0))) for day in effort}
    return rates | {day: _Rate(reference(day), ratios[day.angler_type], measured[reference(day)]) for day in borrowers}


def _fish(effort: Estimate, rate: _Rate) -> Estimate:
    return product(effort, Estimate(rate.times * rate.measured.value, rate.times**2 * rate.measured.variance))


def _day_total(days: list[_Day], effort: dict[_Day, Estimate], rates: dict[_Day, _Rate]) -> Estimate:
    """Sum one date's angler types. Types that use the same measured rate share its error."""
    summed = total(_fish(effort[day], rates[day]) for day in days)
    covariance = sum(
        rates[a].times * effort[a].value * rates[b].times * effort[b].value * rates[a].measured.variance
        for a in days
        for b in days
        if a != b and rates[a].source == rates[b].source
    )
    return Estimate(summed.value, summed.variance + covariance)


def _stages(days: list[Estimate], possible: int) -> tuple[float, float, float]:
    """Return a stratum's total, and its variance between and within days."""
    values, variances = np.array(days).T
    sampled, fraction = len(days), len(days) / possible
    between = (1 - fraction) * possible**2 * values.var(ddof=1) / sampled if fraction < 1 else 0.0
    return possible * values.mean(), between, fraction * (possible / sampled) ** 2 * variances.sum()


def _totals(quantity: str, effort: dict[_Day, Estimate], rates: dict[_Day, _Rate], days_in: pd.Series) -> pd.DataFrame:
    """Expand the sampled days of one quantity to each stratum and to the season.

    Angler types are sampled on the same days, and are busy on the same days, so `all` expands their daily sums. The
    published form adds the types' variances between days instead; that is `se_types_independent`.
    """
    rows = []
    for stratum, possible in days_in.items():
        by_type: dict[str, list[Estimate]] = {}
        by_date: dict[Hashable, list[_Day]] = {}
        for day in (day for day in effort if day.stratum == stratum):
            by_type.setdefault(day.angler_type, []).append(_fish(effort[day], rates[day]))
            by_date.setdefault(day.date, []).append(day)
        stages = {name: _stages(days, possible) for name, days in by_type.items()}
        rows += [(stratum, name, value, b + w, b + w) for name, (value, b, w) in stages.items()]
        value, between, within = _stages([_day_total(days, effort, rates) for days in by_date.values()], possible)
        rows.append((stratum, ALL, value, between + within, sum(b for _, b, _ in stages.values()) + within))
    table = pd.DataFrame(rows, columns=["stratum", "angler_type", "estimate", "se", "se_types_independent"])
    season = table.drop(columns="stratum").groupby("angler_type", sort=False, as_index=False).sum()
    table = pd.concat([table, season.assign(stratum=ALL)], ignore_index=True)
    table[["se", "se_types_independent"]] **= 0.5
    table.insert(0, "quantity", quantity)
    return table
