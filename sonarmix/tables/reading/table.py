"""A table described by its columns: the rows under a header, parsed, each knowing where it came from."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sonarmix.errors import InputError
from sonarmix.notes import Note, NoteKind
from sonarmix.tables.reading.cells import BadCell, Grid, Parser, text
from sonarmix.tables.reading.header import Column, Header, find_header, near_misses, rows_above
from sonarmix.tables.reading.sheets import only_sheet, read_grids
from sonarmix.tables.reading.source import Source

__all__ = ["Column", "Table", "open_table", "read_table"]

_TOTAL = re.compile(
    r"(?:\w+[ -])?(?:sub)?totals?(?: .{0,30})?:?|(?:sum|mean|average|avg|median|min|max|minimum|maximum|n ?=)[.:]?"
    # Excel's Subtotal command writes "23-Jun Total" and "Grand Average".
    r"|(?:\S*\d\S*|grand) (?:total|average)",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\(.*\)|\[.*\]|[mc]?m")
_PROSE = re.compile(r"#.*|.*[^\W\d]{2}.*[ :].*|[^\W\d]{3,}:?", re.DOTALL)


@dataclass(eq=False)
class Table:
    """The rows of data under a header, parsed a column at a time, and the notes made on the way.

    Rows are indexed by their place in the grid, so any selection of them can still be traced to the file. A method's
    `row` is a value of `index`, and its `name` is a key of `columns`.
    """

    grid: Grid
    header: Header
    columns: dict[str, Column]
    index: pd.Index
    notes: list[Note]

    @classmethod
    def under(cls, header: Header, grid: Grid, columns: Sequence[Column]) -> "Table":
        """Return the table below a header that the caller has found."""
        table = cls(grid, header, {column.name: column for column in columns}, pd.Index([]), [])
        table.index = pd.Index(_data_rows(table), dtype="int64")
        return table

    @classmethod
    def find(cls, grids: list[Grid], columns: Sequence[Column], seldom: Collection[str] = ()) -> "Table":
        """Return the table from the one sheet that has these columns, noting what may have been overlooked.

        The columns named in `seldom` are too rare for a header that resembles one to be worth a warning.
        """
        grid, header = only_sheet(grids, lambda grid: (grid, find_header(grid, columns)))
        table = cls.under(header, grid, columns)
        usual = [column for column in columns if column.name not in seldom]
        table.notes += rows_above(grid, header) + near_misses(grid, header, usual)
        return table

    def has(self, name: str) -> bool:
        """Return whether the file has this column."""
        return name in self.header.positions

    def label(self, name: str) -> str:
        """Return the column's header as the file has it."""
        return self.header.labels[self.header.positions[name][0]] if self.has(name) else ""

    def cells(self, name: str) -> list[str]:
        """Return a column's texts; blank throughout if the table lacks it."""
        rows = [self.grid.rows[row] for row in self.index.tolist()]
        copies = [
            [row[position] if position < len(row) else "" for row in rows]
            for position in self.header.positions.get(name, ())
        ]
        merged = copies.pop() if copies else [""] * len(rows)
        for earlier in reversed(copies):
            for row, one, other in zip(self.index, earlier, merged, strict=True):
                if one and other and one != other and not self.columns[name].repeats:
                    message = f'two columns are named "{self.label(name)}" and differ here. Rename or remove one.'
                    raise self.error(message, row, name)
            merged = [other or one for one, other in zip(earlier, merged, strict=True)]
        if self.has(name) and not self.columns[name].blanks and "" in merged:
            message = f"there is no {name.replace('_', ' ')}. Fill it in, or remove the row."
            raise self.error(message, self.index[merged.index("")], name)
        return merged

    def _parsed(self, cells: dict[str, list[str]], parse: Parser) -> tuple[list[str], pd.Series]:
        """Return the distinct texts of some columns, and their values. An error names the first bad cell."""
        distinct = list(filter(None, dict.fromkeys(chain.from_iterable(cells.values()))))
        try:
            return distinct, parse(distinct, self.grid)
        except BadCell as bad:
            position, name = min((texts.index(bad.cell), name) for name, texts in cells.items() if bad.cell in texts)
            raise self.error(str(bad), self.index[position], name) from None

    def values(self, name: str, parse: Parser | None = None) -> list[Any]:
        """Return what `get` does, as a list with None for blanks. It costs far less on a table of a few rows."""
        cells = self.cells(name)
        if not any(cells):
            return [None] * len(cells)
        distinct, values = self._parsed({name: cells}, parse or self.columns[name].parse)
        return list(map(dict(zip(distinct, values.tolist(), strict=True)).get, cells))

    def get(self, name: str, parse: Parser | None = None) -> pd.Series:
        """Return a column's values, by its own parser unless another is given. Blanks are missing."""
        return self.block([name], parse or self.columns[name].parse)[name]

    def block(self, names: Sequence[str], parse: Parser) -> pd.DataFrame:
        """Return columns of one kind, parsed together so that each can settle how the others are written."""
        cells = {name: self.cells(name) for name in names}
        distinct, values = self._parsed(cells, parse)
        codes = {cell: code for code, cell in enumerate(distinct)} | {"": -1}
        return pd.DataFrame(
            {
                name: values.reindex(np.fromiter(map(codes.__getitem__, texts), np.intp)).set_axis(self.index)
                for name, texts in cells.items()
            }
        )

    def frame(self) -> pd.DataFrame:
        """Return every column that was asked for. One that the table lacks is missing throughout."""
        return pd.DataFrame({name: self.get(name) for name in self.columns})

    def located(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return `rows` with their `file` and `place`, renumbered from 0."""
        places = pd.array([self.grid.place(row) for row in rows.index.tolist()], dtype="str")
        return rows.assign(file=self.grid.file, place=places).reset_index(drop=True)

    def place(self, row: int, name: str | None = None) -> str:
        """Return where a row is in the file, or its cell if the column is named and present."""
        return self.grid.place(row, self.header.positions[name][-1] if name and self.has(name) else None)

    def error(self, message: str, row: int, name: str | None = None) -> InputError:
        """Return, for the caller to raise, an error that names the file and the row or cell."""
        return InputError(message, self.grid.file, self.place(row, name))

    def note(self, kind: NoteKind, message: str, row: int, name: str | None = None, *, code: str) -> None:
        """Add a note about a row or cell to `notes`."""
        self.notes.append(Note(kind, message, self.grid.file, self.place(row, name), code=code))

    def without_repeats(self, rows: pd.DataFrame, keys: list[str], what: str) -> pd.DataFrame:
        """Return one row for each value of `keys`. `what` names such a row in messages, as in "shift".

        A copy or an empty twin is left out, with a note. Twins that disagree are refused.
        """
        twins = rows[rows.duplicated(keys, keep=False)]
        values = twins.drop(columns=keys)
        kept: dict[tuple[Any, ...], int] = {}
        empty = values.isna().all(axis=1)
        content = pd.util.hash_pandas_object(values, index=False).to_dict() if values.size else {}
        dropped = []
        for row, *key in twins.loc[empty.sort_values(kind="stable").index, keys].itertuples(name=None):
            first = kept.setdefault(tuple(key), row)
            if first == row:
                continue
            other = f"{self.grid.row_word} {first + 1}"
            if not empty[row] and content[row] != content[first]:
                raise self.error(f"this {what} is also in {other}, with other values. Correct or remove one.", row)
            self.note("left out", f"the same {what} is in {other}; it is used once.", row, code="duplicate-row")
            dropped.append(row)
        return rows.drop(index=dropped)


def _data_rows(table: Table) -> list[int]:
    """Return the rows that hold data. Totals, remarks and repeated headers are left out, with a note.

    A row of units just under the header is added to the header's labels.
    """
    grid, header = table.grid, table.header
    heading = grid.rows[header.row]
    # A word such as Total can stand in a column of free text without making its row a total.
    typed = {
        spot for name, spots in header.positions.items() if table.columns[name].parse is not text for spot in spots
    }
    total_words = {cell for cell in grid.distinct if len(cell) < 60 and _TOTAL.fullmatch(cell)}
    width = len(header.labels)
    kept: list[int] = []
    for index in range(header.row + 1, len(grid.rows)):
        row = grid.rows[index]
        first = next(filter(None, row), "")
        if not first:
            continue
        if row == heading:
            table.note("left out", "the header is repeated here.", index, code="repeated-header")
        elif not total_words.isdisjoint(row) and (
            first in total_words or any(row[spot] in total_words for spot in typed if spot < len(row))
        ):
            table.note("left out", "a row of totals or averages is not data.", index, code="totals-row")
        elif _is_remark(table, row, first):
            table.note("left out", f'"{first[:60]}" is a remark, not data.', index, code="remark-row")
        elif not kept and all(_UNIT.fullmatch(cell) for cell in row if cell):
            for position, unit in enumerate(row[:width]):
                header.labels[position] += f" {unit}".rstrip()
        else:
            if len(row) != width and grid.delimiter:
                _check_width(table, index, width)
            kept.append(index)
    return kept


def _is_remark(table: Table, row: list[str], first: str) -> bool:
    """Return whether a row is a comment, or words alone in their row. `first` is its first filled cell."""
    if first.startswith("# "):
        return True
    positions = table.header.positions
    if row.count("") < len(row) - 1 or len(positions) < 2 or not _PROSE.fullmatch(first[:80]):
        return False
    data_patterns = (table.columns[name].alone for name, spots in positions.items() if row.index(first) in spots)
    return not any(pattern and pattern.search(first) for pattern in data_patterns)


def _check_width(table: Table, index: int, width: int) -> None:
    """Refuse or note a row with too many cells, which may have slipped sideways, or with too few."""
    row = table.grid.rows[index]
    extra = next(filter(None, row[width:]), "")
    if extra and not re.search(r"[^\W\d]", extra):
        raise table.error(
            f"the row has {len(row)} cells and the header {width}. Remove any {table.grid.delimiter!r} inside a "
            "number, or give the last column a name.",
            index,
        )
    if extra:
        table.note(
            "check",
            f'"{extra[:60]}" lies beyond the last column and was not read.',
            index,
            code="cell-beyond-last-column",
        )
    elif any(table.header.labels[len(row) :]):
        table.note(
            "check",
            f"the row has only {len(row)} of {width} cells; the rest are taken as blank.",
            index,
            code="row-too-short",
        )


def open_table(source: Source, columns: Sequence[Column]) -> Table:
    """Read a file and find the table that has `columns`. Its cells are parsed when they are asked for."""
    return Table.find(read_grids(source), columns)


def read_table(source: Source, columns: Sequence[Column]) -> tuple[pd.DataFrame, list[Note]]:
    """Read those of `columns` that the file has, with each row's `file` and `place`, and return the notes too."""
    table = open_table(source, columns)
    return table.located(
        pd.DataFrame({name: table.get(name) for name in table.columns if table.has(name)})
    ), table.notes
