"""Tower counts, from a sheet for each species and one for clarity, or from the paper form's row an hour."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import pandas as pd

from sonarmix.notes import Note
from sonarmix.schemas import TIME, TOWER_COUNTS
from sonarmix.tables.reading.cells import UNCALCULATED, BadCell, each, species_aliases
from sonarmix.tables.reading.dates import Dates, Window, hidden_year, month_day, time_of_day, times_of_day
from sonarmix.tables.reading.header import match_labels
from sonarmix.tables.reading.numbers import COUNT, Number
from sonarmix.tables.reading.source import Source
from sonarmix.tables.reading.table import Column, Table, open_table

_CLEAR = (1, 2, 3)
_VOID = (4, 5, -1)
_CLARITY = Number(whole=True, low=-1, high=5, what="a clarity rating", cure="Enter 1 to 5 or -1, or leave it blank.")
_TALLY = replace(COUNT, low=0, cure="Enter how many fish went this way, without a sign, or leave the cell blank.")
_OUTLIER_RATIO = 10
_HOURS = [f"period {hour}" for hour in range(1, 9)]


@dataclass(frozen=True)
class _Entries:
    """One quantity by the start of its period: its `value` (NaN where blank), and its `row` and `column` in `table`."""

    table: Table
    cells: pd.DataFrame


def read_tower(
    sources: Mapping[str, Source], *, species: Sequence[str], start: date, end: date
) -> tuple[pd.DataFrame, list[Note]]:
    """Read a river's tower counts, and apply the clarity rules to them.

    Days outside `start` to `end` are kept, with a note, since run timing is fitted to all of them.

    Args:
        sources: A sheet for each species and for `clarity`, with a row a shift; or `form`, with a row an hour.
        species: The species to look for on the form.
        start: The season's first day. Its year serves dates that show none.
        end: The season's last day.

    Returns:
        A `schemas.TOWER_COUNTS` table in order of time, and the notes.
    """
    window = (start, end)
    if "form" in sources:
        entries = _read_form(sources["form"], species, window)
    else:
        entries = {name: _read_shifts(source, name, window) for name, source in sources.items()}
    tables = list(dict.fromkeys(one.table for one in entries.values()))
    clarity = entries.pop("clarity", None)
    if clarity:
        for cell in clarity.cells[clarity.cells["value"] == 0].itertuples():
            raise clarity.table.error(f'"0" is not {_CLARITY.what}. {_CLARITY.cure}', cell.row, cell.column)
    counted = [_counted(name, counts, clarity, window) for name, counts in entries.items()]
    rows = pd.concat(counted) if counted else TOWER_COUNTS.empty()
    rows = rows.astype(dict(TOWER_COUNTS.types)).sort_values("time", kind="stable", ignore_index=True)
    return TOWER_COUNTS.check(rows), [note for one in tables for note in one.notes]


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


def _read_shifts(source: Source, name: str, window: Window) -> _Entries:
    """Read the sheet of one species, or of clarity: a row for each shift, with its eight hourly values."""
    parse = _CLARITY if name == "clarity" else COUNT
    columns = [
        Column("day", Dates(window[0].year, window), ("date",)),
        Column("shift", each(_shift_start_hour, "int64"), blanks=False),
        *(
            Column(label, parse, tuple(f"{word}{hour}" for word in ("", "hour", "hr", "p", "x")))
            for hour, label in enumerate(_HOURS, 1)
        ),
    ]
    table = open_table(source, columns)
    if match_labels(table.header.labels, [Column("period 9", aliases=("9", "hour 9", "0", "period 0", "hour 0"))]):
        raise table.error("a shift has eight counts, one an hour, headed 1 to 8. Remove the others.", table.header.row)
    offsets = pd.to_timedelta(table.get("shift"), unit="h")
    rows = _in_season_year(table, table.block(_HOURS, parse), _days(table, "day", offsets) + offsets, window)
    rows = table.without_repeats(rows, ["time"], "shift")
    cells = rows.reset_index(names="row").melt(["row", "time"], var_name="column")
    cells["time"] += pd.to_timedelta(cells["column"].map(_HOURS.index).astype("int64"), unit="h")
    return _Entries(table, cells.set_index("time").sort_index())


def _form_columns(species: Sequence[str], window: Window) -> list[Column]:
    """Return the form's columns: date, hour, clarity, and up, down and net for each species."""

    def spelled(name: str, *ways: str) -> tuple[str, ...]:
        pairs = [(word, way) for way in ways for word in species_aliases(name)]
        return tuple(label for word, way in pairs for label in (f"{word} {way}", f"{way} {word}"))

    # The form works out Net by a formula, which has no result until a spreadsheet program has opened it.
    net = replace(COUNT, also_missing=(UNCALCULATED,))
    clarity_names = ("water clarity", "clarity rating", "clarity 1-5", "water clarity 1-5", "visibility")
    columns = [
        Column("date", Dates(window[0].year, window), ("day",)),
        Column("hour", times_of_day, ("time", "start time", "start", "period"), blanks=False),
        Column("clarity", _CLARITY, clarity_names, required=False),
    ]
    for name in species:
        columns += [
            Column(f"{name} up", _TALLY, spelled(name, "up", "upstream"), required=False),
            Column(f"{name} down", _TALLY, spelled(name, "down", "dn", "downstream"), required=False),
            Column(f"{name} net", net, spelled(name, "net", "net up", "net upstream", "", "count"), required=False),
        ]
    return columns


