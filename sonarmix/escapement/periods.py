"""Find which 20-minute periods a sonar sampled and how much of each, and count its fish in them."""

import numpy as np
import pandas as pd

from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import PERIOD
from sonarmix.escapement.rules import Rules

# A file that runs from 19:00:00 to 19:19:59, or whose first frame is a moment late, covers its whole period.
_WHOLE = 0.995


def _pieces(spans: pd.DataFrame) -> pd.DataFrame:
    """Return the spans cut at the periods' edges, with time that two of them share given to the earlier one."""
    spans = spans.sort_values("start", ignore_index=True)
    reached = spans["end"].cummax().shift()
    spans = spans.assign(start=spans["start"].mask(reached > spans["start"], reached))
    spans = spans[spans["end"] > spans["start"]]
    first = spans["start"].dt.floor(PERIOD)
    cut = spans.assign(time=first).loc[spans.index.repeat((spans["end"].dt.ceil(PERIOD) - first) // PERIOD)]
    cut["time"] += cut.groupby(level=0).cumcount() * PERIOD
    cut = cut.reset_index(drop=True)
    return cut.assign(
        share=(np.minimum(cut["end"], cut["time"] + PERIOD) - np.maximum(cut["start"], cut["time"])) / PERIOD
    )


def span_coverage(spans: pd.DataFrame, rules: Rules) -> pd.Series:
    """Return the covered share of each period, from the `source`, `start` and `end` of stretches of recording.

    A file that starts late spills into the next period. Scaling up that sliver would only add noise, so a period counts
    if it holds the main part of some file or is at least half covered.
    """
    if spans.empty:
        return pd.Series(dtype=float, index=pd.DatetimeIndex([], dtype="datetime64[us]", name="time"), name="share")
    by_file = _pieces(spans).groupby(["source", "time"], as_index=False)["share"].sum()
    main_parts = by_file.loc[by_file.groupby("source")["share"].idxmax(), "time"]
    share = by_file.groupby("time")["share"].sum()
    enough = share * PERIOD.total_seconds() >= rules.min_period_s * _WHOLE
    share = share[enough & (share.index.isin(main_parts) | (share >= 0.5))]
    return share.mask(share >= _WHOLE, 1.0)


def mark_coverage(files: pd.DataFrame, fish: pd.DataFrame, rules: Rules) -> pd.Series:
    """Return the covered share of each period, from the files that people marked.

    Where a file's minutes are unknown or not used, a whole period is covered if the file starts or a fish is marked in
    it.
    """
    timed = files[(files["end"] > files["start"]) & rules.marks_by_minutes]
    others = [table[~table["source"].isin(timed["source"])] for table in (files, fish)]
    whole = pd.concat([others[0]["start"], others[1]["time"]]).dropna().dt.floor(PERIOD).drop_duplicates()
    share = pd.Series(1.0, index=pd.DatetimeIndex(whole, name="time").as_unit("us"), name="share")
    return share.combine_first(span_coverage(timed, rules)).sort_index()


def counted_periods(river: RiverData) -> pd.DatetimeIndex:
    """Return the periods that every station covered. A bank that nobody watched is missing, not empty."""
    stations = river.coverage.groupby("time")["station"].nunique()
    return pd.DatetimeIndex(stations.index[stations == len(river.stations)], name="time").as_unit("us")


def in_periods(fish: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    """Return `fish` with each one's `period`, `sign` (downstream fish subtract) and `weight` in that period's count.

    The weight is the sign over the share of the period that its station covered, and 0 outside the counted periods.
    """
    period = fish["time"].dt.floor(PERIOD)
    sign = np.where(fish["direction"] == "down", -1.0, 1.0)
    shares = river.coverage.set_index(["station", "time"])["share"]
    share = shares.reindex(pd.MultiIndex.from_arrays([fish["station"], period])).to_numpy()
    return fish.assign(period=period, sign=sign, weight=np.where(period.isin(counted_periods(river)), sign / share, 0))


def reaches(fish: pd.DataFrame, length_mm: float) -> pd.Series:
    """Return which fish pass a length cut-off. An unmeasured fish was marked as a salmon, so it passes."""
    return ~(fish["sonar_mm"] < length_mm)


def sonar_periods(fish: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    """Return the net `count` and unscaled `raw` count in each counted period, banks added: input for `expand`."""
    placed = in_periods(fish, river)
    sums = placed.groupby("period")[["weight", "sign"]].sum().reindex(counted_periods(river), fill_value=0.0)
    return sums.rename(columns={"weight": "count", "sign": "raw"}).reset_index()
