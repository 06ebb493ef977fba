"""Placing a recording and its marks in time, from a name, a date and clocks that may run to 12 or to 24."""

import re
from datetime import datetime, time, timedelta

from sonarmix.recordings.names import time_in_name
from sonarmix.tables.reading.dates import Window

DAY = timedelta(days=1)
_HALF_DAY = DAY / 2
_LONGEST_RECORDING = timedelta(hours=11)
_USUAL_LONGEST = timedelta(hours=1)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_](\d\d)[-_](\d\d)(?!\d)")


def midnight(moment: datetime) -> datetime:
    return datetime.combine(moment.date(), time())


def named_start(name: str) -> datetime | None:
    start = time_in_name(name)
    return start if start and 1900 <= start.year <= 2200 else None


def named_day(name: str) -> datetime | None:
    for year, month, day in reversed(_DATE.findall(name)):
        try:
            return datetime(int(year), int(month), int(day))
        except ValueError:
            continue
    return None


def named_window(names: list[str]) -> Window | None:
    """The days that some file names span, which settles how the dates beside them are written."""
    days = [day.date() for day in map(named_day, names) if day]
    return (min(days), max(days)) if days else None


def nearest(clock: timedelta, anchor: datetime) -> datetime:
    """The moment nearest to `anchor` at which a clock shows this; before 13:00 it may be a 12-hour clock."""
    turn = _HALF_DAY if timedelta(hours=1) <= clock < timedelta(hours=13) else DAY
    return anchor + (midnight(anchor) + clock - anchor + turn / 2) % turn - turn / 2


def end_after(start: datetime, clock: timedelta) -> datetime | None:
    """ARISFish gives the end on a 12-hour clock. One that falls just before the start is no end at all."""
    length = (midnight(start) + clock - start.replace(microsecond=0)) % _HALF_DAY
    return start.replace(microsecond=0) + length if length <= _LONGEST_RECORDING else None


def mark_time(clock: timedelta, day: datetime | None, start: datetime) -> datetime:
    """A mark's date may be its recording's, and so a day behind once midnight has passed.

    A time that falls within its recording only on a 12-hour clock was written on one.
    """
    moment = midnight(day or start) + clock
    on_either_clock = nearest(clock, start)
    if abs(on_either_clock - moment) == _HALF_DAY and start <= on_either_clock < start + _USUAL_LONGEST:
        return on_either_clock
    return moment + DAY if midnight(moment) == midnight(start) and start - moment > _HALF_DAY else moment
