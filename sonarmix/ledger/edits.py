"""What a person can decide about a fish or a file, and what happens to that edit.

1. The page posts an action. `review.desk.Desk.apply` opens a transaction and calls the function of that name here
   (`accept`, `reject`, `flip`, `measure`, `merge`, `add`, ...), which returns `Changes`: the fields to set.
2. `record` appends the changes to the `edits` table, with initials and time. The tracker's values in the `fish` table
   are never overwritten; the fish is only marked as edited. `add` first inserts a row for its edit to refer to.
3. Whenever the ledger is read, `entries.read_entries` replays the edits in order over the tracker's values, so the
   latest wins. `Entry.counts` then says whether each fish counts.
4. `counts.read_tracked` makes the tables that `daily` and `postseason` expand, and `Entry.with_edits` gives `export`
   the same fish. An edit reaches a report when that command is next run.

`undo` marks an edit as undone, and the replay skips it; nothing is deleted. If a recording is tracked again,
`store.match_tracks` gives the new tracks the old ids, so edits stay with their fish, and an edited fish that the
tracker no longer finds is kept. Where recordings overlap, an edited one has first claim on the shared time. Edits live
only in the ledger: `track`'s files never hold them.
"""

import json
import sqlite3
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from sonarmix.errors import InputError
from sonarmix.ledger.entries import Entry, Fish, read_entries
from sonarmix.ledger.header import iso
from sonarmix.ledger.overlap import covers
from sonarmix.ledger.stations import Stations

# By fish id, or "file", the fields of that `Fish` or `Entry` to set.
Changes = dict[int | str, dict[str, Any]]
Point = tuple[float, float]

_LENGTHS_MM = (50, 2500)


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def record(db: sqlite3.Connection, entry: Entry, action: str, changes: Changes, initials: str) -> None:
    """Append one action's `changes` to the ledger, signed and timed. The caller holds the write transaction."""
    db.execute(
        "INSERT INTO edits (recording, action, changes, initials, time) VALUES (?, ?, ?, ?, ?)",
        (entry.id, action, json.dumps(changes), initials, _now()),
    )
    db.executemany("UPDATE fish SET edited = 1 WHERE id = ?", [(subject,) for subject in changes])


def undo(db: sqlite3.Connection, initials: str) -> tuple[str, str, int | None]:
    """Take back this person's last edit. Return its action, its recording's id, and its fish's id if it has one."""
    edit = db.execute(
        "SELECT * FROM edits WHERE initials = ? AND undone_by IS NULL ORDER BY id DESC", (initials,)
    ).fetchone()
    if not edit:
        raise InputError(f"{initials} has no edit to undo.")
    db.execute("UPDATE edits SET undone_by = ?, undone_time = ? WHERE id = ?", (initials, _now(), edit["id"]))
    subject = next(iter(json.loads(edit["changes"])))
    return edit["action"], edit["recording"], None if subject == "file" else int(subject)


def _length(fish: Fish) -> dict[str, Any]:
    return {"sonar_mm": fish.sonar_mm, "sonar_sd_mm": fish.sonar_sd_mm, "measured_by": fish.measured_by}


def accept(fish: Fish) -> Changes:
    """Return the changes that confirm a track as a fish.

    What the person saw is saved with the verdict, so that tracking again cannot change an accepted fish. A track that
    has not crossed is left open: its file may grow, and show the rest of it.
    """
    seen = {} if fish.heading == "none" else {"heading": fish.heading} | _length(fish)
    return {fish.id: {"verdict": "fish", "merged_into": None} | seen}


def reject(fish: Fish) -> Changes:
    """Return the changes that rule a track not a fish."""
    return {fish.id: {"verdict": "not a fish", "merged_into": None}}


def flip(entry: Entry, fish: Fish) -> Changes:
    """Return the changes that accept a fish and reverse it. A track that did not cross becomes one that went up."""
    direction = "down" if entry.direction(fish) == "up" else "up"
    return {fish.id: accept(fish)[fish.id] | {"stated_direction": direction}}


