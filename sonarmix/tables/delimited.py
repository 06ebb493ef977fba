"""Text files with commas, semicolons, tabs or bars between their cells."""

import csv
import io
import re

from sonarmix.errors import InputError
from sonarmix.tables.cells import CleanCells, Grid
from sonarmix.tables.source import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, refuse_beyond

_DELIMITERS = "\t;|,"
_SAMPLE_CHARACTERS = 50_000
_LONG_LINE = re.compile(rf"^.{{{MAX_COLUMNS},}}", re.MULTILINE)


def split_text(text: str, file: str, delimiter: str = "") -> Grid:
    refuse_beyond(text.count("\n"), MAX_ROWS, "rows", file)
    declared = re.match(r'"?sep=([\t;|,])"?[\t;|,]*\n', text)
    delimiter = declared[1] if declared else delimiter or _sniff(text[:_SAMPLE_CHARACTERS])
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


def _sniff(sample: str) -> str:
    """The delimiter that most lines use most. A comma between digits may be part of a number, so it has no vote."""
    lines = re.sub(r'"[^"\n]*"', "x", sample).split("\n")
    reach = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    voters = re.sub(r"(?<=\d),(?=\d)", "", "\n".join(lines))
    return max((mark for mark in _DELIMITERS if 2 * reach[mark] >= max(reach.values())), key=voters.count)


def _swallows_rows(cells: list[str], grid: Grid) -> bool:
    """Whether a cell of several lines holds what look like whole rows, as after a quote mark left open."""
    width = len(grid.rows[-1]) if grid.rows else len(cells)
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return not width <= len(cells) <= MAX_COLUMNS or any(
        line.count(grid.delimiter) >= max(width - 1, 1) for line in later_lines
    )
