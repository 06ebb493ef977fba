"""Expand counts to shifts, and shifts to days, by the two-stage estimator. Each part of the river has its own time."""

from functools import lru_cache

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.errors import InputError
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.parts import HOUR, PERIOD, PERIOD_MINUTES, SHIFT, Watch, watch_of_counts
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.variance import Estimate, successive_spread

SHIFTS = 3
SHIFT_PERIODS = 24
HOUR_PERIODS = 3
# Two parts' errors are taken to go wholly together unless they share this many rounds of the day.
_MIN_SHARED_ROUNDS = 4


def expand_shift(counts: FloatArray, slots: IntArray, watched: float, *, same_slot: bool) -> Estimate:
    """Return the passage during one shift.

    Args:
        counts: Fish per 20 minutes, in time order.
        slots: The period of each count, from 0 to 23.
        watched: The time that the counts took together, in periods.
        same_slot: Take differences only between the same period of adjacent hours.
    """
    if watched >= SHIFT_PERIODS:
        return Estimate(SHIFT_PERIODS * counts.mean(), 0.0)
    if same_slot:
        # In this order a period's neighbour is the same 20 minutes of the next hour, if that was counted.
        order = np.lexsort((slots, slots % HOUR_PERIODS))
        spread = successive_spread(counts[order], np.diff(slots[order]) == HOUR_PERIODS)
    else:
        spread = successive_spread(counts)
    return Estimate(
        value=SHIFT_PERIODS * counts.mean(),
        variance=(1 - watched / SHIFT_PERIODS) * SHIFT_PERIODS**2 * spread / len(counts),
    )


def expand_day(shifts: list[Estimate]) -> Estimate:
    """Return passage during a day, from its complete shifts. One shift alone gives no variance."""
    sampled = len(shifts)
    values = np.array([shift.value for shift in shifts])
    between = values.var(ddof=1) if sampled > 1 else np.nan
    within = sum(shift.variance for shift in shifts)
    return Estimate(
        value=SHIFTS * values.mean(),
        variance=(1 - sampled / SHIFTS) * SHIFTS**2 * between / sampled + SHIFTS / sampled * within,
    )


def mean_cv(days: pd.DataFrame) -> float:
    """Return the mean CV of the days from `expand` that have fish and a variance of their own; NaN if none has."""
    usable = days[(days["shifts"] >= 2) & (days["estimate"] > 0)]
    return float((np.sqrt(usable["sampling_variance"]) / usable["estimate"]).mean())


def cv_variance(estimate: pd.Series, cv: float) -> pd.Series:
    """Return the variance that this CV implies. An estimate of 0 has variance 0 under any CV, known or not."""
    return ((cv * estimate) ** 2).mask(estimate == 0, 0.0)


