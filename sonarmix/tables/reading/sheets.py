"""Read a file of any kind, delimited text or an Excel workbook, into sheets of clean text.

Every table comes in through `read_grids` or `grids_of`. Text may have commas, semicolons, tabs or bars between its
cells. A workbook is first checked to unpack to a sane size.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from typing import Any, TypeVar

from sonarmix.errors import InputError
from sonarmix.tables.reading.cells import UNCALCULATED, CleanCells, Grid, name_key
from sonarmix.tables.reading.dates import hide_year
from sonarmix.tables.reading.source import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    MAX_UNPACKED_BYTES,
    Source,
    as_source,
    decode,
    read_bytes,
    refuse_beyond,
)

_DELIMITERS = "\t;|,"
_SAMPLE_CHARACTERS = 50_000
_LONG_LINE = re.compile(rf"^.{{{MAX_COLUMNS},}}", re.MULTILINE)

_WORKBOOK_START = b"PK\x03\x04"
_OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"

# The parser streams rows and strings, but holds each of them, and every other part of the workbook, whole.
_MAX_PIECE_BYTES = 10_000_000
_PIECE_END = re.compile(rb"(?:row|si)>")
_NEVER_PARSED = re.compile(r"calcChain|pivotCache|media/|printerSettings|externalLinks")
_FORMULA = re.compile(rb"[<:]f[ >]")
_FAR_ROW = re.compile(rb' r="0*([1-9]\d{6,})"')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_MAX_PARTS = 10_000

_Found = TypeVar("_Found")


class NoHeader(InputError):
    """A sheet does not hold the table that was looked for."""


def read_grids(source: Source) -> list[Grid]:
    """Read a file into a grid for each visible sheet, or for the one that `source` names. Text is one sheet."""
    table = as_source(source)
    return grids_of(read_bytes(table.path), str(table.path), table.sheet)


def grids_of(data: bytes, file: str, sheet: str | None = None) -> list[Grid]:
    """Return the sheets in a file's bytes. Its kind is told from its first bytes, since names mislead."""
    if data.startswith(_WORKBOOK_START):
        return _read_workbook(data, file, sheet)
    if data.startswith(_OLD_EXCEL_START):
        raise InputError("it is an old .xls workbook, or has a password. Save it as .xlsx without one.", file)
    if sheet is not None:
        raise InputError(f'it is not a workbook, so it has no sheet "{sheet}". Give the file\'s path alone.', file)
    return [split_text(decode(data, file), file)]


def is_workbook(data: bytes) -> bool:
    """Return whether a file's bytes start as an Excel workbook's do, old or new."""
    return data.startswith((_WORKBOOK_START, _OLD_EXCEL_START))


def only_sheet(grids: list[Grid], find: Callable[[Grid], _Found]) -> _Found:
    """Return what `find` makes of the one sheet in which it does not raise `NoHeader`.

    If several sheets fit, the file is refused. If none does, the error is the longest sheet's.
    """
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


def split_text(text: str, file: str, delimiter: str = "") -> Grid:
    """Split delimited text into a grid. The delimiter is a `sep=` line's, else `delimiter`, else a guess."""
    refuse_beyond(text.count("\n"), MAX_ROWS, "rows", file)
    declared = re.match(r'"?sep=([\t;|,])"?[\t;|,]*\n', text)
    delimiter = declared[1] if declared else delimiter or _guess_delimiter(text[:_SAMPLE_CHARACTERS])
    refuse_beyond(text.count(delimiter), MAX_CELLS, "cells", file)
    for long_line in _LONG_LINE.finditer(text):
        refuse_beyond(text.count(delimiter, *long_line.span()) + 1, MAX_COLUMNS, "columns", file)
    grid = Grid([], file, delimiter=delimiter)
    cleaned = CleanCells().__getitem__
    # Bytes, because a StringIO holds four of them for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode("utf-8")), encoding="utf-8", newline="\n")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            if reader.line_num > line + 1 and _swallows_rows(cells, grid):
                raise csv.Error
            line = reader.line_num
            grid.rows.append(list(map(cleaned, cells)))
    except csv.Error:
        raise InputError(
            'a quote mark (") opens here and takes in the rows below, or a cell is far too long. Remove or close it.',
            file,
            grid.place(len(grid.rows)),
        ) from None
    return grid


def _guess_delimiter(sample: str) -> str:
    """Return the delimiter that most lines use most. A comma between digits may be a number's, so has no vote."""
    lines = re.sub(r'"[^"\n]*"', "x", sample).split("\n")
    reach = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    voters = re.sub(r"(?<=\d),(?=\d)", "", "\n".join(lines))
    return max((mark for mark in _DELIMITERS if 2 * reach[mark] >= max(reach.values())), key=voters.count)


def _swallows_rows(cells: list[str], grid: Grid) -> bool:
    """Return whether a cell of several lines holds what look like whole rows, as after a quote left open."""
    width = len(grid.rows[-1]) if grid.rows else len(cells)
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return not width <= len(cells) <= MAX_COLUMNS or any(
        line.count(grid.delimiter) >= max(width - 1, 1) for line in later_lines
    )


