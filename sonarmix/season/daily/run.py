"""One day's run, and the watch that repeats it."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

from sonarmix.errors import InputError
from sonarmix.escapement.rules import preset
from sonarmix.output import checksums, write_csv, write_run, write_text
from sonarmix.progress import Progress, silent
from sonarmix.report import daily_text
from sonarmix.report.daily import inseason_table, write_daily_page, write_daily_workbook
from sonarmix.report.satellite import satellite_message
from sonarmix.season.config import SeasonFile, load_season_file
from sonarmix.season.daily.count import DailyCount, Request, check, count_season
from sonarmix.season.inputs import input_files, shown
from sonarmix.season.ledger.database import SCHEMA_VERSION
from sonarmix.season.ledger.entries import stations_of
from sonarmix.season.locks import exclusive
from sonarmix.tables.marks.reading import SUFFIXES
from sonarmix.tables.source import find_files


@dataclass(frozen=True, eq=False)
class Daily:
    """`unwritten` says which outputs could not be replaced, and why."""

    count: DailyCount
    out_dir: Path
    unwritten: list[InputError]

    @property
    def message(self) -> list[str]:
        return _message(self.count)


def _message(count: DailyCount) -> list[str]:
    return [line for report in count.reports for line in satellite_message(report)]


def _count_files(season: SeasonFile) -> list[Path]:
    rivers = season.rivers.values()
    tables = [table for river in rivers for table in (*river.tower.values(), *(one.marks for one in river.stations))]
    return [season.path, *(path for table in tables if table for path in find_files(table.path, SUFFIXES))]


def _write_run(season: SeasonFile, request: Request, count: DailyCount, path: Path) -> None:
    inputs = checksums(input_files(season) if request.project else _count_files(season)) | count.recordings
    write_run(
        path.parent,
        "daily",
        settings={
            "date": request.day,
            "all": request.all_files,
            "project": request.project,
            "rules": preset("plan", season.rules).model_dump(),
            "stations": {str(key): station.signature for key, station in stations_of(season).items()},
            "ledger_schema": SCHEMA_VERSION,
        },
        inputs={shown(file, season): digest for file, digest in inputs.items()},
        seed=0 if request.project else None,
        diagnostics={
            "newly_tracked": count.newly_tracked,
            "stop_rule_met": {report.name: report.count.stop_rule_met for report in count.reports},
            "notes": [vars(note) for note in count.notes],
        },
    )


def _write(season: SeasonFile, request: Request, count: DailyCount, out_dir: Path) -> Daily:
    """One file that is open in Excel must not keep the day's number from being sent."""
    writers: dict[str, Callable[[Path], None]] = {
        "message.txt": partial(write_text, "".join(f"{line}\n" for line in _message(count))),
        "inseason.csv": partial(write_csv, inseason_table(count.reports)),
        "inseason.xlsx": partial(write_daily_workbook, count.reports, count.notes),
        "report.html": partial(write_daily_page, count.reports, count.notes),
        "run.json": partial(_write_run, season, request, count),
    }
    unwritten = []
    for name, write in writers.items():
        try:
            for left_by_a_kill in out_dir.glob(f".partial-*-{name}"):
                left_by_a_kill.unlink()
            write(out_dir / name)
        except OSError as error:
            cure = "Close it if it is open in another program, check that the disk has room, and run again."
            unwritten.append(InputError(f"It is NOT up to date ({error.strerror or error}). {cure}", out_dir / name))
    return Daily(count, out_dir, unwritten)


def _same(one: DailyCount, other: DailyCount) -> bool:
    def words(count: DailyCount) -> list[object]:
        return [count.notes, count.recordings, *map(daily_text.summary, count.reports)]

    return words(one) == words(other) and inseason_table(one.reports).equals(inseason_table(other.reports))


def run_daily(request: Request, progress: Progress = silent, last: Daily | None = None) -> Daily:
    """Track, count and write. If nothing has changed since `last`, that is returned and nothing is written."""
    season = load_season_file(request.season_path)
    check(season, request)
    out_dir = request.out_dir or season.path.parent / "daily"
    # Counting is inside the lock too, or a slow run could write its older numbers over a quick one's.
    with exclusive(out_dir / ".daily.lock", progress):
        count = count_season(season, request, progress, datetime.now())
        if last and not last.unwritten and _same(last.count, count):
            return last
        return _write(season, request, count, out_dir)


def watch_daily(request: Request, every_s: float) -> Iterator[Daily | InputError]:
    """The first count, then each that differs. Later trouble, such as a sheet caught half-saved, is told once."""
    request = replace(request, live=True)
    last, trouble = run_daily(request), ""
    yield last
    while True:
        time.sleep(every_s)
        try:
            latest = run_daily(request, last=last)
        except (InputError, OSError) as error:
            if str(error) != trouble:
                yield error if isinstance(error, InputError) else InputError(f"{error}. Check the drive.")
            trouble = str(error)
            continue
        if latest is not last or trouble:
            yield latest
        last, trouble = latest, ""
