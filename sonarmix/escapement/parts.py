"""Work out which parts of a river were watched when, and for how long.

A count is the net number of fish that crossed one part of the river (a bank, a range stratum, or all of it) during one
interval of time. Towers, sonars and tallies all come to that. A `Watch` lays those intervals on a grid of rounds by
parts, where a round is the time in which every part gets its turn: 20 minutes where all are watched together, and an
hour or more where they take turns.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sonarmix.arrays import BoolArray, FloatArray, IntArray

PERIOD = pd.Timedelta(minutes=20)
PERIOD_MINUTES = 20
HOUR = pd.Timedelta(hours=1)
SHIFT = pd.Timedelta(hours=8)
PART = ["station", "stratum"]
# A stratum that is absent for up to this long at either end of a season has broken down. For longer, it was given up.
MAX_OUTAGE = pd.Timedelta(days=3)
# A file that runs from 19:00:00 to 19:19:59, or whose first frame is a moment late, covers its whole 20 minutes.
WHOLE = 0.995
_ROUNDS = (PERIOD, HOUR, 2 * HOUR, 4 * HOUR)
_MIN_LONG_ROUNDS = 4


@dataclass(frozen=True)
class Rota:
    """Says how long a `round` is, and whether the parts take `turns`.

    Parts that take turns are each expanded by their own time. Of parts that are meant to run together, a round counts
    only if every one was watched. The default is the operational plan's.
    """

    round: pd.Timedelta = PERIOD
    turns: bool = False


def _meet(watched: pd.DataFrame, length: pd.Timedelta) -> bool:
    """Return whether the parts are usually all watched within a round of this length, in shifts that all worked."""
    rounds = watched[PART].assign(time=watched["time"].dt.floor(length)).drop_duplicates()
    rounds = rounds.assign(shift=rounds["time"].dt.floor(SHIFT), part=rounds.groupby(PART).ngroup())
    rounds = rounds[rounds.groupby("shift")["station"].transform("nunique") == watched["station"].nunique()]
    whole = rounds.groupby("time")["part"].transform("size") == rounds.groupby("shift")["part"].transform("nunique")
    met, possible = rounds.loc[whole, "time"].nunique(), rounds.groupby(["shift", "part"]).size().groupby("shift").min()
    return met >= max(possible.sum() / 2, _MIN_LONG_ROUNDS if length > HOUR else 1)


def _off_the_grid(watched: pd.DataFrame) -> bool:
    """Return whether some part's usual hour runs over the edge of a period, without adding up to whole periods."""
    hours = watched.groupby([*PART, watched["time"].dt.floor(HOUR)])["share"].agg(["size", "sum"])
    usual = hours.groupby(PART).median()
    return bool(((usual["size"] > 1) & ((usual["sum"] - usual["sum"].round()).abs() > 0.1)).any())


def find_rota(watched: pd.DataFrame) -> Rota:
    """Return the rota that a `schemas.COVERAGE` table shows: the shortest round in which the parts usually meet.

    Rows whose `sliver` is true are the spill of a file into a neighbouring period, and do not make a meeting.
    """
    main = watched[~watched["sliver"]] if "sliver" in watched else watched
    if main.empty:
        return Rota()
    strata = bool((main["stratum"] != "").any())
    together = not strata and _meet(main, PERIOD)
    if together:
        return Rota(HOUR if _off_the_grid(watched) else PERIOD)
    length = next((length for length in _ROUNDS[1:] if _meet(main, length)), None)
    return Rota(length or HOUR, turns=True) if length or strata else Rota()


@dataclass(frozen=True, eq=False)
class Watch:
    """Holds how long each part was watched in each round that counts. Arrays are shaped (round, part).

    Attributes:
        rota: How the parts share the time.
        times: The start of each round.
        parts: Each part's station and stratum.
        share: The time watched, in units of 20 minutes.
        missing: Where a part was due and nobody watched it. A part that was not due, such as a stratum before it was
            first used, has no share and is not missing: its water belonged to another part.
        sampled: The share that the variance takes as sampled.
    """

    rota: Rota
    times: pd.DatetimeIndex
    parts: pd.MultiIndex
    share: FloatArray
    missing: BoolArray
    sampled: FloatArray

    def cells(self, rows: pd.DataFrame) -> IntArray:
        """Return the flat index of each row's `time`, `station` and `stratum`; -1 if that was not watched."""
        at = self.times.get_indexer(rows["time"].dt.floor(self.rota.round))
        part = self.parts.get_indexer(pd.MultiIndex.from_frame(rows[PART])) if len(rows) else at
        cell = np.where((at >= 0) & (part >= 0), at * len(self.parts) + part, -1)
        return np.where(np.append(self.share, 0)[cell] > 0, cell, -1)

    def add_up(self, rows: pd.DataFrame, values: pd.Series) -> FloatArray:
        """Return the sum of the rows' `values` in each round and part."""
        cell = self.cells(rows)
        sums = np.bincount(cell[cell >= 0], values.to_numpy(dtype=float)[cell >= 0], self.share.size)
        return sums.astype(float).reshape(self.share.shape)

    @property
    def scale(self) -> FloatArray:
        """Return what turns a count into fish per 20 minutes; 0 where there is no count."""
        return np.divide(1, self.share, out=np.zeros(self.share.shape), where=self.share > 0)

    @property
    def whole_river(self) -> pd.Series:
        """Return, for the rounds in which no part is missing, the share that even the least watched part had."""
        least = np.where(self.share > 0, self.share, np.inf).min(axis=1, initial=np.inf)
        return pd.Series(least, self.times, name="share")[~self.missing.any(axis=1)]

    def as_whole_periods(self) -> "Watch":
        """Return the watch with a period that was cut short sampled as a whole one, where whole ones are the rule.

        The operational plan scales such a period up, and then treats it as any other.
        """
        if self.rota.round > PERIOD or not self.share.any() or np.median(self.share[self.share > 0]) < 0.9:
            return self
        return replace(self, sampled=np.where(self.share > 0, self.share.clip(1), 0))


