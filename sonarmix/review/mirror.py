"""A copy of the ledger in memory, so that counting a long season never keeps an edit waiting.

No edit can be saved while anything is reading the ledger, and a count reads for a second or more. The copy is brought
up to date in short turns, by taking only the recordings that have changed.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from sonarmix.ledger.database import Ledger

Stamps = dict[str, tuple[object, ...]]

_RECORDINGS_A_TURN = 10
# The column that names the recording, in each table that is copied a recording at a time.
_BY_RECORDING = {"recordings": "id", "fish": "recording", "edits": "recording"}
# Most of a ledger's bulk is for drawing, and no count uses it.
_LEFT_OUT = {"points": "x''", "midline": "NULL"}


def recording_stamps(db: sqlite3.Connection) -> Stamps:
    """Return something for each recording that changes whenever it is stored, moved or edited."""
    query = "SELECT recording, count(*), total(id * (undone_by IS NULL)) FROM edits GROUP BY 1"
    edits = {row[0]: row[1:] for row in db.execute(query)}
    rows = db.execute("SELECT id, rowid, content, settings, river, station, path, echogram FROM recordings")
    return {row[0]: (row[1:], edits.get(row[0])) for row in rows}


@dataclass
class _Held:
    schema: list[tuple[str, ...]] = field(default_factory=list)
    stamps: Stamps = field(default_factory=dict)
    db: sqlite3.Connection | None = None


@dataclass(frozen=True)
class Mirror(Ledger):
    """Reads as the ledger did at the last `refresh`, but without the tracks' points. It is for one thread at a time."""

    held: _Held = field(default_factory=_Held, compare=False)

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        assert self.held.db is not None
        yield self.held.db

    def refresh(self) -> None:
        """Take in what has changed. Each recording is copied together with its fish and edits."""
        held = self.held
        with super().reading() as db:
            schema = [tuple(row) for row in db.execute("SELECT type, name, sql FROM sqlite_master ORDER BY rowid")]
            schema = [row for row in schema if not row[1].startswith("sqlite_")]
            stamps = recording_stamps(db)
        if held.db is None or schema != held.schema:
            held.db = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            held.db.row_factory = sqlite3.Row
            held.db.executescript("".join(f"{sql};\n" for _, _, sql in schema))
            held.schema, held.stamps = schema, {}
        changed = [one for one in {**held.stamps, **stamps} if held.stamps.get(one) != stamps.get(one)]
        # Should this be cut short, the next refresh begins with all of these again.
        held.stamps |= dict.fromkeys(changed, ())
        for table, column in _BY_RECORDING.items():
            held.db.executemany(f"DELETE FROM {table} WHERE {column} = ?", [(one,) for one in changed])
        for at in range(0, len(changed), _RECORDINGS_A_TURN):
            some = changed[at : at + _RECORDINGS_A_TURN]
            marks = ", ".join("?" * len(some))
            self._copy(held.db, {table: f"{column} IN ({marks})" for table, column in _BY_RECORDING.items()}, some)
        for table in {name for kind, name, _ in schema if kind == "table"} - _BY_RECORDING.keys():
            held.db.execute(f"DELETE FROM {table}")
            self._copy(held.db, {table: "1"}, [])
        held.stamps = stamps

    def _copy(self, copy: sqlite3.Connection, where: dict[str, str], values: list[str]) -> None:
        """Copy the rows of each table that meet its condition, reading them all in one turn."""
        columns = {table: [row[1] for row in copy.execute(f"PRAGMA table_info({table})")] for table in where}
        chosen = {table: ", ".join(_LEFT_OUT.get(name, name) for name in own) for table, own in columns.items()}
        with super().reading() as db:
            rows = {t: db.execute(f"SELECT {chosen[t]} FROM {t} WHERE {where[t]}", values).fetchall() for t in where}
        for table, own in columns.items():
            copy.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(own))})", rows[table])
