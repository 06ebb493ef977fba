"""Finding each station's recordings and stored results, and saying which station each recording belongs to."""

import os
import re
import sqlite3
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import psutil

from sonarmix.errors import InputError
from sonarmix.ledger.aims import read_aims, save_aims
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.header import iso
from sonarmix.ledger.stations import Station, Stations, present_key
from sonarmix.ledger.track_files import TrackFile, list_track_files
from sonarmix.notes import Note
from sonarmix.progress import Progress
from sonarmix.recordings import Aim, open_recording
from sonarmix.recordings.names import names_motion_filter
from sonarmix.recordings.opening import search_folder
from sonarmix.season.station import StationKey
from sonarmix.tables.marks import recording_stem
from sonarmix.workers import guarded

_SAVE_EVERY = 200
_FILES_TO_KNOW_A_DRIVE_BY = 30


class File(NamedTuple):
    """Describes one copy of a recording, as a row of the ledger's `files`, with its row of `aims`.

    `recording` is its origin and `content` its identity. `end` is a guess from the frame count, good enough to choose
    files by. `size` is 0 for a recording that is not at hand, and is known only from a stored result.
    """

    path: str
    size: int
    modified_ns: int
    recording: str
    content: str
    start: str
    end: str
    aim: Aim | None = None

    def under(self, station: Station) -> Station:
        """Return a station as it stood when this was recorded."""
        start = datetime.fromisoformat(self.start)
        return station.for_recording(start, recording_stem(self.path), (self.recording, self.content))


@dataclass
class Scan:
    """Holds what a look through the stations' folders found.

    `found` has each readable file with the stations that may own it, `stored` has each result of `track` with the
    station that names it, and `absent` has the stations with a folder that cannot be seen.
    """

    found: dict[File, list[StationKey]] = field(default_factory=dict)
    stored: list[tuple[StationKey, TrackFile]] = field(default_factory=list)
    absent: set[StationKey] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)


def unreadable(error: InputError, path: Path | str) -> Note:
    """Return the note for a recording that could not be read."""
    return Note("unreadable", error.message, str(path), error.place, code="recording-unreadable")


def _on_other_drives(folder: Path) -> list[Path]:
    """Return the folders of the same path under other drive letters. Windows gives a USB drive any that is free."""
    if not re.fullmatch("[A-Za-z]:", folder.drive):
        return []
    drives = (Path(drive.mountpoint) for drive in psutil.disk_partitions())
    return [moved for drive in drives if os.path.isdir(moved := drive.joinpath(*folder.parts[1:]))]  # noqa: PTH112


def _folder_now(station: Station, folder: Path, own: set[str], scan: Scan) -> Path | None:
    """Return where a station's folder is, or None with a warning. `own` are the ids of its recordings so far.

    Under another drive letter it must hold one of those, since another river's drive may have the same folders.
    """
    if os.path.exists(folder):  # noqa: PTH110 (`Path.exists` raises on a drive that is not ready)
        return folder
    others = _on_other_drives(folder)
    for other in others:
        oldest = (guarded(open_recording, path) for path in sorted(search_folder(other))[:_FILES_TO_KNOW_A_DRIVE_BY])
        if any(not isinstance(one, InputError) and one.origin in own for one in oldest):
            message = f"The drive of {station.key} has another letter, so {other} is read in its place."
            scan.notes.append(Note("check", message, str(folder), code="recordings-drive-letter-changed"))
            return other
    scan.absent.add(station.key)
    cure = f"If it is now {others[0]}, put that as its `recordings`." if others else "Check the drive."
    message = f"The folder of {station.key} is not there, so only what was tracked before is counted. {cure}"
    scan.notes.append(Note("warning", message, str(folder), code="recordings-folder-absent"))
    return None


def _list_folders(stations: Stations, held: Sequence[sqlite3.Row], scan: Scan) -> dict[Path, list[StationKey]]:
    """Return each recording's path with the stations whose folder and `match` it fits."""
    holders: dict[Path, list[StationKey]] = defaultdict(list)
    for key, station in stations.items():
        if station.folder is None:
            continue
        own = {row["id"] for row in held if present_key(stations, row["river"], row["station"]) == key}
        if not (folder := _folder_now(station, station.folder, own, scan)):
            continue
        for path in [folder] if folder.is_file() else search_folder(folder):
            holders[path.absolute()] += [key] if station.matches(str(path)) else []
    stray = [path for path, keys in holders.items() if not keys]
    scan.notes += [
        Note("left out", "Its path holds no station's `match`.", str(path), code="recording-matches-no-station")
        for path in stray
    ]
    return {path: keys for path, keys in holders.items() if keys}


def _look_at(path: Path, known: Mapping[str, File]) -> File:
    """Describe a file, opening it only if its size or date differs from what is `known`."""
    status = path.stat()
    stamp = (str(path), status.st_size, status.st_mtime_ns)
    if (file := known.get(str(path))) and file[:3] == stamp and file.aim:
        return file
    recording = open_recording(path)
    end = recording.start_time + timedelta(seconds=recording.frames / recording.frame_rate)
    if names_motion_filter(path.name) and len(recording.spans):
        end = recording.spans[-1, 1].item()
    return File(*stamp, recording.origin, recording.identity, iso(recording.start_time), iso(end), recording.aim)


