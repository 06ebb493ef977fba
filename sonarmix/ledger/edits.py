"""What a person can decide about a fish or a file, and what happens to that edit.

1. The page posts an action with an id of its own and the `state` of what it showed. `review.desk.Desk.apply` opens a
   transaction. An id that is already there changes nothing, and a state that has since changed is refused. Otherwise
   the function of that name here (`accept`, `reject`, `flip`, `measure`, `merge`, `add`, ...) returns `Changes`.
2. `record` appends the changes to the `edits` table, with initials and time. The tracker's values in the `fish` table
   are never overwritten; the fish is only marked as edited. `add` first inserts a row for its edit to refer to.
3. Whenever the ledger is read, `entries.read_entries` replays the edits in order over the tracker's values, so the
   latest wins. `Entry.counts` then says whether each fish counts.
4. `counts.read_tracked` makes the tables that `daily` and `postseason` expand, and `Entry.with_edits` gives `export`
   the same fish. The page counts again at once; a command's report has the edit when that command is next run.

`undo` marks an edit as undone for good, and the replay skips it; nothing is deleted, and a redo is a new edit. If a
recording is tracked again, `store.match_tracks` gives the new tracks the old ids, so edits stay with their fish, and an
edited fish that the tracker no longer finds is kept. Where recordings overlap, an edited one has first claim on the
shared time. Edits live only in the ledger: `track`'s files never hold them.
"""

import hashlib
import json
import sqlite3
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from sonarmix.errors import InputError
from sonarmix.ledger.entries import Entry, Fish, read_entries
from sonarmix.ledger.header import iso
from sonarmix.ledger.overlap import covers
from sonarmix.ledger.stations import Stations

# A fish's id, or "file".
Subject = int | str
# By subject, the fields of that `Fish` or `Entry` to set.
Changes = dict[Subject, dict[str, Any]]
Point = tuple[float, float]

_LENGTHS_MM = (50, 2500)
# A place this near a counted fish's track may well be that fish.
_SAME_FISH_M = 0.5
_SAME_FISH_S = 3.0


@dataclass(frozen=True)
class SavedEdit:
    """Holds a row of the `edits` table. `uid` is the same on every laptop; for an edit of 0.1 it is # and its id."""

    id: int
    uid: str
    recording: str
    action: str
    changes: Changes
    initials: str
    undone: bool

    @property
    def fish(self) -> int | None:
        """Return the id of the fish that it is chiefly about, or None if it is about the file."""
        subject = next(iter(self.changes))
        return subject if isinstance(subject, int) else None


def _saved(db: sqlite3.Connection, where: str, *values: object) -> Iterable[SavedEdit]:
    for row in db.execute(f"SELECT * FROM edits WHERE {where}", values).fetchall():
        changes = {key if key == "file" else int(key): one for key, one in json.loads(row["changes"]).items()}
        uid, undone = dict(row).get("uid") or f"#{row['id']}", row["undone_by"] is not None
        yield SavedEdit(row["id"], uid, row["recording"], row["action"], changes, row["initials"], undone)


def find(db: sqlite3.Connection, uid: str | None) -> SavedEdit | None:
    """Return the edit that has this `SavedEdit.uid`, undone or not."""
    found = _saved(db, "id = ?", uid[1:]) if uid and uid.startswith("#") else _saved(db, "uid = ?", uid)
    return next(iter(found), None)


def last_of(db: sqlite3.Connection, initials: str, before: SavedEdit | None = None) -> SavedEdit | None:
    """Return this person's latest standing edit, or the latest that is earlier than `before`."""
    where = "initials = ? AND undone_by IS NULL AND id < ? ORDER BY id DESC LIMIT 1"
    return next(iter(_saved(db, where, initials, before.id if before else 2**62)), None)


