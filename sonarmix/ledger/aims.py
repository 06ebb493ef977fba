"""The window and angles of every recording that has been seen, tracked or not, from which strata are found."""

import json
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict

from sonarmix.errors import InputError
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.media import read_echogram
from sonarmix.ledger.soundness import rows_of
from sonarmix.recordings import Aim


def read_aims(db: sqlite3.Connection) -> dict[str, Aim]:
    """Return the aims by recording. A ledger that sonarmix 0.1 wrote has none."""
    return {recording: Aim(**json.loads(aim)) for recording, aim in rows_of(db, "aims")}


def never_examined(db: sqlite3.Connection) -> list[str]:
    """Return the paths of the recordings that sonarmix 0.1 passed over, and that have not been at hand since."""
    aims = read_aims(db)
    rows = db.execute("SELECT recording, path FROM files WHERE recording NOT IN (SELECT id FROM recordings)")
    return [path for recording, path in dict(rows).items() if recording not in aims]


def save_aims(db: sqlite3.Connection, aims: Mapping[str, Aim]) -> None:
    """Save aims by recording. The caller holds the write transaction."""
    rows = [(recording, json.dumps(asdict(aim), default=float)) for recording, aim in aims.items()]
    db.executemany("INSERT OR REPLACE INTO aims VALUES (?, ?)", rows)


def recall_windows(ledger: Ledger, media_of: Ledger) -> None:
    """Give the range windows of their saved echograms to recordings whose drive left before aims were kept."""
    with ledger.reading() as db:
        known = read_aims(db)
        rows = db.execute("SELECT id, echogram FROM recordings WHERE echogram IS NOT NULL").fetchall()
    windows = {}
    for recording, echogram in rows:
        if recording not in known:
            with suppress(InputError):
                picture = read_echogram(media_of.clip_path(echogram)).picture
                windows[recording] = Aim(picture.range_start_m, picture.range_end_m)
    if windows:
        with ledger.writing() as db:
            save_aims(db, windows)
