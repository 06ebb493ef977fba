"""The `backup`, `restore` and `merge` commands, which keep a camp's review safe."""

import shutil
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.ledger import backups
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.media import FOLDER_NAME
from sonarmix.ledger.merge import Clash, Joined, join_recordings, join_tower_counts
from sonarmix.ledger.soundness import rows_of
from sonarmix.ledger.stations import present_key, stations_of
from sonarmix.notes import Note
from sonarmix.output import atomic_path, write_csv
from sonarmix.progress import Progress, silent
from sonarmix.season.inputs import input_files
from sonarmix.season.season_file import SeasonFile, load_season_file


def copy_season(season_path: Path, destination: Path) -> tuple[Path, list[Note]]:
    """Write one dated backup into `destination`, which must exist, and return its path and any warnings."""
    season, notes = load_season_file(season_path), []
    if not destination.is_dir():
        raise InputError(
            "There is no such drive or folder. Plug in the second drive, and check its letter.", destination
        )
    ledger = Ledger.beside(season.path)
    try:
        tables = input_files(season)
    except InputError as error:
        tables = []
        message = f"{error.message} Only the ledger and the tables beside it were copied."
        notes.append(Note("warning", message, error.file, code="backup-lacks-tables"))
    path = destination / f"{ledger.path.parent.resolve().name}-{datetime.now():%Y-%m-%d_%H%M%S}.zip"
    backups.write_backup(ledger, path, tables)
    if destination.stat().st_dev == ledger.path.parent.stat().st_dev:
        message = "This is the season's own drive, so the copy would be lost with it. Make one on another drive too."
        notes.append(Note("warning", message, str(destination), code="backup-on-same-drive"))
    return path, notes


def _ledger_of(season_path: Path) -> Ledger:
    """Return the ledger of a season file or folder. The season file is not read: it may have been lost too."""
    named_file = season_path.is_file() or season_path.suffix.lower() == ".toml"
    return Ledger.beside(season_path if named_file else season_path / "season.toml")


def restore_season(
    season_path: Path, backup: Path | None = None, progress: Progress = silent
) -> tuple[backups.Restored, list[Path]]:
    """Restore a season's ledger. A folder with no season file also gets the backup's tables, whose paths are given."""
    ledger = _ledger_of(season_path)
    folder = ledger.path.parent
    if backup is None and not folder.is_dir():
        raise InputError("There is no such folder. Check the name, or name a backup to make it from.", folder)
    with ledger.sole_tracker(progress):
        done = backups.restore(ledger, backup)
        lost = not any(path.stat().st_size for path in folder.glob("*.toml"))
        if lost and done.backup and done.backup.suffix.lower() == ".zip":
            return done, backups.restore_tables(done.backup, folder)
    return done, []


def start_season_anew(season_path: Path, progress: Progress = silent) -> Path | None:
    """Give a season an empty ledger, and return the folder that holds the old one and its backups."""
    ledger = Ledger.beside(load_season_file(season_path).path)
    with ledger.sole_tracker(progress):
        return backups.start_anew(ledger)


@dataclass
class Merged:
    """Holds what a merge took, the file that lists its clashes if it had any, and its warnings."""

    joined: Joined = field(default_factory=Joined)
    clashes_path: Path | None = None
    notes: list[Note] = field(default_factory=list)


def _recordings_to_take(season: SeasonFile, ledger: Ledger, other: Ledger, name: Path, notes: list[Note]) -> list[str]:
    """Return the ids of the other's recordings that are this season's. Refuse a ledger that has nothing of it."""
    with ledger.reading() as db:
        held = {recording for (recording,) in db.execute("SELECT id FROM recordings")}
    with other.reading() as db:
        rows = db.execute("SELECT id, river, station, start FROM recordings ORDER BY start").fetchall()
        towers = rows_of(db, "tower_counts")
    stations, year = stations_of(season), str(season.year)
    own = [row for row in rows if row["id"] in held or present_key(stations, row["river"], row["station"])]
    strangers = ", ".join(sorted({f"{row['river']} {row['station']}" for row in set(rows) - set(own)}))
    related = any(row["id"] in held or row["start"].startswith(year) for row in own) or any(
        row["river"] in season.rivers and row["start"].startswith(year) for row in towers
    )
    cure = "If a station goes by another name there, add that to its `former_names` and merge again."
    if (rows or towers) and not related:
        raise InputError(f"This ledger holds nothing of this season's stations in {year}. {cure}", name)
    if strangers:
        message = f"Its {len(rows) - len(own):,} recordings of {strangers} were left out, with their edits. {cure}"
        notes.append(Note("warning", message, str(name), code="merge-other-stations"))
    return [row["id"] for row in own]


def _copy_media(folders: set[str], source: Path, clips: Path) -> None:
    """Copy these folders of media where the other ledger has them. Any that it lacks are made again from the drive."""
    for name in sorted(filter(FOLDER_NAME.fullmatch, folders)):
        for file in (source / name).glob("[!.]*.h5"):
            if not (clips / name / file.name).exists():
                with atomic_path(clips / name / file.name) as scratch:
                    shutil.copyfile(file, scratch)


def merge_ledgers(season_path: Path, other_path: Path, progress: Progress = silent) -> Merged:
    """Join another ledger to a season's, which is first backed up. The other is only read.

    `other_path` is a ledger, a backup, or a season file or folder that has a ledger.
    """
    season, done = load_season_file(season_path), Merged()
    ledger = Ledger.beside(season.path)
    if other_path.is_dir() or other_path.suffix.lower() == ".toml":
        other_path = _ledger_of(other_path).path
    if ledger.path.exists() and other_path.exists() and other_path.samefile(ledger.path):
        raise InputError("This is the season's own ledger. Name the other laptop's, or the conflict copy.", other_path)
    with ledger.sole_tracker(progress), backups.opened(other_path) as other:
        wanted = _recordings_to_take(season, ledger, other, other_path, done.notes)
        backups.back_up_if_changed(ledger)
        with ledger.writing() as db, other.reading() as theirs:
            join_recordings(db, theirs, done.joined, wanted)
            join_tower_counts(db, theirs, done.joined)
            if other_path.parent.samefile(ledger.path.parent):
                db.execute("INSERT OR IGNORE INTO merged_copies VALUES (?)", (other_path.name,))
            if done.joined.clashes:
                # Before the commit, since a second merge would not find them again.
                done.clashes_path = ledger.path.with_name(f"clashes-{datetime.now():%Y-%m-%d_%H%M%S}.csv")
                write_csv(pd.DataFrame(done.joined.clashes, columns=Clash._fields), done.clashes_path)
        _copy_media(done.joined.media, Ledger(other_path).clips, ledger.clips)
        backups.back_up_if_changed(ledger)
    return done
