"""The Today page's figures: `daily`'s own count, made again whenever anything that it rests on has changed."""

import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from sonarmix.ledger.counts import read_tracked
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.stations import stations_of
from sonarmix.ledger.tower_counts import read_latest, read_typed
from sonarmix.ledger.update import Update
from sonarmix.notes import thin_warnings
from sonarmix.progress import Progress
from sonarmix.report import daily_text
from sonarmix.report.daily_text import RiverReport
from sonarmix.report.page import number
from sonarmix.report.sonar_state import is_grave, sonar_states
from sonarmix.review.mirror import Mirror
from sonarmix.review.requests import Json
from sonarmix.season.season_file import SeasonFile, load_season_file
from sonarmix.workflows import daily
from sonarmix.workflows.reach import Reach, find_reach

# The files with plots take seconds to write, so they wait for a pause in the review.
_QUIET_S = 4


def _river(report: RiverReport) -> Json:
    run, table = report.count.run.set_index("date"), daily_text.days_table(report).iloc[::-1]
    total = report.count.total
    return {
        "days": [
            {
                "label": f"{report.species}, {daily_text.day_label(report, day)}",
                "figure": number(run.loc[day, "estimate"]),
                "sentence": daily_text.day_sentence(report, day),
            }
            for day in report.days
        ],
        "day": f"{report.days[0]:%Y-%m-%d}",
        "run": {
            "label": f"{report.species} so far",
            "figure": number(total.value),
            "sentence": daily_text.against_goal(report),
            "value": None if pd.isna(total.value) else float(total.value),
            "goal": report.count.river.goal,
        },
        "findings": daily_text.findings(report),
        "table": {"columns": list(table.columns), "rows": table.to_numpy().tolist()},
        "sonars": [state._asdict() for state in sonar_states(report)],
    }


def shown(season: SeasonFile, count: daily.DailyCount) -> Json:
    """Return a count as plain values. A river with nothing counted yet has only its name and its silent sonars."""
    reports = {report.name: report for report in count.reports}
    rivers = []
    for name, river in season.rivers.items():
        idle = [{"station": one.name, "state": "silent", "why": "Nothing counted yet."} for one in river.stations]
        figures = _river(reports[name]) if name in reports else {"sonars": idle}
        rivers.append({"name": name, "start": str(river.start), "end": str(river.end), **figures})
    notes = [note for note in daily_text.newest_first(count.notes) if note.code != "sonar-silent"]
    warnings = sorted(thin_warnings(notes, listed_in="The full report").shown, key=is_grave, reverse=True)
    return {
        "rivers": rivers,
        "message": count.message,
        "warnings": [
            {"text": f"Could not read {note}" if note.kind == "unreadable" else str(note), "grave": is_grave(note)}
            for note in warnings
        ],
        "made": f"{count.made:%H:%M:%S} on {daily_text.day_name(count.made)} {count.made:%Y}",
    }


def file_stamps(paths: list[Path]) -> list[object]:
    """Return something that changes when any of these files does."""
    stamps: list[object] = []
    for path in paths:
        with suppress(OSError):
            stat = path.stat()
            stamps.append((path, stat.st_mtime_ns, stat.st_size))
    return stamps


@dataclass(frozen=True)
class Recount:
    """Asks for the count. `edits` is how many the server has saved, since a drive's clock may be too coarse to tell."""

    update: Update
    edits: int


@dataclass(frozen=True)
class Counted:
    """Holds what has changed since the last answer: the `today` of `shown`, and the `reach`. Either may be None.

    `written` says whether `daily`'s files all hold this count, and `unwritten` why some could not be replaced.
    """

    today: Json | None
    reach: Reach | None
    written: bool
    unwritten: list[str]


class Counter:
    """Is the job that counts a season and writes `daily`'s files, doing neither if nothing has changed."""

    def __init__(self, season_path: Path, *, writes: bool) -> None:
        self._request, self._writes = daily.Request(season_path), writes
        self._ledger = Mirror(Ledger.beside(season_path).path)
        self._stamp: object = None
        self._reach_stamp: object = None
        self._count: daily.DailyCount | None = None
        self._counted_at, self._written = 0.0, False
        self._unwritten: list[str] = []

    def _new_reach_stamp(self, season: SeasonFile) -> object:
        """Return something that changes with the time that is counted, but not with a verdict on a fish."""
        with self._ledger.reading() as db:
            return (
                file_stamps(daily.count_files(season)),
                [tuple(row) for row in db.execute("SELECT content, settings, river, station FROM recordings")],
                tuple(db.execute("SELECT count(*), count(undone_by) FROM edits WHERE action = 'no count'").fetchone()),
                read_latest(db),
            )

    def new_reach(self, season: SeasonFile) -> Reach | None:
        """Return the `Reach` if it may have changed since it was last returned, and else None."""
        self._ledger.refresh()
        stamp = self._new_reach_stamp(season)
        if stamp == self._reach_stamp:
            return None
        reach = find_reach(season, read_tracked(self._ledger, stations_of(season), []), read_typed(self._ledger))
        self._reach_stamp = stamp
        return reach

    def __call__(self, asked: Recount, progress: Progress) -> Counted:
        season, now = load_season_file(self._request.season_path), datetime.now()
        daily.check_request(season, self._request)

        def stamp() -> object:
            return (
                file_stamps([self._ledger.path, *daily.count_files(season)]),
                asked.edits,
                asked.update.notes,
                now.date(),
            )

        before, today, reach = stamp(), None, None
        if self._count is None or before != self._stamp:
            self._stamp, self._written = None, False
            self._ledger.refresh()
            self._count = daily.count_ledger(season, self._ledger, self._request, asked.update, progress, now)
            today, reach = shown(season, self._count), self.new_reach(season)
            self._stamp, self._counted_at = before, time.monotonic()
        quiet = today is None and time.monotonic() - self._counted_at > _QUIET_S
        if self._writes and not self._written and (today or quiet):
            out_dir = daily.out_dir_of(season, self._request)
            # If `daily` itself holds the lock, it is about to write the same. An older count must not follow it.
            try:
                with FileLock(out_dir / daily.LOCK, timeout=0):
                    if stamp() == before:
                        done = daily.write_outputs(season, self._request, self._count, quick=not quiet)
                        self._unwritten = list(map(str, done.unwritten)) if quiet else self._unwritten
                        self._written, self._counted_at = quiet and not done.unwritten, time.monotonic()
            except OSError as error:
                self._unwritten = [] if isinstance(error, Timeout) else [f"{out_dir}: it is NOT up to date ({error})."]
        return Counted(today, reach, self._written, self._unwritten)
