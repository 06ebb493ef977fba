"""Parsers for the columns that several tables share: sex, species, river, age and length."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray
from sonarmix.tables.reading.cells import BadCell, Grid, Parser, each, river_key, species_name, words
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.table import Column, Table

MAX_SALMON_MM = 1500
_MM_IN = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "inches": 25.4}
# The typical fish of a column lies in this range. It is under tenfold, so at most one metric unit fits.
_TYPICAL_MM = (200, 1990)
# Beyond these, a length is more likely a salmon's in another unit than a fish's in this one.
_IN_UNIT_MM = (130, 3000)
_TYPICAL_INCHES = (16, 35)
_LENGTH = Number(low=0, what="a length", cure="Enter a number without its unit, or leave the cell blank.")

# A regenerated, inverted or missing scale, ADF&G's error codes, or only one of the two ages.
_UNREAD_AGE = re.compile(
    r"r|reg\w*|inv\w*|illeg\w*|unr\w*|unk\w*|u|x|\?+|no \w+|none|missing|e\d|[xr?][.,][\dxr?]|\d[.,][xr?]"
)
_AGE_CURE = "Format the column as text and write freshwater and ocean years, as in 1.3, or leave the cell blank."

sexes = words(
    {
        "male": ("m", "male", "males", "1", "jack"),
        "female": ("f", "female", "females", "fem", "2"),
        None: ("u", "unk", "unknown", "undetermined", "?", "??", "x", "0", "3"),
    },
    "is not a sex. Enter M, F or unknown, or leave the cell blank.",
)


def _named(cell: str) -> str:
    """Return a cell that should hold a name, refusing a spreadsheet's error such as `#REF!`."""
    if cell.startswith("#"):
        raise BadCell(cell, "is a spreadsheet's error, not a name. Correct the cell.")
    return cell


species_names = each(lambda cell: species_name(_named(cell)))


def river_names(rivers: Sequence[str]) -> Parser:
    """Return a parser that spells each river as `rivers` does, or else as the column first does."""
    spelling = {river_key(river): river for river in rivers}
    return each(lambda cell: spelling.setdefault(river_key(_named(cell)), cell))


def ages(cells: list[str], grid: Grid) -> pd.Series:
    """Parse ages into European notation, as text: `1.3` is one year in fresh water and three at sea.

    ADF&G's two digits (`13`) are read too. Excel takes ages for numbers, so what it leaves of `1.0` or `03` is restored
    where the column's other ages show which it was. A scale that could not be read is missing.
    """
    dotted = any(re.fullmatch(r"\d?[.,]\d+", cell) for cell in cells)
    coded = any(re.fullmatch(r"\d\d", cell) for cell in cells)
    return pd.Series([_age(cell, dotted, coded) for cell in cells], dtype="str")


def _age(cell: str, dotted: bool, coded: bool) -> str | None:
    """Return one age. `dotted` and `coded` say whether the column has ages written as `1.3` and as `13`."""
    if _UNREAD_AGE.fullmatch(cell.lower()):
        return None
    if re.fullmatch(r"\d?[.,]\d+", cell):
        years = float(cell.replace(",", "."))
        if abs(years - round(years, 1)) < 1e-5 and years < 5:
            return f"{years:.1f}"
    elif re.fullmatch(r"[0-4]-?[0-9]", cell):
        return f"{cell[0]}.{cell[-1]}"
    elif re.fullmatch(r"[0-9]", cell):
        if coded and not dotted:
            return f"0.{cell}"
        if dotted and not coded and cell in "12":
            return f"{cell}.0"
        raise BadCell(cell, f"could be a total age, or what Excel left of {cell}.0 or 0{cell}. {_AGE_CURE}")
    raise BadCell(cell, f"is not an age (Excel may have made a date or number of it). {_AGE_CURE}")


def length_column(*names: str, required: bool = True) -> Column:
    """Return a column of lengths that goes by any of `names`, with or without a unit after it.

    The first name is the result's. Read the column with `lengths_mm`, which settles its unit.
    """
    stems = [name.removesuffix("_mm") for name in names]
    aliases = tuple(f"{stem} {unit}" for stem in stems for unit in (*_MM_IN, "", "in mm", "in cm"))
    return Column(names[0], _LENGTH, aliases, required)


