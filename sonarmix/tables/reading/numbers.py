"""Numbers with a decimal point or comma, and with or without thousands separators."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from sonarmix.tables.reading.cells import BadCell, Grid

_OTHER = {".": ",", ",": "."}
_GROUPING = " '\u2019"
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+|\d+|(?=[{mark}]\d))(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in _OTHER.items()}
_MAX_MAGNITUDE = 1e15


def _readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark that it could have been written with."""
    if cell.isdecimal():
        return dict.fromkeys(_OTHER, float(cell))
    return {
        mark: float(cell.translate(_TO_PLAIN[mark])) for mark, form in _WRITTEN_WITH.items() if form.fullmatch(cell)
    }


def _marks_shown(readings: Iterable[dict[str, float]]) -> set[str]:
    """Return the decimal marks of the cells that can be read in only one way."""
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


@dataclass(frozen=True)
class Number:
    """Parser of numbers from `low` to `high`. `what` and `cure` word the error; `also_missing` are read as blanks."""

    whole: bool = False
    low: float = -math.inf
    high: float = math.inf
    what: str = ""
    cure: str = ""
    also_missing: tuple[str, ...] = ()

    def __call__(self, cells: list[str], grid: Grid) -> pd.Series:
        readings = [dict.fromkeys(_OTHER, math.nan) if cell in self.also_missing else _readings(cell) for cell in cells]
        for cell, reading in zip(cells, readings, strict=True):
            if not reading:
                raise self._refusal(cell)
        ambiguous = {cell: one for cell, one in zip(cells, readings, strict=True) if _is_ambiguous(one)}
        mark = self._decimal_mark(ambiguous, readings, grid) if ambiguous else "."
        values = [reading[mark if mark in reading else _OTHER[mark]] for reading in readings]
        for cell, value in zip(cells, values, strict=True):
            if not math.isnan(value) and not self._allows(value):
                raise self._refusal(cell)
        return pd.Series(values, dtype="int64" if self.whole and not any(map(math.isnan, values)) else "float")

    def _allows(self, value: float) -> bool:
        return abs(value) < _MAX_MAGNITUDE and self.low <= value <= self.high and (value.is_integer() or not self.whole)

    def _refusal(self, cell: str) -> BadCell:
        kind = "a whole number" if self.whole else "a number"
        low = f" from {self.low:g}" if math.isfinite(self.low) else ""
        high = f" up to {self.high:g}" if math.isfinite(self.high) else ""
        cure = self.cure or f"Enter {kind}{low}{high}, or leave the cell blank."
        return BadCell(cell, f"is not {self.what or kind + low + high}. {cure}")

    def _decimal_mark(self, ambiguous: dict[str, dict[str, float]], column: list[dict[str, float]], grid: Grid) -> str:
        """Settle cells such as 1,234 by the rest of the column, else by the rest of the sheet, or refuse them."""
        votes = _marks_shown(column)
        if not votes:
            votes = _marks_shown(_readings(cell) for cell in grid.distinct if len(cell) < 30)
            if grid.delimiter == ",":
                # A spreadsheet separates cells with commas only where it writes decimals with a point.
                votes = votes or {"."}
            elif self.whole or _hundreds(column):
                votes |= {max(reading, key=lambda mark: abs(reading[mark])) for reading in ambiguous.values()}
        if len(votes) == 1:
            return votes.pop()
        cell, reading = next(iter(ambiguous.items()))
        small, large = sorted(reading.values(), key=abs)
        raise BadCell(
            cell,
            f"could be {large:g} or {small:g}, and the rest of the file does not settle which. "
            "Write the column without thousands separators, and decimals with more or fewer than three places.",
        )


COUNT = Number(whole=True, what="a count", cure="Enter a whole number, or leave the cell blank.")


def _is_ambiguous(reading: dict[str, float]) -> bool:
    """Return whether a cell's value depends on the decimal mark, as that of 1,234 does."""
    return len(reading) == 2 and abs(reading["."] - reading[","]) > 0


def _hundreds(column: list[dict[str, float]]) -> bool:
    """Return whether the plain numbers run into the hundreds but not to 1000, as where thousands are separated."""
    plain = [abs(reading["."]) for reading in column if reading["."] == reading[","]]
    return 100 <= max(plain, default=0) < 1000


def numbers_or_percentages(cells: list[str], grid: Grid) -> pd.Series:
    """Parse numbers, taking 3.6% as 0.036: Excel saves a share that it shows as a percentage with its sign."""
    bare = [cell.removesuffix("%").rstrip() for cell in cells]
    try:
        values = Number()(bare, grid)
    except BadCell as bad:
        bad.cell = cells[bare.index(bad.cell)]
        raise
    return values / [100 if cell.endswith("%") else 1 for cell in cells]
