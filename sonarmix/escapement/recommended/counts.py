"""Lay counted periods on a grid of days, and work out how much of each day they sampled and how noisily."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.expansion import HOUR_PERIODS, SHIFT_PERIODS, SHIFTS, tower_watch
from sonarmix.escapement.parts import PERIOD, Watch

DAY_PERIODS = SHIFTS * SHIFT_PERIODS
DRAWS = 2000
# How far a count has anything to say. The grid runs this far beyond the season, for counts made outside it.
REACH_DAYS = 7
# Until counts say otherwise: a flat day, and twice the Poisson variance. Each is worth this many fish.
_FLAT_DAY_FISH = 20
_USUAL_DISPERSION, _USUAL_DISPERSION_FISH = 2.0, 10


@dataclass(frozen=True, eq=False)
class Grid:
    """Numbers the days that the models span: every river's season, and `REACH_DAYS` on either side."""

    year: int
    dates: pd.DatetimeIndex

    @staticmethod
    def of(season: SeasonData) -> "Grid":
        margin = pd.Timedelta(days=REACH_DAYS)
        first, last = min(river.days[0] for river in season.rivers), max(river.days[-1] for river in season.rivers)
        return Grid(season.year, pd.date_range(first - margin, last + margin, name="date", unit="us"))

    def __len__(self) -> int:
        return len(self.dates)

    def periods(self, times: pd.Series | pd.Index) -> IntArray:
        """Return the index of each time's 20-minute period, counted from the grid's start."""
        return np.asarray((times - self.dates[0]) // PERIOD, dtype=int)

    def days(self, times: pd.Series | pd.Index) -> IntArray:
        """Return the index of each time's day, which may lie off the grid."""
        return self.periods(times) // DAY_PERIODS

    def past_days(self, history: pd.DataFrame) -> IntArray:
        """Return the index of the same day of the year, for rows with a `year` and a `date`."""
        new_year = (history["year"].to_numpy(dtype=int) - 1970).astype("datetime64[Y]")
        into_year = history["date"].to_numpy().astype("datetime64[D]") - new_year
        return into_year.astype(int) - (self.dates[0] - pd.Timestamp(self.year, 1, 1)).days

    def holds(self, days: IntArray) -> BoolArray:
        """Return which day indices lie on the grid."""
        return (days >= 0) & (days < len(self))


def within_reach(counted: BoolArray) -> BoolArray:
    """Return which days along the last axis have a counted day near them."""
    days = np.arange(counted.shape[-1])
    return counted @ (np.abs(days[:, None] - days) <= REACH_DAYS)


@dataclass(frozen=True, eq=False)
class Periods:
    """Holds the net `count` of each period and the `share` of it that was counted, both shaped (day, period).

    A count of over 20 minutes lies whole in the period of its start, with a share of over 1.
    """

    count: FloatArray
    share: FloatArray


@dataclass(frozen=True, eq=False)
class Effort:
    """Holds, by day, the share of passage that falls in counted time, and the counts' variance over a Poisson's."""

    exposure: FloatArray
    dispersion: FloatArray


def on_grid(values: pd.Series, grid: Grid) -> FloatArray:
    """Return values that are indexed by the start of their period as an array (day, period), with 0 elsewhere."""
    values = values[grid.holds(grid.days(values.index))]
    laid = np.zeros((len(grid), DAY_PERIODS))
    laid.flat[grid.periods(values.index)] = values.to_numpy()
    return laid


def whole_river(watch: Watch, by_part: FloatArray, grid: Grid) -> FloatArray:
    """Add up the parts in each round in which none is missing, and lay the sums on the grid."""
    return on_grid(pd.Series(by_part.sum(axis=1), watch.times)[watch.whole_river.index], grid)


def tower_periods(river: RiverData, species: str, grid: Grid) -> Periods:
    """Return the tower's counts of one species on the grid, each bank's scaled to the time of the least watched."""
    watch, counts = tower_watch(river, species)
    share = on_grid(watch.whole_river, grid)
    return Periods(whole_river(watch, counts * watch.scale, grid) * share, share)


def clear_of(share: FloatArray, other: FloatArray) -> BoolArray:
    """Return which counts of one source share no period with any of the `other`'s. Both are a `Periods.share`."""
    start = np.arange(share.size)
    taken = np.maximum.accumulate(start + np.ceil(other.ravel() - 1e-6)) > start
    before = np.append(0, taken.cumsum())
    end = np.minimum(start + np.ceil(share.ravel() - 1e-6).astype(int), share.size)
    return (before[end] == before[start]).reshape(share.shape)


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """Divide, giving 0 where the divisor is not positive."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast_shapes(top.shape, bottom.shape)), where=bottom > 0)


def _expected(periods: Periods, diel: FloatArray) -> FloatArray:
    """Return each day's count, spread over its counted periods."""
    effort = periods.share * diel
    return effort * _ratio(periods.count.sum(axis=1).clip(0), effort.sum(axis=1))[:, None]


def _diel_pattern(periods: Periods) -> FloatArray:
    """Return passage in each period of the day against the day's mean, smoothed over a couple of hours.

    Without it, a tower that loses the same hours every day would misjudge every day the same way.
    """
    hours = np.arange(DAY_PERIODS) // HOUR_PERIODS
    nearby = np.exp(-0.5 * (((hours[:, None] - hours + 12) % 24 - 12) / 1.5) ** 2)
    seen = nearby @ periods.count[periods.count.sum(axis=1) > 0].sum(axis=0)
    diel = np.ones(DAY_PERIODS)
    for _ in range(4):
        if_flat = nearby @ (_expected(periods, diel).sum(axis=0) / diel)
        diel = (seen.clip(0) + _FLAT_DAY_FISH) / (if_flat + _FLAT_DAY_FISH)
    return diel / diel.mean()


def _dispersion_within_shifts(periods: Periods, expected: FloatArray) -> FloatArray:
    """Return each day's dispersion, from successive differences.

    It is 1, plus a part for schools, plus a part that grows with passage.
    """
    rows = [(_USUAL_DISPERSION, 0.0, _USUAL_DISPERSION_FISH)]
    for count, mean in zip(periods.count, expected, strict=True):
        if (used := mean > 0).sum() > 1:
            steps = np.diff((count[used] - mean[used]) / np.sqrt(mean[used]))
            rows.append((np.mean(steps**2) / 2, mean[used].mean(), 1 / (1 / mean.sum() + 1 / len(steps))))
    dispersion, per_period, weight = np.transpose(rows)
    design = np.column_stack([np.ones(len(rows)), per_period])
    scale = np.sqrt(weight / (1 + per_period / 4))
    (schools, surges), _ = nnls(design * scale[:, None], (dispersion - 1) * scale)
    return 1 + schools + surges * _ratio(expected.sum(axis=1), np.count_nonzero(periods.share, axis=1))


def _dispersion_between_shifts(periods: Periods, expected: FloatArray, dispersion: FloatArray) -> FloatArray:
    """Return what a day's dispersion gains when whole shifts go uncounted, as shifts differ by more than chance."""
    count, mean, effort = (
        values.reshape(len(values), SHIFTS, -1).sum(axis=2) for values in (periods.count, expected, periods.share)
    )
    fish, others = mean.sum(axis=1), (mean > 0).sum(axis=1) - 1
    excess = _ratio((count - mean) ** 2, mean).sum(axis=1) - dispersion * others.clip(0)
    room, weight = fish - _ratio((mean**2).sum(axis=1), fish), 1 / (fish + _FLAT_DAY_FISH)
    between_shifts = _ratio(weight @ excess, weight @ room).clip(0)
    return between_shifts * fish * (_ratio((effort**2).sum(axis=1), effort.sum(axis=1) ** 2) - 1 / SHIFTS).clip(0)


def effort(periods: Periods) -> Effort:
    """Return each day's exposure and dispersion, allowing for the hours at which fish usually pass."""
    diel = _diel_pattern(periods)
    expected = _expected(periods, diel)
    dispersion = _dispersion_within_shifts(periods, expected)
    exposure = np.minimum(periods.share @ diel / DAY_PERIODS, 1)
    return Effort(exposure, dispersion + _dispersion_between_shifts(periods, expected, dispersion))