def _read_form(source: Source, species: Sequence[str], window: Window) -> dict[str, _Entries]:
    """Read the form into each species' net counts, and clarity if it has that column."""
    table = open_table(source, _form_columns(species, window))
    values = pd.DataFrame({name: _net(table, name) for name in species} | {"clarity": table.get("clarity")})
    offsets = table.get("hour").dt.floor("20min")
    rows = _in_season_year(table, values, _days(table, "date", offsets) + offsets, window)
    rows = table.without_repeats(rows, ["time"], "hour").reset_index(names="row").set_index("time").sort_index()
    return {
        name: _Entries(table, rows[["row"]].assign(value=rows[name], column=name))
        for name in values
        if name != "clarity" or table.has(name)
    }


def _net(table: Table, name: str) -> pd.Series:
    """Return a species' upstream minus downstream, which must agree with the net where both were entered."""
    if not table.has(f"{name} net") and not (table.has(f"{name} up") and table.has(f"{name} down")):
        message = f'there is no column "{name} net", nor both "{name} up" and "{name} down". Add or rename them.'
        raise table.error(message, table.header.row)
    up, down, net = (table.get(f"{name} {way}") for way in ("up", "down", "net"))
    worked = up.sub(down, fill_value=0)
    if not (table.has(f"{name} up") and table.has(f"{name} down")):
        return net
    for row in table.index[(worked - net).abs() > 0]:
        message = f"{name} up minus down is {worked[row]:g}, but the net is {net[row]:g}. Correct one of them."
        raise table.error(message, row, f"{name} net")
    return worked.fillna(net)


def _days(table: Table, name: str, offsets: pd.Series) -> pd.Series:
    """Return each row's day. It may be written only on the day's first row, as under a merged cell."""
    days = table.get(name).dt.normalize()
    for row in table.index[days.isna() & ~(offsets > offsets.shift())]:
        raise table.error("there is no date, and the row does not carry on from the one above. Fill it in.", row, name)
    year = getattr(table.columns[name].parse, "year", None)
    for row, cell in zip(table.index, table.cells(name), strict=True):
        if hidden_year(cell) not in (None, year):
            message = (
                f"the dates show no year and were read as {year}, though Excel holds {hidden_year(cell)} for them."
            )
            table.note(
                "warning",
                f"{message} Check that this is the right season's workbook.",
                row,
                name,
                code="workbook-year-differs",
            )
            break
    return days.ffill()


