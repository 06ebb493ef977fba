"""Find which 20-minute periods a sonar sampled and how much of each, and count its fish in them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import sparse

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.expansion import expand_watch
from sonarmix.escapement.parts import PART, PERIOD, WHOLE, Watch, watch_of
from sonarmix.escapement.rules import Rules
from sonarmix.escapement.subsample import Pools, pools_of, sampled_stations, unmeasured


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


def span_coverage(spans: pd.DataFrame, rules: Rules, *, slivers: bool = False) -> pd.Series:
    """Return the covered share of each period, from the `source`, `start` and `end` of stretches of recording.

    A file that starts late spills into the next period. Scaling up that sliver would only add noise, so a period counts
    if it holds the main part of some file or is at least half covered. With `slivers` it counts all the same, as suits
    a watch whose rounds join it to the rest of its file.
    """
    if spans.empty:
        return pd.Series(dtype=float, index=pd.DatetimeIndex([], dtype="datetime64[us]", name="time"), name="share")
    by_file = _pieces(spans).groupby(["source", "time"], as_index=False)["share"].sum()
    main_parts = by_file.loc[by_file.groupby("source")["share"].idxmax(), "time"]
    share = by_file.groupby("time")["share"].sum()
    enough = share * PERIOD.total_seconds() >= rules.min_period_s * WHOLE
    counts = enough & (share.index.isin(main_parts) | (share >= 0.5))
    if slivers:
        beside = by_file["source"].isin(by_file.loc[by_file["time"].isin(share.index[counts]), "source"])
        counts |= share.index.isin(by_file.loc[beside, "time"])
    return share[counts].mask(share >= WHOLE, 1.0)


def _fill_whole_periods(files: pd.DataFrame) -> bool:
    """Return whether the usual file is one period long or several, give or take two minutes, or of unknown length."""
    periods = ((files["end"] - files["start"]) / PERIOD).where(lambda length: length > 0).median()
    return not abs(periods - max(np.round(periods), 1)) > 0.1


def mark_coverage(files: pd.DataFrame, fish: pd.DataFrame, rules: Rules, *, slivers: bool = False) -> pd.Series:
    """Return the covered share of each period, from the files that people marked.

    Where a file's minutes are unknown or not used, a whole period is covered if the file starts or a fish is marked in
    it. Files that are not made to fill periods, such as those of 10 minutes, go by their minutes under any rules.
    """
    timed = files[(files["end"] > files["start"]) & (rules.marks_by_minutes or not _fill_whole_periods(files))]
    if len(timed) == len(files) and fish["source"].isin(timed["source"]).all():
        return span_coverage(timed, rules, slivers=slivers)
    others = [table[~table["source"].isin(timed["source"])] for table in (files, fish)]
    whole = pd.concat([others[0]["start"], others[1]["time"]]).dropna().dt.floor(PERIOD).drop_duplicates()
    share = pd.Series(1.0, index=pd.DatetimeIndex(whole, name="time").as_unit("us"), name="share")
    return share.combine_first(span_coverage(timed, rules, slivers=slivers)).sort_index()


def reaches(fish: pd.DataFrame, length_mm: float) -> pd.Series:
    """Return which fish may be the river's salmon: neither under a length cut-off, nor labelled as something else."""
    return ~(fish["sonar_mm"] < length_mm) & (fish.get("label", "") != "other")


