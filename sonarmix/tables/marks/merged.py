"""ARISFish exports merged into one table: a row for each fish, or a single row for a file with none."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from sonarmix.notes import Note
from sonarmix.tables.marks.clock import named_start, named_window
from sonarmix.tables.marks.data import MarkedFile, recording_stem
from sonarmix.tables.marks.lengths import read_lengths
from sonarmix.tables.marks.rows import FISH_COLUMNS, RANGE, Row, Stated, fish_rows, marked_file
from sonarmix.tables.reading.cells import BadCell, Grid
from sonarmix.tables.reading.dates import Window, is_date, time_of_day
from sonarmix.tables.reading.sheets import NoHeader
from sonarmix.tables.reading.table import Column, Table

# A file with no fish may have nothing in its row but its name.
_FILE_NAME = re.compile(r"\d{4}-\d\d-\d\d_|\.(?:txt|xml|aris|ddf)$", re.IGNORECASE)
_COLUMNS = (
    Column(
        "file name",
        aliases=("source file name", "source file", "file path", "source", "recording"),
        blanks=False,
        alone=_FILE_NAME,
    ),
    Column("start time", aliases=("start", "file start"), required=False),
    Column("end time", aliases=("end", "file end", "stop time", "stop"), required=False),
    Column("window start", RANGE, ("window start (m)", "range start", "range start (m)"), required=False),
    Column("window end", RANGE, ("window end (m)", "range end", "range end (m)"), required=False),
    *FISH_COLUMNS,
)
_LENGTHS_COLUMNS = tuple(replace(column, required=True) if column.name == "date" else column for column in FISH_COLUMNS)


def read_merged(grids: list[Grid], window: Window | None) -> tuple[list[MarkedFile], list[Note]]:
    """Read a merged table into a recording for each file name in it, and notes on the table.

    One with dates but no file names is read as a table of lengths.
    """
    try:
        table = Table.find(grids, _COLUMNS)
    except NoHeader as no_header:
        try:
            table = Table.find(grids, _LENGTHS_COLUMNS)
        except NoHeader:
            raise no_header from None
        return read_lengths(table, window)
    origins = table.values("file name")
    _blank_nonsense_dates(table, origins)
    rows = fish_rows(table, named_window(list(set(origins))) or window, trust_unit=False)
    stated = (*map(table.cells, ("start time", "end time")), *map(table.values, ("window start", "window end")))
    groups: dict[str, list[tuple]] = {}
    for origin, *own in zip(origins, rows, *stated, strict=True):
        groups.setdefault(origin, []).append(tuple(own))
    return [_file(table, origin, own) for origin, own in groups.items()], table.notes


def _file(table: Table, origin: str, own: list[tuple]) -> MarkedFile:
    """Return one recording from its `own` rows, each followed by its start and end cells and its range window."""
    rows, starts, ends, *edges = zip(*own, strict=True)
    near_m, far_m = (next((metres for metres in edge if metres is not None), None) for edge in edges)
    start, end = (_clock(table, cells, rows) for cells in (starts, ends))
    if end is not None and _lost_its_seconds(end, ends):
        end += timedelta(seconds=59)
    day = next((row.day for row in rows if row.day), None)
    return marked_file(table, Stated(origin, day, start, end, table.place(rows[0].row), near_m, far_m), rows)


def _lost_its_seconds(end: timedelta, cells: Sequence[str]) -> bool:
    """Return whether an end has no seconds and is a minute short of a round time.

    Excel saves 3:19:59 as 3:19 if that is how it is shown. Taken at its word, the count would be raised by 5%.
    """
    minute_short_of_round = end % timedelta(minutes=5) == timedelta(minutes=4)
    return minute_short_of_round and all(cell.count(":") < 2 for cell in cells)


def _blank_nonsense_dates(table: Table, origins: list[str]) -> None:
    """Blank, with a note, each date that is no date beside a file name that has no time.

    Scripts that merge exports cut the date and start out of the file name, and get nonsense from a short name.
    """
    untimed = {origin for origin in set(origins) if not named_start(recording_stem(origin))}
    for row, origin in zip(table.index.tolist(), origins, strict=True):
        cells = table.grid.rows[row]
        for position in table.header.positions.get("date", ()) if origin in untimed else ():
            if any(cells[position : position + 1]) and not is_date(cells[position]):
                table.note(
                    "check",
                    f'"{cells[position][:60]}" is not a date, and was not used.',
                    row,
                    code="marks-date-unreadable",
                )
                cells[position] = ""


def _clock(table: Table, cells: Sequence[str], rows: Sequence[Row]) -> timedelta | None:
    """Return the start, or the end, that a file's rows state. If they differ, the first is used, with a note."""
    clocks: dict[timedelta, int] = {}
    for cell in filter(None, dict.fromkeys(cells)):
        row = rows[cells.index(cell)].row
        try:
            clocks.setdefault(time_of_day(cell), row)
        except BadCell:
            table.note(
                "check",
                f'"{cell[:60]}" is not a time of day, and was not used as a start or end.',
                row,
                code="marks-clock-unreadable",
            )
            break
        if len(clocks) > 1:
            table.note(
                "check",
                "this file has another start or end in an earlier row, which is used.",
                row,
                code="marks-clocks-differ",
            )
            break
    return next(iter(clocks), None)
