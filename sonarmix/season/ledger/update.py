"""Bringing the ledger up to date with the stations' folders. Each recording is saved as soon as it is tracked."""

import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from pathlib import Path

from sonarmix.errors import InputError, Note
from sonarmix.progress import Progress
from sonarmix.season.config import StationKey
from sonarmix.season.ledger import evidence
from sonarmix.season.ledger.database import Ledger
from sonarmix.season.ledger.entries import Station, Stations
from sonarmix.season.ledger.scan import File, choose_stations, scan_folders, unreadable
from sonarmix.season.ledger.store import Tracking, recall, store
from sonarmix.season.ledger.worker import Job, track_for_ledger
from sonarmix.workflows.workers import default_jobs, run_each

_FIRST_PERIOD = timedelta(minutes=20)
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Plan:
    """Which files to track, and how. `memo` is a second ledger that spares work and is given every new result."""

    all_files: bool = False
    through: date | None = None
    jobs: int | None = None
    clips: bool = True
    memo: Ledger | None = None


@dataclass
class Update:
    tracked: int = 0
    notes: list[Note] = field(default_factory=list)


def at_top_of_hour(start: datetime, end: datetime) -> bool:
    """Whether a minute of it, or half of a shorter one, falls in the first 20 minutes of an hour."""
    hour = start.replace(minute=0, second=0, microsecond=0)
    overlaps = [min(end, top + _FIRST_PERIOD) - max(start, top) for top in (hour, hour + _HOUR)]
    return max(overlaps) >= min(timedelta(minutes=1), (end - start) / 2)


def _work(db: sqlite3.Connection, files: Mapping[File, Station], clips: Path | None) -> dict[File, Station]:
    """One copy of each content that could change the ledger. The plainest name is taken for the original's."""
    held = {row["id"]: row for row in db.execute("SELECT id, frames, settings, echogram FROM recordings")}
    frames = dict(db.execute("SELECT content, frames FROM copies"))

    def is_news(file: File) -> bool:
        row = held.get(file.recording)
        if not row or file.content not in frames:
            return True
        lost_clips = clips is not None and not (clips / (row["echogram"] or "")).is_file()
        return (row["settings"] != files[file].signature or lost_clips) and frames[file.content] >= row["frames"]

    work: dict[str, File] = {}
    for file in sorted(filter(is_news, files), key=lambda f: (f.start, -f.size, len(Path(f.path).name), len(f.path))):
        work.setdefault(file.content, file)
    return {file: files[file] for file in work.values()}


def _trackings(
    work: Mapping[File, Station], ledger: Ledger, plan: Plan
) -> Iterator[tuple[File, Tracking | InputError]]:
    jobs = {}
    for file, station in work.items():
        known = None
        if plan.memo:
            with plan.memo.reading() as db:
                known = recall(db, station, file.content)
        if known:
            yield file, replace(known, path=file.path)
        else:
            jobs[Job(Path(file.path), station.settings, ledger.clips if plan.clips else None)] = file
    for job, outcome in run_each(track_for_ledger, jobs, plan.jobs or default_jobs()):
        if plan.memo and isinstance(outcome, Tracking):
            with plan.memo.writing() as db:
                store(db, work[jobs[job]], outcome)
        yield jobs[job], outcome


def _wanted_files(
    ledger: Ledger, stations: Stations, plan: Plan, progress: Progress
) -> tuple[dict[File, Station], list[Note]]:
    """The files to count, each with its station. Recordings that turn out to be another station's are moved."""
    scan = scan_folders(ledger, stations, progress)
    with ledger.reading() as db:
        held = {row["id"]: row for row in db.execute("SELECT id, river, station, start FROM recordings")}
    homes = choose_stations(scan, stations, list(held.values()))
    moved = [
        (*home, recording)
        for recording, home in homes.items()
        if recording in held and home != StationKey(held[recording]["river"], held[recording]["station"])
    ]
    if moved:
        with ledger.writing() as db:
            db.executemany("UPDATE recordings SET river = ?, station = ? WHERE id = ?", moved)
    wanted, passed_over = {}, set()
    for file in scan.found:
        start, end = datetime.fromisoformat(file.start), datetime.fromisoformat(file.end)
        if plan.through and start.date() > plan.through:
            continue
        if plan.all_files or file.recording in held or at_top_of_hour(start, end):
            wanted[file] = stations[homes[file.recording]]
        else:
            passed_over.add(file.recording)
    if passed_over:
        message = f"Recordings that are not at the top of an hour: {len(passed_over)}. Add --all to track them too."
        scan.notes.append(Note("left out" if wanted or held else "warning", message))
    return wanted, scan.notes


def update_ledger(ledger: Ledger, stations: Stations, plan: Plan, progress: Progress) -> Update:
    """Track what is new, has grown, or was tracked under other settings. The caller holds `sole_tracker`."""
    files, notes = _wanted_files(ledger, stations, plan, progress)
    update = Update(notes=notes)
    # If one copy of a recording cannot be read, the next round tries another.
    while True:
        with ledger.reading() as db:
            evidence.sweep(db, ledger.clips)
            work = _work(db, files, ledger.clips if plan.clips else None)
        if not work:
            return update
        progress("Tracking", 0, len(work))
        for done, (file, outcome) in enumerate(_trackings(work, ledger, plan), start=1):
            if isinstance(outcome, evidence.NoRoom):
                raise outcome
            if isinstance(outcome, InputError):
                update.notes.append(unreadable(outcome, file.path))
            else:
                with ledger.writing() as db:
                    store(db, files[file], outcome)
                update.tracked += 1
            del files[file]
            progress("Tracking", done, len(work))