def _in_season_year(table: Table, values: pd.DataFrame, times: pd.Series, window: Window) -> pd.DataFrame:
    """Return `values` with their `time`, less the rows of another year. If that is all of them, refuse."""
    other_year = ~times.dt.year.between(window[0].year, window[1].year)
    filled = values.notna().any(axis=1)
    all_other_year = other_year[filled].all()
    for row, time in times[other_year & filled].items():
        if all_other_year:
            raise table.error(f"the dates are in {time.year}, but the season is {window[0].year}. Correct one.", row)
        table.note(
            "warning",
            f"{time:%Y-%m-%d} is not in this season's year, so the row is left out.",
            row,
            code="tower-row-in-another-year",
        )
    return values.astype("float").assign(time=times.astype(TIME))[~other_year]


def _counted(name: str, counts: _Entries, clarity: _Entries | None, window: Window) -> pd.DataFrame:
    """Return one species' counts that stand, and note the others.

    Clarity 4, 5 or -1 voids a count. Under 1 to 3 a blank is 0. Under no clarity only an entered count stands.
    """
    cells, table = counts.cells, counts.table
    rating = clarity.cells["value"].reindex(cells.index) if clarity else pd.Series(float("nan"), cells.index)
    entered, clear = cells["value"].notna(), rating.isin(_CLEAR)

    def said(cell: Any) -> str:
        return f"the {name} count of {cell.value:g} on {month_day(cell.Index)} at {cell.Index:%H:%M}"

    for cell in cells[entered & rating.isin(_VOID)].itertuples():
        table.note(
            "left out",
            f"{said(cell)} is void under clarity {rating[cell.Index]:g}.",
            cell.row,
            cell.column,
            code="tower-count-void",
        )
    if clarity:
        for cell in cells[entered & rating.isna()].itertuples():
            table.note(
                "check",
                f"{said(cell)} has no clarity; it stands.",
                cell.row,
                cell.column,
                code="tower-count-without-clarity",
            )
        rated = clarity.cells[clarity.cells["value"].isin(_CLEAR) & ~clarity.cells.index.isin(cells.index)]
        for row in rated["row"].unique():
            clarity.table.note(
                "warning",
                f"the {name} sheet has no row for this shift, so it has no count.",
                row,
                code="tower-shift-missing",
            )
    elif entered.any():
        table.note(
            "check",
            f"no clarity is given: every {name} count stands, and blanks are no count.",
            table.header.row,
            code="tower-without-clarity",
        )
    kept = cells[clear | (entered & rating.isna())]
    _note_doubtful_counts(name, kept, table, window)
    found = pd.DataFrame({"species": name, "count": kept["value"].fillna(0), "clarity": rating[kept.index]})
    return found.reset_index(names="time")


def _note_doubtful_counts(name: str, kept: pd.DataFrame, table: Table, window: Window) -> None:
    """Note the days outside the season, and a count far above any other. All are kept."""
    days = kept.index.normalize()
    outside = (days < pd.Timestamp(window[0])) | (days > pd.Timestamp(window[1]))
    for cell in kept[outside & ~days.duplicated()].itertuples():
        table.note(
            "check",
            f"{month_day(cell.Index)} is outside the season; its {name} are in no total.",
            cell.row,
            code="tower-day-outside-season",
        )
    # Two counts typed into one cell, or a key held down, give a figure far above any other.
    top = list(kept.assign(size=kept["value"].abs()).dropna().nlargest(2, "size").itertuples())
    if len(top) == 2 and top[0].size > _OUTLIER_RATIO * max(top[1].size, 5):
        message = f"the {name} count of {top[0].value:g} is over {_OUTLIER_RATIO} times any other. It stands; check it."
        table.note("warning", message, top[0].row, top[0].column, code="tower-count-far-above-others")
