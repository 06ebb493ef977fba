"""The `daily` command: track whatever is new, count the season so far and write the report, once or on a watch."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.escapement.data import RiverData, SeasonData
from sonarmix.escapement.inseason import DAY, counted_until, estimate_inseason, last_hour_with_data
from sonarmix.escapement.periods import reaches
from sonarmix.escapement.rules import Rules, preset
from sonarmix.ledger import backups
from sonarmix.ledger.counts import read_tracked
from sonarmix.ledger.database import SCHEMA_VERSION, Ledger, exclusive
from sonarmix.ledger.stations import stations_of
from sonarmix.ledger.tower_counts import read_typed
from sonarmix.ledger.update import Update, UpdateOptions, update_ledger
from sonarmix.notes import Note
from sonarmix.output import checksums, write_csv, write_run, write_text
from sonarmix.progress import Progress, silent
from sonarmix.report import daily_text
from sonarmix.report.daily import inseason_table, write_daily_page, write_daily_workbook
from sonarmix.report.daily_text import CAUTION_COLUMNS, RiverReport, alerts, satellite_message
from sonarmix.season.inputs import input_files, load_season, shown
from sonarmix.season.season_file import SeasonFile, load_season_file
from sonarmix.season.sonar import StationTracks
from sonarmix.season.station import StationKey
from sonarmix.season.typed_tower import TypedCount
from sonarmix.tables.marks.reading import SUFFIXES
from sonarmix.tables.reading.source import find_files

# In the output folder. Whoever holds it may write there.
LOCK = ".daily.lock"
_BEING_WRITTEN_S = 120


@dataclass(frozen=True)
class Request:
    """Holds `daily`'s options. Without a `day`, all so far are reported. `live` expects files up to this hour."""

    season_path: Path
    out_dir: Path | None = None
    day: date | None = None
    all_files: bool = False
    jobs: int | None = None
    project: bool = False
    live: bool = False


@dataclass(frozen=True, eq=False)
class DailyCount:
    """Holds a report for each river that has begun. `recordings` has each one's content identity, by path."""

    reports: list[RiverReport]
    notes: list[Note]
    newly_tracked: int
    newly_reused: int
    recordings: dict[str, str]
    made: datetime
    typed: list[TypedCount]

    @property
    def message(self) -> list[str]:
        """Return the lines to send by satellite messenger."""
        return [line for report in self.reports for line in satellite_message(report)]


def check_request(season: SeasonFile, request: Request) -> None:
    """Raise `InputError` if the season has no river, or the day asked for is outside it."""
    if not season.rivers:
        raise InputError("There is no river to count. Add a section such as [rivers.Chena].", season.path)
    if request.day and not any(river.start <= request.day <= river.end for river in season.rivers.values()):
        seasons = "; ".join(f"{name} {river.start} to {river.end}" for name, river in season.rivers.items())
        raise InputError(f"{request.day} is outside the season ({seasons}). Correct --date, or the file.", season.path)


def _just_begun(note: Note) -> bool:
    """Return whether an unreadable file is only one that the sonar has just made, with no whole frame yet."""
    with suppress(OSError):
        return note.kind == "unreadable" and abs(time.time() - Path(note.file).stat().st_mtime) < _BEING_WRITTEN_S
    return False


def track_new(season: SeasonFile, request: Request, progress: Progress) -> Update:
    """Bring the ledger up to date with the stations' folders, and return what that did."""
    stations, ledger = stations_of(season), Ledger.beside(season.path)
    if not (stations or ledger.path.exists()):
        return Update()
    with ledger.sole_tracker(progress):
        if not stations:
            # It holds only typed tower counts, which need their backups too.
            backups.before_work(ledger)
            return Update(notes=backups.look_after(ledger))
        update = update_ledger(ledger, stations, UpdateOptions(request.all_files, request.day, request.jobs), progress)
    return replace(update, notes=[note for note in update.notes if not (request.live and _just_begun(note))])


def _report_until(data: SeasonData, request: Request, now: datetime) -> dict[str, pd.Timestamp]:
    """Return the moment up to which each river is reported. One that has not begun is left out."""
    expected = pd.Timestamp(now).floor("h" if request.live else "D")
    until_by_river = {}
    for river in data.rivers:
        until = counted_until(last_hour_with_data(river), river, expected)
        if request.day:
            midnight = pd.Timestamp(request.day) + DAY
            unfinished = request.day == now.date() and until is not None and midnight - DAY < until < midnight
            until = until if unfinished else midnight
        if until is not None and until > river.days[0]:
            until_by_river[river.name] = until
    return until_by_river


