"""Let the fish that were measured stand for those that were only counted.

A tallied or unmeasured fish is like the measured ones of its stratum, direction and time, including the share of them
that is too short to be a salmon. Each is shared out evenly over a pool of measured fish.
"""

from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import pandas as pd
from scipy import sparse

from sonarmix import schemas
from sonarmix.arrays import FloatArray
from sonarmix.escapement.data import RiverData
from sonarmix.escapement.parts import PART, SHIFT

# What a pool's fish have in common, and the fewest that will do. A fish goes to the first pool that is large enough.
_POOLS = (
    (["direction", "shift"], 20),
    (["direction", "day"], 5),
    (["direction", "week"], 5),
    (["direction", "in_season"], 5),
    (["in_season"], 1),
)
_MAX_STAND_INS_A_DAY = 50


def measured(river: RiverData) -> pd.DataFrame:
    """Return the fish that may stand for others. The tracker's may not, since it keeps none of the short ones."""
    fish = river.fish
    return fish[(fish["role"] == "sample") | ((fish["measured_by"] == "person") & fish["sonar_mm"].notna())]


def sampled_stations(river: RiverData) -> set[str]:
    """Return the stations that have a measured fish within the season."""
    fish = measured(river)
    return set(fish.loc[fish["time"].dt.normalize().isin(river.days), "station"])


def unmeasured(river: RiverData) -> pd.DataFrame:
    """Return the tallies, and the unmeasured marks that have measured ones to follow, as `schemas.TALLIED_FISH`."""
    marks = river.fish[(river.fish["role"] == "unmeasured") & river.fish["station"].isin(sampled_stations(river))]
    return pd.concat([river.tallies, marks.assign(count=1.0)[schemas.TALLIED_FISH.columns]], ignore_index=True)


def with_stand_ins(river: RiverData) -> RiverData:
    """Return the river with fish of no length to stand for the tallies of each station at which none was measured."""
    bare = river.tallies[~river.tallies["station"].isin(sampled_stations(river))]
    if bare.empty:
        return river
    days = bare.groupby([*PART, "direction", bare["time"].dt.normalize().rename("day")], as_index=False).agg(
        time=("time", "first"), count=("count", "sum")
    )
    rows = days.loc[days.index.repeat(np.ceil(days["count"]).clip(upper=_MAX_STAND_INS_A_DAY).astype(int))]
    rows = rows.assign(role="sample", measured_by="person", file="", place="tallies", line="")
    fish = pd.concat([river.fish, rows.reindex(columns=schemas.SONAR_FISH.columns).astype(schemas.SONAR_FISH.types)])
    return replace(river, fish=fish.sort_values("time", kind="stable", ignore_index=True))


def _shared_start(one: str, other: str) -> int:
    return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(one, other, strict=False))))


def lenders(river: RiverData) -> dict[tuple[str, str], str]:
    """Return, for each station and stratum with no measured fish, the stratum whose lengths it borrows.

    That is the one of its station whose name is most like its own, and of those the next in order.
    """
    fish = measured(river)
    have = fish[fish["time"].dt.normalize().isin(river.days)].groupby("station")["stratum"].unique()
    found = {}
    for station, stratum in unmeasured(river)[PART].drop_duplicates().itertuples(index=False):
        if station in have and stratum not in have[station]:
            order = sorted([*have[station], stratum])
            ranks = [
                (-_shared_start(name, stratum), abs(order.index(name) - order.index(stratum)), name)
                for name in have[station]
            ]
            found[station, stratum] = min(ranks)[2]
    return found


@dataclass(frozen=True, eq=False)
class Pools:
    """Holds which fish make up each pool, and what each pool stands for.

    Attributes:
        members: 1 where a row of `RiverData.fish` is in a pool, shaped (fish, pool).
        counted: The net unmeasured fish that go to each pool, shaped (pool, cell of the watch).
    """

    members: sparse.csr_array
    counted: sparse.csr_array

    @property
    def stands_for(self) -> sparse.csr_array:
        """Return the net unmeasured fish that each measured one stands for, shaped (fish, cell)."""
        return sparse.csr_array(self.members @ sparse.diags_array(1 / self.members.sum(axis=0)) @ self.counted)

    def variance(self, chance: FloatArray, own_weight: FloatArray, scale: FloatArray) -> FloatArray:
        """Return the variance, in each cell, that comes of measuring only some fish.

        A pool's error is common to all its cells. It is shared among them, so that adding cells gives the whole.

        Args:
            chance: Each fish's probability of being what is counted, such as a Chinook of salmon size.
            own_weight: What each fish counts for in its own right, per 20 minutes.
            scale: What turns each cell's count into fish per 20 minutes.
        """
        size = self.members.sum(axis=0)
        share = chance @ self.members / size
        of_share = np.where(size > 1, (share * (1 - share)).clip(0) / np.maximum(size - 1, 1), 0.25)
        counted = abs(self.counted) @ sparse.diags_array(scale)
        return of_share * (counted.sum(axis=1) + 2 * own_weight @ self.members) @ counted


def _with_times(rows: pd.DataFrame, river: RiverData) -> pd.DataFrame:
    day = rows["time"].dt.normalize()
    week = (day - river.days[0]).dt.days // 7
    return rows.assign(shift=rows["time"].dt.floor(SHIFT), day=day, week=week)


def pools_of(river: RiverData, rows: pd.DataFrame, cells: int) -> Pools:
    """Find the pool of each of the `rows` of `unmeasured`, which also have their `cell` among so many `cells`."""
    borrowed = lenders(river)
    stratum = [borrowed.get(part, part[1]) for part in zip(rows["station"], rows["stratum"], strict=True)]
    waiting = _with_times(rows.assign(stratum=pd.array(stratum, dtype="str"), in_season=True), river)
    fish = _with_times(measured(river), river)
    fish = fish.assign(in_season=fish["day"].isin(river.days))
    members, counted, found = [], [], 0
    for common, least in _POOLS:
        keys = [*PART, *common]
        sizes = fish.groupby(keys, as_index=False).size()
        pools = sizes[sizes["size"] >= least].merge(waiting[keys].drop_duplicates())
        pools = pools[keys].assign(pool=found + np.arange(len(pools)))
        found += len(pools)
        members.append(fish[[*keys, "row"]].merge(pools))
        placed = waiting.merge(pools, how="left", on=keys)
        counted.append(placed.dropna(subset="pool"))
        waiting = placed[placed["pool"].isna()].drop(columns="pool")
    member, tally = pd.concat(members), pd.concat(counted)
    net = np.where(tally["direction"] == "down", -1.0, 1.0) * tally["count"].to_numpy(dtype=float)
    return Pools(
        sparse.csr_array((np.ones(len(member)), (member["row"], member["pool"])), shape=(len(river.fish), found)),
        sparse.csr_array((net, (tally["pool"].astype(int), tally["cell"])), shape=(found, cells)),
    )
