"""From sonar fish and coverage to counts in 20-minute periods."""

import numpy as np
import pandas as pd

from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import PERIOD


def counted_periods(river: RiverData) -> pd.DatetimeIndex:
    """The periods that every station covered. A bank that nobody watched is missing, not empty."""
    stations = river.coverage.groupby("time")["station"].nunique()
    return pd.DatetimeIndex(stations.index[stations == len(river.stations)], name="time").as_unit("us")


def in_periods(fish: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    """`fish` with its `period`, its `sign` (downstream fish subtract) and its `weight` in that period's count.

    The weight is the sign over the share of the period that its station covered, and 0 outside the counted periods.
    """
    period = fish["time"].dt.floor(PERIOD)
    sign = np.where(fish["direction"] == "down", -1.0, 1.0)
    shares = river.coverage.set_index(["station", "time"])["share"]
    share = shares.reindex(pd.MultiIndex.from_arrays([fish["station"], period])).to_numpy()
    return fish.assign(period=period, sign=sign, weight=np.where(period.isin(counted_periods(river)), sign / share, 0))


def reaches(fish: pd.DataFrame, length_mm: float) -> pd.Series:
    """Which fish pass a length cut-off. An unmeasured fish was marked as a salmon, so it passes."""
    return ~(fish["sonar_mm"] < length_mm)


def sonar_periods(fish: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    """The net `count` and unscaled `raw` count of `fish` in each counted period, banks added: input for `expand`."""
    placed = in_periods(fish, river)
    sums = placed.groupby("period")[["weight", "sign"]].sum().reindex(counted_periods(river), fill_value=0.0)
    return sums.rename(columns={"weight": "count", "sign": "raw"}).reset_index()
