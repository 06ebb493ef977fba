"""The text that ARISFish (FCe_*.txt) and the DIDSON software (FC_*.txt) write. Sections are found by their markers."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import TypeVar

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.tables.marks.clock import named_window
from sonarmix.tables.marks.data import MarkedFile, recording_stem
from sonarmix.tables.marks.rows import FISH_COLUMNS, Stated, fish_rows, marked_file
from sonarmix.tables.reading.cells import BadCell, Grid, clean
from sonarmix.tables.reading.dates import Dates, Window, time_of_day
from sonarmix.tables.reading.header import Header, match_labels
from sonarmix.tables.reading.table import Table

_Value = TypeVar("_Value")
_TOTAL = re.compile(r"^[ \t]*Total[ \t]+Fish[ \t]*=[ \t]*(\d{1,9})", re.IGNORECASE | re.MULTILINE)
_TITLE = re.compile(r"\*\*\* ?(Manual Marking|Echogram Counting)", re.IGNORECASE)
_NAMES = re.compile(r"^[ \t]*File[ \t]+Total[ \t].{0,40}Frame.{0,300}Latitude", re.IGNORECASE | re.MULTILINE)
_BARE_ROW = re.compile(r"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]+(Up|Down|Dn|\?\?)[ \t].{0,200} d ")
_KEY = re.compile(
    r"(?:(\d{1,6})[:.] ?)?Source File (Name|Date|Start|End) ?[:=] ?(?:(\d{1,6}):(?!\d\d\b) ?)?(.*)", re.IGNORECASE
)
_MOTION = "(?:Running|Backsliding|Hanging|Tethered|Milling)"
_REPEATS = re.compile(rf" {_MOTION}(?: [<>-]+)? \d+ (\d+)(?: |$)", re.IGNORECASE)
# After the latitude and longitude: pan, tilt, roll, and a species of any number of words, which the motion ends.
_AIM_AND_SPECIES = re.compile(
    rf"(?:[NSEW] ?\S+ d \S+ m ){{2}}(\S+) (\S+) \S+(.*?)(?: {_MOTION}\b| \S+ [<>-]{{2,}}| \d+ \d+\b|$)", re.IGNORECASE
)
_WINDOW = re.compile(r"^Window (Start|End|Length) ?[=:] ?(\d{1,3}(?:[.,]\d+)?)", re.IGNORECASE | re.MULTILINE)
_USUAL_NAMES = "File Total Frame# Dir R(m) Theta L(cm) dR(cm) L/dR Aspect Time Date"


def is_count_text(text: str) -> bool:
    """Return whether a file's text looks like an ARISFish or DIDSON count file."""
    head = text[:20_000]
    return bool(_TOTAL.search(head) or _TITLE.search(head) or _NAMES.search(head) or _BARE_ROW.match(head))


def read_count_text(text: str, file: str, window: Window | None) -> tuple[list[MarkedFile], list[Note]]:
    """Read a count file into the recordings that it covers, which may be several, and notes on the file."""
    lines = [" ".join(line.split()) for line in text.split("\n")]
    grid = Grid([[] for _ in lines], file, row_word="line")
    sections, key = _split(lines, grid)
    window = named_window([recording_stem(file), *(fields.get("name", "") for fields in key.values())]) or window
    tables = [_table(grid, lines, names, rows) for names, rows in sections]
    by_number: dict[str, list] = {number: [] for number in key}
    for table in tables:
        for row in fish_rows(table, window, trust_unit=True):
            by_number.setdefault(grid.rows[row.row][0], []).append(row)
    if len(key) == 1 and len(by_number) == 2 and not next(iter(by_number.values())):
        by_number = dict(zip(key, list(by_number.values())[1:], strict=True))
    # The header has one window, which need not be that of every recording in a merged file.
    start_m, end_m = _range_window(lines) if len(by_number) <= 1 else (None, None)
    files = [
        marked_file(
            tables[0],
            _stated(key.get(number, {}), file, window, grid)._replace(range_start_m=start_m, range_end_m=end_m),
            rows,
        )
        for number, rows in (by_number or {"1": []}).items()
    ]
    return files, _check_total(text, sum(len(rows) for _, rows in sections), files, file)


def _range_window(lines: list[str]) -> tuple[float | None, float | None]:
    """Return the near and far edge, in metres, that the header states."""
    metres = {name.lower(): float(value.replace(",", ".")) for name, value in _WINDOW.findall("\n".join(lines[:80]))}
    if "start" in metres and "length" in metres:
        metres.setdefault("end", metres["start"] + metres["length"])
    return metres.get("start"), metres.get("end")


