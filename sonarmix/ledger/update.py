"""Bringing the ledger up to date with the stations' folders.

A recording that the ledger lacks is taken from a stored result of the same content and signature if there is one,
and is otherwise tracked. Each is saved as soon as it is ready, so a run that is killed loses little.
"""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path

import numpy as np

from sonarmix.errors import InputError
from sonarmix.ledger import backups, media, track_files
from sonarmix.ledger.aims import read_aims, recall_windows
from sonarmix.ledger.concerns import concerns
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.scan import File, Scan, choose_stations, scan_folders, unreadable
from sonarmix.ledger.stations import Station, Stations, present_key
from sonarmix.ledger.store import POINT_FIELDS, change_id, fish_rows, store
from sonarmix.ledger.strata import View, files_of_the_hour, find_strata
from sonarmix.notes import Note
from sonarmix.progress import Progress
from sonarmix.recordings import open_recording
from sonarmix.recordings.read_ahead import read_in_turn
from sonarmix.season.station import StationKey
from sonarmix.tracking import TrackSettings
from sonarmix.tracking.recording import TrackedRecording, track_recording
from sonarmix.workers import default_jobs, guarded, run_each

_Outcome = tuple[TrackedRecording, media.SavedMedia] | InputError
# Stored results by identity and signature.
_Stored = Mapping[tuple[str, str], track_files.TrackFile]


@dataclass(frozen=True)
class UpdateOptions:
    """Says which files to track, and how.

    Attributes:
        all_files: Take every recording, not only each stratum's file of the hour.
        through: Leave out recordings that start after this day.
        jobs: How many files to track at once.
        clips: Save media for what is tracked.
        cache: A folder that is read like a station's `tracks`, and is given every new result.
        media_of: The ledger whose media to consult, if the one being updated is a copy without them.
    """

    all_files: bool = False
    through: date | None = None
    jobs: int | None = None
    clips: bool = True
    cache: Path | None = None
    media_of: Ledger | None = None


@dataclass
class Update:
    """Tells how many recordings were `tracked`, and how many were `reused` from stored results."""

    tracked: int = 0
    reused: int = 0
    notes: list[Note] = field(default_factory=list)


@dataclass(frozen=True)
class _Job:
    path: Path
    settings: TrackSettings
    folder: Path | None


def _track(job: _Job) -> tuple[TrackedRecording, media.SavedMedia]:
    """Track one file, and save its media if the job has a folder for it. This runs in a worker, and opens no ledger."""
    recording = open_recording(job.path)
    if job.folder is None:
        return track_recording(recording, job.settings), media.SavedMedia()
    echogram = media.EchogramCollector(recording)
    tracked = track_recording(recording, job.settings, on_block=echogram.add)
    excerpts = {}
    for row in fish_rows(tracked, job.settings):
        if row["call"] != "rejected":
            points = np.frombuffer(row["points"], "<f4").reshape(-1, len(POINT_FIELDS))
            measured = json.loads(row["midline"] or "null") or row
            excerpts[row["fish_id"]] = media.Excerpt.around(points, (row["frame"], measured["frame"]))
    return tracked, media.save_media(recording, excerpts, echogram.finish(), job.folder)


def _work(db: sqlite3.Connection, files: Mapping[File, Station], clips: Path | None) -> dict[File, Station]:
    """Return one copy of each content that could change the ledger. The plainest name is taken for the original's."""
    held = {row["id"]: row for row in db.execute("SELECT id, frames, settings, echogram FROM recordings")}
    frames = dict(db.execute("SELECT content, frames FROM copies"))

    def is_news(file: File) -> bool:
        row = held.get(file.recording)
        if not row or file.content not in frames:
            return True
        if frames[file.content] < row["frames"]:
            return False
        if row["settings"] != files[file].signature:
            return True
        return bool(clips and row["echogram"] and media.lost_media(db, clips, row["id"], row["echogram"]))

    work: dict[str, File] = {}
    for file in sorted(filter(is_news, files), key=lambda f: (f.start, -f.size, len(Path(f.path).name), len(f.path))):
        work.setdefault(file.content, file)
    return {file: files[file] for file in work.values()}


