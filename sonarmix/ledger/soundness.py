"""Telling a sound ledger from a damaged one. SQLite checks its own pages, but not the values that they hold."""

import json
import sqlite3
from datetime import datetime
from typing import get_args

from sonarmix.ledger.store import POINT_FIELDS, Call, read_header
from sonarmix.recordings import Aim

_SOUND_FISH = f"""
    call IN {get_args(Call)} AND heading IN ('left', 'right', 'none')
    AND typeof(points) = 'blob' AND length(points) % {4 * len(POINT_FIELDS)} = 0
    AND typeof(frame) || typeof(first_frame) || typeof(last_frame) || typeof(range_m) = 'integerintegerintegerreal'
    AND {" AND ".join(f"typeof({name}) IN ('real', 'null')" for name in ("sonar_mm", "sonar_sd_mm", "confidence"))}
"""
# The columns of 0.1.0's tables, which every version has.
_COLUMNS = {
    "recordings": "id, river, station, path, content, settings, start, end, frames, frame_rate, echogram, drawn",
    "fish": "id, recording, angle_deg, aspect_deg, edited",
    "edits": "id, recording, action, changes, initials, time, undone_by, undone_time",
    "files": "path, size, modified_ns, recording, content, start, end",
    "copies": "content, frames",
}


def rows_of(db: sqlite3.Connection, table: str) -> list[sqlite3.Row]:
    """Return a table's rows in order, or none if the ledger is older than the table."""
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone():
        return []
    return db.execute(f"SELECT * FROM {table} ORDER BY rowid").fetchall()


def _read_every_value(db: sqlite3.Connection) -> None:
    """Read the values as their users will, so that one which makes no sense raises."""
    for table, columns in _COLUMNS.items():
        db.execute(f"SELECT {columns} FROM {table} LIMIT 1")
    for row in rows_of(db, "recordings"):
        read_header(row)
    for row in rows_of(db, "files"):
        datetime.fromisoformat(row["start"]), datetime.fromisoformat(row["end"])
    for row in rows_of(db, "aims"):
        Aim(**json.loads(row["aim"]))
    for row in rows_of(db, "tower_counts"):
        datetime.fromisoformat(row["start"]), datetime.fromisoformat(row["time"]), json.loads(row["count"])
    edited = set()
    for row in db.execute("SELECT id, recording, time, midline, flags, clip, edited FROM fish"):
        datetime.fromisoformat(row["time"]), row["flags"].split(";")
        if row["midline"]:
            midline = json.loads(row["midline"])
            int(midline["frame"]), len(midline["points_m"])
        if row["edited"]:
            edited.add((row["recording"], str(row["id"])))
    for row in rows_of(db, "edits"):
        datetime.fromisoformat(row["time"])
        for subject, change in json.loads(row["changes"]).items():
            if not isinstance(change, dict) or not (subject == "file" or (row["recording"], subject) in edited):
                raise ValueError("an edit of no fish")


def is_sound(db: sqlite3.Connection) -> bool:
    """Return whether every page and value of a ledger can be read. A wrong digit that still makes sense passes."""
    try:
        if db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            return False
        _read_every_value(db)
        strays = ("PRAGMA foreign_key_check", f"SELECT 1 FROM fish WHERE NOT ({_SOUND_FISH})")
        return not any(db.execute(query).fetchone() for query in strays)
    except sqlite3.OperationalError as error:
        # A drive that fails or a ledger that is busy says nothing of the ledger's health.
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) != sqlite3.SQLITE_ERROR:
            raise
        return False
    except (sqlite3.DatabaseError, ValueError, TypeError, LookupError, AttributeError):
        return False