def measure(fish: Fish, frame: int, points_m: Sequence[Point]) -> Changes:
    """Return the changes that accept a fish at the length along points (x, y) clicked from end to end."""
    sonar_mm = round(1000 * float(np.hypot(*np.diff(points_m, axis=0).T).sum()), 1)
    if not _LENGTHS_MM[0] <= sonar_mm <= _LENGTHS_MM[1]:
        raise InputError(f"{sonar_mm:,.0f} mm is no fish. Click along the body from snout to tail, and try again.")
    midline = {"frame": frame, "points_m": list(points_m)}
    length = {"sonar_mm": sonar_mm, "sonar_sd_mm": None, "measured_by": "person", "midline": midline}
    return {fish.id: accept(fish)[fish.id] | length}


def _joined_heading(parts: list[Fish]) -> str:
    """Return the side that the parts, taken as one track, crossed towards."""
    if not all(len(part.points) for part in parts):
        return next((part.heading for part in parts if part.heading != "none"), "none")
    points = np.concatenate([part.points for part in parts])
    first_x, last_x = points[points[:, 0].argmin(), 1], points[points[:, 0].argmax(), 1]
    return "none" if (first_x < 0) == (last_x < 0) else "left" if last_x < 0 else "right"


def merge(entry: Entry, one: Fish, other: Fish) -> Changes:
    """Return the changes that join two tracks of one animal. It counts once, or not at all if it turned back."""
    if one is other or "merged" in (one.verdict, other.verdict):
        raise InputError("Choose another track to merge with: one of these is already merged.")
    absorbed, kept = sorted((one, other), key=lambda f: (entry.crossed(f), f.measured_by == "person", len(f.points)))
    earlier = [fish for fish in entry.fish.values() if fish.merged_into in (one.id, other.id)]
    heading = _joined_heading([kept, absorbed, *earlier])
    joined = accept(kept)[kept.id] | _length(absorbed if kept.sonar_mm is None else kept) | {"heading": heading}
    if heading != kept.heading:
        joined["stated_direction"] = None
    gone = {"verdict": "merged", "merged_into": kept.id}
    return {kept.id: joined, **dict.fromkeys([part.id for part in (absorbed, *earlier)], gone)}


def add(db: sqlite3.Connection, entry: Entry, place: tuple[int, datetime, float], heading: str) -> Changes:
    """Insert a fish that the tracker missed, and return the changes that accept it, unmeasured.

    `place` is its frame, time and range in metres. `heading` is the side of the picture that it swam towards.
    """
    frame, time, range_m = place
    if not covers(entry.counted_spans, time):
        raise InputError("This moment does not count from this file: it is no count, or another file covers it.")
    added = db.execute(
        """INSERT INTO fish (recording, call, time, frame, first_frame, last_frame, heading, range_m)
           VALUES (?, 'absent', ?, ?, ?, ?, ?, ?) RETURNING id""",
        (entry.id, iso(time - entry.station.clock_offset), frame, frame, frame, heading, range_m),
    ).fetchone()
    unmeasured = {"sonar_mm": None, "sonar_sd_mm": None, "measured_by": "person"}
    return {added["id"]: {"verdict": "fish", "heading": heading} | unmeasured}


def set_no_count(reason: str | None) -> Changes:
    """Return the changes that make a file no count for this reason, or with None let it count again."""
    return {"file": {"no_count": reason}}


def draw_for_audit(db: sqlite3.Connection, stations: Stations) -> Entry:
    """Mark and return the file to audit next.

    That is one already drawn and not finished, or else a random one of the station with the fewest audits. A
    recording's id is a hash, so the order of ids is a shuffle that nobody can steer.
    """
    entries = read_entries(db, stations).values()
    audits = [entry.station.key for entry in entries if entry.audited]
    waiting = [entry for entry in entries if entry.counted_spans and not entry.audited]
    if not waiting:
        raise InputError("No file is left to audit.")
    chosen = min(waiting, key=lambda entry: (not entry.drawn, audits.count(entry.station.key), entry.id))
    db.execute("UPDATE recordings SET drawn = 1 WHERE id = ?", (chosen.id,))
    return chosen


def finish_audit(entry: Entry) -> Changes:
    """Return the changes that mark a drawn file as audited, once all its counted fish have a verdict."""
    if not entry.drawn:
        raise InputError("Only a file drawn at random can be audited: chosen files would bias the rates.")
    if waiting := len(entry.awaiting_verdict):
        raise InputError(f"Accept or reject every counted fish of this file first: {waiting} left.")
    return {"file": {"audited_frames": entry.header.frames}}
