"""Tethered fish: the length that the sonar gave, beside the true one."""

import pandas as pd

from sonarmix.errors import Note
from sonarmix.tables.lengths import believable_lengths, length_column
from sonarmix.tables.numbers import Number
from sonarmix.tables.source import Source
from sonarmix.tables.table import Column, open_table

_SHORTEST_MM = 100
_MEASURES = ("sonar_mm", "tracker_mm", "recording")


def read_pairs(source: Source) -> tuple[pd.DataFrame, list[Note]]:
    """`true_mm` and `sonar_mm`; and `tracker_mm`, `recording` and `range_m` if the file has them.

    Every row has a true length and at least one of a sonar length, a tracker length and a recording to measure.
    """
    table = open_table(
        source,
        [
            length_column("true_mm", "true length", "actual", "actual length", "fork length", "measured length"),
            length_column("sonar_mm", "sonar length", "aris length", "didson length", "aris", "didson", required=False),
            length_column("tracker_mm", "tracker length", required=False),
            Column("range_m", Number(low=0, high=200), ("range", "r (m)"), required=False),
            Column("recording", aliases=("recording file",), required=False),
        ],
    )
    if not any(table.has(name) for name in _MEASURES):
        raise table.error(
            'there is no column "sonar_mm". Add it, or rename the column that holds it.', table.header.row
        )
    names = ["sonar_mm", *(name for name in table.columns if table.has(name) and name != "sonar_mm")]
    rows = pd.DataFrame(
        {
            name: believable_lengths(table, name, _SHORTEST_MM) if name.endswith("_mm") else table.get(name)
            for name in names
        }
    )
    usable = rows["true_mm"].notna() & rows.filter(_MEASURES).notna().any(axis=1)
    for row in rows.index[~usable]:
        table.note("warning", "a pair needs both its lengths, so the row is left out.", row)
    return table.located(rows[usable]), table.notes
