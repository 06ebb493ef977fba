"""Tracking one file for the ledger. This runs in a worker process, and never opens the ledger itself.

Bringing the ledger up to date with the stations' folders. Each recording is saved as soon as it is tracked.
"""

import json
import math
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sonarmix.errors import InputError
from sonarmix.ledger import media
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.entries import NEAR_MISS_MM, POINT_FIELDS, Call, Station, Stations
from sonarmix.ledger.scan import File, choose_stations, scan_folders, unreadable
from sonarmix.ledger.store import Tracking, iso, recall, store
from sonarmix.notes import Note
from sonarmix.progress import Progress
from sonarmix.recordings import open_recording
from sonarmix.recordings.clips import write_clip
from sonarmix.recordings.echogram import EchogramBuilder
from sonarmix.recordings.recording import FrameBlock, Recording
from sonarmix.season.season_file import StationKey
from sonarmix.tracking import TrackResult, TrackSettings, rejected_only_for_length
from sonarmix.tracking.recording import track_recording
from sonarmix.workers import default_jobs, run_each

# A crossing track of salmon size that the tracker rejected is still shown to a person, from this confidence up.
_WORTH_A_LOOK = 0.15


@dataclass(frozen=True)
class Job:
    """Without a `clips` folder, no clips or echogram are saved."""

    path: Path
    settings: TrackSettings
    clips: Path | None


class _Onlooker:
    """Builds the echogram from the blocks that the tracker reads, so that the file is read once."""

    def __init__(self, recording: Recording) -> None:
        self._builder = EchogramBuilder(recording.frames, max_columns=2000)
        self._frames: list[np.ndarray] = []
        self._times: list[np.ndarray] = []

    def see(self, block: FrameBlock) -> None:
        self._builder.add(block)
        self._frames.append(block.first_frame + np.arange(len(block.times)))
        self._times.append(block.times.copy())

    def echogram(self) -> media.TimedEchogram:
        return media.TimedEchogram(self._builder.finish(), np.concatenate(self._frames), np.concatenate(self._times))


def _call(track: dict[str, Any], settings: TrackSettings) -> Call:
    if track["counted"]:
        return "counted"
    if track["direction"] == "none" or track["sonar_mm"] < settings.min_length_mm - NEAR_MISS_MM:
        return "rejected"
    if track["only_short"]:
        return "short"
    return "doubted" if track["confidence"] >= _WORTH_A_LOOK else "rejected"


def _rows(result: TrackResult, settings: TrackSettings) -> list[dict[str, Any]]:
    downstream = "right" if settings.upstream == "left" else "left"
    headings = {"up": settings.upstream, "down": downstream, "none": "none"}
    points, places = result.points[list(POINT_FIELDS)].to_numpy("<f4"), result.points.groupby("fish_id").indices
    rows = []
    for track in result.fish.assign(only_short=rejected_only_for_length(result.fish)).to_dict("records"):
        midline = result.midlines.get(track["fish_id"])
        stored = {
            "call": _call(track, settings),
            "time": iso(track["time"]),
            "heading": headings[track["direction"]],
            "points": points[places[track["fish_id"]]].tobytes(),
            "midline": midline
            and json.dumps({"frame": int(midline.frame), "points_m": midline.points_m.round(3).tolist()}),
            "clip": None,
        }
        if track["counted"] and track["sonar_mm"] < settings.min_length_mm:
            # It was wider than the fan: a salmon, of a length that nobody knows.
            stored |= {"sonar_mm": None, "sonar_sd_mm": None}
        rows.append({name: None if isinstance(v, float) and math.isnan(v) else v for name, v in track.items()} | stored)
    return rows


def _save_evidence(recording: Recording, rows: list[dict[str, Any]], onlooker: _Onlooker, clips: Path) -> str:
    """Give the likely fish their clips, and return the echogram's path."""
    folder = media.new_folder(recording)
    for row in rows:
        if row["call"] != "rejected":
            points = np.frombuffer(row["points"], "<f4").reshape(-1, len(POINT_FIELDS))
            measured = json.loads(row["midline"] or "null") or row
            blocks = media.cut(recording, media.Excerpt.around(points, (row["frame"], measured["frame"])))
            row["clip"] = f"{folder}/track-{row['fish_id']}.h5"
            with media.saving_to(clips):
                write_clip(clips / row["clip"], blocks)
    with media.saving_to(clips):
        media.write_echogram(clips / folder / "echogram.h5", onlooker.echogram())
    return f"{folder}/echogram.h5"


def track_for_ledger(job: Job) -> Tracking:
    recording = open_recording(job.path)
    origin, content = recording.origin, recording.identity
    onlooker = _Onlooker(recording)
    tracked = track_recording(recording, job.settings, on_block=onlooker.see if job.clips else None)
    rows = _rows(tracked.result, job.settings)
    return Tracking(
        recording=origin,
        content=content,
        path=str(job.path),
        start=recording.start_time,
        frames=int(tracked.result.frames),
        frame_rate=float(recording.frame_rate),
        spans=[(start, end) for start, end in tracked.spans.astype("datetime64[us]").tolist()],
        notes=list(tracked.notes),
        fish=rows,
        echogram=_save_evidence(recording, rows, onlooker, job.clips) if job.clips else None,
    )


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
            media.sweep(db, ledger.clips)
            work = _work(db, files, ledger.clips if plan.clips else None)
        if not work:
            return update
        progress("Tracking", 0, len(work))
        for done, (file, outcome) in enumerate(_trackings(work, ledger, plan), start=1):
            if isinstance(outcome, media.NoRoom):
                raise outcome
            if isinstance(outcome, InputError):
                update.notes.append(unreadable(outcome, file.path))
            else:
                with ledger.writing() as db:
                    store(db, files[file], outcome)
                update.tracked += 1
            del files[file]
            progress("Tracking", done, len(work))