def _outcomes(
    work: Mapping[File, Station], stored: _Stored, ledger: Ledger, options: UpdateOptions, update: Update
) -> Iterator[tuple[File, _Outcome]]:
    """Yield each file's result, from `stored` where possible and else by tracking, and tally them in `update`."""
    jobs = {}
    for file, station in work.items():
        if known := stored.get((file.content, station.signature)):
            tracked = guarded(track_files.TrackFile.load, known)
            if isinstance(tracked, TrackedRecording):
                update.reused += 1
                tracked = replace(tracked, path=file.path, origin=file.recording, aim=tracked.aim or file.aim)
                yield file, (tracked, media.SavedMedia())
                continue
            if known.listed:
                update.notes.append(Note("unreadable", tracked.message, str(known.path), code="tracks-unreadable"))
        # A file of no size is known only from its stored result, and its path may hold some other recording by now.
        if file.size:
            folder = ledger.clips / media.new_folder_name(datetime.fromisoformat(file.start))
            jobs[_Job(Path(file.path), station.settings, folder if options.clips else None)] = file
        else:
            yield file, InputError("It is not at hand, and has no stored tracks that can be used. Plug in its drive.")
    if folders := [job.folder.name for job in jobs if job.folder]:
        with ledger.writing() as db:
            media.own_folders(db, folders)
    with read_in_turn([job.path for job in jobs]):
        for job, outcome in run_each(_track, jobs, options.jobs or default_jobs()):
            if not isinstance(outcome, InputError):
                update.tracked += 1
                if options.cache:
                    name = track_files.stored_name(job.path, [outcome[0].identity, outcome[0].signature])
                    track_files.save_tracked(outcome[0], options.cache / track_files.FOLDER / name)
            yield jobs[job], outcome


def _settle_ids(ledger: Ledger, scan: Scan) -> None:
    """Give their true ids to recordings that were stored under their identity while they were not at hand."""
    with ledger.reading() as db:
        held = dict(db.execute("SELECT id, content FROM recordings"))
    true_ids = {f.recording: f.content for f in scan.found if f.content in held and f.recording not in held}
    if true_ids:
        with ledger.writing() as db:
            for origin, identity in true_ids.items():
                change_id(db, identity, origin)


def _signature_notes(scan: Scan, stations: Stations, stored: _Stored) -> list[Note]:
    """Return a note for each batch with results that its station cannot use, and that no other result replaces."""
    at_hand = {file.content for file in scan.found}
    usable = {
        file.header.identity
        for key, file in scan.stored
        if any((file.header.identity, one.signature) in stored for one in stations[key].on_every_side())
    }
    unusable = Counter(
        (key, file.path.parent.parent, file.header.signature, file.header.identity in at_hand)
        for key, file in scan.stored
        if file.listed and file.header.identity not in usable
    )
    notes = []
    for (key, folder, signature, found), count in unusable.items():
        needed = stations[key].signature
        why = (
            f'The results of {count:,} recordings are not used: they are by "{signature}", but {key} needs "{needed}".'
        )
        if found:
            message = f"{why} The recordings themselves are tracked instead."
            notes.append(Note("check", message, str(folder), code="tracks-other-settings"))
        else:
            message = f"{why} The recordings are not at hand: plug in their drive, or run `sonarmix track` again."
            notes.append(Note("warning", message, str(folder), code="tracks-other-settings-recording-absent"))
    return notes


def _unfinished_notes(scan: Scan) -> list[Note]:
    """Return a warning for each folder in which no batch has finished, if some of its recordings are not at hand."""
    at_hand = {file.content for file in scan.found}
    finished = {file.path.parent for _, file in scan.stored if file.listed}
    lost = {f.path for _, f in scan.stored if f.path.parent not in finished and f.header.identity not in at_hand}
    message = (
        "`sonarmix track` has not finished here, so the results of {:,} recordings that are not at hand are not used. "
        "Run it again: finished files are skipped."
    )
    return [
        Note("warning", message.format(count), str(folder), code="tracks-unfinished")
        for folder, count in Counter(path.parent.parent for path in sorted(lost)).items()
    ]


def _rehome(ledger: Ledger, stations: Stations, scan: Scan) -> dict[str, StationKey]:
    """Return the station of each recording found or held. Those that turn out to be another station's are moved."""
    with ledger.reading() as db:
        held = db.execute("SELECT id, river, station, start FROM recordings").fetchall()
    before = {row["id"]: present_key(stations, row["river"], row["station"]) for row in held}
    homes = choose_stations(scan, stations, held)
    if moved := [(*home, recording) for recording, home in homes.items() if before.get(recording, home) != home]:
        with ledger.writing() as db:
            db.executemany("UPDATE recordings SET river = ?, station = ? WHERE id = ?", moved)
    return {recording: key for recording, key in before.items() if key} | homes


