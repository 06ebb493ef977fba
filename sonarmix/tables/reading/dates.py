"""Dates and times of day, in the forms that people type and that Excel saves."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pandas as pd

from sonarmix.schemas import TIME
from sonarmix.tables.reading.cells import BadCell, Grid, Parser, each
from sonarmix.tables.reading.numbers import Number

Window = tuple[date, date]
# Stands in for a year that is not written. It is a leap year, so that every day exists.
NO_YEAR = 1904

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d{1,9})?))?"
_HALF_DAY = r"(?: ?([ap])\.?m?\.?)?"
_TRAILING_TIME = re.compile(rf"[t ]({_CLOCK}{_HALF_DAY})$")
_HIDDEN_YEAR = re.compile(r" \((\d{4})\)$")
_SERIAL = re.compile(r"([1-7]\d)[, ]?(\d{3})(?:[.,](\d+))?")
_EXCEL_EPOCH = datetime(1899, 12, 30)
_WINDOW_MARGIN = timedelta(days=14)
_NOT_A_DATE = "is not a date. Write it as 2024-06-23, 6/23/2024 or 23-Jun."

years = Number(whole=True, low=1800, high=2200, what="a year", cure="Enter all four digits, such as 2024.")


def hide_year(day: datetime) -> str:
    """Return `23-jun (2025)` for a workbook's date that is shown without its year.

    Excel gave it the year in which it was typed, which need not be the season's, so that year is kept apart.
    """
    return f"{day.day}-{_MONTHS[day.month - 1][:3]} ({day.year})"


def hidden_year(cell: str) -> int | None:
    """Return the year that `hide_year` set apart in a cell, or None."""
    found = _HIDDEN_YEAR.search(cell)
    return int(found[1]) if found else None


def month_day(day: date) -> str:
    """Return a day as `23-Jun`, whatever the computer's language."""
    return f"{day.day}-{_MONTHS[day.month - 1][:3].title()}"


@dataclass(frozen=True)
class Dates:
    """Parser of dates, with their time of day if they have one.

    `year` serves dates that show none. Whether 01/02 is in January or February is settled by the column's other
    dates, else by which reading lies near `window`.
    """

    year: int | None = None
    window: Window | None = None

    def __call__(self, cells: list[str], grid: Grid) -> pd.Series:
        readings = self.readings(cells)
        if len(readings) == 2 and self.window:
            first, last = self.window[0] - _WINDOW_MARGIN, self.window[1] + _WINDOW_MARGIN
            near = [days for days in readings if all(first <= day.date() <= last for day in days)]
            readings = near or readings
        for cell, one, other in zip(cells, readings[0], readings[-1], strict=True):
            if one != other:
                raise BadCell(
                    cell,
                    f"could be {month_day(one)} or {month_day(other)}, and the other dates do not settle which. "
                    "Write the dates as 2024-06-23 or 23-Jun.",
                )
        return pd.Series(readings[0], dtype=TIME)

    def readings(self, cells: list[str]) -> list[list[datetime]]:
        """Return the column read month first and day first, less a reading that any of its cells rules out."""
        both = [(self._read(cell, day_first=False), self._read(cell, day_first=True)) for cell in cells]
        for cell, pair in zip(cells, both, strict=True):
            if pair == (None, None):
                yearless = self.year is None and is_date(cell)
                raise BadCell(cell, "has no year. Write it as 2024-06-23." if yearless else _NOT_A_DATE)
        readings = [[day for pair in both if (day := pair[way])] for way in (0, 1)]
        whole = [days for days in readings if len(days) == len(cells)]
        if not whole:
            rarer = 0 if len(readings[0]) >= len(readings[1]) else 1
            cell = next(cell for cell, pair in zip(cells, both, strict=True) if not pair[rarer])
            raise BadCell(cell, "has its day and month the other way round from other dates here. Use one order.")
        return whole

    def _read(self, cell: str, day_first: int) -> datetime | None:
        """Return a cell's date and time under one order of day and month, or None if it has none."""
        if len(cell) > 60:
            return None
        written = _WEEKDAY.sub("", " ".join(cell.lower().split()))
        if serial := _SERIAL.fullmatch(written):
            days = float(f"{serial[1]}{serial[2]}.{serial[3] or 0}")
            return _EXCEL_EPOCH + timedelta(seconds=round(days * 86400))
        clock = _TRAILING_TIME.search(written)
        seconds = _seconds(clock[1]) if clock else 0
        parts = _date_parts(_HIDDEN_YEAR.sub("", written[: clock.start()] if clock else written), day_first)
        if parts is None or seconds is None:
            return None
        year = parts[0] or self.year or hidden_year(cell) or 0
        try:
            return datetime(year, *parts[1:]) + timedelta(seconds=seconds) if 1800 <= year <= 2200 else None
        except ValueError:
            return None


