"""Tracked recordings in the ledger: a row of `recordings` for the header, and a row of `fish` for each track.

Storing a recording again replaces its tracks but keeps their ids, and so the edits that name them.
"""

import json
import math
import sqlite3
from typing import Any, Literal

import numpy as np

from sonarmix.ledger.header import from_header, header_of, iso, to_json
from sonarmix.ledger.media import SavedMedia, own_folders_of
from sonarmix.ledger.stations import Station
from sonarmix.tracking import TrackSettings, rejected_only_for_length
from sonarmix.tracking.recording import TrackedRecording

# What the tracker made of a track. "absent" is a fish that a person added, or kept after the tracker lost it.
Call = Literal["counted", "short", "doubted", "rejected", "absent"]

POINT_FIELDS = ("frame", "x_m", "y_m", "x_min_m", "x_max_m", "y_min_m", "y_max_m")
# The header's fields that have a column of their own in `recordings`. All others go in its `details`.
_COLUMNS = {"origin": "id", "identity": "content", "signature": "settings"} | {
    name: name for name in ("path", "start", "end", "frames", "frame_rate", "spans", "notes")
}
# Fish this far under the cut-off are kept for review, and for methods that fit below it.
_NEAR_MISS_MM = 50.0
# A track of salmon size that the tracker rejected is still shown to a person, from this confidence up. One that was
# not seen to cross has a confidence only if it may have crossed unseen.
_MIN_DOUBTED_CONFIDENCE = 0.05
_SAME_FISH_M = 0.5
_SAME_FISH_S = 3.0
_FIELDS = (
    "call", "time", "frame", "first_frame", "last_frame", "heading", "range_m", "angle_deg", "sonar_mm", "sonar_sd_mm",
    "aspect_deg", "confidence", "flags", "midline", "clip", "points",
)  # fmt: skip
_INSERT_FISH = f"INSERT INTO fish (recording, {', '.join(_FIELDS)}) VALUES (:recording, :{', :'.join(_FIELDS)})"
_UPDATE_FISH = f"UPDATE fish SET {', '.join(f'{name} = :{name}' for name in _FIELDS)} WHERE id = :id"


def store(db: sqlite3.Connection, station: Station, tracked: TrackedRecording, media: SavedMedia) -> None:
    """Save a recording and the paths of its media, unless the ledger has a fuller copy of the same recording."""
    db.execute("INSERT OR REPLACE INTO copies VALUES (?, ?)", (tracked.identity, tracked.frames))
    held = db.execute("SELECT frames, content, drawn FROM recordings WHERE id = ?", (tracked.origin,)).fetchone()
    if held and held["frames"] > tracked.frames and held["content"] != tracked.identity:
        return
    own_folders_of(db, tracked.origin)
    header = header_of(tracked)
    edges = [tracked.start, tracked.end, *(edge for span in tracked.spans for edge in span)]
    row = {column: header.pop(name) for name, column in _COLUMNS.items()} | {
        "river": station.key.river,
        "station": station.key.station,
        "start": iso(min(edges)),
        "end": iso(max(edges)),
        "spans": to_json(tracked.spans),
        "notes": to_json([[note.kind, note.message, note.place, note.code] for note in tracked.notes]),
        "details": to_json(header),
        "echogram": media.echogram,
        "drawn": held["drawn"] if held else 0,
    }
    db.execute(f"INSERT OR REPLACE INTO recordings ({', '.join(row)}) VALUES (:{', :'.join(row)})", row)
    fish = [one | {"clip": media.clips.get(one["fish_id"])} for one in fish_rows(tracked, station.settings)]
    replace_fish(db, tracked.origin, fish)


