"""The columns of an ARISFish row, and how rows and what is stated about their recording become a `MarkedFile`."""

import math
import re
import statistics
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.tables.marks.clock import ASSUMED_LENGTH, mark_time, midnight, named_day, named_start, nearest
from sonarmix.tables.marks.data import Mark, MarkedFile
from sonarmix.tables.marks.labels import species_labels
from sonarmix.tables.reading.cells import words
from sonarmix.tables.reading.dates import Dates, Window, times_of_day
from sonarmix.tables.reading.fields import length_column, lengths_mm
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.table import Column, Table

NO_ANGLE_DEG = 99.0
_CLOCKS_AGREE = timedelta(seconds=10)
_MAX_FRAMES_PER_S = 30
_NAMED_STRATUM = re.compile(r"(?<![a-z])stratum[ _-]?\d+(?![\d-])", re.IGNORECASE)
_NAMED_WINDOW = re.compile(r"_S\d+_T\d+_R(\d+)-(\d+)")

directions = words(
    {
        "up": ("up", "u", "upstream", "us", "1", "+1", "1.0"),
        "down": ("down", "dn", "d", "downstream", "ds", "-1", "-1.0", "- 1", "1-", "(1)"),
        "none": ("??", "?", "none", "unknown", "0", "0.0"),
    },
    "is not a direction. Enter Up, Down or ??.",
)
FRAME = Number(whole=True, low=0, what="a frame number")
RANGE = Number(low=0, what="a range in metres")
FISH_COLUMNS = (
    Column("direction", directions, ("dir",)),
    Column("time", times_of_day, ("fish time",)),
    length_column("length_mm", "l", "sonar", "fish length", "total length"),
    Column("date", aliases=("fish date",), required=False, repeats=True),
    Column("frame", FRAME, ("frame number", "frame no"), required=False),
    Column("range_m", RANGE, ("r (m)", "range", "r"), required=False),
    Column("angle_deg", Number(), ("theta",), required=False),
    Column("n", Number(whole=True, low=0, high=100, what="a repeat count"), ("repeat count",), required=False),
    Column("species", species_labels, ("spp", "sp"), required=False),
    Column("stratum", aliases=("strata", "range stratum", "range bin", "bin"), required=False),
    Column("pan", Number(), ("pan (deg)",), required=False),
    Column("tilt", Number(), ("tilt (deg)",), required=False),
)


class Row(NamedTuple):
    """One parsed row of marks. `row` is its place in the grid, and a blank cell is None."""

    row: int
    day: datetime | None
    clock: timedelta | None
    frame: int | None
    direction: str | None
    range_m: float | None
    angle_deg: float | None
    sonar_mm: float | None
    repeats: int | None
    species: str | None
    stratum: str | None
    pan_deg: float | None
    tilt_deg: float | None

    @property
    def is_fish(self) -> bool:
        """Return whether the row is a mark, and not the placeholder for a recording without fish."""
        return bool(self.direction or self.sonar_mm or self.frame or self.range_m)


class Stated(NamedTuple):
    """What a count file says of a recording: its path, its date, its clock at the start and end, and its window."""

    origin: str
    day: datetime | None = None
    start: timedelta | None = None
    end: timedelta | None = None
    place: str = ""
    range_start_m: float | None = None
    range_end_m: float | None = None


def fish_rows(table: Table, window: Window | None, *, trust_unit: bool) -> list[Row]:
    """Parse a table that has `FISH_COLUMNS`. Lengths are in cm unless the header or, if not trusted, they say not."""
    days = table.values("date", Dates(window[0].year if window else None, window))
    plain_days = {day: day.to_pydatetime() for day in set(days) if day}
    lengths = lengths_mm(table, "length_mm", "cm", trust_unit=trust_unit).tolist()
    columns = (
        table.index.tolist(),
        map(plain_days.get, days),
        [None if clock is None else clock.to_pytimedelta() for clock in table.values("time")],
        *(table.values(name) for name in ("frame", "direction", "range_m")),
        [None if angle == NO_ANGLE_DEG else angle for angle in table.values("angle_deg")],
        [None if math.isnan(length) else length for length in lengths],
        *(table.values(name) for name in ("n", "species", "stratum")),
        *(_aim(table, name) for name in ("pan", "tilt")),
    )
    return [Row(*values) for values in zip(*columns, strict=True)]


def _aim(table: Table, name: str) -> list[float | None]:
    """Return the pan or tilt. A sonar with no rotator may write anything there, which must not stop a count."""
    with suppress(InputError):
        return table.values(name)
    return [None] * len(table.index)