def _view(file: File, station: Station) -> View:
    offset = file.under(station).clock_offset
    return View(datetime.fromisoformat(file.start) + offset, datetime.fromisoformat(file.end) + offset, file.aim)


def _of_the_hour(files: list[File], station: Station) -> set[str]:
    """Return the recordings, among one station's, that are some stratum's file of the hour."""
    fullest = list({file.recording: file for file in sorted(files, key=lambda file: file.end)}.values())
    views = [_view(file, station) for file in fullest]
    chosen = files_of_the_hour(views, find_strata(views) if station.described.strata else [""] * len(views))
    return {file.recording for file, taken in zip(fullest, chosen, strict=True) if taken}


def _wanted_files(
    ledger: Ledger, stations: Stations, options: UpdateOptions, scan: Scan, stored: _Stored
) -> dict[File, Station]:
    """Return the files to count, each with its station as that stood at the time."""
    homes = _rehome(ledger, stations, scan)
    with ledger.reading() as db:
        aims = read_aims(db)
        held = [
            File(row["path"], 0, 0, row["id"], row["content"], row["start"], row["end"], aims.get(row["id"]))
            for row in db.execute("SELECT id, path, content, start, end FROM recordings")
        ]
    chosen = {file.recording for file in (scan.found if options.all_files else held)}
    for key, station in () if options.all_files else stations.items():
        chosen |= _of_the_hour([file for file in (*held, *scan.found) if homes.get(file.recording) == key], station)
    wanted, passed_over = {}, set()
    for file in scan.found:
        station = file.under(stations[homes[file.recording]])
        if options.through and _view(file, station).start.date() > options.through:
            continue
        if file.recording not in chosen:
            passed_over.add(file.recording)
        elif file.size:
            wanted[file] = station
        else:
            # It cannot be tracked again, so a result from before a change of side must serve.
            served = (one for one in station.on_every_side() if (file.content, one.signature) in stored)
            wanted[file] = next(served, station)
    if passed_over:
        message = (
            f"Recordings that are not at the top of an hour: {len(passed_over)}. Each stratum has an earlier file in "
            "their hour or those beside it. Add --all to track them too."
        )
        scan.notes.append(Note("left out", message, code="recordings-not-top-of-hour"))
    return wanted


def update_ledger(ledger: Ledger, stations: Stations, options: UpdateOptions, progress: Progress) -> Update:
    """Add what is new, has grown, or was tracked under other settings. The caller holds `sole_tracker`.

    A file that cannot be read gets a note and stops nothing. A full disk raises `media.NoRoom`. The ledger is checked
    first, and backed up afterwards if that is due.
    """
    if options.media_of:
        options.media_of.check()
        update = _bring_up_to_date(ledger, stations, options, progress)
        update.notes += concerns(options.media_of)
    else:
        backups.before_work(ledger)
        update = _bring_up_to_date(ledger, stations, options, progress)
        update.notes += backups.look_after(ledger)
    return update


def _bring_up_to_date(ledger: Ledger, stations: Stations, options: UpdateOptions, progress: Progress) -> Update:
    scan = scan_folders(ledger, stations, progress)
    _settle_ids(ledger, scan)
    recall_windows(ledger, options.media_of or ledger)
    stored = {(file.header.identity, file.header.signature): file for _, file in scan.stored}
    files = _wanted_files(ledger, stations, options, scan, stored)
    update = Update(notes=scan.notes + _signature_notes(scan, stations, stored) + _unfinished_notes(scan))
    if options.cache:
        cached, _ = track_files.list_track_files(options.cache)
        stored |= {(file.header.identity, file.header.signature): file for file in cached}
    # If one copy of a recording cannot be read, the next round tries another.
    while True:
        with ledger.reading() as db:
            media.sweep(db, ledger.clips)
            work = _work(db, files, ledger.clips if options.clips else None)
        if not work:
            return update
        progress("Tracking", 0, len(work))
        for done, (file, outcome) in enumerate(_outcomes(work, stored, ledger, options, update), start=1):
            if isinstance(outcome, media.NoRoom):
                raise outcome
            if isinstance(outcome, InputError):
                update.notes.append(unreadable(outcome, file.path))
            else:
                with ledger.writing() as db:
                    store(db, files[file], *outcome)
            del files[file]
            progress("Tracking", done, len(work))
