"""Dated backups of the ledger, and putting it together again from them.

A backup is a zip file of a checked copy of the ledger, with the season file and its tables. The edits made since are in
`Ledger.recent_edits`, so a restore is the newest sound backup with those joined to it.
"""

import re
import shutil
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.ledger.concerns import concerns
from sonarmix.ledger.database import Ledger, Unsound, holds_nothing
from sonarmix.ledger.merge import Joined, join_recordings, join_tower_counts
from sonarmix.notes import Note
from sonarmix.output import atomic_path, replace_file

_LEDGER = "ledger.sqlite"
# The number gives the order, since a camp laptop's clock may be wrong.
_NAME = re.compile(r"ledger-(\d{4}-\d\d-\d\d)-no(\d+)\.zip")
_TABLES = (".toml", ".csv", ".xlsx", ".json")
_MAX_TABLE_BYTES = 20 * 2**20
_NEWEST_KEPT, _DAYS_KEPT = 2, 3
_SPARE_BYTES = 100 * 2**20
_UNREADABLE_ZIP = (zipfile.BadZipFile, zlib.error, KeyError, EOFError, NotImplementedError, RuntimeError, ValueError)

_last_checked_s: dict[Path, float] = {}


def _pause_s(ledger: Ledger) -> float:
    """Return the least time between checks or backups: a minute for each whole megabyte, up to an hour."""
    return 60 * min(ledger.path.stat().st_size // 2**20, 60) if ledger.path.exists() else 0


def _dated(ledger: Ledger) -> dict[Path, tuple[int, str]]:
    """Return each backup's number and day, newest first."""
    found = {path: (int(m[2]), m[1]) for path in ledger.backups.glob("*.zip") if (m := _NAME.fullmatch(path.name))}
    return dict(sorted(found.items(), key=lambda item: item[1], reverse=True))


def _stamp(ledger: Ledger) -> bytes:
    status = ledger.path.stat()
    return f"{status.st_size} {status.st_mtime_ns}".encode()


def write_backup(ledger: Ledger, path: Path, also: Iterable[Path] = ()) -> None:
    """Write a backup, whole or not at all, once the ledger has been checked and the zip file read back.

    It holds the season files and tables beside the ledger, and those of `also` that are in its folder.
    """
    folder, stamp = ledger.path.parent, _stamp(ledger) if ledger.path.exists() else b""
    beside = (file for file in folder.iterdir() if file.suffix.lower() in _TABLES and file.name[0] not in ".~")
    tables = {file for file in beside if file.is_file() and file.stat().st_size <= _MAX_TABLE_BYTES}
    tables |= {file for file in also if file.is_relative_to(folder) and ".." not in file.parts}
    with tempfile.TemporaryDirectory() as temporary, atomic_path(path) as scratch:
        copy = ledger.copy_to(Path(temporary, _LEDGER))
        try:
            copy.check()
        except Unsound:
            ledger.check()
            raise
        with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
            archive.comment = stamp
            archive.write(copy.path, _LEDGER)
            for file in sorted(tables):
                # A sheet that another program holds must not cost the ledger its backup.
                with suppress(PermissionError, FileNotFoundError):
                    archive.write(file, file.relative_to(folder))
        with zipfile.ZipFile(scratch) as archive:
            if archive.testzip():
                raise InputError("The backup did not read back as it was written. Check the drive.", path)


def _back_up(ledger: Ledger) -> None:
    """Add a backup, and thin the others to the newest few and the last of each week."""
    ledger.backups.mkdir(exist_ok=True)
    for left_by_a_kill in ledger.backups.glob(".partial-*.zip"):
        left_by_a_kill.unlink()
    if shutil.disk_usage(ledger.backups).free < 2 * ledger.path.stat().st_size + _SPARE_BYTES:
        raise InputError("The disk is nearly full. Free some space.", ledger.backups)
    number = 1 + max((number for number, _ in _dated(ledger).values()), default=0)
    write_backup(ledger, ledger.backups / f"ledger-{date.today()}-no{number}.zip")
    dated = _dated(ledger)
    last_of_day, last_of_week = dict[str, Path](), dict[object, Path]()
    for path, (_, day) in dated.items():
        last_of_day.setdefault(day, path)
        last_of_week.setdefault(date.fromisoformat(day).isocalendar()[:2], path)
    # The first is the ledger as it was before this release changed it.
    kept = {*list(dated)[:_NEWEST_KEPT], *list(last_of_day.values())[:_DAYS_KEPT], *last_of_week.values()}
    for path in dated.keys() - kept - {list(dated)[-1]}:
        with suppress(PermissionError):
            path.unlink()


def back_up_if_changed(ledger: Ledger, pause_s: float = 0) -> None:
    """Add a backup, unless the ledger is empty or the newest is of this very ledger or under `pause_s` old."""
    with ledger.reading() as db:
        if holds_nothing(db):
            return
    for newest in list(_dated(ledger))[:1]:
        with suppress(OSError, *_UNREADABLE_ZIP), zipfile.ZipFile(newest) as archive:
            if archive.comment == _stamp(ledger) or abs(time.time() - newest.stat().st_mtime) < pause_s:
                return
    _back_up(ledger)


def _back_up_if_due(ledger: Ledger) -> list[Note]:
    try:
        back_up_if_changed(ledger, _pause_s(ledger))
    except Unsound:
        raise
    except (InputError, OSError) as error:
        why = error.message if isinstance(error, InputError) else f"{error.strerror or error}. Check the drive."
        return [Note("warning", f"No backup could be made. {why}", str(ledger.backups), code="backup-failed")]
    return []


def before_work(ledger: Ledger) -> None:
    """Raise `Unsound` for a damaged ledger, and back up one that has no backup, as one of 0.1.0 has not."""
    checked_s = _last_checked_s.get(ledger.path)
    if checked_s is None or time.monotonic() - checked_s >= _pause_s(ledger):
        ledger.check()
        _last_checked_s[ledger.path] = time.monotonic()
    if not _dated(ledger):
        _back_up_if_due(ledger)


def look_after(ledger: Ledger) -> list[Note]:
    """Make a backup if one is due, and return warnings about the ledger's keeping. The caller holds `sole_tracker`."""
    return concerns(ledger) + _back_up_if_due(ledger)


@contextmanager
def opened(path: Path) -> Iterator[Ledger]:
    """Yield a checked, temporary copy of the ledger in a backup, or of a ledger's own file."""
    if not path.is_file():
        raise InputError("There is no such file. Check the name and the drive.", path)
    with tempfile.TemporaryDirectory() as temporary:
        try:
            if path.suffix.lower() == ".zip":
                with zipfile.ZipFile(path) as archive:
                    copy = Ledger(Path(archive.extract(_LEDGER, temporary)))
            else:
                copy = Ledger(path).copy_to(Path(temporary, _LEDGER))
            copy.check()
        except (OSError, *_UNREADABLE_ZIP) as error:
            if isinstance(error, InputError) and not isinstance(error, Unsound):
                raise InputError(error.message, path) from error
            raise Unsound("This is not a sonarmix ledger or backup, or it is damaged.", path) from error
        yield copy


@dataclass
class Restored:
    """Tells what a restore did.

    Attributes:
        backup: The backup that was used, if any was sound.
        joined: What was added to that backup, or to the ledger itself if it was not `replaced`.
        replaced: Whether the ledger was damaged, emptied or missing.
        set_aside: Where the file that was in the ledger's place now is.
        notes: A warning for each file that was passed over.
    """

    backup: Path | None = None
    joined: Joined = field(default_factory=Joined)
    replaced: bool = False
    set_aside: Path | None = None
    notes: list[Note] = field(default_factory=list)


def _sound(paths: Iterable[Path], stack: ExitStack, notes: list[Note]) -> Iterator[tuple[Path, Ledger]]:
    for path in paths:
        try:
            yield path, stack.enter_context(opened(path))
        except Unsound:
            notes.append(Note("warning", "It is damaged, and was passed over.", str(path), code="backup-damaged"))


def _join(ledger: Ledger, others: Iterable[Ledger], joined: Joined) -> None:
    with ledger.writing_once() as db:
        for other in others:
            with other.reading() as theirs:
                join_recordings(db, theirs, joined)
                join_tower_counts(db, theirs, joined)


def _set_aside(ledger: Ledger, *others: Path) -> Path | None:
    """Move the ledger's file, its journal and `others` into a new folder beside it, and return that folder."""
    there = [path for path in (ledger.path, ledger.journal, *others) if path.exists()]
    if not there:
        return None
    folder = Path(tempfile.mkdtemp(prefix=f"set-aside-{datetime.now():%Y-%m-%d}-", dir=ledger.path.parent))
    for path in there:
        replace_file(path, folder / path.name)
    return folder


def restore(ledger: Ledger, backup: Path | None = None) -> Restored:
    """Give the ledger all that a backup, by default the newest sound one, and the recent edits hold.

    A sound ledger is only added to. Any other is set aside. The caller holds `sole_tracker`.
    """
    done = Restored()
    try:
        ledger.check()
        done.replaced = not ledger.path.exists()
    except Unsound:
        done.replaced = True
    with ExitStack() as stack:
        found = [(backup, stack.enter_context(opened(backup)))] if backup else _sound(_dated(ledger), stack, done.notes)
        done.backup, base = next(iter(found), (None, None))
        # A backup named by hand may be older than those here, which may also hold more than the recent edits do.
        newest = next(_sound(_dated(ledger), stack, done.notes), (None, None))[1] if backup else None
        days = [day for _, day in _sound([day.path for day in ledger.recent_edits()], stack, done.notes)]
        copies = [copy for copy in (base, newest, *days) if copy]
        if not copies:
            cure = "Name one from your second drive after the season file, or put back a copy of ledger.sqlite."
            raise InputError(f"There is no sound backup here. {cure}", ledger.backups)
        if not done.replaced:
            _join(ledger, copies, done.joined)
            return done
        _join(copies[0], copies[1:], done.joined)
        with atomic_path(ledger.path) as scratch:
            shutil.copyfile(copies[0].path, scratch)
            done.set_aside = _set_aside(ledger)
    return done


def restore_tables(backup: Path, folder: Path) -> list[Path]:
    """Copy out of a backup the season files and tables that a folder lacks or has empty, and return their paths."""
    with opened(backup), zipfile.ZipFile(backup) as archive:
        there = {name for name in archive.namelist() if (folder / name).exists() and (folder / name).stat().st_size}
        lacking = [name for name in archive.namelist() if name not in {*there, _LEDGER}]
        return [Path(archive.extract(name, folder)) for name in lacking]


def start_anew(ledger: Ledger) -> Path | None:
    """Set aside the ledger and its backups, make an empty one, and return where they now are. Clips stay."""
    folder = _set_aside(ledger, ledger.backups)
    ledger.create()
    return folder