def mark_of(row: Row, time: datetime, place: str) -> Mark:
    """Return a row as a mark at this time."""
    measures = (row.range_m, row.angle_deg, row.sonar_mm)
    return Mark(time, row.frame, row.direction or "none", *measures, place, row.repeats or 1, row.species or "")


def set_aim(found: MarkedFile, stated: Stated, rows: Sequence[Row] = ()) -> None:
    """Give `found` its stratum, range window, pan and tilt: those that are stated, or else those in its name."""
    named = _NAMED_STRATUM.search(found.source)
    found.stratum = next((row.stratum for row in rows if row.stratum), named[0].lower() if named else "")
    found.range_start_m, found.range_end_m = stated.range_start_m, stated.range_end_m
    if found.range_end_m is None and (window := _NAMED_WINDOW.search(found.source)):
        found.range_start_m, found.range_end_m = float(window[1]), float(window[2])
    pans = [row.pan_deg for row in rows if row.pan_deg is not None]
    tilts = [row.tilt_deg for row in rows if row.tilt_deg is not None]
    found.pan_deg, found.tilt_deg = (statistics.median_low(angles) if angles else None for angles in (pans, tilts))


def marked_file(table: Table, stated: Stated, rows: Sequence[Row]) -> MarkedFile:
    """Return a recording with its rows as marks. If nothing places it in time, it has no start and no marks."""
    fish = [row for row in rows if row.is_fish]
    found = MarkedFile(stated.origin, None, None, table.grid.file, stated.place)
    set_aim(found, stated, rows)
    found.day, found.start_clock, found.end_clock = stated.day or named_day(found.source), stated.start, stated.end
    start = _start(found, stated, fish)
    if start is None:
        return found
    found.move_to(start)
    at_midnight = _fish_at_midnight(start, found.end, fish)
    found.timeless = bool(fish) and not at_midnight and not any(row.clock for row in fish)
    for row in fish:
        place = table.place(row.row)
        if row.clock is None or not (row.clock or at_midnight):
            time = start
            found.notes.append(
                Note(
                    "check",
                    "the mark has no time, so it has its recording's start.",
                    found.file,
                    place,
                    code="mark-without-time",
                )
            )
        else:
            time = mark_time(row.clock, row.day, start)
        found.marks.append(mark_of(row, time, place))
    return found


def _fish_at_midnight(start: datetime, end: datetime | None, fish: Sequence[Row]) -> bool:
    """Return whether 00:00:00 is a true time in this recording. Programs that imitate ARISFish write it for no time."""
    frames = [row.frame or 0 for row in fish if row.clock == timedelta()]
    if not frames or max(frames) - min(frames) > _MAX_FRAMES_PER_S:
        return False
    if start == midnight(start):
        return max(frames) <= _MAX_FRAMES_PER_S
    return midnight(start) + timedelta(days=1) < (end or start + ASSUMED_LENGTH)


def _start(found: MarkedFile, stated: Stated, fish: Sequence[Row]) -> datetime | None:
    """Return the stated start, which is on the marks' clock; else the name's; else the first mark's period."""
    named, day = named_start(found.source), found.day
    first = min((midnight(on) + row.clock for row in fish if row.clock and (on := row.day or day)), default=None)
    if named:
        start = named if stated.start is None else nearest(stated.start, named)
        if start == named.replace(second=0):  # The same moment, written without its seconds.
            start = named
        note_clock_against_name(found, start)
        return start
    if stated.start is not None and (first or day):
        start = nearest(stated.start, first) if first else midnight(day or datetime.min) + stated.start
        note_clock_against_name(found, start)
        return start
    if first:
        message = "the file name has no time and no start is stated, so it is placed by its first mark."
        found.notes.append(Note("check", message, found.file, found.place, code="marked-file-placed-by-first-mark"))
        found.placed_by_mark = True
        return first.replace(minute=first.minute // 20 * 20, second=0, microsecond=0)
    return None


def note_clock_against_name(found: MarkedFile, start: datetime) -> None:
    """Add a note to `found` if its name has no time, or another than the stated `start`."""
    named = named_start(found.source)
    if named is None:
        message = f'the file name "{found.source}" has no time; the stated start, {start:%Y-%m-%d %H:%M:%S}, is used.'
        code = "marked-file-name-without-time"
    elif abs(start - named) > _CLOCKS_AGREE:
        message = f"the stated start, {start:%Y-%m-%d %H:%M:%S}, is used, but the file name says {named}."
        code = "marked-file-name-differs"
    else:
        return
    found.notes.append(Note("check", message, found.file, found.place, code=code))