@dataclass(frozen=True, eq=False)
class SonarCounts:
    """Holds what each of a river's sonar fish counts for, whatever the design. Every method starts from this.

    Attributes:
        watch: When each part of the river was watched.
        net: The net fish that each row of `RiverData.fish` is or stands for, shaped (fish, cell of the watch).
        own_cell: The cell in which each fish counts in its own right; -1 if there is none.
        pools: The measured fish that stand for unmeasured ones, if there are any of those.
    """

    watch: Watch
    net: sparse.csr_array
    own_cell: IntArray
    pools: Pools | None

    def _of_every_fish(self, fish: pd.DataFrame, chance: pd.Series | FloatArray | float) -> FloatArray:
        values = np.zeros(len(self.own_cell))
        values[fish["row"].to_numpy(dtype=int)] = chance
        return values

    def counts(self, fish: pd.DataFrame, chance: pd.Series | FloatArray | float = 1.0) -> FloatArray:
        """Return the net count of some of the river's `fish` by round and part, each counting for its `chance`."""
        return (self._of_every_fish(fish, chance) @ self.net).reshape(self.watch.share.shape)

    def weights(self, fish: pd.DataFrame) -> sparse.csr_array:
        """Return what each of `fish` adds to each cell, in fish per 20 minutes."""
        rows = self.net[fish["row"].to_numpy(dtype=int)]
        return sparse.csr_array(
            (rows.data * self.watch.scale.flat[rows.indices], rows.indices, rows.indptr), rows.shape
        )

    def subsample_variance(self, fish: pd.DataFrame, chance: pd.Series | FloatArray | float = 1.0) -> FloatArray:
        """Return the variance of those counts, per 20 minutes, that comes of measuring only some fish."""
        if self.pools is None:
            return np.zeros(self.watch.share.shape)
        scale = self.watch.scale.ravel()
        variance = self.pools.variance(self._of_every_fish(fish, chance), np.append(scale, 0)[self.own_cell], scale)
        return variance.reshape(self.watch.share.shape)

    def expand(self, fish: pd.DataFrame, rules: Rules, chance: pd.Series | FloatArray | float = 1.0) -> pd.DataFrame:
        """Return the `schemas.EXPANDED_DAYS` of some of the river's `fish`, each counting for its `chance`."""
        counts, variance = self.counts(fish, chance), self.subsample_variance(fish, chance)
        return expand_watch(self.watch, counts * self.watch.scale, rules, raw=counts, variance=variance)


def _watched_cells(rows: pd.DataFrame, river: RiverData, watch: Watch) -> IntArray:
    """Return the cell of each row, or -1 if its round does not count or its own period was not covered."""
    covered = pd.MultiIndex.from_frame(river.coverage[[*PART, "time"]])
    periods = pd.MultiIndex.from_frame(rows[PART].assign(time=rows["time"].dt.floor(PERIOD)))
    return np.where(periods.isin(covered), watch.cells(rows), -1) if len(covered) else np.full(len(rows), -1)


@lru_cache(maxsize=4)
def sonar_counts(river: RiverData) -> SonarCounts:
    """Place every sonar fish and tally of a river in its round and part. Downstream fish subtract."""
    watch, fish = watch_of(river.coverage, river.stations, river.rota).as_whole_periods(), river.fish
    follows = (fish["role"] == "unmeasured") & fish["station"].isin(sampled_stations(river))
    cell = np.where(follows | (fish["role"] == "sample"), -1, _watched_cells(fish, river, watch))
    sign, rows = np.where(fish["direction"] == "down", -1.0, 1.0), np.flatnonzero(cell >= 0)
    net = sparse.csr_array((sign[rows], (rows, cell[rows])), shape=(len(fish), watch.share.size))
    others = unmeasured(river)
    others = others.assign(cell=_watched_cells(others, river, watch))
    if not (others["cell"] >= 0).any():
        return SonarCounts(watch, net, cell, None)
    pools = pools_of(river, others[others["cell"] >= 0], watch.share.size)
    return SonarCounts(watch, sparse.csr_array(net + pools.stands_for), cell, pools)


def in_counted_time(fish: pd.DataFrame, river: RiverData) -> pd.Series:
    """Return which fish passed in a round that counts."""
    return pd.Series(_watched_cells(fish, river, sonar_counts(river).watch) >= 0, fish.index)


def counted_periods(river: RiverData) -> pd.DatetimeIndex:
    """Return the start of each round in which the sonars watched the whole river."""
    return sonar_counts(river).watch.whole_river.index
