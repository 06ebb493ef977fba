"""The inputs of `sonarmix stock`: its case files, and the tables that they name.

A case file says which tables to read, and makes the choices for the analysis. Only the tables' form is checked here;
what their values may be is checked by the method that uses them. `stock recruit` may also take any years from the
results of `sonarmix postseason`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.tables.reading import dates
from sonarmix.tables.reading.cells import Parser, each, species_name, words
from sonarmix.tables.reading.fields import river_names, species_names
from sonarmix.tables.reading.numbers import COUNT, Number, numbers_or_percentages
from sonarmix.tables.reading.sheets import read_grids
from sonarmix.tables.reading.source import Source, TableSource, find_files, fold
from sonarmix.tables.reading.table import Column, Table, open_table, read_table
from sonarmix.tables.reading.toml import BadKey, Goal, Section, TableField, TableListField

Rows = tuple[pd.DataFrame, list[Note]]


class Case(Section):
    """What every case file may have: the report's title, and the credit for its data."""

    title: str = ""
    credit: str = ""


class Postseason(Section):
    """Files that `sonarmix postseason` wrote. `measures` is the series that its totals join."""

    river: str
    species: Annotated[str, BeforeValidator(lambda name: species_name(str(name)))]
    totals: TableListField = ()
    ages: TableListField = ()
    measures: Literal["escapement", "inriver", "sonar"] = "escapement"


class RecruitCase(Case):
    """The case file of `stock recruit`, the spawner-recruit analysis."""

    years: TableField | None = None
    ages: TableField | None = None
    postseason: Postseason | None = None
    goal: Goal | None = None
    indices: dict[str, Literal["run", "inriver", "sonar", "escapement"]] = Field(default_factory=dict)
    power_indices: tuple[str, ...] = ()
    trending_maturity: bool = False
    detection: float | None = Field(None, gt=0, le=1)
    effective_sample_size: float = Field(100, ge=1)
    first_year: int | None = None
    last_year: int | None = None

    @model_validator(mode="after")
    def _has_both_tables(self) -> Self:
        for key, other in (("years", "totals"), ("ages", "ages")):
            if not (getattr(self, key) or getattr(self.postseason, other, None)):
                raise BadKey(f'name a table, as {key} = "{key}.csv", or give {other} under [postseason].')
        return self


class ReconstructCase(Case):
    """The case file of `stock reconstruct`, which adds up a run from its harvests and escapement."""

    harvests: TableField
    weir: TableField
    tagging: TableField | None = None
    radio_tags: TableField | None = None
    angler_counts: TableField | None = None


class ChapmanCase(Case):
    """The case file of `stock chapman`, mark-recapture over many years."""

    releases: TableField
    recoveries: TableField
    adults: TableField | None = None
    years_at_sea: int = Field(1, ge=0, le=8)


class CreelCase(Case):
    """The case file of `stock creel`, a survey of anglers."""

    strata: TableField
    counts: TableField
    interviews: TableField
    reference_type: str | None = None
    year: int | None = Field(None, ge=1800, le=2200)


def label(cell: str) -> str:
    """Return a name in a form that matches whatever its case and spacing."""
    return " ".join(fold(cell).split())


_labels = each(label)
_NUMBER = Number()
_AMOUNT = Number(low=0)
_SHARE = numbers_or_percentages
_PARTIAL = words({"true": ("true", "yes", "1"), "false": ("false", "no", "0")}, "is not true or false. Enter one.")
_YEAR = Column("year", dates.years, blanks=False)
_AGE_HEADER = re.compile(r"(?:total)?[ _.-]*(?:age)?[ _.-]*(\d\d?)(?:[.,](\d))?", re.IGNORECASE)


class Layout(NamedTuple):
    """A table's columns, and those of them that tell one row from another."""

    columns: Sequence[Column]
    keys: tuple[str, ...] = ()


