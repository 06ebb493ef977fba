"""The tables of `sonarmix stock`. What their values may be is checked by the method that uses them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.tables import dates
from sonarmix.tables.cells import Parser, each
from sonarmix.tables.grid import read_grids
from sonarmix.tables.numbers import COUNT, Number, numbers_or_percentages
from sonarmix.tables.source import Source, TableSource, fold
from sonarmix.tables.stock_cases import Case
from sonarmix.tables.table import Column, Table, open_table

Rows = tuple[pd.DataFrame, list[Note]]
_NUMBER = Number()
_SHARE = numbers_or_percentages
_AGE_HEADER = re.compile(r"(?:total)?[ _.-]*(?:age)?[ _.-]*(\d\d?)(?:[.,](\d))?", re.IGNORECASE)


def label(cell: str) -> str:
    """Names match whatever their case and spacing."""
    return " ".join(fold(cell).split())


_labels = each(label)
_YEAR = Column("year", dates.years, blanks=False)


class Layout(NamedTuple):
    """A table's columns, and those of them that tell one row from another."""

    columns: Sequence[Column]
    keys: tuple[str, ...] = ()


@dataclass
class CaseTables:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def keep(self, read: Rows, *sources: TableSource) -> pd.DataFrame:
        """Record a reader's notes and files, and pass on its rows."""
        self.files += [source.path for source in sources]
        self.notes += read[1]
        return read[0]


def _needed(parse: Parser, *names: str) -> list[Column]:
    return [Column(name, parse) for name in names]


def _optional(parse: Parser, *names: str) -> list[Column]:
    return [Column(name, parse, required=False) for name in names]


def _estimates(*names: str, parse: Parser = _NUMBER) -> list[Column]:
    return _optional(parse, *(f"{name}{suffix}" for name in names for suffix in ("", "_se")))


def years_layout(indices: Iterable[str]) -> Layout:
    series = ("escapement", "inriver", "sonar", "harvest_below", "harvest_above")
    cvs = _optional(_SHARE, *(f"{name}_cv" for name in series))
    return Layout([_YEAR, *_estimates(*series), *cvs, *_needed(_NUMBER, *indices)], ("year",))


RECONSTRUCT = {
    "harvests": Layout(
        [
            _YEAR,
            *_needed(_labels, "fishery"),
            *_optional(_labels, "stratum"),
            *_estimates("mixed_harvest", "stock_harvest"),
            *_estimates("share", parse=_SHARE),
        ],
        ("year", "fishery", "stratum"),
    ),
    "weir": Layout(
        [
            _YEAR,
            *_optional(COUNT, "tags_recovered"),
            *_estimates("escapement", "surviving_tags", "passage"),
            *_estimates("tag_survival", parse=_SHARE),
        ],
        ("year",),
    ),
    "tagging": Layout(
        [
            _YEAR,
            *_optional(_labels, "stratum"),
            *_needed(COUNT, "tags_applied", "genotyped"),
            *_estimates("share", parse=_SHARE),
        ],
        ("year", "stratum"),
    ),
    "radio_tags": Layout([_YEAR, *_needed(_SHARE, "weight"), *_needed(COUNT, "tagged", "continued")]),
    "angler_counts": Layout([_YEAR, *_needed(_labels, "fishery"), *_needed(COUNT, "below", "total")]),
}

CHAPMAN = {
    "releases": Layout(
        [_YEAR, *_optional(_labels, "shift"), *_needed(COUNT, "marked"), *_optional(_SHARE, "survival", "retention")],
        ("year", "shift"),
    ),
    "recoveries": Layout(
        [_YEAR, *_optional(_labels, "period"), *_needed(COUNT, "examined", "recaptured")], ("year", "period")
    ),
    "adults": Layout(
        [_YEAR, *_estimates("inriver", "sport_below", "personal_use", "commercial", "total_harvest")], ("year",)
    ),
}


def creel_layouts(year: int | None) -> dict[str, Layout]:
    day = [Column("stratum", _labels), Column("date", dates.Dates(year)), *_optional(_labels, "angler_type")]
    return {
        "strata": Layout([day[0], Column("days", COUNT), Column("day_hours", _NUMBER)], ("stratum",)),
        "counts": Layout(
            [*day, Column("time", dates.times_of_day), Column("anglers", _NUMBER)],
            ("stratum", "date", "angler_type", "time"),
        ),
        "interviews": Layout([*day, Column("hours", _NUMBER), Column("harvest", COUNT), *_optional(COUNT, "catch")]),
    }


def read_tables(case: Case, layouts: Mapping[str, Layout]) -> CaseTables:
    """Those of the tables that the case names."""
    read = CaseTables()
    for name, layout in layouts.items():
        if source := getattr(case, name):
            read.tables[name] = read.keep(_rows(open_table(source, layout.columns), layout.keys), source)
    return read


def _rows(table: Table, keys: tuple[str, ...]) -> Rows:
    """The columns that the file has. A column of numbers that is not read may be a harvest under another name."""
    if table.index.empty:
        raise InputError("it has no rows under its header.", table.grid.file)
    rows = pd.DataFrame({name: table.get(name) for name in table.columns if table.has(name)})
    if keys and set(keys) <= set(rows) and rows[list(keys)].notna().all(axis=None):
        rows = table.without_repeats(rows, list(keys), " and ".join(keys).replace("_", " "))
    used = {position for positions in table.header.positions.values() for position in positions}
    noted = {note.place for note in table.notes}
    for position, heading in enumerate(table.header.labels):
        place = table.grid.place(table.header.row, position)
        cells = (table.grid.rows[row][position : position + 1] for row in table.index)
        numeric = any(re.fullmatch(r"[\d ,.]+", cell[0]) for cell in cells if cell)
        if heading and numeric and position not in used and place not in noted:
            message = f'the column "{heading[:60]}" was not read. See docs/stock.md for the names of columns.'
            table.notes.append(Note("warning", message, table.grid.file, place))
    return table.located(rows), table.notes


def read_age_counts(source: Source) -> Rows:
    """A column for each total age (`age5`, `5`) or European age (`1.3`), returned by total age as `age5`."""
    bare = Table.find(read_grids(source), [_YEAR])
    found = {heading: age for heading in bare.header.labels if (age := _AGE_HEADER.fullmatch(heading))}
    if not found:
        raise InputError('no column is named for an age. Name them "age4", "age5" or "1.2", "1.3".', bare.grid.file)
    european = any(int(age[2] or 0) for age in found.values())
    youngest = min(int(age[1]) for age in found.values())
    for heading, age in found.items():
        # ADF&G writes 0.3 and 1.2 as 03 and 12. Excel makes 1 of 1.0, but no salmon has a European age of 4.0.
        without_its_point = age[1].startswith("0") or youngest > 10
        total_among_european = european and int(age[1]) > 3
        if not age[2] and (without_its_point or total_among_european):
            message = f'"{heading}" could be a total age or a European one. Name all as "age4", or all as "0.3", "1.2".'
            raise InputError(
                message, bare.grid.file, bare.grid.place(bare.header.row, bare.header.labels.index(heading))
            )
    rows, notes = _rows(Table.find([bare.grid], [_YEAR, *_needed(_SHARE, *found)]), ("year",))
    by_age = rows[["year", "file", "place"]].copy()
    for heading, age in found.items():
        name = f"age{int(age[1]) + int(age[2] or 0) + european}"
        by_age[name] = by_age.get(name, 0) + rows[heading]
    return by_age, notes
