"""Finding a table's header under any titles, and its columns in any order and spelling."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, zip_longest

from sonarmix.notes import Note
from sonarmix.tables.reading.cells import Grid, Parser, name_key, text
from sonarmix.tables.reading.sheets import NoHeader

HEADER_SEARCH_ROWS = 60
# What R and pandas add to the second column of one name, and to a name that is a number.
_ADDED = re.compile(r"(?<=[a-z])\.+\d+$|(?<=\d)[.,]0+$", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A column to look for in a table's header.

    Attributes:
        name: What the result calls it, and the first header that is tried.
        parse: The parser of its cells.
        aliases: Other headers, in order of preference. Case, spacing and punctuation never matter.
        required: The header must have it.
        blanks: Its cells may be empty.
        repeats: Of two columns under one name, the later is taken where it is filled. Otherwise the two must agree.
        alone: Text that this pattern finds is data even with nothing else in its row, where other words would be a
            remark.
    """

    name: str
    parse: Parser = text
    aliases: tuple[str, ...] = ()
    required: bool = True
    blanks: bool = True
    repeats: bool = False
    alone: re.Pattern[str] | None = None

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """Return the name and the aliases in the form in which headers are matched."""
        return tuple(name_key(name) for name in (self.name, *self.aliases))


@dataclass(frozen=True)
class Header:
    """A table's header. `row` is its last row, and `positions` say where each column that was found lies."""

    row: int
    labels: list[str]
    positions: dict[str, list[int]]


def find_header(grid: Grid, columns: Sequence[Column]) -> Header:
    """Return the first header that has every required column, or raise `NoHeader` naming those it lacks."""
    required = {column.name for column in columns if column.required}
    candidates = [Header(row, labels, match_labels(labels, columns)) for row, labels in _candidates(grid)]
    if not candidates:
        raise NoHeader("it is empty. Check that it is the right file, and that it was saved.", grid.file)
    whole = [header for header in candidates if header.positions and required <= header.positions.keys()]
    if whole:
        first = min(header.row for header in whole)
        return max((header for header in whole if header.row <= first + 1), key=lambda header: len(header.positions))
    best = max(candidates, key=lambda header: (len(header.positions), sum(map(bool, header.labels)) > 1))
    missing = " or ".join(f'"{column.name}"' for column in columns if column.name in required - best.positions.keys())
    seen = ", ".join(label[:30] for label in best.labels[:30] if label)
    raise NoHeader(
        f"there is no column {missing or 'that can be used'}. The header has: {seen}. Add or rename the column.",
        grid.file,
        grid.place(best.row),
    )


def _candidates(grid: Grid) -> Iterator[tuple[int, list[str]]]:
    """Yield each early row alone, then joined to the row above, as where `Chinook` spans `Up` and `Down`."""
    filled = list(islice((index for index, row in enumerate(grid.rows) if any(row)), HEADER_SEARCH_ROWS))
    for index in filled:
        yield index, list(grid.rows[index])
    for index in filled:
        if index - 1 in filled:
            labels, group = [], ""
            for above, below in zip_longest(grid.rows[index - 1], grid.rows[index], fillvalue=""):
                group = above or group
                labels.append(f"{group}\n{below}" if below else above)
            yield index, labels


def match_labels(labels: Sequence[str], columns: Sequence[Column]) -> dict[str, list[int]]:
    """Return the positions among `labels` of each column that is there, by the column's name."""
    wanted = {key for column in columns for key in column.keys}
    where: dict[str, list[int]] = {}
    for position, label in enumerate(labels):
        if label and len(label) < 200:
            where.setdefault(next((key for key in _spellings(label) if key in wanted), ""), []).append(position)
    where.pop("", None)
    found = {column.name: next((where[key] for key in column.keys if key in where), None) for column in columns}
    return {name: positions for name, positions in found.items() if positions}


@lru_cache(maxsize=4096)
def _spellings(label: str) -> tuple[str, ...]:
    """Return the keys that a label may match, best first.

    A label under a group, or broken over two lines, also goes by its last line if no column wants it whole.
    """
    return tuple(name_key(one) for one in (label, _ADDED.sub("", label), label.rpartition("\n")[2]))


def rows_above(grid: Grid, header: Header) -> list[Note]:
    """Return a warning for each row above the header that looks like data.

    Sorting a sheet can carry its header down among the data, and the rows above would pass for titles.
    """
    message = "this row is above the header, so it was not read. Move it if it is data."
    min_filled = max(2, 0.75 * sum(map(bool, header.labels)))
    return [
        Note("warning", message, grid.file, grid.place(index), code="row-above-header")
        for index, row in enumerate(grid.rows[: header.row])
        if sum(map(bool, row)) >= min_filled and any(cell[:1].isdigit() for cell in row)
    ]


def near_misses(grid: Grid, header: Header, columns: Sequence[Column]) -> list[Note]:
    """Return a warning for each unread label that resembles a column which was not found.

    An optional column under a mistyped or embellished name would otherwise go unread without a word.
    """
    used = {position for positions in header.positions.values() for position in positions}
    spare = [(position, label) for position, label in enumerate(header.labels) if label and position not in used]
    return [
        Note(
            "warning",
            f'the column "{label[:60]}" was not read. If it is "{column.name}", give it that name.',
            grid.file,
            grid.place(header.row, position),
            code="column-name-near-miss",
        )
        for column in columns
        if column.name not in header.positions
        for position, label in spare
        if _resembles(label[:60], column)
    ]


def _resembles(label: str, column: Column) -> bool:
    """Return whether a label is the column's name misspelt, or with words added.

    Only a long name is looked for within a label, since short ones turn up by chance.
    """
    name = column.keys[0]
    misspelt = difflib.get_close_matches(name_key(label.split("(")[0]), [name], cutoff=0.8)
    return bool(misspelt) or (len(name) > 5 and name in name_key(label))