def _list_tracks(stations: Stations, scan: Scan) -> None:
    """Fill `scan.stored` from each station's `tracks` folders."""
    for folder in dict.fromkeys(folder for station in stations.values() for folder in station.tracks):
        owners = [station for station in stations.values() if folder in station.tracks]
        files, errors = list_track_files(folder) if os.path.exists(folder) else ([], [])  # noqa: PTH110
        scan.notes += [Note("unreadable", error.message, error.file, code="tracks-unreadable") for error in errors]
        for station in owners:
            own = [file for file in files if station.matches(file.header.path)]
            scan.stored += [(station.key, file) for file in own]
            if not own:
                scan.absent.add(station.key)
                message = (
                    f"No results of `sonarmix track` for {station.key} are here. "
                    "Check the drive, that `tracks` names the folder given as --out, and any `match`."
                )
                scan.notes.append(Note("warning", message, str(folder), code="tracks-folder-empty"))
        if stray := sum(file.listed and not any(one.matches(file.header.path) for one in owners) for file in files):
            message = f"The paths of {stray:,} recordings tracked here hold the `match` of no station that names it."
            scan.notes.append(Note("left out", message, str(folder), code="tracks-match-no-station"))


def _add_tracked_elsewhere(scan: Scan, stations: Stations, known: Mapping[str, File]) -> list[File]:
    """Add to `scan.found` the recordings of finished batches that are in no station's folder.

    One that is still where it was tracked is found there. One that is not at hand is found as its result describes
    it, if its station can use that result. Returns the files that had to be opened.
    """
    in_folders = {file.content for file in scan.found}
    holders = {file.recording: keys for file, keys in scan.found.items()}
    origins = {file.content: file.recording for file in known.values()}
    opened = []
    for key, stored in scan.stored:
        header = stored.header
        if not stored.listed or header.identity in in_folders:
            continue
        file = guarded(lambda path: _look_at(path, known), Path(header.path))
        if isinstance(file, File) and file.content == header.identity:
            opened += [] if file is known.get(file.path) else [file]
        elif any(header.signature == one.signature for one in stations[key].on_every_side()):
            # Results of sonarmix 0.1 lack the origin. The identity stands in until the recording turns up.
            origin = header.origin or origins.get(header.identity, header.identity)
            file = File(header.path, 0, 0, origin, header.identity, iso(header.start), iso(header.end), header.aim)
        else:
            continue
        scan.found[file] = holders.get(file.recording) or [*scan.found.get(file, []), key]
    return opened


def _remember(ledger: Ledger, files: Sequence[File]) -> None:
    if files:
        with ledger.writing() as db:
            db.executemany("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?, ?)", [file[:-1] for file in files])
            save_aims(db, {file.recording: file.aim for file in files if file.aim})


def scan_folders(ledger: Ledger, stations: Stations, progress: Progress) -> Scan:
    """Find the stations' recordings and stored results. Only files that are new or have changed are opened."""
    scan = Scan()
    with ledger.reading() as db:
        aims = read_aims(db)
        known = {
            row["path"]: File._make([*row, aims.get(row["recording"])]) for row in db.execute("SELECT * FROM files")
        }
        held = db.execute("SELECT id, river, station FROM recordings").fetchall()
    holders = _list_folders(stations, held, scan)
    unsaved: list[File] = []
    for done, (path, keys) in enumerate(holders.items(), start=1):
        file = guarded(lambda path: _look_at(path, known), path)
        if isinstance(file, InputError):
            scan.notes.append(unreadable(file, path))
        else:
            scan.found[file] = keys
            if file is not known.get(file.path):
                unsaved.append(file)
                progress("Looking at new files", done, len(holders))
        if len(unsaved) == _SAVE_EVERY:
            _remember(ledger, unsaved)
            unsaved.clear()
    _list_tracks(stations, scan)
    _remember(ledger, unsaved + _add_tracked_elsewhere(scan, stations, known))
    return scan


def _slot(start: str, station: Station) -> int:
    """Return the number of the nearest ten-minute mark, which the files of one schedule share."""
    time = datetime.fromisoformat(start)
    return round((time + station.for_recording(time, "", ()).clock_offset - datetime.min) / timedelta(minutes=10))


def choose_stations(scan: Scan, stations: Stations, held: Sequence[sqlite3.Row]) -> dict[str, StationKey]:
    """Return one station for each recording found, so that a copy in the other bank's folder counts once.

    Where there is a choice it goes to a station that has no file of its own for that time; then to one whose folder
    holds it now, or cannot be seen; then to the one that it had; then to the first in the season file. `held` are the
    ledger's rows of `recordings`. Each dispute adds a note to `scan`.
    """
    before = {row["id"]: key for row in held if (key := present_key(stations, row["river"], row["station"]))}
    starts = {row["id"]: row["start"] for row in held}
    seen: dict[str, set[StationKey]] = defaultdict(set)
    example = {}
    for file, keys in scan.found.items():
        seen[file.recording].update(keys)
        starts[file.recording], example[file.recording] = file.start, file.path
    options = {recording: {key} for recording, key in before.items()}
    options |= {recording: keys | options.get(recording, set()) for recording, keys in seen.items()}
    taken = {
        (key, _slot(starts[one], stations[key])) for one, keys in options.items() if len(keys) == 1 for key in keys
    }

    def rank(recording: str, key: StationKey) -> tuple[bool, bool, bool, int]:
        unseen = key not in seen[recording] | scan.absent
        crowded = (key, _slot(starts[recording], stations[key])) in taken
        return crowded, unseen, key != before.get(recording), list(stations).index(key)

    homes = {recording: min(options[recording], key=lambda key: rank(recording, key)) for recording in seen}
    disputes = defaultdict(list)
    for recording, home in homes.items():
        for other in sorted(options[recording] - {home}):
            disputes[home, other].append(example[recording])
    for (home, other), paths in disputes.items():
        message = (
            f"{paths[0]}{f' and {len(paths) - 1} more' if paths[1:] else ''} turned up under both {home} and "
            f"{other}, and counted once, for {home}. If that is wrong, keep each file only in its own station's folder."
        )
        scan.notes.append(Note("warning", message, code="recording-under-two-stations"))
    return homes