def is_date(cell: str) -> bool:
    """Return whether a cell can be read as a date in some year and some order."""
    return any(Dates(NO_YEAR)._read(cell, way) for way in (0, 1))


def _date_parts(written: str, day_first: int) -> tuple[int | None, int, int] | None:
    """Return the year (None if not written), month and day, or None if the text has no date's form."""
    if re.fullmatch(r"(19|20)\d{6}", written):
        return int(written[:4]), int(written[4:6]), int(written[6:])
    if re.search(r"[^a-z\d ,./_-]|\d{5}", written):
        return None
    tokens = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", written))
    numbers = [token for token in tokens if token.isdecimal()]
    named = [token for token in tokens if not token.isdecimal()]
    if len(tokens) not in (2, 3) or len(named) > 1:
        return None
    year_first = len(tokens) == 3 and len(numbers[0]) == 4
    year = _full_year(numbers.pop(0 if year_first else -1)) if len(tokens) == 3 else None
    if named:
        months = [index for index, name in enumerate(_MONTHS, 1) if len(named[0]) >= 3 and name.startswith(named[0])]
        return (year, months[0], int(numbers[0])) if months else None
    if re.fullmatch(r"\d+[.,]\d+", written):
        return None
    # Nobody writes 06.23.2024 for long: dots mean that the day comes first.
    swapped = not year_first and (day_first or ("." in written and int(numbers[1]) <= 12))
    return year, int(numbers[1 if swapped else 0]), int(numbers[0 if swapped else 1])


def _full_year(digits: str) -> int:
    """Return the year that two or four digits stand for, or -1, which no date accepts."""
    if len(digits) == 2:
        return int(digits) + (2000 if int(digits) < 50 else 1900)
    return int(digits) if len(digits) == 4 and int(digits) else -1


def years_of_dates(year: int | None) -> Parser:
    """Return a parser of dates that keeps only the year, which no order of day and month can change.

    `year` serves dates that show none.
    """

    def parse(cells: list[str], grid: Grid) -> pd.Series:
        days = Dates(year).readings(cells)[0]
        return pd.Series([hidden_year(cell) or day.year for cell, day in zip(cells, days, strict=True)], dtype="int64")

    return parse


def in_years(days: pd.Series, year: pd.Series) -> pd.Series:
    """Return the same days and months in other years; missing where that is 29 February of a common year."""
    parts = pd.DataFrame({"year": year, "month": days.dt.month, "day": days.dt.day})
    return pd.to_datetime(parts, errors="coerce").astype(TIME)


def _seconds(written: str) -> float | None:
    """Return the seconds since midnight that a clock time or a fraction of a day stands for, or None."""
    if re.fullmatch(r"0?[.,]\d+(e-\d+)?", written):
        return round(float(written.replace(",", ".")) * 86400) % 86400
    found = (
        re.fullmatch(_CLOCK + _HALF_DAY, written)
        or re.fullmatch(rf"(\d{{1,2}}?)(\d\d)?(\d\d)?(?:[.,]0+)?(?: ?h(?:rs?)?)?{_HALF_DAY}", _pad(written))
    )  # fmt: skip
    if not found:
        return None
    hour, minute, second = int(found[1]), int(found[2] or 0), float((found[3] or "0").replace(",", "."))
    if found[4]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if found[4] == "p" else 0)
    return hour * 3600 + minute * 60 + second if hour < 24 and minute < 60 and second < 60 else None


def _pad(written: str) -> str:
    """Put back the zero that Excel takes from 0800, and drop the separator that it may give 1,400."""
    written = re.sub(r"^(\d),(\d{3})$", r"\1\2", written)
    return re.sub(r"^\d+", lambda digits: digits[0].zfill(len(digits[0]) + len(digits[0]) % 2), written)


def time_of_day(cell: str) -> timedelta:
    """Return the time since midnight, or raise `BadCell`.

    It may be `0800`, `8:00`, `8`, `8 pm`, Excel's fraction of a day, or a span such as `0800-0820`, whose start is
    taken.
    """
    written = " ".join(cell.lower().split())[:60]
    dated = _TRAILING_TIME.search(written) if re.match(r"\d+[-/.]\d+[-/.]\d+[t ]", written) else None
    span = re.fullmatch(r"([\d:]+(?: ?[ap]m)?) ?(?:-|to) ?[\d:]+(?: ?[ap]m)?", written)
    # In 8:00-8:20 pm, the start's half of the day is not written beside it.
    if span and written.endswith("m") and not span[1].endswith("m"):
        span = None
    seconds = _seconds(dated[1] if dated else span[1] if span else written)
    if seconds is None:
        raise BadCell(cell, "is not a time of day. Write it as 0800, 8:00 or 8, from 0:00 to 23:59.")
    return timedelta(seconds=seconds)


times_of_day = each(time_of_day, "timedelta64[us]")