def _to_usual_length(share: pd.Series) -> pd.Series:
    """Round the shares that are within a moment of their part's usual whole number of minutes."""
    usual = (share.groupby(PART).transform("median") * PERIOD_MINUTES).round() / PERIOD_MINUTES
    return share.mask((share - usual).abs() <= (1 - WHOLE) * usual, usual)


def _strata_due(seen: pd.DataFrame) -> pd.DataFrame:
    """Return the rounds in which each of one station's strata was due, given those in which each was `seen`.

    A stratum in regular use is due from its first day to its last, and through a short outage at either end. An
    occasional one is due only between its first and last count of a day. The stratum "" is the station's whole range,
    and is due whenever no other is.
    """
    if list(seen) == [""]:
        return seen | True
    strata, day = seen.drop(columns="", errors="ignore"), seen.index.normalize()
    stepping = day[strata.any(axis=1)].unique()
    due = pd.DataFrame(False, seen.index, seen.columns)
    for name, watched in strata.items():
        days = day[watched].unique()
        if 2 * len(days) >= len(stepping):
            due[name] = ((day >= days[0]) | (days[0] - stepping[0] <= MAX_OUTAGE)) & (
                (day <= days[-1]) | (stepping[-1] - days[-1] <= MAX_OUTAGE)
            )
        else:
            due[name] = watched.groupby(day).cummax() & watched[::-1].groupby(day[::-1]).cummax()[::-1]
    if "" in seen:
        due[seen[""] & ~strata.any(axis=1)] = False
        due[~day.isin(stepping)] = False
        due[""] = ~due.any(axis=1)
    else:
        due[~due.any(axis=1)] = True
    return due


def watch_of(watched: pd.DataFrame, stations: tuple[str, ...], rota: Rota) -> Watch:
    """Lay a `schemas.COVERAGE` table on the grid. A station that nobody watched is missing, not empty."""
    if watched.empty:
        nothing, times = np.zeros((0, 1)), pd.DatetimeIndex([], dtype="datetime64[us]", name="time")
        return Watch(rota, times, pd.MultiIndex.from_tuples([("", "")], names=PART), nothing, nothing > 0, nothing)
    share = _to_usual_length(watched.groupby([watched["time"].dt.floor(rota.round), *PART])["share"].sum())
    wide = share.unstack(PART, fill_value=0.0).sort_index()
    for station in set(stations) - set(watched["station"]):
        wide[station, ""] = 0.0
    wide = wide.sort_index(axis=1)
    due = pd.concat(
        {station: _strata_due(wide[[station]].droplevel(0, axis=1) > 0) for station in wide.columns.unique(0)}, axis=1
    )
    missing = due[wide.columns].to_numpy() & (wide.to_numpy() == 0)
    kept = rota.turns | ~missing.any(axis=1)
    times, shares = pd.DatetimeIndex(wide.index[kept], name="time").as_unit("us"), wide.to_numpy()[kept]
    return Watch(rota, times, wide.columns, shares, missing[kept], shares)


def watch_of_counts(counts: pd.DataFrame, parts: tuple[str, ...] = ()) -> tuple[Watch, pd.DataFrame]:
    """Return the watch of counts that each have a `time`, `minutes` and `part`, and the rows as `Watch.cells` takes.

    Each of the `parts` is due throughout, and is expanded by its own time.
    """
    rows = counts.assign(
        time=counts["time"].dt.floor(PERIOD),
        station=counts["part"],
        stratum="",
        share=counts["minutes"] / PERIOD_MINUTES,
    )
    length = find_rota(rows).round if rows["station"].nunique() > 1 else PERIOD
    return watch_of(rows, parts, Rota(length, turns=True)), rows
