"""Cells as clean text, the many spellings of one name, and the simplest parsers of a column.

A parser is given a column's distinct texts, none of them blank, and the sheet that they came from. It sees them
together because one cell often settles how another is to be read. It returns a value for each, or raises `BadCell`.
"""

import json
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from sonarmix.output import inert

_SPECIES = {
    "chinook": ("king", "kings", "chin", "ks", "410"),
    "chum": ("chums", "dog", "dogs", "keta", "450"),
    "coho": ("cohos", "silver", "silvers", "430"),
    "sockeye": ("sock", "red", "reds", "420"),
    "pink": ("pinks", "humpy", "humpies", "440"),
}
_SPECIES_BY_ALIAS = {alias: name for name, aliases in _SPECIES.items() for alias in (name, *aliases)}

# Stands in for a workbook's formula whose result was never stored.
UNCALCULATED = "#FORMULA!"
_MISSING = frozenset({"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "nd", ".", "-", "--", "---"})
_PLAINER = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\u00ad", "")
    | {chr(0xFEE0 + code): chr(code) for code in range(33, 127)}
)


def name_key(text: str) -> str:
    """Return a name's letters and digits in plain lower case, so that `Length (mm)` matches `length_mm`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", text).casefold())


def species_name(text: str) -> str:
    """Return a species' standard name: `King`, `Chinook salmon` and ADF&G's code 410 are all `chinook`.

    A name that is not known is returned in lower case.
    """
    name = " ".join(text.casefold().split()).removesuffix(" salmon")
    return _SPECIES_BY_ALIAS.get(name_key(name), name)


def species_aliases(name: str) -> tuple[str, ...]:
    """Return every header that may stand for a species, given its standard name."""
    words = (name, *(alias for alias in _SPECIES.get(name, ()) if not alias.isdigit()))
    return (*words, *(f"{word} salmon" for word in words))


def known_species() -> tuple[str, ...]:
    """Return the standard names of the five Pacific salmon."""
    return tuple(_SPECIES)


def river_key(text: str) -> str:
    """Return a key under which `Chena River`, `Chena R.` and `CHENA` are one river."""
    return name_key(re.sub(r"(?i)\s(river|r\.?)$", "", text.strip()))


def clean(cell: str) -> str:
    """Trim a cell, undo the guards that keep text from becoming a formula, and blank every word for missing."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_PLAINER)
    cell = cell.strip()
    if cell.startswith("'") and (inert(cell[1:]) != cell[1:] or re.fullmatch(r"'-?\d[^']*", cell)):
        cell = cell[1:].strip()
    elif re.fullmatch(r'="[^"]*"', cell):
        cell = cell[2:-1].strip()
    return "" if cell.lower() in _MISSING else cell


class CleanCells(dict[str, str]):
    """A cache of `clean`. Tables repeat themselves, so this saves most of the time and most of the space."""

    def __missing__(self, cell: str) -> str:
        self[cell] = cleaned = clean(cell)
        return cleaned


@dataclass(frozen=True, eq=False)
class Grid:
    """One sheet as clean text. Rows may differ in length; `delimiter` is empty unless the file is delimited text.

    `merged` are a workbook's merged blocks, as their top, left, bottom and right. Only the first cell holds the value.
    """

    rows: list[list[str]]
    file: str
    sheet: str = ""
    delimiter: str = ""
    row_word: str = "row"
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)

    def place(self, row: int, column: int | None = None) -> str:
        """Return where a row or cell is, counted from 1 as a spreadsheet shows it. The arguments count from 0."""
        sheet = f'sheet "{self.sheet}", ' if self.sheet else ""
        return f"{sheet}{self.row_word} {row + 1}" + ("" if column is None else f", column {column + 1}")

    @cached_property
    def distinct(self) -> set[str]:
        """Return every different text in the sheet."""
        return set().union(*self.rows)


class BadCell(ValueError):
    """A text that a parser cannot read. `problem` follows the text in the message, and ends with the cure."""

    def __init__(self, cell: str, problem: str) -> None:
        if cell == UNCALCULATED:
            super().__init__("a formula here has no stored result. Open the workbook in Excel and save it again.")
        else:
            super().__init__(f"{json.dumps(cell[:60], ensure_ascii=False)} {problem}")
        self.cell = cell


Parser = Callable[[list[str], Grid], pd.Series]


def text(cells: list[str], grid: Grid) -> pd.Series:
    """Parse a column as text, refusing only a formula that has no stored result."""
    if UNCALCULATED in cells:
        raise BadCell(UNCALCULATED, "")
    return pd.Series(cells, dtype="str")


def each(read: Callable[[str], object], dtype: str = "str") -> Parser:
    """Return a parser that applies `read` to one cell at a time, and gives a column of `dtype`."""
    return lambda cells, grid: pd.Series([read(cell) for cell in cells], dtype=dtype)


def words(meanings: Mapping[str | None, tuple[str, ...]], problem: str) -> Parser:
    """Return a parser for a fixed set of words, in any letter case.

    Args:
        meanings: The lower-case spellings of each value. Those listed under None mean missing.
        problem: What the error says after quoting any other word, ending with the cure.
    """
    known = {word: meaning for meaning, spellings in meanings.items() for word in spellings}

    def read(cell: str) -> str | None:
        for spelling in (cell.lower(), name_key(cell)):
            if spelling in known:
                return known[spelling]
        raise BadCell(cell, problem)

    return each(read)
