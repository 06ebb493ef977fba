"""The one door through which every table is read: a file of any kind in, sheets of clean text out."""

from collections.abc import Callable
from typing import TypeVar

from sonarmix.errors import InputError
from sonarmix.tables.cells import Grid
from sonarmix.tables.delimited import split_text
from sonarmix.tables.source import Source, as_source, decode, read_bytes
from sonarmix.tables.workbook import read_workbook

_Found = TypeVar("_Found")
_WORKBOOK_START = b"PK\x03\x04"
_OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"


class NoHeader(InputError):
    """A sheet does not hold the table that was looked for."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((_WORKBOOK_START, _OLD_EXCEL_START))


def read_grids(source: Source) -> list[Grid]:
    table = as_source(source)
    return grids_of(read_bytes(table.path), str(table.path), table.sheet)


def grids_of(data: bytes, file: str, sheet: str | None = None) -> list[Grid]:
    """The kind of file is told from its first bytes, since names mislead."""
    if data.startswith(_WORKBOOK_START):
        return read_workbook(data, file, sheet)
    if data.startswith(_OLD_EXCEL_START):
        raise InputError("it is an old .xls workbook, or has a password. Save it as .xlsx without one.", file)
    if sheet is not None:
        raise InputError(f'it is not a workbook, so it has no sheet "{sheet}". Give the file\'s path alone.', file)
    return [split_text(decode(data, file), file)]


def only_sheet(grids: list[Grid], find: Callable[[Grid], _Found]) -> _Found:
    """What `find` makes of the one sheet in which it does not raise `NoHeader`."""
    found: dict[str, _Found] = {}
    misses = []
    for grid in sorted(grids, key=lambda grid: -len(grid.rows)):
        try:
            found[grid.sheet] = find(grid)
        except NoHeader as miss:
            misses.append(miss)
    if len(found) > 1:
        titles = ", ".join(f'"{title}"' for title in found)
        raise InputError(
            f'the sheets {titles} could each be this table. Name one, as in {{ file = "...", sheet = "..." }}.',
            grids[0].file,
        )
    if not found:
        raise misses[0]
    return next(iter(found.values()))