def _split(lines: list[str], grid: Grid) -> tuple[list[tuple[str, list[int]]], dict[str, dict[str, str]]]:
    """Return each table's column names and lines, and each source file's fields by its number."""
    sections: list[tuple[str, list[int]]] = [(_USUAL_NAMES, [])]
    key: dict[str, dict[str, str]] = {}
    number, inside = "1", False
    for index, line in enumerate(lines):
        if field := _KEY.fullmatch(line):
            if field[2].lower() == "name":
                number = field[1] or field[3] or str(len(key) + 1)
            key.setdefault(number, {})[field[2].lower()] = field[4]
        elif re.match(r"File Total ", line, re.IGNORECASE):
            sections.append((line.replace(" (", "("), []))
            inside = True
        elif re.match(r"\d+ \d+( |$)", line):
            sections[-1][1].append(index)
        elif line.startswith("***") or line == "END":
            inside = False
        elif inside and line.strip("- ") and not line.lower().startswith("appending"):
            message = f'"{line[:60]}" is not a row of the table. Correct the line, or export the file again.'
            raise InputError(message, grid.file, grid.place(index))
    return sections, key


def _table(grid: Grid, lines: list[str], names: str, rows: list[int]) -> Table:
    """Split one section's lines into cells of `grid`, and return them as a table.

    Up to the date, each column is one word. Past it, columns are found by the words around them.
    """
    labels = names.split()
    width = next((index + 1 for index, label in enumerate(labels) if label.lower() == "date"), len(labels))
    labels = [*labels[:width], "N", "Pan", "Tilt", "Species"]
    for row in rows:
        words = re.sub(r"(:\d\d) ([AP]M)\b", r"\1\2", lines[row]).split(" ", width)
        if len(words) < width:
            raise InputError("the row is cut short. Export the file again.", grid.file, grid.place(row))
        repeats = _REPEATS.search(lines[row])
        rest = _AIM_AND_SPECIES.match(words[-1][:1000])
        cells = (*words[:width], repeats[1] if repeats else "", *(rest.groups() if rest else ("", "", "")))
        grid.rows[row] = [*map(clean, cells)]
    positions = match_labels(labels, FISH_COLUMNS) if rows else {}
    if rows and "direction" not in positions:
        raise InputError("the table has no Dir column. Export the file again.", grid.file, grid.place(rows[0]))
    columns = {column.name: column for column in FISH_COLUMNS}
    return Table(grid, Header(0, labels, positions), columns, pd.Index(rows, dtype="int64"), [])


def _stated(fields: dict[str, str], file: str, window: Window | None, grid: Grid) -> Stated:
    """Return what the footer's `fields` say of one recording."""

    def day(cell: str) -> datetime:
        return Dates(window=window)([cell], grid)[0].to_pydatetime()

    def clock(name: str) -> timedelta | None:
        return _if_readable(time_of_day, fields.get(name))

    return Stated(fields.get("name") or file, _if_readable(day, fields.get("date")), clock("start"), clock("end"))


def _if_readable(read: Callable[[str], _Value], cell: str | None) -> _Value | None:
    """Return a footer's value, or None: its wording is not documented, and the file name can stand in for it."""
    with suppress(BadCell):
        return read(cell) if cell else None
    return None


def _check_total(text: str, rows: int, files: list[MarkedFile], file: str) -> list[Note]:
    """Return a note if `Total Fish` disagrees with the rows. Refuse a file that ends before its table."""
    total = _TOTAL.search(text)
    closed = re.search(r"Source File Key|^END[ \t]*$", text, re.IGNORECASE | re.MULTILINE)
    # FishEye writes neither a total nor a footer, so its zero is the column names and their rule alone.
    zero = not int(total[1]) if total else bool(_NAMES.search(text)) and text.rstrip().endswith("---")
    if not rows and not closed and not zero:
        raise InputError("it ends before its table of fish. Export the file again.", file)
    if not total or int(total[1]) in (rows, sum(mark.fish for one in files for mark in one.marks)):
        return []
    message = f"Total Fish says {total[1]}, but there are {rows} rows, which are what is counted."
    if closed:
        return [Note("check", message, file, code="marks-total-differs")]
    return [
        Note("warning", f"{message} The file has no footer, so it may be cut short.", file, code="marks-file-cut-short")
    ]