def _outside_season(river: RiverData) -> list[Note]:
    """Return a warning of counts outside the season, since counting often goes on past the planned end."""
    days = pd.concat([river.tower["time"], river.coverage["time"], river.whole_days["date"]]).dt.normalize()
    outside = days[~days.isin(river.days)]
    if outside.empty:
        return []
    message = (
        f"Counts on {outside.nunique()} days from {outside.min():%Y-%m-%d} to {outside.max():%Y-%m-%d} are left out, "
        f"being outside the season ({river.start} to {river.end}). Change `start` or `end`, or check the sonar's clock."
    )
    return [Note("warning", message, place=river.name, code="counts-outside-season")]


def _files_in_doubt(
    river: RiverData, tracked: Mapping[StationKey, StationTracks], notes: list[Note]
) -> Counter[tuple[str, pd.Timestamp]]:
    """Return how many of the files that count have a caution, by station and day."""
    outranked = {note.file for note in notes if note.code == "marks-outrank-tracker"}
    found: Counter[tuple[str, pd.Timestamp]] = Counter()
    for key, one in tracked.items():
        if key.river == river.name:
            files = one.spans[(one.spans["caution"] != "") & ~one.spans["source"].isin(outranked)]
            found.update((key.station, day) for day in files.drop_duplicates("source")["start"].dt.normalize())
    return found


def _cautions(
    river: RiverData, tracked: Mapping[StationKey, StationTracks], rules: Rules, notes: list[Note]
) -> pd.DataFrame:
    """Return `RiverReport.cautions`: the files in doubt, their salmon up or down, and those as a share of the day's."""
    days, doubted = [day for _, day in _files_in_doubt(river, tracked, notes).elements()], set()
    for key, one in tracked.items():
        if key.river == river.name:
            doubted |= set(one.fish.loc[one.fish["caution"] != "", ["file", "place"]].itertuples(index=False))
    salmon = river.fish[reaches(river.fish, rules.min_length_mm) & (river.fish["role"] != "sample")]
    theirs = pd.Series([pair in doubted for pair in zip(salmon["file"], salmon["place"], strict=True)], dtype=float)
    by_day = theirs.groupby(salmon["time"].dt.normalize().to_numpy())
    columns = (pd.Series(pd.DatetimeIndex(days)).value_counts(), by_day.sum(), by_day.mean())
    table = pd.DataFrame(dict(zip(CAUTION_COLUMNS, columns, strict=True))).fillna(0)
    return table[table.any(axis=1)]


def _projected(
    season: SeasonFile, data: SeasonData, reports: list[RiverReport]
) -> tuple[list[RiverReport], list[Note]]:
    """Return the reports with the recommended method's projected totals, and that fit's notes."""
    from sonarmix.escapement.recommended import project

    through = max(report.count.day for report in reports).date()
    estimate = project(data, preset("recommended", season.rules), through=through)
    totals = estimate.totals.set_index(["river", "species"])
    rows = [totals.loc[report.name, report.count.river.species[0]] for report in reports]
    return [replace(report, projection=row) for report, row in zip(reports, rows, strict=True)], estimate.notes


def count_season(season: SeasonFile, request: Request, progress: Progress, now: datetime) -> DailyCount:
    """Update the ledger and return the in-season count as of `now`. No report is written."""
    return count_ledger(
        season, Ledger.beside(season.path), request, track_new(season, request, progress), progress, now
    )