def _read_workbook(data: bytes, file: str, sheet: str | None) -> list[Grid]:
    """Read the named sheet, or else every visible one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            formulas = _open(data, results=False) if _inspect(data, file) else None
            return [
                _grid(one, formulas[one.title] if formulas else None, file)
                for one in _choose(_open(data, results=True).worksheets, sheet, file)
            ]
    except InputError:
        raise
    except Exception as error:
        # A damaged archive can fail anywhere in zipfile, zlib, the XML parser or openpyxl, each in its own way.
        raise InputError("it is not a whole .xlsx workbook. Open it in Excel and save it as .xlsx.", file) from error


def _inspect(data: bytes, file: str) -> bool:
    """Refuse a workbook beyond the limits, and say whether it holds a formula."""
    cells, formulas = 0, False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        refuse_beyond(len(parts), _MAX_PARTS, "parts", file)
        refuse_beyond(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes when unpacked", file)
        for part in parts:
            if _NEVER_PARSED.search(part.filename):
                continue
            with archive.open(part) as stream:
                # Asking for the stated size keeps a part that lies about it from being unpacked further.
                xml = stream.read(part.file_size)
            cells += xml.count(b"<c ") + xml.count(b"<c>")
            refuse_beyond(cells, MAX_CELLS, "cells", file)
            refuse_beyond(xml.count(b"<row"), MAX_ROWS, "rows", file)
            # The parser makes up every empty row before a numbered one.
            last_row = max((int(digits[:12]) for digits in _FAR_ROW.findall(xml)), default=0)
            refuse_beyond(last_row, MAX_ROWS, "rows or more, counting empty ones", file)
            for start in range(0, len(xml) - _MAX_PIECE_BYTES, _MAX_PIECE_BYTES // 2):
                if not _PIECE_END.search(xml, start, start + _MAX_PIECE_BYTES):
                    refuse_beyond(len(xml), _MAX_PIECE_BYTES, "bytes in one row or part", file)
            formulas = formulas or bool(_FORMULA.search(xml))
    return formulas


def _open(data: bytes, *, results: bool) -> Any:
    """Open a workbook so that its formulas' cells hold their stored `results`, or else the formulas."""
    import openpyxl  # Slow to load, and most tables are text.

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)


def _choose(sheets: list[Any], name: str | None, file: str) -> list[Any]:
    """Return the sheet called `name`, however it is spaced or capitalised; without a name, the visible ones."""
    if not sheets:
        raise InputError("the workbook has no sheet of cells. Check that it is the right file.", file)
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    chosen = [sheet for sheet in sheets if sheet.title == name]
    chosen = chosen or [sheet for sheet in sheets if name_key(sheet.title) == name_key(name)]
    if len(chosen) != 1:
        titles = ", ".join(f'"{sheet.title}"' for sheet in sheets)
        raise InputError(f'there is no sheet "{name}". Name one of {titles}.', file)
    return chosen


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # The extent that a sheet states for itself may be wrong, and would hide rows.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _merged(sheet: Any) -> list[tuple[int, int, int, int]]:
    """Return `Grid.merged`. A sheet that is read as a stream does not list its merged cells, so its XML is searched."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as xml:
        blocks = [range_boundaries(block.decode()) for block in _MERGED.findall(xml.read())]
    return [(top - 1, left - 1, bottom - 1, right - 1) for left, top, right, bottom in blocks]


def _grid(sheet: Any, formulas: Any, file: str) -> Grid:
    """Return a sheet as text. `formulas` is the same sheet with its formulas, to find those without a result."""
    grid = Grid([], file, sheet.title, merged=_merged(sheet))
    cleaned = CleanCells()
    formula_rows = _rows(formulas) if formulas else None
    cells = 0
    for row in _rows(sheet):
        cells += len(row)
        refuse_beyond(cells, MAX_CELLS, "cells or more", file)
        refuse_beyond(len(grid.rows) + 1, MAX_ROWS, "rows or more", file)
        texts = ["" if cell.value is None else cleaned[_text(cell)] for cell in row]
        for column, written in enumerate(next(formula_rows) if formula_rows else ()):
            if written.data_type == "f" and row[column].value is None and row[column].data_type != "str":
                texts[column] = UNCALCULATED
        while texts and not texts[-1]:
            texts.pop()
        refuse_beyond(len(texts), MAX_COLUMNS, "columns", file)
        grid.rows.append(texts)
    return grid


def _text(cell: Any) -> str:
    """Return a cell's value as text that the parsers cannot take for anything else."""
    value = cell.value
    if isinstance(value, float):
        digits = f"{value:.15g}"
        # Three decimals could pass for thousands.
        return f"{digits}0" if re.fullmatch(r"-?\d+\.\d{3}", digits) else digits
    if isinstance(value, datetime):
        if value.time() == time():
            shown = re.sub(r'\[.*?\]|".*?"', "", cell.number_format.lower())
            return hide_year(value) if "d" in shown and "y" not in shown else value.date().isoformat()
        return value.isoformat(" ")
    if isinstance(value, timedelta):
        return str(timedelta(seconds=round(value.total_seconds())))
    return str(value)
