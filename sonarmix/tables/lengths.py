"""Fish lengths in millimetres, from columns in any unit."""

import re

import numpy as np
import pandas as pd

from sonarmix.arrays import FloatArray
from sonarmix.tables.numbers import Number
from sonarmix.tables.table import Column, Table

LONGEST_SALMON_MM = 1500
_MM_IN = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "inches": 25.4}
# The typical fish of a column lies in this range. It is under tenfold, so at most one metric unit fits.
_TYPICAL_MM = (200, 1990)
_LENGTH = Number(low=0, what="a length", cure="Enter a number without its unit, or leave the cell blank.")


def length_column(*names: str, required: bool = True) -> Column:
    """A column that goes by any of `names`, with or without a unit after it. The first names the result."""
    stems = [name.removesuffix("_mm") for name in names]
    aliases = tuple(f"{stem} {unit}" for stem in stems for unit in (*_MM_IN, "", "in mm", "in cm"))
    return Column(names[0], _LENGTH, aliases, required)


def _likely_unit(length: float) -> str | None:
    """The unit in which this would be the length of a salmon."""
    return next((unit for unit in ("mm", "cm", "m") if _TYPICAL_MM[0] <= length * _MM_IN[unit] <= _TYPICAL_MM[1]), None)


def lengths_mm(table: Table, name: str, usual_unit: str = "mm", *, trust_unit: bool = False) -> FloatArray:
    """A column in its header's unit, or `usual_unit`; but in another, with a warning, if only that gives salmon.

    `trust_unit` is for files that a program wrote in a unit that never varies.
    """
    lengths = np.array(table.values(name), dtype=float)
    stated = re.search(r"(?<![a-z])(mm|cm|m|inches|in)\W*$|(mm|cm)$", table.label(name).lower())
    unit = (stated[1] or stated[2]) if stated else usual_unit
    measured = np.sort(lengths[lengths > 0])
    typical = measured[len(measured) // 2] if len(measured) else 0.0
    likely = _likely_unit(typical)
    # Under a stated unit, fish of 100 to 200 mm are more likely small than a column of giants.
    small = bool(stated) and 100 <= typical * _MM_IN[unit] < _TYPICAL_MM[0]
    if likely and likely != unit and unit in ("mm", "cm", "m") and not (trust_unit or small):
        table.note(
            "warning",
            f"the lengths were expected in {unit}, but a typical one is {typical:g}, so all were read as {likely}. "
            f'Head the column "{name.removesuffix("_mm")} ({likely})" if that is right.',
            table.index[np.argmax(lengths > 0)],
            name,
        )
        unit = likely
    return np.round(lengths * _MM_IN[unit], 6)


def describe_odd_length(length_mm: float) -> str:
    slip = " It may be in the wrong unit." if not 130 < length_mm < 3000 else ""
    return f"a length of {length_mm:,.6g} mm is too {'long' if length_mm > 1000 else 'short'} for a salmon.{slip}"


def believable_lengths(table: Table, name: str, shortest_mm: float) -> pd.Series:
    """Lengths taken by hand. One that no adult salmon has is made missing, with a note."""
    lengths = pd.Series(lengths_mm(table, name), table.index)
    odd = (lengths < shortest_mm) | (lengths > LONGEST_SALMON_MM)
    for row, length in lengths[odd].items():
        problem = describe_odd_length(length) if length else "a length of 0 is a fish that was not measured."
        table.note("left out", f"{problem} The length is not used.", row, name)
    return lengths.mask(odd)
