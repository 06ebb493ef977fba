"""Columns that several tables share: river, species and sex."""

from collections.abc import Sequence

from sonarmix.tables.cells import BadCell, Parser, each, words
from sonarmix.tables.names import river_key, species_name

sexes = words(
    {
        "male": ("m", "male", "males", "1", "jack"),
        "female": ("f", "female", "females", "fem", "2"),
        None: ("u", "unk", "unknown", "undetermined", "?", "??", "x", "0", "3"),
    },
    "is not a sex. Enter M, F or unknown, or leave the cell blank.",
)


def _named(cell: str) -> str:
    if cell.startswith("#"):
        raise BadCell(cell, "is a spreadsheet's error, not a name. Correct the cell.")
    return cell


species_names = each(lambda cell: species_name(_named(cell)))


def river_names(rivers: Sequence[str]) -> Parser:
    """A parser that spells each river as `rivers` does, or else as the column first does."""
    spelling = {river_key(river): river for river in rivers}
    return each(lambda cell: spelling.setdefault(river_key(_named(cell)), cell))