@dataclass
class CaseTables:
    """A case's tables by their keys in the case file, with the files that were read and the notes made."""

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
    """Return optional columns for each estimate and its standard error, `NAME` and `NAME_se`."""
    return _optional(parse, *(f"{name}{suffix}" for name in names for suffix in ("", "_se")))


def _years_layout(indices: Iterable[str]) -> Layout:
    """Return the layout of the yearly table of `stock recruit`, which must have a column for each index."""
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
    """Return the layouts of a creel survey's tables. `year` serves dates that show none."""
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
    """Read those tables of `layouts` that the case names. Each row has its `file` and `place`."""
    read = CaseTables()
    for name, layout in layouts.items():
        if source := getattr(case, name):
            read.tables[name] = read.keep(_rows(open_table(source, layout.columns), layout.keys), source)
    return read


def _rows(table: Table, keys: tuple[str, ...]) -> Rows:
    """Return the columns that the file has. Unread numbers get a warning: they may be a harvest by another name."""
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
            message = f'the column "{heading[:60]}" was not read. See docs/reference/stock.md for the names of columns.'
            table.notes.append(Note("warning", message, table.grid.file, place, code="column-not-read"))
    return table.located(rows), table.notes


def read_age_counts(source: Source) -> Rows:
    """Read yearly age counts that have a column for each total age (`age5`, `5`) or European age (`1.3`).

    Returns:
        `year`, `file`, `place` and a column for each total age, named as `age5`; and the notes.
    """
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


def read_recruit_tables(case: RecruitCase) -> CaseTables:
    """Read the tables `years` and `ages`: the case's own, joined to any of postseason's results that it names."""
    read, results = read_tables(case, {"years": _years_layout(case.indices)}), case.postseason
    ages = [read.keep(read_age_counts(case.ages), case.ages)] if case.ages else []
    if results and results.totals:
        files = _result_files(results.totals, "totals.csv")
        totals = read.keep(_read_totals(files, results), *files)
        read.tables["years"] = _joined_years(read.tables["years"], totals, results.measures) if case.years else totals
    if results and results.ages:
        files = _result_files(results.ages, "ages.csv")
        ages.append(read.keep(_read_ages(files, results), *files))
    read.tables["ages"] = _joined_ages(ages)
    return read


def _joined_years(own: pd.DataFrame, totals: pd.DataFrame, series: str) -> pd.DataFrame:
    """Return the case's yearly table with postseason's totals as `series`. A year that both give is refused."""
    _refuse_second(pd.concat([own, totals]).dropna(subset=series), ["year"], f"the {series} estimate")
    # An uncertainty with no estimate beside it must not be taken for that of postseason's total.
    unmeasured = own.reindex(columns=[series])[series].isna()
    own = own.assign(**{name: own[name].mask(unmeasured) for name in (f"{series}_cv", f"{series}_se") if name in own})
    return own.set_index("year").combine_first(totals.set_index("year")).reset_index()


