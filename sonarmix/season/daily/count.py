"""From the season file to the day's count, tracking whatever is new on the way."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.inseason import DAY, counted_until, estimate_inseason, last_hour_with_data
from sonarmix.escapement.rules import preset
from sonarmix.progress import Progress
from sonarmix.report.daily_text import RiverReport, alerts
from sonarmix.season.config import SeasonFile, StationKey
from sonarmix.season.inputs import load_season, shown
from sonarmix.season.ledger.database import Ledger
from sonarmix.season.ledger.entries import stations_of
from sonarmix.season.ledger.update import Plan, update_ledger
from sonarmix.season.tracked import Tracked, read_tracked

_BEING_WRITTEN_S = 120


@dataclass(frozen=True)
class Request:
    """Without a `day`, every day so far is reported. `live` expects recordings right up to the present hour."""

    season_path: Path
    out_dir: Path | None = None
    day: date | None = None
    all_files: bool = False
    jobs: int | None = None
    project: bool = False
    live: bool = False


@dataclass(frozen=True, eq=False)
class DailyCount:
    reports: list[RiverReport]
    notes: list[Note]
    newly_tracked: int
    recordings: dict[str, str]


def check(season: SeasonFile, request: Request) -> None:
    if not season.rivers:
        raise InputError("There is no river to count. Add a section such as [rivers.Chena].", season.path)
    if request.day and not any(river.start <= request.day <= river.end for river in season.rivers.values()):
        seasons = "; ".join(f"{name} {river.start} to {river.end}" for name, river in season.rivers.items())
        raise InputError(f"{request.day} is outside the season ({seasons}). Correct --date, or the file.", season.path)


def _just_begun(note: Note) -> bool:
    """A file that the sonar has just made has no whole frame yet, and there is nothing wrong with it."""
    with suppress(OSError):
        return note.kind == "unreadable" and abs(time.time() - Path(note.file).stat().st_mtime) < _BEING_WRITTEN_S
    return False


def _track(season: SeasonFile, request: Request, progress: Progress) -> tuple[dict[StationKey, Tracked], int]:
    stations = stations_of(season)
    if not stations:
        return {}, 0
    ledger = Ledger.beside(season.path)
    with ledger.sole_tracker(progress):
        update = update_ledger(ledger, stations, Plan(request.all_files, request.day, request.jobs), progress)
    notes = [note for note in update.notes if not (request.live and _just_begun(note))]
    return read_tracked(ledger, stations, notes), update.tracked


def _reach(data: SeasonData, request: Request, now: datetime) -> dict[str, pd.Timestamp]:
    """The moment up to which each river is reported. One that has not begun is left out."""
    expected = pd.Timestamp(now).floor("h" if request.live else "D")
    reach = {}
    for river in data.rivers:
        until = counted_until(last_hour_with_data(river), river, expected)
        if request.day:
            midnight = pd.Timestamp(request.day) + DAY
            unfinished = request.day == now.date() and until is not None and midnight - DAY < until < midnight
            until = until if unfinished else midnight
        if until is not None and until > river.days[0]:
            reach[river.name] = until
    return reach


def _outside_season(river: RiverData) -> list[Note]:
    """Counting often goes on past the planned end, and the report must not stop there unnoticed."""
    days = pd.concat([river.tower["time"], river.coverage["time"]]).dt.normalize()
    outside = days[~days.isin(river.days)]
    if outside.empty:
        return []
    message = (
        f"Counts on {outside.nunique()} days from {outside.min():%Y-%m-%d} to {outside.max():%Y-%m-%d} are left out, "
        f"being outside the season ({river.start} to {river.end}). Change `start` or `end`, or check the sonar's clock."
    )
    return [Note("warning", message, place=river.name)]


def _projected(
    season: SeasonFile, data: SeasonData, reports: list[RiverReport]
) -> tuple[list[RiverReport], list[Note]]:
    from sonarmix.escapement.recommended import project

    through = max(report.count.day for report in reports).date()
    estimate = project(data, preset("recommended", season.rules), through=through)
    totals = estimate.totals.set_index(["river", "species"])
    rows = [totals.loc[report.name, report.count.river.species[0]] for report in reports]
    return [replace(report, projection=row) for report, row in zip(reports, rows, strict=True)], estimate.notes


def count_season(season: SeasonFile, request: Request, progress: Progress, now: datetime) -> DailyCount:
    tracked, newly_tracked = _track(season, request, progress)
    rules = preset("plan", season.rules)
    data, notes = load_season(season, dict(tracked.items()), rules, counts_only=not request.project)
    notes = [note for station in tracked.values() for note in station.notes] + notes
    reach = _reach(data, request, now)
    reports = [
        RiverReport(estimate_inseason(river, rules, reach[river.name]), rules)
        for river in data.rivers
        if river.name in reach
    ]
    if request.project and reports:
        progress("Projecting the run", 0, 1)
        reports, model_notes = _projected(season, data, reports)
        notes += model_notes
    notes = [note for report in reports for note in alerts(report)] + notes
    notes += [
        Note("warning", f"Nothing has been counted yet from {river.start} to {river.end}.", place=river.name)
        for river in data.rivers
        if river.name not in reach
    ]
    notes += [note for river in data.rivers for note in _outside_season(river)]
    return DailyCount(
        reports=reports,
        notes=[replace(note, file=shown(note.file, season)) if note.file else note for note in notes],
        newly_tracked=newly_tracked,
        recordings={path: digest for station in tracked.values() for path, digest in station.checksums.items()},
    )
