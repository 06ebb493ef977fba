"""Opening the ledger, changing it all at once or not at all, and taking turns with other commands."""

import os
import re
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.resources import files
from pathlib import Path

from filelock import FileLock, Timeout

from sonarmix.errors import InputError, long_path_cure
from sonarmix.ledger.merge import Joined, join_recordings, join_tower_counts
from sonarmix.ledger.soundness import is_sound, rows_of
from sonarmix.output import replace_file
from sonarmix.progress import Progress

SCHEMA_VERSION = 2
# What version 1 lacks, besides whole tables. Readers cope without, so a read-only ledger still opens.
_LATER_COLUMNS = {("recordings", "details"): "TEXT NOT NULL DEFAULT '{}'", ("edits", "uid"): "TEXT"}
_APPLICATION_ID = int.from_bytes(b"SMIX")
_WAIT_FOR_WRITER_S = 60
_DAMAGED = "This is not a sonarmix ledger, or it is damaged."
_EMPTIED = "The ledger has been emptied, so the review that it held would be left out of the count."
_MISSING = "The ledger is missing, though its clips or backups are here, so its review would be left out of the count."
_CURES = {
    sqlite3.SQLITE_FULL: "The disk is full. Free some space and run the command again; finished work is kept.",
    sqlite3.SQLITE_IOERR: "The ledger could not be read or written. Check that its drive is there and has room.",
    sqlite3.SQLITE_CANTOPEN: "The ledger could not be opened. Check that its drive is there and can be written to.",
    sqlite3.SQLITE_READONLY: "The ledger is read-only. Copy the season's folder to a drive that can be written to.",
    sqlite3.SQLITE_BUSY: "Another program is holding the ledger. Close it and run the command again.",
}
# Tell `writing` which recordings a transaction has edited, with None for a tower count.
_WATCHES = (
    "CREATE TEMP TRIGGER edit_made AFTER INSERT ON edits BEGIN SELECT decided(NEW.recording); END",
    "CREATE TEMP TRIGGER edit_undone AFTER UPDATE OF undone_by ON edits BEGIN SELECT decided(NEW.recording); END",
    "CREATE TEMP TRIGGER count_typed AFTER INSERT ON tower_counts BEGIN SELECT decided(NULL); END",
)


