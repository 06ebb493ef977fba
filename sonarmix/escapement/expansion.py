"""Expand 20-minute counts to shifts, and shifts to days, by the field design's two-stage estimator."""

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import FloatArray, IntArray
from sonarmix.errors import InputError
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.variance import Estimate, successive_spread

PERIOD = pd.Timedelta(minutes=20)
SHIFTS = 3
SHIFT_PERIODS = 24
HOUR_PERIODS = 3


def expand_shift(counts: FloatArray, slots: IntArray, rules: Rules) -> Estimate:
    """Return the passage during one shift, from its counts in time order. `slots` number their periods 0 to 23."""
    sampled = len(counts)
    if rules.differences == "same-slot":
        # In this order a period's neighbour is the same 20 minutes of the next hour, if that was counted.
        order = np.lexsort((slots, slots % HOUR_PERIODS))
        spread = successive_spread(counts[order], np.diff(slots[order]) == HOUR_PERIODS)
    else:
        spread = successive_spread(counts)
    return Estimate(
        value=SHIFT_PERIODS * counts.mean(),
        variance=(1 - sampled / SHIFT_PERIODS) * SHIFT_PERIODS**2 * spread / sampled,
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


def period_weights(times: pd.Series, rules: Rules) -> pd.Series:
    """Return what each counted period is multiplied by in its day's estimate: 0 in too thin a shift or day."""
    day = times.dt.normalize()
    shift = (times - day) // (SHIFT_PERIODS * PERIOD)
    sampled = times.groupby([day, shift]).transform("size")
    complete = sampled >= rules.min_shift_periods
    shifts = shift.where(complete).groupby(day).transform("nunique")
    usable = complete & (shifts >= (1 if rules.one_shift_days else 2))
    return (SHIFTS / shifts * SHIFT_PERIODS / sampled).where(usable, 0.0)


def _checked(periods: pd.DataFrame) -> pd.DataFrame:
    """Return the periods that have a count, in time order, or raise `InputError`."""
    absent = [name for name in ("time", "count") if name not in periods]
    if absent:
        raise InputError(f"The table of periods has no column {absent[0]!r}. It needs `time` and `count`.")
    counted = periods.dropna(subset="count")
    counted = counted.assign(
        time=pd.to_datetime(counted["time"]).dt.floor(PERIOD), count=counted["count"].astype(float)
    )
    if counted["time"].isna().any():
        raise InputError("A count has no time. Give each count the start of its period.")
    if (twice := counted["time"].duplicated()).any():
        raise InputError(
            f"The period at {counted['time'][twice].iloc[0]:%Y-%m-%d %H:%M} has two counts. "
            "Add the banks first, and expand one species at a time."
        )
    return counted.sort_values("time", ignore_index=True)


def _day_row(day: pd.Timestamp, periods: pd.DataFrame, rules: Rules) -> tuple[object, ...]:
    counts, weights = periods["count"].to_numpy(), periods["weight"].to_numpy()
    shift, slots = np.divmod(periods["slot"].to_numpy(), SHIFT_PERIODS)
    shifts = [expand_shift(counts[shift == i], slots[shift == i], rules) for i in np.unique(shift[weights > 0])]
    passage = expand_day(shifts) if shifts else Estimate(np.nan, np.nan)
    species_variance = weights**2 @ periods["variance"].to_numpy() if shifts else np.nan
    # The last column, the whole variance, waits for the mean CV of all days.
    return day, len(counts), len(shifts), periods["raw"].to_numpy().sum(), *passage, species_variance, np.nan


def expand(periods: pd.DataFrame, rules: Rules | None = None) -> pd.DataFrame:
    """Estimate daily passage from 20-minute counts of one species.

    Args:
        periods: A row for each period: its `time`, the net upstream `count` (NaN or no row for no count) and,
            optionally, the `variance` of that count and the `raw` count behind one that was scaled up.
        rules: The rules of expansion; by default the operational plan's.

    Returns:
        A row for each day with any count: `date`, `periods`, `shifts` (those used), `raw`, `estimate` and
        `variance`, the sum of `sampling_variance` and `species_variance`. A day too thin to expand has no estimate.

    Raises:
        InputError: If a column is absent, a count has no time, or a period has two counts.

    Example:
        >>> import pandas as pd
        >>> import sonarmix
        >>> hourly = pd.DataFrame({"time": pd.date_range("2024-07-15", periods=24, freq="h"), "count": 2})
        >>> sonarmix.expand(hourly)["estimate"].tolist()
        [144.0]
    """
    rules = rules or Rules()
    counted = _checked(periods)
    day = counted["time"].dt.normalize()
    counted = counted.assign(
        slot=(counted["time"] - day) // PERIOD,
        weight=period_weights(counted["time"], rules),
        variance=counted.get("variance", 0.0),
        raw=counted.get("raw", counted["count"]),
    )
    rows = [_day_row(date, of_day, rules) for date, of_day in counted.groupby(day)]
    days = schemas.EXPANDED_DAYS.from_rows(rows)
    borrowed = cv_variance(days["estimate"], mean_cv(days))
    days["sampling_variance"] = days["sampling_variance"].mask(days["shifts"] == 1, borrowed)
    return days.assign(variance=days["sampling_variance"] + days["species_variance"])
