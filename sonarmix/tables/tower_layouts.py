"""The layouts of tower counts: a row for each shift or for each count, with banks as rows or columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import pandas as pd

from sonarmix.errors import InputError
from sonarmix.tables.count_times import (
    MINUTES,
    days_of,
    in_season_year,
    net_counts,
    starts,
    stated_minutes,
    time_columns,
    warn_of_unread_parts,
)
from sonarmix.tables.reading.cells import UNCALCULATED, BadCell, Grid, each, name_key, species_aliases
from sonarmix.tables.reading.dates import Dates, Window, time_of_day
from sonarmix.tables.reading.fields import species_names
from sonarmix.tables.reading.header import match_labels
from sonarmix.tables.reading.numbers import COUNT, Number
from sonarmix.tables.reading.sheets import NoHeader, read_grids
from sonarmix.tables.reading.source import Source
from sonarmix.tables.reading.table import Column, Table

_TALLY = replace(COUNT, low=0, cure="Enter how many fish went this way, without a sign, or leave the cell blank.")
# The form works out Net by a formula, which has no result until a spreadsheet program has opened it.
_NET = replace(COUNT, also_missing=(UNCALCULATED,))
_HOURS = [f"period {hour}" for hour in range(1, 9)]
_WAYS = {
    "up": ("up", "upstream"),
    "down": ("down", "dn", "downstream"),
    "net": ("net", "net up", "net upstream", "", "count", "net count"),
}
_BANKS = {
    side: (side, f"{side} bank", side[0], f"{side[0]}b", f"{side[0]} bank")
    for side in ("left", "right", "north", "south", "east", "west")
}
_BANK_BY_KEY = {name_key(word): side for side, words in _BANKS.items() for word in words}
_BANK = Column(
    "bank",
    each(lambda cell: _BANK_BY_KEY.get(name_key(cell), cell.casefold())),
    ("side", "river bank", "bank l/r", "tower", "panel"),
    required=False,
)
_CLARITY_NAMES = ("clarity", "water clarity", "clarity rating", "clarity 1-5", "water clarity 1-5", "visibility")
_OTHER_YEAR = "tower-row-in-another-year"


@dataclass(frozen=True)
class Layout:
    """Holds what the season file says of a tower's tables: its days, a count's minutes and the clarity's parser."""

    window: Window
    minutes: float | None
    clarity: Number


@dataclass(frozen=True)
class Entries:
    """Holds one quantity's `cells`: their `time`, `bank`, `minutes`, `value`, and their `row` and `column` in `table`.

    `minutes` and `value` are NaN where nothing states them.
    """

    table: Table
    cells: pd.DataFrame


def _spread_merged_cells(table: Table, counts: set[str]) -> None:
    """Give every cell of a merged block its value. A count cannot be shared out so, and is refused."""
    names = {position: name for name, positions in table.header.positions.items() for position in positions}
    rows = table.grid.rows
    for top, left, bottom, right in table.grid.merged:
        value = rows[top][left] if top in table.index and left < len(rows[top]) else ""
        covered = [column for column in names if left <= column <= right]
        for row in table.index[(table.index >= top) & (table.index <= bottom)] if value else ():
            for column in covered:
                if (row, column) == (top, left):
                    continue
                if names[column] in counts and value != "0":
                    message = "a count is merged over several cells. Unmerge them, and give each its own count."
                    raise InputError(message, table.grid.file, table.grid.place(top, left))
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = value


def _banks(table: Table, filled: pd.Series) -> pd.Series:
    """Return each row's bank. Where some rows name one, all that are `filled` must."""
    banks = table.get("bank").astype("str")
    for row in table.index[banks.isna() & filled & banks.notna().any()]:
        raise table.error("there is no bank, though other rows name theirs. Fill it in.", row, "bank")
    return banks.fillna("")


