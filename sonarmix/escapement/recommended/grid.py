"""The days that the models span, and where a time or a past date falls among them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix.arrays import BoolArray, IntArray
from sonarmix.escapement.data import SeasonData
from sonarmix.escapement.expansion import PERIOD, SHIFT_PERIODS, SHIFTS

DAY_PERIODS = SHIFTS * SHIFT_PERIODS
DRAWS = 2000
# How far a count has anything to say. The grid runs this far beyond the season, for counts made outside it.
REACH_DAYS = 7


@dataclass(frozen=True, eq=False)
class Grid:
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
        return np.asarray((times - self.dates[0]) // PERIOD, dtype=int)

    def days(self, times: pd.Series | pd.Index) -> IntArray:
        return self.periods(times) // DAY_PERIODS

    def past_days(self, history: pd.DataFrame) -> IntArray:
        """The same day of the year, for rows with a `year` and a `date`."""
        new_year = (history["year"].to_numpy(dtype=int) - 1970).astype("datetime64[Y]")
        into_year = history["date"].to_numpy().astype("datetime64[D]") - new_year
        return into_year.astype(int) - (self.dates[0] - pd.Timestamp(self.year, 1, 1)).days

    def holds(self, days: IntArray) -> BoolArray:
        return (days >= 0) & (days < len(self))


def within_reach(counted: BoolArray) -> BoolArray:
    """Which days along the last axis have a counted day near them."""
    days = np.arange(counted.shape[-1])
    return counted @ (np.abs(days[:, None] - days) <= REACH_DAYS)
