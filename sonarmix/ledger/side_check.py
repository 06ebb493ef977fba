"""Checking every recording's upstream side against its sonar's roll and against the way that its fish go."""

import sqlite3
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from sonarmix.arrays import BoolArray, IntArray
from sonarmix.ledger.entries import DEBRIS, Entry
from sonarmix.ledger.mending import fault_note, stretches
from sonarmix.ledger.overlap import seconds
from sonarmix.notes import Note
from sonarmix.season.wrong_way import mostly_one_way, wrong_way_files

# How many tracks the tracker called debris, by recording, heading and whether they are as long as a salmon.
Debris = Counter[tuple[str, str, bool]]
_OTHER_SIDE = {"left": "right", "right": "left"}
_MIN_DEBRIS_A_DAY = 4


def read_debris(db: sqlite3.Connection, min_length_mm: float) -> Debris:
    """Count the debris that crossed, but for any that a person has looked at."""
    rows = db.execute(
        """SELECT recording, heading, coalesce(sonar_mm, 0) >= ?, count(*) FROM fish
           WHERE heading != 'none' AND instr(flags, ?) AND NOT edited GROUP BY 1, 2, 3""",
        (min_length_mm, DEBRIS),
    )
    return Counter({(recording, heading, bool(long)): count for recording, heading, long, count in rows})


def _ways(entry: Entry, debris: Debris) -> dict[str, object]:
    """Return what went each way in a recording. A direction that a person stated does not depend on the setting."""
    ways = [entry.direction(fish) for fish in entry.fish.values() if entry.counts(fish) and not fish.stated_direction]
    downstream = _OTHER_SIDE[entry.station.settings.upstream]
    return {
        "day": entry.header.start.date(),
        "hours": seconds(entry.counted_spans) / 3600,
        "up": ways.count("up"),
        "down": ways.count("down"),
        "long_debris": debris[entry.id, downstream, True],
        "short_debris": debris[entry.id, downstream, False],
    }


def _salmon_called_debris(files: pd.DataFrame) -> IntArray:
    """Return how much of each file's debris may be salmon seen the wrong way round.

    Driftwood comes on top of the run, and most of it is short. Salmon seen backwards come in place of the run, and in
    about the numbers of the nearest days that had one.
    """
    days = files.groupby("day").sum()
    drifting = (days["long_debris"] >= _MIN_DEBRIS_A_DAY) & (days["long_debris"] > days["up"])
    rates = (days["up"] / days["hours"]).where(~drifting & (days["up"] > days["down"]))
    expected = pd.concat([rates.ffill(), rates.bfill()], axis=1).mean(axis=1) * days["hours"]
    mostly_long = days["long_debris"] >= days["short_debris"]
    in_place_of_run = (days["up"] <= 0.6 * expected) & (
        days["long_debris"] + days["down"] >= np.where(mostly_long, 0.25, 0.6) * expected
    )
    little_else = mostly_long & (days["long_debris"] >= 5 * days["up"])
    suspect = drifting & in_place_of_run.where(expected.notna(), little_else)
    # The sonar was turned, and turned back, in the course of a day.
    suspect |= suspect.shift(1, fill_value=False) | suspect.shift(-1, fill_value=False)
    return np.where(files["day"].map(suspect), files["long_debris"], 0)


def _upside_down(entry: Entry) -> bool | None:
    """Return whether the sonar lay on its back, or None if its roll is unknown or says little."""
    aim = entry.header.aim
    if aim is None or aim.roll_deg is None or abs(aim.tilt_deg or 0) > 70:
        return None
    roll_deg = abs((aim.roll_deg + 180) % 360 - 180)
    return None if 60 < roll_deg < 120 else roll_deg > 90


def _wrong_by_roll(entries: Sequence[Entry], up: IntArray, down: IntArray) -> BoolArray:
    """Return the recordings for which the sonar was turned over and `upstream` was not, or the reverse.

    The fish say which way up is the one that `upstream` was set for; without fish, the first. They also overrule the
    roll, since the sonar's own software can mirror the picture back.
    """
    wrong = np.zeros(len(entries), bool)
    rolls = {at: roll for at, entry in enumerate(entries) if (roll := _upside_down(entry)) is not None}
    if len(set(rolls.values())) < 2:
        return wrong
    mirrored = {at: roll != (entries[at].station.settings.upstream == "left") for at, roll in rolls.items()}
    first = next(iter(mirrored.values()))
    like, unlike = ([at for at in mirrored if (mirrored[at] == first) == same] for same in (True, False))
    if mostly_one_way(int(down[like].sum() + up[unlike].sum()), int(up[like].sum() + down[unlike].sum())):
        first = not first
    for value, run in groupby(mirrored, key=mirrored.__getitem__):
        places = list(run)
        if value != first and not mostly_one_way(int(up[places].sum()), int(down[places].sum())):
            wrong[places[0] : places[-1] + 1] = True
    return wrong


def check_side(entries: Sequence[Entry], debris: Debris) -> list[Note]:
    """Return a warning, with the lines that mend it, if some of one station's recordings have the wrong `upstream`."""
    counted = [entry for entry in entries if entry.counted_spans]
    if not counted:
        return []
    files = pd.DataFrame([_ways(entry, debris) for entry in counted])
    open_to_doubt = np.array([not entry.checked for entry in counted])
    disguised = _salmon_called_debris(files)
    up, down = files["up"].to_numpy(), files["down"].to_numpy() + disguised
    rolled = _wrong_by_roll(counted, up, down) & open_to_doubt
    as_mended = np.where(rolled, down, up), np.where(rolled, up, down) * open_to_doubt
    wrong = rolled | wrong_way_files(*as_mended, files["day"].to_numpy()) & open_to_doubt
    wanted = {
        entry.id: _OTHER_SIDE[entry.station.settings.upstream] for entry, bad in zip(counted, wrong, strict=True) if bad
    }
    if not wanted:
        return []
    seen = f"({down[wrong].sum():,} of {(up + down)[wrong].sum():,})"
    if disguised[wrong].any():
        seen += f", counting {disguised[wrong].sum():,} of salmon size that the tracker called debris,"
    if rolled.any():
        cause = (
            f"The sonar was turned over, as the roll in its files shows, so `upstream` is wrong in "
            f"{stretches(counted, wanted)}. Their fish go downstream {seen} and those days' counts are wrong."
        )
    else:
        cause = (
            f"Most fish seem to go downstream {seen} in {stretches(counted, wanted)}. Either `upstream` is wrong or "
            "the sonar was turned over, and then those days' counts are wrong. Watch a few in review, and check the "
            "times against the camp's log."
        )
    code = "sonar-turned-over" if rolled.any() else "fish-mostly-downstream"
    return [fault_note(cause, code, counted, "upstream", wanted)]
