"""Placing a recording and its marks in time, from a name, a date and clocks that may run to 12 or to 24."""

import re
from datetime import datetime, time, timedelta

from sonarmix.recordings.names import time_in_name
from sonarmix.tables.reading.dates import Window

ASSUMED_LENGTH = timedelta(minutes=20)
_DAY = timedelta(days=1)
_HALF_DAY = _DAY / 2
_MAX_DURATION = timedelta(hours=11)
_USUAL_MAX_DURATION = timedelta(hours=1)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_](\d\d)[-_](\d\d)(?!\d)")


def midnight(moment: datetime) -> datetime:
    """Return the start of the moment's day."""
    return datetime.combine(moment.date(), time())


def named_start(name: str) -> datetime | None:
    """Return the date and time in a file's name, or None if it has no believable one."""
    start = time_in_name(name)
    return start if start and 1900 <= start.year <= 2200 else None


def named_day(name: str) -> datetime | None:
    """Return midnight of the last valid date in a file's name, or None."""
    for year, month, day in reversed(_DATE.findall(name)):
        try:
            return datetime(int(year), int(month), int(day))
        except ValueError:
            continue
    return None


def named_window(names: list[str]) -> Window | None:
    """Return the first and last day in some file names, which settle how the dates beside them are written."""
    days = [day.date() for day in map(named_day, names) if day]
    return (min(days), max(days)) if days else None


def nearest(clock: timedelta, anchor: datetime) -> datetime:
    """Return the moment nearest `anchor` at which a clock shows this; before 13:00 it may be a 12-hour clock."""
    turn = _HALF_DAY if timedelta(hours=1) <= clock < timedelta(hours=13) else _DAY
    return anchor + (midnight(anchor) + clock - anchor + turn / 2) % turn - turn / 2


def readings_of(clock: timedelta, day: datetime) -> list[datetime]:
    """Return the moments from `day` to the next at which a clock of 12 or 24 hours shows this, as written first."""
    either_half = timedelta(hours=1) <= clock < timedelta(hours=13)
    return [
        day + clock + turn for turn in ((timedelta(), _HALF_DAY, -_HALF_DAY) if either_half else (timedelta(), _DAY))
    ]


def end_after(start: datetime, clock: timedelta) -> datetime | None:
    """Return a recording's end, which ARISFish gives on a 12-hour clock; None if it falls just before the start."""
    length = (midnight(start) + clock - start.replace(microsecond=0)) % _HALF_DAY
    return start.replace(microsecond=0) + length if length <= _MAX_DURATION else None


def mark_time(clock: timedelta, day: datetime | None, start: datetime) -> datetime:
    """Return a mark's date and time from its `clock`, its stated `day` and its recording's `start`.

    The stated day may be the recording's, and so a day behind once midnight has passed. A time that falls within its
    recording only on a 12-hour clock was written on one.
    """
    moment = midnight(day or start) + clock
    on_either_clock = nearest(clock, start)
    if abs(on_either_clock - moment) == _HALF_DAY and start <= on_either_clock < start + _USUAL_MAX_DURATION:
        return on_either_clock
    return moment + _DAY if midnight(moment) == midnight(start) and start - moment > _HALF_DAY else moment