def _part_weights(watch: Watch, part: int, rules: Rules) -> FloatArray:
    """Return one part's weight in each round, by the shifts that it has complete."""
    has = ~watch.missing[:, part]
    shifts, shift = np.unique(watch.times.floor(SHIFT), return_inverse=True)
    _, day = np.unique(shifts.astype("datetime64[D]"), return_inverse=True)
    counts, watched = np.bincount(shift, has), np.bincount(shift, watch.sampled[:, part])
    # A shift has room for fewer rounds, or counts, once they are over an hour long. Half of them then suffice.
    periods_each = np.maximum(watch.rota.round / PERIOD, watched / np.maximum(counts, 1))
    few = np.where(watched >= SHIFT_PERIODS, 1, np.maximum(SHIFT_PERIODS / periods_each // 2, 2))
    complete = counts >= np.minimum(rules.min_shift_periods, np.where(periods_each > HOUR_PERIODS, few, np.inf))
    in_day = np.bincount(day, complete)[day]
    usable = complete & (in_day >= (1 if rules.one_shift_days else 2))
    return has * np.divide(SHIFTS * SHIFT_PERIODS, in_day * counts, out=np.zeros(len(shifts)), where=usable)[shift]


def expansion_weights(watch: Watch, rules: Rules) -> FloatArray:
    """Return what each round and part's fish per 20 minutes are multiplied by in their day's estimate.

    The weight is 0 in too thin a shift, and throughout a day on which any part is too thin.
    """
    if not len(watch.times):
        return np.zeros(watch.share.shape)
    weights = np.column_stack([_part_weights(watch, part, rules) for part in range(len(watch.parts))])
    usable = pd.DataFrame(weights > 0).groupby(watch.times.normalize()).transform("any").all(axis=1)
    return weights * usable.to_numpy()[:, None]


def _correlation(one: FloatArray, other: FloatArray) -> float:
    """Return the correlation of two series' successive differences, over the rounds in which neither is NaN."""
    shared = np.isfinite(one + other)
    steps, other_steps = np.diff(one[shared]), np.diff(other[shared])
    size = np.sqrt((steps @ steps) * (other_steps @ other_steps))
    return float(steps @ other_steps / size) if shared.sum() >= _MIN_SHARED_ROUNDS and size > 0 else 1.0


def _expand_parts(
    rates: FloatArray, used: BoolArray, sampled: FloatArray, periods: IntArray, *, same_slot: bool
) -> tuple[Estimate, int]:
    """Return a day's passage and the fewest shifts that any part rests on. The arrays are shaped (round, part).

    Parts that were counted in the same rounds rise and fall together, so the differences are those of their sum. Where
    some missed a round, each such set of parts has its own expansion, and the sets' errors are correlated.
    """
    shift, slots = np.divmod(periods, SHIFT_PERIODS)
    patterns, of_part = np.unique(used, axis=1, return_inverse=True)
    series, days, fewest = [], [], SHIFTS
    for index, rounds in enumerate(patterns.T):
        counts, shares = rates[:, of_part == index].sum(axis=1), sampled[:, of_part == index]
        watched = np.where(shares > 0, shares, np.inf).min(axis=1)
        watched[np.isinf(watched)] = 0
        within = [rounds & (shift == one) for one in np.unique(shift[rounds])]
        days.append(
            expand_day([expand_shift(counts[at], slots[at], watched[at].sum(), same_slot=same_slot) for at in within])
        )
        series.append(np.where(rounds, counts, np.nan))
        fewest = min(fewest, len(within))
    variance = sum(day.variance for day in days) + 2 * sum(
        max(_correlation(series[i], series[j]), 0) * days[i].se * days[j].se for i in range(len(days)) for j in range(i)
    )
    return Estimate(sum(day.value for day in days), variance), fewest


def expand_watch(
    watch: Watch, rates: FloatArray, rules: Rules, *, raw: FloatArray, variance: FloatArray | float = 0.0
) -> pd.DataFrame:
    """Return the `schemas.EXPANDED_DAYS` table of a watch.

    Args:
        watch: When each part was watched. The arrays that follow are shaped as its own are.
        rates: Net fish per 20 minutes.
        rules: The rules of expansion.
        raw: The net fish that were seen.
        variance: The variance of `rates` that is not from sampling in time, as that of a split by species.
    """
    if not len(watch.times):
        return schemas.EXPANDED_DAYS.empty()
    weights, dates = expansion_weights(watch, rules), watch.times.normalize()
    periods, other_variance = np.asarray((watch.times - dates) // PERIOD), weights**2 * variance
    # Only counts of an hour or less have a neighbour in the next hour.
    hourly = watch.rota.round <= HOUR and not (watch.share > HOUR_PERIODS).any()
    same_slot, rows = hourly and rules.differences == "same-slot", []
    for date in dates.unique():
        at = slice(*dates.searchsorted([date, date + SHIFTS * SHIFT]))
        passage, shifts, other = Estimate(np.nan, np.nan), 0, np.nan
        if weights[at].any():
            due = (watch.share[at] > 0).any(axis=0)
            passage, shifts = _expand_parts(
                rates[at, due], weights[at, due] > 0, watch.sampled[at, due], periods[at], same_slot=same_slot
            )
            other = other_variance[at].sum()
        # The last column, the whole variance, waits for the mean CV of all days.
        rows.append((date, len(periods[at]), shifts, raw[at].sum(), *passage, other, np.nan))
    days = schemas.EXPANDED_DAYS.from_rows(rows)
    borrowed = cv_variance(days["estimate"], mean_cv(days))
    days["sampling_variance"] = days["sampling_variance"].mask(days["shifts"] == 1, borrowed)
    return days.assign(variance=days["sampling_variance"] + days["species_variance"])


@lru_cache(maxsize=16)
def tower_watch(river: RiverData, species: str) -> tuple[Watch, FloatArray]:
    """Return when each bank was counted for one species, and its net counts."""
    counts = river.tower[river.tower["species"] == species]
    watch, rows = watch_of_counts(counts.assign(part=counts["bank"]), tuple(river.tower["bank"].unique()))
    return watch, watch.add_up(rows, rows["count"])


def expand_tower(river: RiverData, species: str, rules: Rules) -> pd.DataFrame:
    """Return the tower's `schemas.EXPANDED_DAYS` of one species."""
    watch, counts = tower_watch(river, species)
    return expand_watch(watch, counts * watch.scale, rules, raw=counts)


def own_expansion(days: pd.DataFrame, source: str, dates: pd.Index) -> pd.DataFrame:
    """Return the columns of daily.csv that give one source's `schemas.EXPANDED_DAYS`, on each of `dates`."""
    own = days.set_index("date")[["estimate", "variance", "periods"]].reindex(dates)
    return own.assign(periods=own["periods"].fillna(0).astype("Int64")).add_prefix(f"{source}_")


def _checked(periods: pd.DataFrame) -> pd.DataFrame:
    """Return the periods that have a count, in time order and with `minutes` and `part`, or raise `InputError`."""
    absent = [name for name in ("time", "count") if name not in periods]
    if absent:
        raise InputError(f"The table of periods has no column {absent[0]!r}. It needs `time` and `count`.")
    counted = periods.dropna(subset="count")
    times = pd.to_datetime(counted["time"])
    counted = counted.assign(
        time=(times if "minutes" in counted else times.dt.floor(PERIOD)).dt.tz_localize(None),
        count=counted["count"].astype(float),
        minutes=pd.to_numeric(counted.get("minutes", PERIOD_MINUTES), errors="coerce"),
        part=counted.get("part", ""),
    )
    if counted["time"].isna().any():
        raise InputError("A count has no time. Give each count the start of its period.")
    if counted["part"].isna().any():
        raise InputError("A count has no `part`. Name the bank or stratum of every count, or of none.")
    counted = counted[(counted["minutes"] != 0) | (counted["count"] != 0)]
    if not counted["minutes"].between(0, SHIFT_PERIODS * PERIOD_MINUTES, inclusive="right").all():
        raise InputError("A count's `minutes` is blank, or not above 0 and up to 480. Give the time that it took.")
    counted = counted.astype({"part": "str"}).sort_values("time", ignore_index=True)
    ends = counted["time"] + pd.to_timedelta(counted["minutes"], unit="min")
    if (twice := counted["time"] < ends.groupby(counted["part"]).shift()).any():
        raise InputError(
            f"The period at {counted['time'][twice].iloc[0]:%Y-%m-%d %H:%M} has two counts. "
            "Name each bank or stratum in a column `part`, and expand one species at a time."
        )
    return counted


def expand(periods: pd.DataFrame, rules: Rules | None = None) -> pd.DataFrame:
    """Estimate daily passage from counts of one species.

    Args:
        periods: A row for each count: its starting `time`, and the net upstream `count` (NaN or no row for no count).
            Optional columns are the `minutes` that it took (20), the `part` of the river that it covers, such as a bank
            or a range stratum (the whole), its `variance`, and the `raw` count behind one that was scaled up. Each
            part is expanded by its own time, and the parts add.
        rules: The rules of expansion; by default the operational plan's.

    Returns:
        A row for each day with any count: `date`, `periods`, `shifts` (those used), `raw`, `estimate` and
        `variance`, the sum of `sampling_variance` and `species_variance`. A day too thin to expand has no estimate.

    Raises:
        InputError: If a column is absent, a count has no time or length, or two counts of one part overlap.

    Example:
        >>> import pandas as pd
        >>> import sonarmix
        >>> hourly = pd.DataFrame({"time": pd.date_range("2024-07-15", periods=24, freq="h"), "count": 2})
        >>> sonarmix.expand(hourly)["estimate"].tolist()
        [144.0]
        >>> banks = pd.concat([hourly.assign(part="left", minutes=10), hourly.assign(part="right", minutes=5)])
        >>> sonarmix.expand(banks)["estimate"].tolist()
        [864.0]
    """
    counted = _checked(periods)
    parts = tuple(periods["part"].dropna().astype("str").unique()) if "part" in periods else ()
    watch, rows = watch_of_counts(counted, parts)
    counts, variance, raw = (
        watch.add_up(rows, values)
        for values in (rows["count"], rows.get("variance", 0 * rows["count"]), rows.get("raw", rows["count"]))
    )
    return expand_watch(watch, counts * watch.scale, rules or Rules(), raw=raw, variance=variance * watch.scale**2)
