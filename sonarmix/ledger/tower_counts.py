"""Tower counts typed on the page. Rows are only ever added: the latest for an hour and bank stands."""

import json
import sqlite3
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from sonarmix.ledger.database import Ledger
from sonarmix.ledger.edits import now
from sonarmix.season.typed_tower import TypedCount


class Slot(NamedTuple):
    """Names one count of a tower. `bank` is "" for the whole river."""

    river: str
    start: datetime
    bank: str


@dataclass(frozen=True)
class Typed:
    """Holds the latest row for a slot. Its `count` is None if it was cleared."""

    uid: str
    count: TypedCount | None


def read_latest(db: sqlite3.Connection) -> dict[Slot, Typed]:
    """Return the latest row for each slot that has any. A ledger of 0.1 has no such table."""
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'tower_counts'").fetchone():
        return {}
    latest = {}
    for row in db.execute("SELECT * FROM tower_counts ORDER BY id"):
        slot, count = Slot(row["river"], datetime.fromisoformat(row["start"]), row["bank"]), json.loads(row["count"])
        latest[slot] = Typed(row["uid"], count and TypedCount(*slot, **count, initials=row["initials"]))
    return latest


def read_typed(ledger: Ledger) -> list[TypedCount]:
    """Return the typed counts that stand, in time order."""
    with ledger.reading() as db:
        return sorted((row.count for row in read_latest(db).values() if row.count), key=lambda count: count.start)


def is_recorded(db: sqlite3.Connection, uid: str) -> bool:
    """Return whether a row has this id."""
    return db.execute("SELECT 1 FROM tower_counts WHERE uid = ?", (uid,)).fetchone() is not None


def record(db: sqlite3.Connection, slot: Slot, typed: Typed, replaces: str | None, initials: str) -> None:
    """Append a count, or its clearing, in place of the row `replaces`. The caller holds the write transaction."""
    count = typed.count and {"minutes": typed.count.minutes, "clarity": typed.count.clarity, "fish": typed.count.fish}
    db.execute(
        """INSERT INTO tower_counts (uid, river, start, bank, count, replaces, initials, time)
           VALUES (?, ?, ?, ?, ?, ?, ?, ?)""",
        (typed.uid, slot.river, slot.start.isoformat(), slot.bank, json.dumps(count), replaces, initials, now()),
    )
