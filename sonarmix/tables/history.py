"""Past seasons: daily tower counts by species, and daily estimates with a pair of columns for each year."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.schemas import DAILY_HISTORY, SPECIES_HISTORY
from sonarmix.tables.reading.cells import Grid, each, name_key, species_aliases
from sonarmix.tables.reading.dates import NO_YEAR, Dates, in_years, years
from sonarmix.tables.reading.header import HEADER_SEARCH_ROWS, Header
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.sheets import NoHeader, only_sheet, read_grids
from sonarmix.tables.reading.source import Source, refuse_beyond
from sonarmix.tables.reading.table import Column, Table, open_table

_FISH = Number(what="a number of fish")
_YEAR = re.compile(r"(?:[xX]|Year )?((?:19|20)\d\d)(?:\.0)?[*a-z]?")
_CODE_HEADERS = ("cum", "code", "method", "source")
_MAX_DAYS = 1000


def read_species_history(
    source: Source, species: Sequence[str] = ("chinook", "chum")
) -> tuple[pd.DataFrame, list[Note]]:
    """Read past tower counts from a file with a row for each day and a column for each of `species`.

    Returns:
        A `schemas.SPECIES_HISTORY` table, and the notes. `count` is as the file has it, negative or not. A day that
            lacks any species' count has no rows.
    """
    table = open_table(
        source,
        [
            Column("day", Dates(NO_YEAR), ("date",), blanks=False),
            Column("year", years, required=False, blanks=False),
            Column("julian", Number(whole=True, low=1, high=366), ("day of year", "doy", "julian day"), required=False),
            *(Column(name, _FISH, species_aliases(name)) for name in species),
        ],
    )
    if table.has("year"):
        days = _dated(table, table.get("day"), table.get("year"))
    else:
        days = table.get("day", Dates()).dt.normalize()
    rows = table.without_repeats(table.block(species, _FISH).astype("float").assign(date=days), ["date"], "day")
    julian = table.get("julian").fillna(days.dt.day_of_year)
    for row in table.index[(julian - days.dt.day_of_year).abs() > 1]:
        message = f"day number {julian[row]:g} is not {days[row]:%Y-%m-%d}, which is day {days[row].day_of_year}."
        table.note("warning", f"{message} Correct one of the two.", row, "julian", code="history-day-number-differs")
    whole = rows.notna().all(axis=1)
    for row in rows.index[~whole]:
        table.note("left out", "the day lacks a count of one species or more.", row, code="history-day-incomplete")
    rows = rows.assign(year=days.dt.year.astype("int64"), julian=julian.astype("int64")).loc[rows.index[whole]]
    long = rows.melt(["year", "date", "julian"], var_name="species", value_name="count").astype({"species": "str"})
    return SPECIES_HISTORY.check(long.sort_values("date", kind="stable", ignore_index=True)), table.notes


def _dated(table: Table, days: pd.Series, year: pd.Series) -> pd.Series:
    """Return the days in `year`. Their own year is ignored: Excel gives `23-Jun` the year in which it was typed."""
    dates = in_years(days, year)
    if days.dt.year.nunique() > 2:
        for row in days.index[(days.dt.year != year) & (days.dt.year != NO_YEAR)]:
            table.note(
                "check",
                f"the date is in {days[row].year}, but the year column's {year[row]} is used.",
                row,
                code="history-year-differs",
            )
    for row in dates.index[dates.isna()]:
        raise table.error(f"{year[row]} has no 29 February. Correct the date.", row, "day")
    return dates


def read_daily_history(source: Source, species: str) -> tuple[pd.DataFrame, list[Note]]:
    """Read one species' past daily estimates from a file with a row for each day and columns for each year.

    Returns:
        A `schemas.DAILY_HISTORY` table, with a row for each year and each day that the file has a row for, and the
            notes. `code` is blank where the file gives none.
    """
    table = only_sheet(read_grids(source), _year_table)
    found = [name for name in table.columns if name.isdecimal()]
    estimates = table.block(found, _FISH).astype("float")
    codes = pd.DataFrame({year: _codes(table, year, estimates[year]) for year in found})
    days = table.get("day").dt.normalize()
    days = in_years(days, pd.Series(NO_YEAR, days.index))
    both = pd.concat([estimates, codes.add_suffix(" code"), days.rename("day")], axis=1)
    kept = table.without_repeats(both, ["day"], "day").sort_values("day").index
    long = estimates.loc[kept].assign(day=days[kept]).melt("day", var_name="year", value_name="estimate")
    long["year"] = long["year"].astype("int64")
    long["code"] = pd.array(codes.loc[kept].fillna("").to_numpy().ravel(order="F"), dtype="str")
    long["date"] = in_years(long["day"], long["year"])
    long["species"] = pd.Series(species, long.index, dtype="str")
    rows = long.dropna(subset="date").sort_values("date", ignore_index=True)
    return DAILY_HISTORY.check(rows[DAILY_HISTORY.columns]), table.notes


def _code(cell: str) -> str:
    return re.sub(r"^0[.,]0+$", "0", cell.lower())


def _codes(table: Table, year: str, estimates: pd.Series) -> pd.Series:
    """Return one year's method codes, without any running totals that stand in their place.

    The column headed Cum holds a method code. A true running total there would make each leading 0 a code.
    """
    codes = table.get(f"{year} code")
    numeric = codes.str.fullmatch(r"-?[\d., ]+").fillna(False).astype("bool")
    figures = numeric & (codes != "0") & estimates.notna()
    if figures.sum() > 1 and not (codes.notna() & ~numeric).any():
        message = f"{year} has running totals where method codes belong, so all its days are taken as counted."
        table.note("warning", message, codes.index[figures][0], f"{year} code", code="history-running-totals")
        return codes.mask(numeric)
    for row, code in codes[codes.notna() & ~codes.isin(["v", "s", "0", "n"])].items():
        table.note(
            "check",
            f'"{code[:60]}" is not a method code (v, s, 0 or n); the day is kept.',
            row,
            f"{year} code",
            code="history-code-unknown",
        )
    return codes


def _year_table(grid: Grid) -> Table:
    """Return a sheet's table, with the columns `day`, and `2019` and `2019 code` for each year.

    The header is a row of years over any rows of words. A year's estimates may be followed by its codes.
    """
    early = list(islice((index for index, row in enumerate(grid.rows) if any(row)), HEADER_SEARCH_ROWS))
    top = max(early, key=lambda index: _years_heading(grid.rows[index]), default=None)
    if top is None or not _years_heading(grid.rows[top]):
        raise NoHeader("there is no row of years. Put each year above its column of daily estimates.", grid.file)
    last = max([top, *takewhile(lambda index: _is_word_row(grid.rows[index]), early[early.index(top) + 1 :])])
    width = max(len(row) for row in grid.rows[top : last + 1])
    above, below = ([*grid.rows[index], *[""] * (width + 1 - len(grid.rows[index]))] for index in (top, last))
    kinds = [name_key(cell).rstrip("0123456789") if last > top else "" for cell in below]
    positions = _year_positions(above, kinds, grid, top)
    used = {spot for spots in positions.values() for spot in spots}
    named = [spot for spot in range(width) if {name_key(above[spot]), kinds[spot]} & {"date", "day"}]
    positions["day"] = named[:1] or [max(min(used) - 1, 0)]
    columns = [Column("day", Dates(NO_YEAR), blanks=False)]
    for year in [name for name in positions if name.isdecimal()]:
        columns += [Column(year, _FISH), Column(f"{year} code", each(_code), required=False)]
    table = Table.under(Header(last, below[: max(width, max(used) + 1)], positions), grid, columns)
    refuse_beyond(len(table.index), _MAX_DAYS, "rows of days", grid.file)
    for spot in sorted(set(range(width)) - used):
        if kinds[spot] in _CODE_HEADERS and spot + 1 in used and "daily" not in kinds[max(spot - 1, 0) : spot]:
            message = "a year's codes must follow its estimates, not come before them. Swap the two columns."
            raise InputError(message, grid.file, grid.place(last, spot))
        if kinds[spot] == "daily":
            message = "these estimates have no year above them, so they were not read."
            table.notes.append(
                Note("warning", message, grid.file, grid.place(top, spot), code="history-column-without-year")
            )
    return table


def _years_heading(row: list[str]) -> int:
    """Return how many years a row has, or 0 if it has much else: estimates and titles can look like years."""
    labels = [cell for cell in row if cell and name_key(cell) not in ("date", "day")]
    found = sum(bool(_YEAR.fullmatch(cell)) for cell in labels)
    return found if 2 * found > len(labels) else 0


def _is_word_row(row: list[str]) -> bool:
    """Return whether a row has no digits, but for those that R adds to a repeated header."""
    return not any(re.search(r"\d", re.sub(r"(?i)^(daily|cum|expand)[._]+\d+$", "", cell)) for cell in row)


def _year_positions(above: list[str], kinds: list[str], grid: Grid, top: int) -> dict[str, list[int]]:
    """Return the column of each year's estimates and codes, from the row of years and the `kinds` under them."""
    positions: dict[str, list[int]] = {}
    for spot, cell in enumerate(above):
        found = _YEAR.fullmatch(cell)
        if found and kinds[spot] not in _CODE_HEADERS:
            if found[1] in positions:
                raise InputError(f"{found[1]} heads two columns. Correct one.", grid.file, grid.place(top, spot))
            positions[found[1]] = [spot]
            if above[spot + 1] in ("", cell) and kinds[spot + 1] in ("", *_CODE_HEADERS):
                positions[f"{found[1]} code"] = [spot + 1]
    if not positions:
        raise NoHeader("no year stands above a column of estimates. Move the years.", grid.file, grid.place(top))
    return positions
