"""When each count of a table began, and how long it took. Towers' tables and sonar tallies share these columns."""

import re

import pandas as pd

from sonarmix.schemas import TIME
from sonarmix.tables.reading.cells import each
from sonarmix.tables.reading.dates import Dates, Window, hidden_year, time_of_day, times_of_day
from sonarmix.tables.reading.numbers import Number
from sonarmix.tables.reading.table import Column, Table

MAX_COUNT_MINUTES = 480
_DAY_MINUTES = 1440
_MIN_PATTERN_ROWS = 8
_SPAN = re.compile(r"(?P<start>[\d:]+(?: ?[ap]m)?) ?(?:-|to) ?(?P<end>[\d:]+(?: ?[ap]m)?)", re.IGNORECASE)
_LENGTH = Number(
    low=0,
    high=MAX_COUNT_MINUTES,
    what="a count's length in minutes",
    cure=f"Enter up to {MAX_COUNT_MINUTES}, or 0 for no count. Whole days belong in `daily_counts`.",
)
MINUTES = Column(
    "minutes",
    _LENGTH,
    tuple(
        f"{words} {unit}"
        for words in (
            "minutes counted",
            "minutes sampled",
            "counted",
            "count",
            "sample",
            "duration",
            "count length",
            "",
        )
        for unit in ("", "minutes", "mins", "min")
        if f"{words} {unit}".strip() not in ("counted", "count", "sample", "min", "")
    ),
    required=False,
)


def _end_minute(cell: str) -> float:
    """Return the minutes since midnight of a count's end, which may be written 2400."""
    return _DAY_MINUTES if re.fullmatch(r"24(:?00){0,2}", cell) else time_of_day(cell).total_seconds() / 60


def time_columns(window: Window) -> list[Column]:
    """Return the columns of a table with a row for each count: its date, its start, and its end or minutes."""
    minute = Number(whole=True, low=0, high=59, what="a minute of the hour")
    return [
        Column("date", Dates(window[0].year, window), ("day",)),
        Column("hour", times_of_day, ("time", "start time", "start", "period", "hr"), blanks=False),
        Column("start minute", minute, ("minute", "start min"), required=False),
        Column("end", each(_end_minute, "float"), ("end time", "stop", "stop time"), required=False),
        MINUTES,
        Column("min", required=False),
    ]


def starts(table: Table) -> pd.Series:
    """Return the start of each row's count, in a table of `time_columns`."""
    offsets = table.get("hour")
    if table.has("start minute"):
        minute = pd.to_timedelta(table.get("start minute").astype(float), unit="min")
        for row in table.index[
            (offsets != offsets.dt.floor("h")) & ((offsets.dt.floor("h") + minute - offsets).abs() > pd.Timedelta(0))
        ]:
            raise table.error("the start minute is not that of the row's time. Correct one.", row, "start minute")
        offsets = (offsets.dt.floor("h") + minute).fillna(offsets)
    return days_of(table, "date", offsets) + offsets


def _minutes_between(start: float, end: float) -> float:
    """Return a count's length. One that ends a minute short of a round time, as 0800-0859 does, includes that."""
    minutes = (end - start) % _DAY_MINUTES
    if minutes % 5 == 4 and end % 5 == 4:
        return minutes + 1
    return round(minutes) if abs(minutes - round(minutes)) < 0.02 else minutes


def _span_minutes(cell: str) -> float:
    span = _SPAN.fullmatch(" ".join(cell.split()))
    if not span:
        return float("nan")
    return _minutes_between(time_of_day(cell).total_seconds() / 60, _end_minute(span["end"]))


def stated_minutes(table: Table, key_minutes: float | None = None) -> pd.Series:
    """Return the length of each row's count, as the table or the season file states it; NaN where neither does.

    A span such as `0800-0810`, an end time, a column of minutes and `tower_minutes` must all agree.
    """
    said = {"minutes": table.get("minutes").astype(float)}
    if table.has("hour"):
        said["hour"] = table.get("hour", each(_span_minutes, "float"))
    if table.has("end"):
        begun = starts(table)
        pairs = zip((begun - begun.dt.normalize()).dt.total_seconds() / 60, table.get("end"), strict=True)
        said["end"] = pd.Series(
            [_minutes_between(*pair) if pd.notna(pair[1]) else None for pair in pairs], table.index, float
        )
    if table.has("min") and not key_minutes and not table.has("minutes"):
        raise table.error(
            '"min" could be a start or a length. Head it "start minute" or "minutes".', table.header.row, "min"
        )
    minutes, origin = pd.Series(key_minutes, table.index, float), "`tower_minutes`" if key_minutes else ""
    uncounted = said["minutes"] == 0
    for name, values in said.items():
        for row in table.index[((values - minutes).abs() > 0.5) & ~uncounted]:
            message = f"this makes the count {values[row]:g} minutes long, but {origin} makes it {minutes[row]:g}."
            raise table.error(f"{message} Correct one of the two.", row, name)
        for row in table.index[values > MAX_COUNT_MINUTES]:
            raise table.error(f"this makes the count {values[row]:g} minutes long. Correct its end.", row, name)
        minutes, origin = minutes.fillna(values), origin or (f'"{table.label(name)}"' if values.notna().any() else "")
    return minutes.mask(uncounted, 0.0)