def _one_of_each(table: Table, values: pd.DataFrame, times: pd.Series, layout: Layout, what: str) -> pd.DataFrame:
    """Return the rows of the season's year with `time`, `bank`, `species`, `minutes` and `row`, and without repeats."""
    filled = values.notna().any(axis=1)
    rows = values.astype(float).assign(
        bank=_banks(table, filled),
        species=table.get("species").astype("str").fillna("") if table.has("species") else "",
        minutes=stated_minutes(table, layout.minutes).where(filled),
    )
    times = in_season_year(table, times, filled, layout.window, code=_OTHER_YEAR)
    rows = table.without_repeats(rows.loc[times.index].assign(time=times), ["time", "bank", "species"], what)
    return rows.reset_index(names="row")


def _shift_start_hour(cell: str) -> int:
    """Return 0, 8 or 16 for a shift given by its number or its start."""
    number = cell.lower().removeprefix("shift").strip().removesuffix(".0")
    for shift, spellings in enumerate((("1", "01", "i"), ("2", "02", "ii"), ("3", "03", "iii"))):
        if number in spellings:
            return 8 * shift
    try:
        return {0: 0, 8 * 3600: 8, 16 * 3600: 16}[time_of_day(cell).seconds]
    except (BadCell, KeyError):
        raise BadCell(cell, "is not a shift. Enter 1, 2 or 3, or its start: 0000, 0800 or 1600.") from None


def _read_shifts(grids: list[Grid], name: str, layout: Layout) -> Entries:
    """Read the sheet of one species, or of clarity: a row for each shift, with its eight hourly values."""
    parse = layout.clarity if name == "clarity" else COUNT
    columns = [
        Column("day", Dates(layout.window[0].year, layout.window), ("date",)),
        Column("shift", each(_shift_start_hour, "int64"), blanks=False),
        *(
            Column(label, parse, tuple(f"{word}{hour}" for word in ("", "hour", "hr", "p", "x")))
            for hour, label in enumerate(_HOURS, 1)
        ),
        _BANK,
        MINUTES,
    ]
    table = Table.find(grids, columns)
    if match_labels(table.header.labels, [Column("period 9", aliases=("9", "hour 9", "0", "period 0", "hour 0"))]):
        raise table.error("a shift has eight counts, one an hour, headed 1 to 8. Remove the others.", table.header.row)
    _spread_merged_cells(table, set() if name == "clarity" else set(_HOURS))
    offsets = pd.to_timedelta(table.get("shift"), unit="h")
    rows = _one_of_each(table, table.block(_HOURS, parse), days_of(table, "day", offsets) + offsets, layout, "shift")
    cells = rows.drop(columns="species").melt(["row", "time", "bank", "minutes"], var_name="column")
    cells["time"] += pd.to_timedelta(cells["column"].map(_HOURS.index).astype("int64"), unit="h")
    return Entries(table, cells.sort_values("time", kind="stable", ignore_index=True))


def _label(*words: str) -> str:
    return " ".join(filter(None, words))


def _spelled(*choices: Sequence[str]) -> tuple[str, ...]:
    """Return every header that has one word of each of `choices`, in any order."""
    labels = [[""]]
    for words in choices:
        labels = [[*label, word] for word in words for label in labels]
    spellings = (_label(*order) for label in labels for order in permutations(filter(None, label)))
    return tuple(filter(None, dict.fromkeys(spellings)))


def _hourly_columns(grids: list[Grid], species: Sequence[str], layout: Layout) -> list[Column]:
    """Return the columns of a table with a row for each count. A species or bank of "" is one that no header names."""
    # Only the banks that the sheet mentions are spelled out, since every order of every word makes thousands.
    early = {name_key(cell) for grid in grids for row in grid.rows[:200] for cell in row if cell[:1].isalpha()}
    columns = [*time_columns(layout.window), _BANK, Column("species", species_names, required=False, blanks=False)]
    for bank, bank_words in {"": ("",), **_BANKS}.items():
        words = [word for word in bank_words if not bank or any(name_key(word) in key for key in early)]
        columns.append(Column(_label(bank, "clarity"), layout.clarity, _spelled(_CLARITY_NAMES, words), required=False))
        for name in (*species, ""):
            for way, way_words in _WAYS.items():
                spellings = _spelled(species_aliases(name) if name else ("", "fish"), words, way_words)
                # A lone letter, as in N for a number, names a bank only if it is L or R.
                spellings = tuple(one for one in spellings if one not in ("n", "s", "e", "w"))
                columns.append(
                    Column(_label(name, bank, way), _NET if way == "net" else _TALLY, spellings, required=False)
                )
    return columns