def built_on(db: sqlite3.Connection, edit: SavedEdit) -> SavedEdit | None:
    """Return the latest standing edit that came after `edit` and changed the same fish, or the same field of a file."""

    def touched(one: SavedEdit) -> set[Subject]:
        return {*one.changes, *one.changes.get("file", ())} - {"file"}

    later = _saved(db, "recording = ? AND id > ? AND undone_by IS NULL ORDER BY id DESC", edit.recording, edit.id)
    return next((one for one in later if touched(one) & touched(edit)), None)


def now() -> str:
    """Return the time as it is saved with an edit."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def record(
    db: sqlite3.Connection, entry: Entry, action: str, changes: Changes, initials: str, uid: str | None = None
) -> SavedEdit:
    """Append one action's `changes` to the ledger, signed and timed. The caller holds the write transaction."""
    uid = uid or uuid.uuid4().hex
    row = db.execute(
        "INSERT INTO edits (uid, recording, action, changes, initials, time) VALUES (?, ?, ?, ?, ?, ?) RETURNING id",
        (uid, entry.id, action, json.dumps(changes), initials, now()),
    ).fetchone()
    db.executemany("UPDATE fish SET edited = 1 WHERE id = ?", [(subject,) for subject in changes])
    return SavedEdit(row["id"], uid, entry.id, action, changes, initials, undone=False)


def undo(db: sqlite3.Connection, edit: SavedEdit, initials: str) -> None:
    """Take back a standing edit."""
    db.execute("UPDATE edits SET undone_by = ?, undone_time = ? WHERE id = ?", (initials, now(), edit.id))


def state(entry: Entry, *subjects: Subject) -> str:
    """Return a digest of all that a person goes by in deciding about these fish, or about the "file"."""

    def facts(subject: Subject) -> tuple[object, ...]:
        if isinstance(subject, str):
            counted = [(fish.id, entry.direction(fish)) for fish in entry.fish.values() if entry.counts(fish)]
            return entry.no_count, entry.header.frames, entry.audited_frames, counted
        if (fish := entry.fish.get(subject)) is None:
            return ()
        place = fish.frame, fish.first_frame, fish.last_frame, fish.range_m, entry.in_count(fish)
        return place, fish.verdict or fish.call, fish.merged_into, entry.direction(fish), fish.sonar_mm

    return hashlib.sha256(repr([facts(subject) for subject in subjects]).encode()).hexdigest()[:12]


def _length(fish: Fish) -> dict[str, Any]:
    return {"sonar_mm": fish.sonar_mm, "sonar_sd_mm": fish.sonar_sd_mm, "measured_by": fish.measured_by}


def accept(fish: Fish) -> Changes:
    """Return the changes that confirm a track as a fish of its own.

    What the person saw is saved with the verdict, so that tracking again cannot change an accepted fish. A track that
    has not crossed is left open: its file may grow, and show the rest of it.
    """
    heading = {} if fish.heading == "none" else {"heading": fish.heading}
    seen = heading | _length(fish) if heading or fish.stated_direction else {}
    return {fish.id: {"verdict": "fish", "merged_into": None} | seen}


def reject(fish: Fish) -> Changes:
    """Return the changes that rule a track not a fish."""
    return {fish.id: {"verdict": "not a fish", "merged_into": None}}


def _corrected(fish: Fish, fields: dict[str, Any]) -> Changes:
    """Return the changes that set `fields`. They accept a track that stands as a fish, and leave any other as it is."""
    if fish.verdict == "merged":
        raise InputError(f"#{fish.id} is merged into #{fish.merged_into}. Correct that one, or undo the merge.")
    return {fish.id: (accept(fish)[fish.id] if fish.believed else {}) | fields}


def flip(entry: Entry, fish: Fish) -> Changes:
    """Return the changes that reverse a track. One that did not cross becomes one that went up."""
    return _corrected(fish, {"stated_direction": "down" if entry.direction(fish) == "up" else "up"})


def length_mm(points_m: Sequence[Point]) -> float:
    """Return the length along points (x, y)."""
    return round(1000 * float(np.hypot(*np.diff(points_m, axis=0).T).sum()), 1)


