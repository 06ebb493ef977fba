"""Whole days' counts, as from a weir: long, or wide by species or by year, for one year or many."""

import re
from collections.abc import Sequence

import pandas as pd

from sonarmix.notes import Note
from sonarmix.schemas import WHOLE_DAYS
from sonarmix.tables.reading.cells import Grid, river_key, species_aliases, words
from sonarmix.tables.reading.dates import Dates, Window, hidden_year, in_years, years
from sonarmix.tables.reading.fields import species_names
from sonarmix.tables.reading.header import HEADER_SEARCH_ROWS
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.sheets import read_grids
from sonarmix.tables.reading.source import Source
from sonarmix.tables.reading.table import Column, Table

# An agency's own estimates need not be whole.
_FISH = Number(what="a day's count", cure='Enter a number, or leave it blank. Mark an estimate in a column "type".')
_COUNT_WORDS = ("count", "daily", "daily count", "net", "passage", "daily passage", "escapement", "fish", "number")
_TYPE_WORDS = ("type", "count type", "method", "status", "source")
_TYPES = words(
    {
        "counted": ("counted", "countedlive", "count", "observed", "actual", "complete", "live", "weir", "v"),
        "estimated": ("estimated", "estimate", "est", "e", "calculated", "interpolated", "modelled", "modeled"),
        "partial": ("partial", "partialday", "partialcount", "incomplete"),
    },
    "is not a type of count. Enter counted, estimated or partial.",
)
_FLAGS = words(
    {"estimated": ("yes", "y", "true", "1", "x", "*", "e", "estimated"), "counted": ("no", "n", "false", "0")},
    "does not say whether the day was estimated. Enter yes or no, or leave the cell blank.",
)


def _columns(grids: list[Grid], species: Sequence[str], window: Window) -> list[Column]:
    early = (cell for grid in grids for row in grid.rows[:HEADER_SEARCH_ROWS] for cell in row)
    headed_years = sorted(
        {found[1] for cell in early if (found := re.fullmatch(r"[xX]?((?:19|20)\d\d)(?:\.0)?", cell))}
    )
    columns = [
        Column("date", Dates(window[0].year, window), ("day",), blanks=False),
        Column("year", years, ("yr",), required=False, blanks=False),
        Column("hour", aliases=("shift",), required=False),
        Column("river", aliases=("location", "stream"), required=False, blanks=False),
        Column("species", species_names, ("sp", "spp"), required=False, blanks=False),
        Column("count", _FISH, _COUNT_WORDS, required=False),
        Column("type", _TYPES, _TYPE_WORDS, required=False),
        Column("estimated", _FLAGS, ("is estimated", "interpolated"), required=False),
        *(Column(year, _FISH, (f"x{year}",), required=False) for year in headed_years),
    ]
    for name in species:
        spellings = {
            kind: tuple(
                label
                for alias in species_aliases(name)
                for word in ends
                for label in (f"{alias} {word}", f"{word} {alias}")
            )
            for kind, ends in (("count", ("", *_COUNT_WORDS)), ("type", _TYPE_WORDS), ("estimated", ("estimated",)))
        }
        columns += [
            Column(name, _FISH, spellings["count"], required=False),
            Column(f"{name} type", _TYPES, spellings["type"], required=False),
            Column(f"{name} estimated", _FLAGS, spellings["estimated"], required=False),
        ]
    return columns


def _of_river(table: Table, river: str) -> pd.Series:
    """Return which rows are this river's. A table of one place is the river's, whatever it calls that."""
    places = table.get("river").astype("str").fillna("").map(river_key)
    if places.nunique() <= 1:
        return pd.Series(True, table.index)
    if not (own := places == river_key(river)).any():
        raise table.error(
            f"there are several rivers here, and none is {river}. Spell it alike.", table.index[0], "river"
        )
    return own


def _kinds(table: Table, name: str) -> pd.Series:
    """Return whether each row was counted, estimated or partial. A species' own column outranks the common one."""
    kinds = pd.Series(None, table.index, dtype="str")
    for column in (f"{name} type", f"{name} estimated", "type", "estimated"):
        if table.has(column):
            kinds = kinds.fillna(table.get(column))
    return kinds.fillna("counted")


