"""Ages in European notation: `1.3` is one year in fresh water and three at sea. Excel takes them for numbers."""

import re

import pandas as pd

from sonarmix.tables.cells import BadCell, Grid

# A regenerated, inverted or missing scale, ADF&G's error codes, or only one of the two ages.
_UNREAD = re.compile(
    r"r|reg\w*|inv\w*|illeg\w*|unr\w*|unk\w*|u|x|\?+|no \w+|none|missing|e\d|[xr?][.,][\dxr?]|\d[.,][xr?]"
)
_CURE = "Format the column as text and write freshwater and ocean years, as in 1.3, or leave the cell blank."


def ages(cells: list[str], grid: Grid) -> pd.Series:
    """Also ADF&G's two digits (`13`), and what Excel leaves of `1.0` or `03` where the other ages show which."""
    dotted = any(re.fullmatch(r"\d?[.,]\d+", cell) for cell in cells)
    coded = any(re.fullmatch(r"\d\d", cell) for cell in cells)
    return pd.Series([_age(cell, dotted, coded) for cell in cells], dtype="str")


def _age(cell: str, dotted: bool, coded: bool) -> str | None:
    if _UNREAD.fullmatch(cell.lower()):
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
        raise BadCell(cell, f"could be a total age, or what Excel left of {cell}.0 or 0{cell}. {_CURE}")
    raise BadCell(cell, f"is not an age (Excel may have made a date or number of it). {_CURE}")