def refuse_overlaps(table: Table, counts: pd.DataFrame, part: str) -> None:
    """Refuse a count that begins before the last of its `part` has ended. `counts` have `time`, `minutes` and `row`."""
    counts = counts.sort_values("time", kind="stable")
    before = counts.groupby(part)[["time", "minutes", "row"]].shift()
    early = counts["time"] + pd.Timedelta(seconds=30) < before["time"] + pd.to_timedelta(before["minutes"], unit="min")
    for count, last in zip(counts[early].itertuples(), before[early].itertuples(), strict=True):
        message = (
            f"this count begins at {count.time:%H:%M}, within the {last.minutes:g} minutes of {last.time:%H:%M}'s "
            f'({table.grid.place(int(last.row))}). Correct a time or a length, or tell them apart by a column "{part}".'
        )
        raise table.error(message, count.row)


def warn_of_unread_parts(table: Table, times: pd.Series, part: str) -> None:
    """Warn of an unread column that tells an hour's counts apart, since it may name the `part` of the river.

    Such counts would otherwise be averaged as samples of one water, where they should add.
    """
    read = {position for positions in table.header.positions.values() for position in positions}
    if table.has(part) or 2 * times.dt.floor("h").nunique() > len(times) + 1 or len(times) < _MIN_PATTERN_ROWS:
        return
    for position in sorted(set(range(len(table.header.labels))) - read):
        cells = pd.Series(["".join(table.grid.rows[row][position : position + 1]) for row in times.index], times.index)
        if cells.nunique() > 1 and (cells.groupby(times.dt.minute).nunique() == 1).all():
            message = (
                f'the column "{table.header.labels[position][:60]}" was not read, so each hour\'s counts are averaged. '
                f'If they are of different parts of the river, head it "{part}", and they will add.'
            )
            table.note("warning", message, table.header.row, code="column-may-name-parts")


def days_of(table: Table, name: str, offsets: pd.Series) -> pd.Series:
    """Return each row's day. It may be written only on the day's first row, as under a merged cell."""
    days = table.get(name).dt.normalize()
    several_an_hour = any(table.has(column) for column in ("bank", "stratum", "species"))
    carries_on = offsets >= offsets.shift() if several_an_hour else offsets > offsets.shift()
    for row in table.index[days.isna() & ~carries_on]:
        raise table.error("there is no date, and the row does not carry on from the one above. Fill it in.", row, name)
    year = getattr(table.columns[name].parse, "year", None)
    for row, cell in zip(table.index, table.cells(name), strict=True):
        if hidden_year(cell) not in (None, year):
            message = (
                f"the dates show no year and were read as {year}, though Excel holds {hidden_year(cell)} for them. "
                "Check that this is the right season's workbook."
            )
            table.note("warning", message, row, name, code="workbook-year-differs")
            break
    return days.ffill()


def in_season_year(table: Table, times: pd.Series, filled: pd.Series, window: Window, *, code: str) -> pd.Series:
    """Return the `times` of the rows in the season's year. If every row that is `filled` is in another, refuse."""
    other_year = ~times.dt.year.between(window[0].year, window[1].year)
    all_other_year = other_year[filled].all()
    for row, time in times[other_year & filled].items():
        if all_other_year:
            raise table.error(f"the dates are in {time.year}, but the season is {window[0].year}. Correct one.", row)
        table.note("warning", f"{time:%Y-%m-%d} is not in this season's year, so the row is left out.", row, code=code)
    return times.astype(TIME)[~other_year]


def net_counts(table: Table, up: str, down: str, net: str, what: str) -> pd.Series:
    """Return upstream minus downstream, from the columns so named. It must agree with any net that is entered."""
    if not table.has(net) and not (table.has(up) and table.has(down)):
        message = f'there is no column "{net}", nor both "{up}" and "{down}". Add or rename them.'
        raise table.error(message, table.header.row)
    stated = table.get(net).astype(float)
    if not (table.has(up) and table.has(down)):
        return stated
    worked = table.get(up).sub(table.get(down), fill_value=0).astype(float)
    for row in table.index[(worked - stated).abs() > 0]:
        message = f"{what} up minus down is {worked[row]:g}, but the net is {stated[row]:g}. Correct one of them."
        raise table.error(message.lstrip(), row, net)
    return worked.fillna(stated)
