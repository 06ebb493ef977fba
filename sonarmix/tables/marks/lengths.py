"""A table of the fish that were measured at a station whose counts are tallies. It names no recordings."""

from sonarmix.notes import Note
from sonarmix.tables.marks.clock import midnight
from sonarmix.tables.marks.data import MarkedFile
from sonarmix.tables.marks.rows import fish_rows, mark_of
from sonarmix.tables.reading.dates import Window
from sonarmix.tables.reading.table import Table


def read_lengths(table: Table, window: Window | None) -> tuple[list[MarkedFile], list[Note]]:
    """Return the fish of each stratum and hour as one `MarkedFile` that is `lengths_only`, and notes on the table.

    Such a table says nothing of the time that was watched, so it is never a count.
    """
    groups: dict[tuple[str, object], MarkedFile] = {}
    for row in fish_rows(table, window, trust_unit=False):
        if not row.is_fish:
            continue
        if row.day is None or row.clock is None:
            lacking = "date" if row.day is None else "time"
            raise table.error(f"the fish has no {lacking}. Fill it in, or remove the row.", row.row, lacking)
        time, stratum, place = midnight(row.day) + row.clock, row.stratum or "", table.place(row.row)
        hour = time.replace(minute=0, second=0, microsecond=0)
        if (stratum, hour) not in groups:
            groups[stratum, hour] = MarkedFile(
                stratum, hour, None, table.grid.file, place, stratum=stratum, lengths_only=True
            )
        groups[stratum, hour].marks.append(mark_of(row, time, place))
    return list(groups.values()), table.notes
