"""Opening the ledger, changing it all at once or not at all, and taking turns with other commands."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

from filelock import FileLock, Timeout

from sonarmix.errors import InputError
from sonarmix.progress import Progress

SCHEMA_VERSION = 2
# What version 1 lacks, besides whole tables. Readers cope without, so a read-only ledger still opens.
_LATER_COLUMNS = {("recordings", "details"): "TEXT NOT NULL DEFAULT '{}'", ("edits", "uid"): "TEXT"}
_APPLICATION_ID = int.from_bytes(b"SMIX")
_WAIT_FOR_WRITER_S = 60
_NOT_A_LEDGER = "This is not a sonarmix ledger, or it is damaged. Put back a copy of it, or move it away to start anew."
_CURES = {
    sqlite3.SQLITE_FULL: "The disk is full. Free some space and run the command again; finished work is kept.",
    sqlite3.SQLITE_IOERR: "The ledger could not be read or written. Check that its drive is there and has room.",
    sqlite3.SQLITE_CANTOPEN: "The ledger could not be opened. Check that its drive is there and can be written to.",
    sqlite3.SQLITE_READONLY: "The ledger is read-only. Copy the season's folder to a drive that can be written to.",
    sqlite3.SQLITE_BUSY: "Another program is holding the ledger. Close it and run the command again.",
    sqlite3.SQLITE_NOTADB: _NOT_A_LEDGER,
    sqlite3.SQLITE_CORRUPT: _NOT_A_LEDGER,
}


@contextmanager
def exclusive(lock_path: Path, progress: Progress) -> Iterator[None]:
    """Wait until no other command holds `lock_path`. The system frees the lock of one that is killed."""
    lock_path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(lock_path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        progress("Waiting for another sonarmix command to finish", 0, 1)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn the SQLite errors that a user can cure into `InputError`."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        cure = _CURES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
        if cure is None:
            raise
        raise InputError(cure, path) from error


@dataclass(frozen=True)
class Ledger:
    """Locates a ledger. Every use opens its own short transaction, so threads and processes can share one."""

    path: Path

    @classmethod
    def beside(cls, season_path: Path) -> "Ledger":
        """Return the ledger of a season file's folder. A renamed or copied season file thus keeps its edits."""
        return cls(season_path.absolute().with_name("ledger.sqlite"))

    @property
    def clips(self) -> Path:
        """Return the folder of the ledger's media."""
        return self.path.with_suffix(".clips")

    def clip_path(self, stored: str) -> Path:
        """Return the full path of a stored one, refusing any that would lead out of the clips folder."""
        if not re.fullmatch(r"[\w-]+/[\w-]+\.h5", stored):
            raise InputError(f"The ledger names a clip outside its clips folder: {stored!r}.", self.path)
        return self.clips / stored

    def sole_tracker(self, progress: Progress) -> AbstractContextManager[None]:
        """Wait until no other command is tracking into this ledger. Review needs no turn."""
        return exclusive(self.path.with_suffix(".lock"), progress)

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Open one consistent view. A ledger that does not exist yet reads as empty, and is not made."""
        if self.path.exists():
            # Not opened read-only, which could not roll back what a killed writer left.
            with self._transaction("rw", "BEGIN") as db:
                if self._has_schema(db):
                    yield db
                    return
        with closing(sqlite3.connect(":memory:")) as db:
            db.row_factory = sqlite3.Row
            _complete(db)
            yield db

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Open a transaction that is saved whole or not at all, first making or migrating the ledger."""
        with self._transaction("rwc", "BEGIN IMMEDIATE") as db:
            self._has_schema(db)
            _complete(db)
            yield db

    def copy_to(self, path: Path) -> "Ledger":
        """Copy the database, but not its media, to `path`, and return the copy."""
        with self.reading() as db, closing(sqlite3.connect(path)) as copy, _explained(path):
            db.backup(copy)
        return Ledger(path)

    @contextmanager
    def _transaction(self, mode: str, begin: str) -> Iterator[sqlite3.Connection]:
        # SQLite takes a network share's name as part of the path, not as the URI's host.
        uri = re.sub("^file://(?!/)", "file:////", f"{self.path.absolute().as_uri()}?mode={mode}")
        with (
            _explained(self.path),
            closing(sqlite3.connect(uri, _WAIT_FOR_WRITER_S, isolation_level=None, uri=True)) as db,
        ):
            db.row_factory = sqlite3.Row
            # The default rollback journal, unlike a write-ahead log, leaves one file that is whole and safe to copy.
            db.execute("PRAGMA synchronous = EXTRA")
            db.execute("PRAGMA foreign_keys = ON")
            db.execute(begin)
            yield db
            db.execute("COMMIT")

    def _has_schema(self, db: sqlite3.Connection) -> bool:
        """Return whether the tables are there. Refuse another program's database, or a newer version."""
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            return False
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise InputError(_NOT_A_LEDGER, self.path)
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > SCHEMA_VERSION:
            raise InputError(
                f"This ledger has schema version {version}, and this sonarmix reads up to {SCHEMA_VERSION}. "
                "Install a newer sonarmix.",
                self.path,
            )
        return True


@cache
def _schema() -> dict[str, str]:
    """Return the statement that makes each table and index, by its name."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(files(__package__).joinpath("schema.sql").read_text(encoding="utf-8"))
        return dict(db.execute("SELECT name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%' ORDER BY rowid"))


def _complete(db: sqlite3.Connection) -> None:
    """Add whatever an empty or older ledger lacks, within the caller's transaction."""
    present = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    if present >= _schema().keys() and db.execute("PRAGMA user_version").fetchone()[0] == SCHEMA_VERSION:
        return
    for (table, column), kind in _LATER_COLUMNS.items():
        if table in present and column not in [row[1] for row in db.execute(f"PRAGMA table_info({table})")]:
            db.execute(f"ALTER TABLE {table} ADD COLUMN {column} {kind}")
    for name, statement in _schema().items():
        if name not in present:
            db.execute(statement)
    db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
