"""ARISFish exports merged into one table: a row for each fish, or a single row for a file with none."""

from contextlib import suppress
from datetime import timedelta

from sonarmix.errors import Note
from sonarmix.tables.cells import BadCell, Grid
from sonarmix.tables.dates import Window, time_of_day
from sonarmix.tables.marks.clock import named_window
from sonarmix.tables.marks.data import MarkedFile
from sonarmix.tables.marks.rows import FISH_COLUMNS, Row, Stated, fish_rows, marked_file
from sonarmix.tables.table import Column, Table

_COLUMNS = (
    Column("file name", aliases=("source file name", "source file", "file path", "source", "recording"), blanks=False),
    Column("start time", aliases=("start", "file start"), required=False),
    Column("end time", aliases=("end", "file end"), required=False),
    *FISH_COLUMNS,
)


def read_merged(grids: list[Grid], window: Window | None) -> tuple[list[MarkedFile], list[Note]]:
    table = Table.find(grids, _COLUMNS)
    origins = table.values("file name")
    rows = fish_rows(table, named_window(list(set(origins))) or window, trust_unit=False)
    groups: dict[tuple[str, str, str], list[Row]] = {}
    for origin, start, end, row in zip(origins, table.cells("start time"), table.cells("end time"), rows, strict=True):
        groups.setdefault((origin, start, end), []).append(row)
    # The rows of one file may give its start and end only once, or in two forms.
    by_file: dict[str, tuple[Stated, list[Row]]] = {}
    for (origin, start, end), own in groups.items():
        stated = Stated(
            origin, own[0].day, _clock(table, start, own[0]), _clock(table, end, own[0]), table.place(own[0].row)
        )
        first, together = by_file.setdefault(origin, (stated, []))
        if stated.start is not None and first.start not in (None, stated.start):
            message = f"this file has another start in {first.place}. Correct its name or its start."
            raise table.error(message, own[0].row, "start time")
        together += own
    return [marked_file(table, stated, own) for stated, own in by_file.values()], table.notes


def _clock(table: Table, cell: str, row: Row) -> timedelta | None:
    """Scripts that merge exports cut the start out of the file name, and get nonsense from a name without a time."""
    with suppress(BadCell):
        return time_of_day(cell) if cell else None
    table.note("check", f'"{cell[:60]}" is not a time of day, and was not used as the file\'s start or end.', row.row)
    return None