def count_ledger(
    season: SeasonFile, ledger: Ledger, request: Request, update: Update, progress: Progress, now: datetime
) -> DailyCount:
    """Return the in-season count as of `now`, from the ledger as it stands. `update` is the last of `track_new`."""
    rules = preset("plan", season.rules)
    tracked, typed = read_tracked(ledger, stations_of(season), update.notes, now), read_typed(ledger)
    data, notes = load_season(season, tracked, rules, counts_only=not request.project, typed=typed)
    notes = [note for station in tracked.values() for note in station.notes] + ([] if tracked else update.notes) + notes
    until_by_river = _report_until(data, request, now)
    reports = [
        RiverReport(
            estimate_inseason(river, rules, until_by_river[river.name]),
            rules,
            cautions=_cautions(river, tracked, rules, notes),
            notes=notes,
            files_in_doubt=_files_in_doubt(river, tracked, notes),
        )
        for river in data.rivers
        if river.name in until_by_river
    ]
    if request.project and reports:
        progress("Projecting the run", 0, 1)
        reports, model_notes = _projected(season, data, reports)
        notes += model_notes
    notes = [note for report in reports for note in alerts(report)] + notes
    notes += [
        Note(
            "warning",
            f"Nothing has been counted yet from {river.start} to {river.end}.",
            place=river.name,
            code="nothing-counted-yet",
        )
        for river in data.rivers
        if river.name not in until_by_river
    ]
    notes += [note for river in data.rivers for note in _outside_season(river)]
    return DailyCount(
        reports=reports,
        notes=[replace(note, file=shown(note.file, season)) if note.file else note for note in notes],
        newly_tracked=update.tracked,
        newly_reused=update.reused,
        recordings={path: digest for station in tracked.values() for path, digest in station.checksums.items()},
        made=now,
        typed=typed,
    )


@dataclass(frozen=True, eq=False)
class Daily:
    """Holds a run's count and where it was written. `unwritten` says which outputs could not be replaced, and why."""

    count: DailyCount
    out_dir: Path
    unwritten: list[InputError]

    @property
    def message(self) -> list[str]:
        """Return the lines to send by satellite messenger."""
        return self.count.message


def count_files(season: SeasonFile) -> list[Path]:
    """Return the season file and the tables of counts and marks that it names."""
    rivers = season.rivers.values()
    tables = [table for river in rivers for table in (*river.tower.values(), river.daily_counts)]
    tables += [table for river in rivers for one in river.stations for table in (one.marks, one.tallies)]
    return [season.path, *(path for table in tables if table for path in find_files(table.path, SUFFIXES))]


def _write_run(season: SeasonFile, request: Request, count: DailyCount, path: Path) -> None:
    inputs = checksums(input_files(season) if request.project else count_files(season)) | count.recordings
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


def out_dir_of(season: SeasonFile, request: Request) -> Path:
    """Return the folder that the reports go in."""
    return request.out_dir or season.path.parent / "daily"


def write_outputs(season: SeasonFile, request: Request, count: DailyCount, *, quick: bool = False) -> Daily:
    """Write each output that can be written: a file open in Excel must not keep the day's number from being sent.

    The caller holds `LOCK`. With `quick`, only the message and the CSV file are written.
    """
    out_dir = out_dir_of(season, request)
    writers: dict[str, Callable[[Path], None]] = {
        "message.txt": partial(write_text, "".join(f"{line}\n" for line in count.message)),
        "inseason.csv": partial(write_csv, inseason_table(count.reports)),
    }
    if not quick:
        writers["inseason.xlsx"] = partial(write_daily_workbook, count.reports, count.notes, typed=count.typed)
        writers["report.html"] = partial(write_daily_page, count.reports, count.notes, made=count.made)
        writers["run.json"] = partial(_write_run, season, request, count)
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
    """Return whether two counts would be reported alike."""

    def words(count: DailyCount) -> list[object]:
        return [count.notes, count.recordings, *map(daily_text.summary, count.reports)]

    return words(one) == words(other) and inseason_table(one.reports).equals(inseason_table(other.reports))


def run_daily(request: Request, progress: Progress = silent, last: Daily | None = None) -> Daily:
    """Track, count and write. If nothing has changed since `last`, that is returned and nothing is written."""
    season = load_season_file(request.season_path)
    check_request(season, request)
    # Counting is inside the lock too, or a slow run could write its older numbers over a quick one's.
    with exclusive(out_dir_of(season, request) / LOCK, progress):
        count = count_season(season, request, progress, datetime.now())
        if last and not last.unwritten and _same(last.count, count):
            return last
        return write_outputs(season, request, count)


def watch_daily(request: Request, every_s: float) -> Iterator[Daily | InputError]:
    """Yield the first count, then each that differs. Later trouble, such as a half-saved sheet, is yielded once."""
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
