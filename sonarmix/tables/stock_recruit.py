"""The yearly tables of `sonarmix stock recruit`: a case's own, joined to postseason's results for any years."""

from collections.abc import Iterable, Sequence

import pandas as pd

from sonarmix.errors import InputError, Note
from sonarmix.tables import dates
from sonarmix.tables.cells import each, words
from sonarmix.tables.fields import river_names, species_names
from sonarmix.tables.numbers import COUNT, Number
from sonarmix.tables.source import TableSource, find_files
from sonarmix.tables.stock import CaseTables, Rows, label, read_age_counts, read_tables, years_layout
from sonarmix.tables.stock_cases import Postseason, RecruitCase
from sonarmix.tables.table import Column, read_table

_AMOUNT = Number(low=0)
_PARTIAL = words({"true": ("true", "yes", "1"), "false": ("false", "no", "0")}, "is not true or false. Enter one.")


def read_recruit_tables(case: RecruitCase) -> CaseTables:
    """`years` and `ages`."""
    read, results = read_tables(case, {"years": years_layout(case.indices)}), case.postseason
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
    _refuse_second(pd.concat([own, totals]).dropna(subset=series), ["year"], f"the {series} estimate")
    # An uncertainty with no estimate beside it must not be taken for that of postseason's total.
    unmeasured = own.reindex(columns=[series])[series].isna()
    own = own.assign(**{name: own[name].mask(unmeasured) for name in (f"{series}_cv", f"{series}_se") if name in own})
    return own.set_index("year").combine_first(totals.set_index("year")).reset_index()


def _joined_ages(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """An age that one table lacks was not found in its samples."""
    sampled = [table.dropna(subset=table.filter(like="age").columns, how="all") for table in tables]
    columns = pd.concat(sampled).columns
    ages = pd.concat([table.reindex(columns=columns, fill_value=0.0) for table in sampled], ignore_index=True)
    _refuse_second(ages, ["year"], "an age composition")
    return ages


def _result_files(sources: Iterable[TableSource], name: str) -> list[TableSource]:
    """Each source is a file, a pattern, or a folder below which files called `name` are taken."""
    files: dict[TableSource, None] = {}
    for source in sources:
        paths = [p for p in find_files(source.path, (".csv",)) if not source.path.is_dir() or p.name.lower() == name]
        if not paths:
            raise InputError(f"no {name} was found here. Check the path.", source.path)
        files |= dict.fromkeys(TableSource(path.resolve(), source.sheet) for path in paths)
    return list(files)


def _stock_rows(files: list[TableSource], wanted: Postseason, columns: Sequence[Column]) -> Rows:
    keys = [
        Column("river", river_names([wanted.river]), blanks=False),
        Column("species", species_names, blanks=False),
        Column("year", dates.years, blanks=False),
    ]
    stock, tables, notes = f"{wanted.river} {wanted.species}", [], []
    for file in files:
        rows, read = read_table(file, [*keys, *columns])
        tables.append(rows[(rows["river"] == wanted.river) & (rows["species"] == wanted.species)])
        notes += read + [Note("check", f"it has no rows for {stock}.", str(file.path))] * tables[-1].empty
    rows = pd.concat(tables, ignore_index=True)
    if rows.empty:
        raise InputError(f"neither this file nor any other has rows for {stock}. Check both names.", files[0].path)
    return rows, notes


def _refuse_second(rows: pd.DataFrame, keys: list[str], what: str) -> None:
    """Two runs of one season, by different methods say, must not be mixed or chosen between in silence."""
    for second in rows[rows.duplicated(keys)].head(1).itertuples():
        first = rows[rows["year"] == second.year].iloc[0]
        message = f"{what} for {second.year} is also in {first['file']}, {first['place']}. Give each year once."
        raise InputError(message, second.file, second.place)


def _read_totals(files: list[TableSource], wanted: Postseason) -> Rows:
    """`year`, and the estimate and its SE under the name of the series. A total that is not whole leaves a gap."""
    columns = [Column("estimate", Number()), Column("se", _AMOUNT), Column("partial", _PARTIAL, blanks=False)]
    rows, notes = _stock_rows(files, wanted, columns)
    _refuse_second(rows, ["year"], "a total")
    partial = rows["partial"] == "true"
    unusable = partial | ~(rows["estimate"] > 0) | rows["se"].isna()
    for row in rows[unusable].itertuples():
        cause = "covers only part of the run" if partial[row.Index] else "is not above 0, or has no SE"
        notes.append(Note("warning", f"the {row.year} total {cause}, so it is not used.", row.file, row.place))
    values = rows[["estimate", "se"]].mask(unusable).set_axis([wanted.measures, f"{wanted.measures}_se"], axis=1)
    return rows[["year", "file", "place"]].join(values), notes


def _read_ages(files: list[TableSource], wanted: Postseason) -> Rows:
    """Counts by total age: the shares for both sexes together, which are corrected for bias, times the fish aged."""
    columns = [
        Column("sex", each(label), blanks=False),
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
                Note("warning", f"{year} has no age shares for both sexes together, so none are used.", **where)
            )
            continue
        if abs(ages["proportion"].sum() - 1) > 0.02:
            raise InputError(f"the age shares of {year} do not add up to 1. Restore the missing rows.", **where)
        counts = (ages["proportion"] * ages["samples"].sum()).groupby(ages["total_age"].astype(int)).sum()
        years.append({"year": year, **where, **counts.add_prefix("age")})
    return pd.DataFrame(years, columns=None if years else ["year", "file", "place"]).fillna(0), notes