def _joined_ages(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Return several tables of age counts as one. An age that a table lacks was not found in its samples."""
    sampled = [table.dropna(subset=table.filter(like="age").columns, how="all") for table in tables]
    columns = pd.concat(sampled).columns
    ages = pd.concat([table.reindex(columns=columns, fill_value=0.0) for table in sampled], ignore_index=True)
    _refuse_second(ages, ["year"], "an age composition")
    return ages


def _result_files(sources: Iterable[TableSource], name: str) -> list[TableSource]:
    """Return the files that `sources` stand for: each a file, a pattern, or a folder to search for `name`."""
    files: dict[TableSource, None] = {}
    for source in sources:
        paths = [p for p in find_files(source.path, (".csv",)) if not source.path.is_dir() or p.name.lower() == name]
        if not paths:
            raise InputError(f"no {name} was found here. Check the path.", source.path)
        files |= dict.fromkeys(TableSource(path.resolve(), source.sheet) for path in paths)
    return list(files)


def _stock_rows(files: list[TableSource], wanted: Postseason, columns: Sequence[Column]) -> Rows:
    """Read the rows of postseason's results that are for the wanted river and species."""
    keys = [
        Column("river", river_names([wanted.river]), blanks=False),
        Column("species", species_names, blanks=False),
        Column("year", dates.years, blanks=False),
    ]
    stock, tables, notes = f"{wanted.river} {wanted.species}", [], []
    for file in files:
        rows, read = read_table(file, [*keys, *columns])
        tables.append(rows[(rows["river"] == wanted.river) & (rows["species"] == wanted.species)])
        notes += (
            read
            + [Note("check", f"it has no rows for {stock}.", str(file.path), code="stock-not-in-results")]
            * tables[-1].empty
        )
    rows = pd.concat(tables, ignore_index=True)
    if rows.empty:
        raise InputError(f"neither this file nor any other has rows for {stock}. Check both names.", files[0].path)
    return rows, notes


def _refuse_second(rows: pd.DataFrame, keys: list[str], what: str) -> None:
    """Refuse a second row with the same `keys`, lest two runs of one season be mixed or chosen between unsaid."""
    for second in rows[rows.duplicated(keys)].head(1).itertuples():
        first = rows[rows["year"] == second.year].iloc[0]
        message = f"{what} for {second.year} is also in {first['file']}, {first['place']}. Give each year once."
        raise InputError(message, second.file, second.place)


def _read_totals(files: list[TableSource], wanted: Postseason) -> Rows:
    """Read `year`, and the total and its SE under the series' name. A total that is not whole leaves a gap."""
    columns = [Column("estimate", Number()), Column("se", _AMOUNT), Column("partial", _PARTIAL, blanks=False)]
    rows, notes = _stock_rows(files, wanted, columns)
    _refuse_second(rows, ["year"], "a total")
    partial = rows["partial"] == "true"
    unusable = partial | ~(rows["estimate"] > 0) | rows["se"].isna()
    for row in rows[unusable].itertuples():
        cause = "covers only part of the run" if partial[row.Index] else "is not above 0, or has no SE"
        notes.append(
            Note(
                "warning",
                f"the {row.year} total {cause}, so it is not used.",
                row.file,
                row.place,
                code="total-not-usable",
            )
        )
    values = rows[["estimate", "se"]].mask(unusable).set_axis([wanted.measures, f"{wanted.measures}_se"], axis=1)
    return rows[["year", "file", "place"]].join(values), notes


def _read_ages(files: list[TableSource], wanted: Postseason) -> Rows:
    """Read counts by total age: the shares for both sexes together, corrected for bias, times the fish aged."""
    columns = [
        Column("sex", _labels, blanks=False),
        Column("age"),
        Column("total_age", Number(whole=True, low=1)),
        Column("samples", COUNT),
        Column("proportion", Number(low=0, high=1)),
    ]
    rows, notes = _stock_rows(files, wanted, columns)
    # The rows for each sex, and for all ages together, count the same fish again.
    aged = rows[(rows["sex"] == "all") & rows["total_age"].notna()]
    _refuse_second(aged, ["year", "age"], "an age composition")
    years = []
    for year, of_year in rows.groupby("year"):
        ages, where = aged[aged["year"] == year], of_year.iloc[0][["file", "place"]].to_dict()
        if ages.empty or ages[["samples", "proportion"]].isna().any(axis=None):
            notes.append(
                Note(
                    "warning",
                    f"{year} has no age shares for both sexes together, so none are used.",
                    **where,
                    code="year-without-age-shares",
                )
            )
            continue
        if abs(ages["proportion"].sum() - 1) > 0.02:
            raise InputError(f"the age shares of {year} do not add up to 1. Restore the missing rows.", **where)
        counts = (ages["proportion"] * ages["samples"].sum()).groupby(ages["total_age"].astype(int)).sum()
        years.append({"year": year, **where, **counts.add_prefix("age")})
    return pd.DataFrame(years, columns=None if years else ["year", "file", "place"]).fillna(0), notes