def _likely_unit(length: float) -> str | None:
    """Return the metric unit in which this would be the length of a salmon, if there is one."""
    return next((unit for unit in ("mm", "cm", "m") if _TYPICAL_MM[0] <= length * _MM_IN[unit] <= _TYPICAL_MM[1]), None)


def lengths_mm(table: Table, name: str, usual_unit: str = "mm", *, trust_unit: bool = False) -> FloatArray:
    """Return a column of lengths in millimetres, with NaN for blanks.

    The unit is the header's. If only another would make the fish salmon, that one is used, and `table` gets a warning.

    Args:
        table: The table, which receives any notes.
        name: A column made by `length_column`.
        usual_unit: The unit where the header states none.
        trust_unit: Never doubt the unit, as for files that a program wrote in one that never varies.
    """
    lengths = np.array(table.values(name), dtype=float)
    stated = re.search(r"(?<![a-z])(mm|cm|m|inches|in)\W*$|(mm|cm)$", table.label(name).lower())
    unit = (stated[1] or stated[2]) if stated else usual_unit
    measured = np.sort(lengths[lengths > 0])
    if not len(measured):
        return lengths
    typical = measured[len(measured) // 2]
    likely, stem, first_row = _likely_unit(typical), name.removesuffix("_mm"), table.index[np.argmax(lengths > 0)]
    # Under a stated unit, fish of 100 to 200 mm are more likely small than a column of giants.
    small = bool(stated) and 100 <= typical * _MM_IN[unit] < _TYPICAL_MM[0]
    if likely and likely != unit and unit in ("mm", "cm", "m") and not (trust_unit or small):
        table.note(
            "warning",
            f"the lengths were expected in {unit}, but a typical one is {typical:g}, so all were read as {likely}. "
            f'Head the column "{stem} ({likely})" if that is right.',
            first_row,
            name,
            code="lengths-in-another-unit",
        )
        unit = likely
    millimetres = np.round(lengths * _MM_IN[unit], 6)
    if not trust_unit:
        _warn_of_mixed_units(table, name, millimetres, unit)
        if not stated and unit == "cm" and _TYPICAL_INCHES[0] <= typical <= _TYPICAL_INCHES[1]:
            message = f"a typical length of {typical:g} cm is short for a salmon. If these are inches, say so"
            table.note(
                "warning",
                f'{message} by heading the column "{stem} (in)".',
                first_row,
                name,
                code="lengths-may-be-inches",
            )
    return millimetres


def _warn_of_mixed_units(table: Table, name: str, millimetres: FloatArray, unit: str) -> None:
    """Warn if many lengths seem to be in another unit, as where two people's tables were joined.

    A stray slip is only listed with its row, but many change the result.
    """
    measured = millimetres > 0
    # A sonar measures fish of 5 cm too. Among centimetres, only a figure that could be in metres is a slip.
    slips = measured & ((millimetres <= (20 if unit == "cm" else _IN_UNIT_MM[0])) | (millimetres >= _IN_UNIT_MM[1]))
    if slips.sum() >= max(3, 0.02 * measured.sum()):
        message = (
            f"{slips.sum():,} of {measured.sum():,} lengths, the first of them here, are no salmon's in {unit}. "
            "If they are in another unit, convert them: the whole column must have one."
        )
        table.note("warning", message, table.index[np.argmax(slips)], name, code="lengths-in-mixed-units")


def describe_odd_length(length_mm: float) -> str:
    """Return the sentence for a note about a length that no salmon has."""
    slip = " It may be in the wrong unit." if not _IN_UNIT_MM[0] < length_mm < _IN_UNIT_MM[1] else ""
    return f"a length of {length_mm:,.6g} mm is too {'long' if length_mm > 1000 else 'short'} for a salmon.{slip}"


def believable_lengths(table: Table, name: str, min_mm: float) -> pd.Series:
    """Return lengths taken by hand, in mm. One that no adult salmon has is made missing, with a note."""
    lengths = pd.Series(lengths_mm(table, name), table.index)
    odd = (lengths < min_mm) | (lengths > MAX_SALMON_MM)
    for row, length in lengths[odd].items():
        problem = describe_odd_length(length) if length else "a length of 0 is a fish that was not measured."
        table.note("left out", f"{problem} The length is not used.", row, name, code="length-not-believable")
    return lengths.mask(odd)
