"""Putting a tracked recording into the ledger, over an earlier result if there is one."""

import json
import sqlite3
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from sonarmix.ledger.entries import Station, notes_in, spans_in
from sonarmix.ledger.overlap import Span
from sonarmix.notes import Note

_SAME_FISH_M = 0.5
_SAME_FISH_S = 3.0
_FIELDS = (
    "call", "time", "frame", "first_frame", "last_frame", "heading", "range_m", "angle_deg", "sonar_mm", "sonar_sd_mm",
    "aspect_deg", "confidence", "flags", "midline", "clip", "points",
)  # fmt: skip
_INSERT_FISH = f"INSERT INTO fish (recording, {', '.join(_FIELDS)}) VALUES (:recording, :{', :'.join(_FIELDS)})"
_UPDATE_FISH = f"UPDATE fish SET {', '.join(f'{name} = :{name}' for name in _FIELDS)} WHERE id = :id"


@dataclass(frozen=True, eq=False)
class Tracking:
    """What tracking one file gave. `fish` are rows of the ledger's table of that name."""

    recording: str
    content: str
    path: str
    start: datetime
    frames: int
    frame_rate: float
    spans: list[Span]
    notes: list[Note]
    fish: list[dict[str, Any]]
    echogram: str | None


def iso(time: datetime) -> str:
    return time.isoformat(timespec="microseconds")


def _likeness(old: list[dict[str, Any]], new: list[dict[str, Any]]) -> np.ndarray:
    """For each old fish and new track, 0 if they cannot be the same animal, and more the better they agree."""

    def pairs(name: str, dtype: Any = None) -> tuple[np.ndarray, np.ndarray]:
        return np.array([fish[name] for fish in old], dtype)[:, None], np.array([fish[name] for fish in new], dtype)

    apart_s = np.abs(np.subtract(*pairs("time", "datetime64[us]")) / np.timedelta64(1, "s"))
    apart_m = np.abs(np.subtract(*pairs("range_m")))
    (old_first, new_first), (old_last, new_last) = pairs("first_frame"), pairs("last_frame")
    together = (old_first <= new_last) & (new_first <= old_last) | (apart_s <= _SAME_FISH_S)
    score = 3 - apart_s / (apart_s + _SAME_FISH_S) - apart_m / _SAME_FISH_M - 0.5 * np.not_equal(*pairs("heading"))
    # A newly counted track goes to the fish that a person added, not to the scrap of track that lay beside it.
    was_fish = np.array([fish["edited"] or fish["call"] != "rejected" for fish in old], bool)[:, None]
    is_fish = np.array([fish["call"] != "rejected" for fish in new])
    return np.where(together & (apart_m <= _SAME_FISH_M), score * (1 + 2 * (was_fish & is_fish)), 0.0)


def match_tracks(old: list[dict[str, Any]], new: list[dict[str, Any]]) -> dict[int, int]:
    """For each new track that was there before, by position in `new`, the id that it had."""
    if not old or not new:
        return {}
    from scipy.optimize import linear_sum_assignment  # Slow to import, and most runs track nothing twice.

    likeness = _likeness(old, new)
    rows, columns = linear_sum_assignment(likeness, maximize=True)
    return {int(column): old[row]["id"] for row, column in zip(rows, columns, strict=True) if likeness[row, column] > 0}


def _replace_fish(db: sqlite3.Connection, recording: str, new: list[dict[str, Any]]) -> None:
    """Fish keep their ids, and so their edits. One that a person touched stays even if the tracker has lost it."""
    old = [dict(row) for row in db.execute("SELECT * FROM fish WHERE recording = ?", (recording,))]
    ids = match_tracks(old, new)
    db.execute("UPDATE fish SET call = 'absent' WHERE recording = ?", (recording,))
    for index, fish in enumerate(new):
        db.execute(
            _UPDATE_FISH if index in ids else _INSERT_FISH, fish | {"id": ids.get(index), "recording": recording}
        )
    db.execute("DELETE FROM fish WHERE recording = ? AND call = 'absent' AND NOT edited", (recording,))


def store(db: sqlite3.Connection, station: Station, tracking: Tracking) -> None:
    """Keep `tracking`, unless the ledger has a fuller copy of the same recording."""
    db.execute("INSERT OR REPLACE INTO copies VALUES (?, ?)", (tracking.content, tracking.frames))
    held = db.execute("SELECT frames, content, drawn FROM recordings WHERE id = ?", (tracking.recording,)).fetchone()
    if held and held["frames"] > tracking.frames and held["content"] != tracking.content:
        return
    edges = [tracking.start, *(edge for span in tracking.spans for edge in span)]
    db.execute(
        "INSERT OR REPLACE INTO recordings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            tracking.recording,
            *station.key,
            tracking.path,
            tracking.content,
            station.signature,
            iso(min(edges)),
            iso(max(edges)),
            tracking.frames,
            tracking.frame_rate,
            json.dumps([[iso(start), iso(end)] for start, end in tracking.spans]),
            json.dumps([[note.kind, note.message, note.place] for note in tracking.notes]),
            tracking.echogram,
            held["drawn"] if held else 0,
        ),
    )
    _replace_fish(db, tracking.recording, tracking.fish)


def recall(db: sqlite3.Connection, station: Station, content: str) -> Tracking | None:
    """What was stored for this content under the station's present settings."""
    row = db.execute(
        "SELECT * FROM recordings WHERE content = ? AND settings = ?", (content, station.signature)
    ).fetchone()
    if not row:
        return None
    return Tracking(
        recording=row["id"],
        content=content,
        path=row["path"],
        start=datetime.fromisoformat(row["start"]),
        frames=row["frames"],
        frame_rate=row["frame_rate"],
        spans=spans_in(row),
        notes=notes_in(row),
        fish=[dict(fish) for fish in db.execute("SELECT * FROM fish WHERE recording = ?", (row["id"],))],
        echogram=row["echogram"],
    )
