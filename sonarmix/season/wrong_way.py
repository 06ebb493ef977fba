"""Finding the stretches of a season in which a station's fish seem to swim the wrong way."""

import numpy as np
from scipy.special import bdtrc

from sonarmix.arrays import BoolArray, IntArray
from sonarmix.notes import Note
from sonarmix.season.station import Station, StationKey
from sonarmix.tables.marks import Marks

# In no river that is counted do more of the fish truly go downstream. Most have under a tenth.
_MAX_DOWNSTREAM_SHARE, _USUAL_DOWNSTREAM_SHARE = 1 / 3, 0.1
_MIN_WRONG_SHARE = 0.58
# The chance of accusing such a river of some stretch, and of its whole record so far.
_STRETCH_RISK, _WHOLE_RISK = 0.001, 0.005
# A pod that drops back, or a fish that mills, fills only a file or two.
_MIN_FILES = 3


def _best_stretch(net: IntArray) -> slice:
    """Return the shortest stretch with the greatest sum."""
    sums = np.r_[0, np.cumsum(net)]
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return slice(stop - int(np.argmin(sums[stop::-1])), stop)


def _chance(wrong: int, right: int, share: float) -> float:
    """Return the chance of so many wrong-way fish, or more, where `share` of all fish go that way."""
    return float(bdtrc(wrong - 1, wrong + right, share)) if wrong > _MIN_WRONG_SHARE * (wrong + right) else 1.0


def _search(up: IntArray, down: IntArray, days: np.ndarray, share: float | None, risk: float) -> BoolArray:
    """Return the files of every stretch that goes down beyond chance, less any within it that go up beyond chance."""
    found = np.zeros(len(up), bool)
    part = _best_stretch(down - up)
    wrong, right = int(down[part].sum()), int(up[part].sum())
    if share is None:
        others_down, others = down.sum() - wrong, down.sum() + up.sum() - wrong - right
        at_most = (others_down + 3 * others_down**0.5 + 3) / (others + 3)
        share = float(np.clip(at_most, _USUAL_DOWNSTREAM_SHARE, _MAX_DOWNSTREAM_SHARE))
    if _chance(wrong, right, share) > risk:
        return found
    whole_day = any((up + down)[days == day].sum() == (up + down)[part][days[part] == day].sum() for day in days[part])
    if whole_day or np.count_nonzero(down[part] > up[part]) >= _MIN_FILES:
        found[part] = ~_search(down[part], up[part], days[part], _MAX_DOWNSTREAM_SHARE, risk)
    for side in (slice(part.start), slice(part.stop, None)):
        found[side] = _search(up[side], down[side], days[side], None, risk)
    return found


def mostly_one_way(these: int, others: int) -> bool:
    """Return whether `these` outnumber the `others` by more than fish that truly go downstream could."""
    return _chance(these, others, _MAX_DOWNSTREAM_SHARE) < _WHOLE_RISK


def wrong_way_files(up: IntArray, down: IntArray, days: np.ndarray) -> BoolArray:
    """Return which of a station's files lie in a stretch whose fish go downstream too often for any river.

    Args:
        up: The salmon that each file shows going upstream, the files being in order of time.
        down: Those that it shows going downstream.
        days: Each file's day.
    """
    seen = np.flatnonzero(up + down)
    found = _search(up, down, days, None, _STRETCH_RISK / max(len(seen), 1))
    # A setting that was wrong from the start is common, so less evidence will do.
    if not found.any() and (mostly_one_way(int(down.sum()), int(up.sum())) or (down.sum() > 1 and not up.any())):
        found[:] = True
    # Nothing says that it was otherwise before the first fish, or that it has been put right since the last.
    if found.any():
        found[: seen[0]], found[seen[-1] :] = found[seen[0]], found[seen[-1]]
    return found


def marks_going_wrong_way(marks: Marks, station: Station, key: StationKey) -> list[Note]:
    """Return a warning if, for some stretch of the season, people marked most of a station's fish as going down."""
    fish = marks.fish
    if station.checked_through:
        fish = fish[fish["time"].dt.date > station.checked_through]
    ways = fish.assign(up=fish["direction"] == "up", down=fish["direction"] == "down")
    hours = ways.groupby(fish["time"].dt.floor("h"))[["up", "down"]].sum()
    wrong = hours[wrong_way_files(hours["up"].to_numpy(int), hours["down"].to_numpy(int), hours.index.date)]
    if wrong.empty:
        return []
    message = (
        f"Most marked fish go downstream ({wrong['down'].sum():,} of {wrong.to_numpy().sum():,}) from "
        f"{wrong.index[0]:%Y-%m-%d %H:%M} to {wrong.index[-1]:%Y-%m-%d %H}:59. If the sonar was turned over, or the "
        "marking program had the wrong side for upstream, correct the directions in the marks: `upstream` does not "
        f"change them. If they are right, add `checked_through = {wrong.index[-1]:%Y-%m-%d}` to the station."
    )
    return [Note("warning", message, place=str(key), code="fish-mostly-downstream")]