def _count_columns(table: Table, name: str, *, alone: bool) -> dict[str, str]:
    """Return the stem of one species' columns for each bank. Headers need not name a species that is `alone`."""
    for species in (name, "") if alone or table.has("species") else (name,):
        stems = {bank: _label(species, bank) for bank in ("", *_BANKS)}
        found = {bank: stem for bank, stem in stems.items() if any(table.has(_label(stem, way)) for way in _WAYS)}
        banks = {bank: stem for bank, stem in found.items() if bank}
        if len(banks) > 1 or (banks and "" not in found):
            return banks
        if found:
            return {"": found[""]}
    return {"": name}


def _read_hours(grids: list[Grid], species: Sequence[str], layout: Layout) -> dict[str, Entries]:
    """Read a table with a row for each count into each species' net counts, and `clarity` if it has that."""
    columns = _hourly_columns(grids, species, layout)
    table = Table.find(grids, columns, seldom={column.name for column in columns} - _usual_columns(species))
    _spread_merged_cells(table, {column.name for column in columns if column.parse in (_NET, _TALLY)})
    stems = {name: _count_columns(table, name, alone=len(species) == 1) for name in species}
    stems["clarity"] = {bank: _label(bank, "clarity") for bank in ("", *_BANKS) if table.has(_label(bank, "clarity"))}
    values = {stem: table.get(stem) for stem in stems["clarity"].values()} | {
        f"{stem} fish": net_counts(table, _label(stem, "up"), _label(stem, "down"), _label(stem, "net"), stem)
        for name in species
        for stem in stems[name].values()
    }
    times = starts(table)
    warn_of_unread_parts(table, times, "bank")
    rows = _one_of_each(table, pd.DataFrame(values, table.index), times, layout, "hour")
    for other in rows[~rows["species"].isin(["", *species])].drop_duplicates("species").itertuples():
        message = f'"{other.species}" is not among the species read from this table, so its rows are left out.'
        table.note("check", message, other.row, "species", code="tower-other-species")
    entries = {}
    for name, by_bank in stems.items():
        own = rows if name == "clarity" else rows[rows["species"].isin(["", name])]
        cells = [
            own[["time", "minutes", "row"]].assign(
                bank=bank or own["bank"], value=own[stem if name == "clarity" else f"{stem} fish"], column=stem
            )
            for bank, stem in by_bank.items()
        ]
        if cells:
            entries[name] = Entries(table, pd.concat(cells).sort_values("time", kind="stable", ignore_index=True))
    return entries


def _usual_columns(species: Sequence[str]) -> set[str]:
    """Return the optional columns whose misspelling is worth a warning."""
    return {"clarity", "minutes", "bank", *(_label(name, way) for name in species for way in _WAYS)}


def read_form(source: Source, species: Sequence[str], layout: Layout) -> dict[str, Entries]:
    """Read a table that has every species, with a row for each count."""
    grids = read_grids(source)
    try:
        return _read_hours(grids, species, layout)
    except NoHeader as error:
        raise _with_cure_for_days(error) from None


def read_sheet(source: Source, name: str, layout: Layout) -> dict[str, Entries]:
    """Read the sheet of one species, or of `clarity`, with a row for each shift or for each count."""
    grids = read_grids(source)
    try:
        return {name: _read_shifts(grids, name, layout)}
    except NoHeader as error:
        by_shift = error
    try:
        entries = _read_hours(grids, [] if name == "clarity" else [name], layout)
    except NoHeader:
        raise _with_cure_for_days(by_shift) from None
    if name not in entries:
        raise InputError('there is no column "clarity". Add or rename it.', grids[0].file)
    return entries


def _with_cure_for_days(error: NoHeader) -> InputError:
    """Return the error, with the cure for a table of whole days if what it lacks is a time of day."""
    if not any(f'no column "{name}"' in error.message for name in ("hour", "shift")):
        return error
    cure = 'A tower\'s table needs an "hour" or a "shift". If these are whole days, name the file as `daily_counts`.'
    return InputError(f"{error.message} {cure}", error.file, error.place)