def _long(table: Table, species: Sequence[str]) -> list[pd.DataFrame]:
    """Return a table for each column of counts, indexed by row, with `date`, `species`, `count` and `kind`."""
    days = table.get("date").dt.normalize()
    if table.has("year"):
        days = in_years(days, table.get("year"))
    elif (held := pd.Series(map(hidden_year, table.cells("date")), table.index, float)).nunique() > 1:
        days = in_years(days, held.fillna(days.dt.year).astype(int))
    by_species = [name for name in species if table.has(name)]
    by_year = [name for name in table.header.positions if name.isdecimal()]
    if by_species and not table.has("species"):
        return [
            pd.DataFrame({"date": days, "species": name, "count": table.get(name), "kind": _kinds(table, name)})
            for name in by_species
        ]
    if not (by_year or table.has("count")):
        message = (
            f'there is no column "count", nor one for a species ({", ".join(species)}) or a year. Add or rename it.'
        )
        raise table.error(message, table.header.row)
    if not table.has("species") and len(species) > 1:
        message = 'the counts name no species, and the river has several. Add a column "species", or set `species`.'
        raise table.error(message, table.header.row)
    common = {"species": table.get("species") if table.has("species") else species[0], "kind": _kinds(table, "")}
    if table.has("count"):
        return [pd.DataFrame({"date": days, "count": table.get("count"), **common})]
    dates = {year: in_years(days, pd.Series(int(year), table.index)) for year in by_year}
    return [pd.DataFrame({"date": dates[year], "count": table.get(year), **common}) for year in by_year]


def read_daily_counts(
    source: Source, *, river: str, species: Sequence[str], window: Window
) -> tuple[pd.DataFrame, list[Note]]:
    """Read a table of whole days. A blank is no count, and so is a day marked as partial.

    Args:
        source: The file.
        river: The river, whose rows are taken if the table has several.
        species: The river's species. With only one, the table need not name it.
        window: The season's first and last day. Its year serves dates that show none.

    Returns:
        A `schemas.WHOLE_DAYS` table of every year in the file, and the notes.
    """
    grids = read_grids(source)
    columns = _columns(grids, species, window)
    table = Table.find(grids, columns, seldom={column.name for column in columns} - {"type", "estimated", *species})
    if table.has("hour"):
        raise table.error(
            "these are counts by the hour or shift, not whole days. Name the file under `tower`.",
            table.header.row,
            "hour",
        )
    own, tables = _of_river(table, river), []
    for rows in _long(table, species):
        rows = rows[own & rows["count"].notna()]
        for row in rows.index[rows["date"].isna()]:
            raise table.error("that year has no 29 February. Correct the date.", row, "date")
        for name, others in rows[~rows["species"].isin(species)].groupby("species"):
            message = f'"{name}" is not among the river\'s `species`, so its {len(others):,} days are left out.'
            table.note("left out", message, others.index[0], "species", code="daily-count-other-species")
        for row in rows.index[rows["kind"] == "partial"]:
            table.note(
                "left out",
                "a partial day is not a day's count, so it is filled as a gap.",
                row,
                code="daily-count-partial",
            )
        rows = rows[rows["species"].isin(species) & (rows["kind"] != "partial")]
        tables.append(table.without_repeats(rows, ["date", "species"], "day"))
    days = pd.concat(tables)
    if len(days) and not days["date"].dt.year.between(window[0].year, window[1].year).any():
        message = f"no day here is in {window[0].year}, so the table serves only as history."
        table.note("warning", message, days.index[0], "date", code="daily-counts-of-other-years")
    outside = days[days["date"].dt.year.isin([window[0].year, window[1].year]) & (days["count"] != 0)]
    outside = outside[~outside["date"].between(*map(pd.Timestamp, window))]
    if len(outside):
        message = f"{outside['count'].sum():,.0f} fish, the first here, passed outside the season and are in no total."
        table.note(
            "warning", f"{message} Check `start` and `end`.", outside.index[0], code="daily-counts-outside-season"
        )
    days = days.assign(counted=days["kind"] == "counted")[WHOLE_DAYS.columns].astype(dict(WHOLE_DAYS.types))
    return days.sort_values("date", kind="stable", ignore_index=True), list(dict.fromkeys(table.notes))