def measure(fish: Fish, frame: int, points_m: Sequence[Point]) -> Changes:
    """Return the changes that give a track the length along points (x, y) clicked from end to end."""
    sonar_mm = length_mm(points_m)
    if not _LENGTHS_MM[0] <= sonar_mm <= _LENGTHS_MM[1]:
        raise InputError(f"{sonar_mm:,.0f} mm is no fish. Click along the body from snout to tail, and try again.")
    midline = {"frame": frame, "points_m": list(points_m)}
    return _corrected(fish, {"sonar_mm": sonar_mm, "sonar_sd_mm": None, "measured_by": "person", "midline": midline})


def _joined_heading(parts: list[Fish]) -> str:
    """Return the side that the parts, taken as one track, crossed towards."""
    if not all(len(part.points) for part in parts):
        return next((part.heading for part in parts if part.heading != "none"), "none")
    points = np.concatenate([part.points for part in parts])
    first_x, last_x = points[points[:, 0].argmin(), 1], points[points[:, 0].argmax(), 1]
    return "none" if (first_x < 0) == (last_x < 0) else "left" if last_x < 0 else "right"


def merge(entry: Entry, one: Fish, other: Fish) -> Changes:
    """Return the changes that join two tracks of one animal. It counts once, or not at all if it turned back.

    A direction or a length that a person gave to either track is the joined one's.
    """
    if one is other or "merged" in (one.verdict, other.verdict):
        raise InputError("Choose another track to merge with: one of these is already merged.")
    absorbed, kept = sorted(
        (one, other), key=lambda f: (entry.crossed(f), f.believed, f.measured_by == "person", len(f.points))
    )
    if not kept.believed and (rejected := [part for part in (one, other) if part.verdict == "not a fish"]):
        raise InputError(f"{rejected[0].initials} rejected #{rejected[0].id}. If it is a fish, accept it first.")
    # A track that was flipped and flipped back has no direction of a person's.
    stated = {
        part.stated_direction
        for part in (one, other)
        if part.stated_direction not in (None, entry.direction(replace(part, stated_direction=None)))
    }
    if len(stated) > 1:
        raise InputError("These two were flipped to go opposite ways. Flip one of them back, and then merge.")
    earlier = [fish for fish in entry.fish.values() if fish.merged_into in (one.id, other.id)]
    measured = max((kept, absorbed), key=lambda f: (f.sonar_mm is not None, f.measured_by == "person"))
    joined = accept(kept)[kept.id] | _length(measured) | {"heading": _joined_heading([kept, absorbed, *earlier])}
    joined["stated_direction"] = next(iter(stated), None)
    if measured.measured_by == "person":
        joined["midline"] = measured.midline
    gone = {"verdict": "merged", "merged_into": kept.id}
    return {kept.id: joined, **dict.fromkeys([part.id for part in (absorbed, *earlier)], gone)}


def counted_near(entry: Entry, frame: int, range_m: float) -> Fish | None:
    """Return the nearest fish that already stands as one, if its track passes close to this frame and range."""
    reach = _SAME_FISH_S * entry.header.frame_rate

    def apart_m(part: Fish) -> float:
        frames = np.append(part.points[:, 0], part.frame)
        ranges_m = np.append(np.hypot(part.points[:, 1], part.points[:, 2]), part.range_m)
        return float(np.abs(ranges_m - range_m)[np.abs(frames - frame) <= reach].min(initial=np.inf))

    # The pieces of a merged fish stand for it.
    wholes = [(part, entry.fish.get(part.merged_into or part.id, part)) for part in entry.fish.values()]
    near = [(apart_m(part), whole) for part, whole in wholes if entry.crossed(whole)]
    away_m, fish = min(near, key=lambda pair: pair[0], default=(np.inf, None))
    return fish if away_m <= _SAME_FISH_M else None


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