def read_header(row: sqlite3.Row) -> TrackedRecording:
    """Return a row of `recordings` as a tracked recording with no tracks. `entries` reads those, with their edits.

    A row that sonarmix 0.1 wrote has no details, and its notes have no codes.
    """
    record = {name: row[column] for name, column in _COLUMNS.items()}
    record["spans"] = json.loads(row["spans"])
    record["status"] = "ok" if record["spans"] else "no count"
    record["notes"] = [
        dict(zip(("kind", "message", "place", "code"), note, strict=False), file=row["path"])
        for note in json.loads(row["notes"])
    ]
    return from_header(record | json.loads(dict(row).get("details", "{}")))


def change_id(db: sqlite3.Connection, old: str, new: str) -> None:
    """Give a recording another id, which its fish and edits follow."""
    db.execute("PRAGMA defer_foreign_keys = ON")
    for table, column in (("recordings", "id"), ("fish", "recording"), ("edits", "recording")):
        db.execute(f"UPDATE {table} SET {column} = ? WHERE {column} = ?", (new, old))


def _call(track: dict[str, Any], settings: TrackSettings) -> Call:
    """Return what the tracker made of a track, which decides whether review queues it and saves a clip."""
    if track["counted"]:
        return "counted"
    if track["sonar_mm"] < settings.min_length_mm - _NEAR_MISS_MM:
        return "rejected"
    if track["only_short"]:
        return "short"
    return "doubted" if track["confidence"] >= _MIN_DOUBTED_CONFIDENCE else "rejected"


def fish_rows(tracked: TrackedRecording, settings: TrackSettings) -> list[dict[str, Any]]:
    """Return a recording's tracks as rows of the `fish` table, less `clip`. Each also keeps its `fish_id`."""
    downstream = "right" if settings.upstream == "left" else "left"
    headings = {"up": settings.upstream, "down": downstream, "none": "none"}
    points, places = tracked.points[list(POINT_FIELDS)].to_numpy("<f4"), tracked.points.groupby("fish_id").indices
    rows = []
    for track in tracked.fish.assign(only_short=rejected_only_for_length(tracked.fish)).to_dict("records"):
        midline = tracked.midlines.get(track["fish_id"])
        stored = {
            "call": _call(track, settings),
            "time": iso(track["time"]),
            "heading": headings[track["direction"]],
            "points": points[places[track["fish_id"]]].tobytes(),
            "midline": midline
            and json.dumps({"frame": int(midline.frame), "points_m": midline.points_m.round(3).tolist()}),
        }
        if track["counted"] and track["sonar_mm"] < settings.min_length_mm:
            # It was wider than the fan: a salmon, of a length that nobody knows.
            stored |= {"sonar_mm": None, "sonar_sd_mm": None}
        rows.append({name: None if isinstance(v, float) and math.isnan(v) else v for name, v in track.items()} | stored)
    return rows


def _likeness(old: list[dict[str, Any]], new: list[dict[str, Any]]) -> np.ndarray:
    """Return a score shaped (old, new): 0 where two cannot be one animal, and more the better they agree."""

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
    """Return the old id of each new track that was there before, by its position in `new`."""
    if not old or not new:
        return {}
    from scipy.optimize import linear_sum_assignment  # Slow to import, and most runs track nothing twice.

    likeness = _likeness(old, new)
    rows, columns = linear_sum_assignment(likeness, maximize=True)
    return {int(column): old[row]["id"] for row, column in zip(rows, columns, strict=True) if likeness[row, column] > 0}


def replace_fish(db: sqlite3.Connection, recording: str, new: list[dict[str, Any]]) -> None:
    """Replace a recording's tracks, keeping their ids. An edited one stays even if the tracker has lost it."""
    old = [dict(row) for row in db.execute("SELECT * FROM fish WHERE recording = ?", (recording,))]
    ids = match_tracks(old, new)
    db.execute("UPDATE fish SET call = 'absent' WHERE recording = ?", (recording,))
    for index, fish in enumerate(new):
        db.execute(
            _UPDATE_FISH if index in ids else _INSERT_FISH, fish | {"id": ids.get(index), "recording": recording}
        )
    db.execute("DELETE FROM fish WHERE recording = ? AND call = 'absent' AND NOT edited", (recording,))
