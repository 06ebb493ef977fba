"""Fish measured twice: by the sonar and by hand, or on the sonar by a technician and by the tracker."""

import contextlib

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.schemas import LENGTH_PAIRS
from sonarmix.tables.pasted import Fish, note_pasted, pasted_rows
from sonarmix.tables.reading.fields import believable_lengths, length_column
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.source import Source
from sonarmix.tables.reading.table import Column, Table, open_table

_MIN_LENGTH_MM = 100
_MIN_CHANCE_ALIKE = 0.005
_BY_TRACKER = ("tracker_mm", "recording")
_MEASURES = ("sonar_mm", *_BY_TRACKER)
_TRUE_NAMES = ("true length", "actual", "actual length", "fork length", "measured length")
_SONAR_NAMES = ("sonar length", "aris length", "didson length", "aris", "didson", "technician", "technician length")


def _columns(required: str) -> list[Column]:
    """Return the columns of a table of pairs, of which only the one named is `required`."""
    return [
        length_column("true_mm", *_TRUE_NAMES, required=required == "true_mm"),
        length_column("sonar_mm", *_SONAR_NAMES, required=required == "sonar_mm"),
        length_column("tracker_mm", "tracker length", required=False),
        Column("range_m", Number(low=0, high=200), ("range", "r (m)"), required=False),
        Column("recording", aliases=("recording file",), required=False),
    ]


def _open(source: Source) -> Table:
    """Open a table with true lengths or, failing that, a bridge. If it is neither, the error asks for true lengths."""
    try:
        return open_table(source, _columns(required="true_mm"))
    except InputError:
        with contextlib.suppress(InputError):
            bridge = open_table(source, _columns(required="sonar_mm"))
            if any(bridge.has(name) for name in _BY_TRACKER):
                return bridge
        raise


def read_pairs(source: Source) -> tuple[pd.DataFrame, list[Note]]:
    """Read the pairs of lengths to which a calibration is fitted.

    Every row has a true length and at least one of a sonar length, a tracker length and a recording to measure. In a
    bridge, which relates a technician's lengths to the tracker's and has no true length at all, every row has a sonar
    length and one of the other two. Other rows are left out, with a warning, and so are rows pasted twice.

    Returns:
        A `schemas.LENGTH_PAIRS` table, and the notes.
    """
    table = _open(source)
    if not any(table.has(name) for name in _MEASURES):
        raise table.error(
            'there is no column "sonar_mm". Add it, or rename the column that holds it.', table.header.row
        )
    names = ["sonar_mm", *(name for name in table.columns if table.has(name) and name != "sonar_mm")]
    rows = pd.DataFrame(
        {
            name: believable_lengths(table, name, _MIN_LENGTH_MM) if name.endswith("_mm") else table.get(name)
            for name in names
        }
    )
    known, measures = ("true_mm", _MEASURES) if any(table.cells("true_mm")) else ("sonar_mm", _BY_TRACKER)
    usable = rows[known].notna() & rows.filter(measures).notna().any(axis=1)
    for row in rows.index[~usable]:
        table.note("warning", "a pair needs both its lengths, so the row is left out.", row, code="pair-incomplete")
    rows = rows[usable]
    # The gap between a fish's two lengths is in no order even where the table was sorted by one of them.
    gaps_mm = (rows[known] - rows.filter([name for name in measures if name != "recording"]).mean(axis=1)).tolist()
    fish = [
        Fish("", mm if pd.isna(gap) else gap, row)
        for mm, gap, row in zip(rows[known], gaps_mm, rows.astype(object).fillna("").itertuples(False), strict=True)
    ]
    if copies := pasted_rows(rows.index.tolist(), fish, _MIN_CHANCE_ALIKE):
        note_pasted(table, copies, "pairs", "pairs-pasted-twice")
    return LENGTH_PAIRS.check(table.located(rows.drop(index=list(copies)))), table.notes