class Unsound(InputError):
    """Signals a ledger that is damaged, emptied or missing, as opposed to one that is busy or out of reach."""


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

    @property
    def backups(self) -> Path:
        """Return the folder of the ledger's backups."""
        return self.path.with_suffix(".backups")

    @property
    def journal(self) -> Path:
        """Return the file with which SQLite rolls back a write that was cut off. It belongs with this ledger alone."""
        return self.path.with_name(f"{self.path.name}-journal")

    def recent_edits(self) -> list["Ledger"]:
        """Return each day's small ledger of the recordings edited on it, oldest first. `writing` keeps them."""
        return [Ledger(path) for path in sorted(self.backups.glob("edits-*.sqlite"))]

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
        """Open one consistent view. A ledger that was never made reads as empty, and is not made."""
        if self._exists():
            # Not opened read-only, which could not roll back what a killed writer left.
            with self._transaction("BEGIN") as db:
                yield db
            return
        with closing(sqlite3.connect(":memory:")) as db:
            db.row_factory = sqlite3.Row
            _complete(db)
            yield db

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Open a transaction that is saved whole or not at all, first making or migrating the ledger.

        Any edits in it are then copied to the backups folder, so that a restore loses none made since the last backup.
        """
        decided: set[str | None] = set()
        with self.writing_once() as db:
            db.create_function("decided", 1, decided.add)
            for watch in _WATCHES:
                db.execute(watch)
            yield db
        if decided:
            # The edit is saved whatever happens here. A backups folder that cannot be written gets its own warning.
            with suppress(InputError, OSError):
                self._copy_edits(decided)

    @contextmanager
    def writing_once(self) -> Iterator[sqlite3.Connection]:
        """Open a transaction as `writing` does, but keep no second copy of its edits."""
        if not self._exists():
            self.create()
        with self._transaction("BEGIN IMMEDIATE") as db:
            _complete(db)
            yield db

    def create(self) -> None:
        """Make a new ledger, unless another command just has. It appears whole, so an empty file is always a loss."""
        scratch = self.path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{self.path.name}")
        try:
            with self._explained(), closing(sqlite3.connect(scratch, isolation_level=None)) as db:
                db.execute("PRAGMA journal_mode = MEMORY")
                db.execute("BEGIN")
                _complete(db)
                db.execute("COMMIT")
            # Neither a link nor Windows' rename replaces a file. A USB stick has no links.
            with suppress(OSError):
                scratch.rename(self.path) if os.name == "nt" else self.path.hardlink_to(scratch)
            if not self.path.exists():
                replace_file(scratch, self.path)
        finally:
            # Once the ledger is there, no other command needs its own scratch file either, and a killed one left it.
            for left in self.path.parent.glob(f".partial-*-{self.path.name}") if self.path.exists() else [scratch]:
                with suppress(OSError):
                    left.unlink()

    def copy_to(self, path: Path) -> "Ledger":
        """Copy the database, but not its media, to `path`, and return the copy."""
        with self.reading() as db, closing(sqlite3.connect(path)) as copy:
            db.backup(copy)
        return Ledger(path)

    def check(self) -> None:
        """Read the whole ledger, and raise `Unsound` if it is damaged. A copy is read, so that edits need not wait."""
        with self._explained(), closing(sqlite3.connect("")) as copy:
            with self.reading() as db:
                db.backup(copy)
            copy.row_factory = sqlite3.Row
            if not is_sound(copy):
                raise self._unsound(_DAMAGED)

    def _copy_edits(self, decided: set[str | None]) -> None:
        self.backups.mkdir(exist_ok=True)
        today = Ledger(self.backups / f"edits-{date.today()}.sqlite")
        try:
            with today.reading():
                pass
        except Unsound:
            today.path.replace(today.path.with_suffix(".damaged"))
        with today.writing_once() as copy, self.reading() as db:
            join_recordings(copy, db, Joined(), filter(None, decided))
            if None in decided:
                join_tower_counts(copy, db, Joined())

    def _backed_up(self) -> bool:
        return any(self.backups.glob("*.zip")) or bool(self.recent_edits())

    def _exists(self) -> bool:
        """Return whether the ledger's file is there. Refuse to take one that has gone for one that was never made."""
        if self.path.exists():
            return True
        if (self._backed_up() or any(self.clips.glob("*/*.h5"))) and not self.path.exists():
            raise self._unsound(_MISSING)
        return self.path.exists()

    def _unsound(self, what: str) -> Unsound:
        restore = f'sonarmix restore "{self.path.parent}"'
        if self._backed_up():
            return Unsound(f"{what} To bring it back from its backups, with every edit, run: {restore}", self.path)
        cure = f"Put back a copy of it. If there is none, and the review is to be done again: {restore} --start-anew"
        return Unsound(f"{what} {cure}", self.path)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn the SQLite errors that a user can cure into `InputError`."""
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise self._unsound(_DAMAGED) from error
            if code == sqlite3.SQLITE_CANTOPEN and (cure := long_path_cure(self.journal)):
                raise InputError(cure, self.path) from error
            if code in _CURES:
                raise InputError(_CURES[code], self.path) from error
            raise

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[sqlite3.Connection]:
        # SQLite takes a network share's name as part of the path, not as the URI's host.
        uri = re.sub("^file://(?!/)", "file:////", f"{self.path.absolute().as_uri()}?mode=rw")
        with (
            self._explained(),
            closing(sqlite3.connect(uri, timeout=_WAIT_FOR_WRITER_S, isolation_level=None, uri=True)) as db,
        ):
            db.row_factory = sqlite3.Row
            try:
                with self._explained():
                    # The default rollback journal, unlike a write-ahead log, leaves one file that is safe to copy.
                    db.execute("PRAGMA synchronous = EXTRA")
                    db.execute("PRAGMA foreign_keys = ON")
                    db.execute(begin)
                    self._admit(db)
                    yield db
                    db.execute("COMMIT")
            except (sqlite3.DatabaseError, ValueError, TypeError, LookupError, AttributeError) as error:
                # A damaged value can surface as almost any error. In a sound ledger, that error is a bug and is shown.
                if isinstance(error, InputError):
                    raise
                db.rollback()
                if is_sound(db):
                    raise
                raise self._unsound(_DAMAGED) from error

    def _admit(self, db: sqlite3.Connection) -> None:
        """Refuse an emptied ledger, another program's database, or a newer version."""
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise self._unsound(_EMPTIED)
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID or not 0 < version < 100:
            raise self._unsound(_DAMAGED)
        if version > SCHEMA_VERSION:
            raise InputError(
                f"This ledger has schema version {version}, and this sonarmix reads up to {SCHEMA_VERSION}. "
                "Install a newer sonarmix.",
                self.path,
            )
        if holds_nothing(db) and (
            db.execute("SELECT 1 FROM sqlite_sequence WHERE seq").fetchone() or self._backed_up()
        ):
            raise self._unsound(_EMPTIED)


def holds_nothing(db: sqlite3.Connection) -> bool:
    """Return whether a ledger has no recording and no tower count."""
    return not db.execute("SELECT 1 FROM recordings").fetchone() and not rows_of(db, "tower_counts")


def is_ledger(path: Path) -> bool:
    """Return whether a file begins as a ledger does, whatever its name."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(72)[68:] == _APPLICATION_ID.to_bytes(4)
    return False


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
