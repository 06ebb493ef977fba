"""Placing in time the recordings that are named by a day and a number, as `2025-08-01_#052` is.

One with fish is placed by its marks. One with none must be placed too, or only the zeros would be lost.
"""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_low

from sonarmix.notes import Note
from sonarmix.tables.marks.clock import ASSUMED_LENGTH, midnight, named_start, readings_of
from sonarmix.tables.marks.data import MarkedFile
from sonarmix.tables.marks.durations import stated_length, usual_length

_LAST_NUMBER = re.compile(r"#(\d{1,6})(?!.*#)|(?<=[_ ])(\d{1,4})(?=\D*$)")
_SECOND = timedelta(seconds=1)
# A day's recordings, each with its number, in order.
_Series = list[tuple[int, MarkedFile]]


def place_numbered(files: list[MarkedFile], length: timedelta | None) -> None:
    """Give a start, in place, to a station's recordings whose names have none. `length` is theirs, if it is known."""
    unnamed = [one for one in files if not (one.lengths_only or named_start(one.source))]
    if not unnamed:
        return
    by_mark = [one for one in unnamed if one.placed_by_mark]
    length = length or _length(by_mark, stated_length([one for one in files if not one.placed_by_mark]))
    for one in by_mark:
        if one.end and (start := _start_before(one.end, length)) <= min(mark.time for mark in one.marks):
            one.start = start
        elif not one.end and length != ASSUMED_LENGTH:
            first = min(mark.time for mark in one.marks)
            one.start = first - (first - midnight(first)) % length
    days = list(_series(unnamed))
    step = _step(days)
    for series in days:
        _place_empty(series, step, length)


def _start_before(end: datetime, length: timedelta) -> datetime:
    """Return the start of a recording whose last second, such as 3:19:59, is `end`."""
    return (end + 5 * _SECOND - length).replace(second=0)


def _length(by_mark: list[MarkedFile], of_others: timedelta | None) -> timedelta:
    """Return how long the recordings are: like the station's others, or else just long enough for their marks."""
    before_end = [one.end - mark.time for one in by_mark if one.end for mark in one.marks]
    if not before_end or (of_others and max(before_end) <= of_others):
        return of_others or ASSUMED_LENGTH
    shortest = usual_length(max(before_end))
    cautious = max(shortest, *(usual_length(one.end - one.start) for one in by_mark if one.end and one.start))
    # A few marks may all be late in their files by chance.
    return shortest if (shortest / cautious) ** len(before_end) < 1e-3 else cautious


def _series(files: list[MarkedFile]) -> Iterator[_Series]:
    """Yield the recordings of each day whose paths differ only in their number."""
    found: dict[object, _Series] = {}
    for one in files:
        if one.day:
            number = _LAST_NUMBER.search(one.source)
            folder = re.sub(r"[^\\/]*$", "", one.origin[-300:])
            name = _LAST_NUMBER.sub("#", one.source)
            found.setdefault((folder, name, one.day), []).append((int(number[0].lstrip("#")) if number else 0, one))
    for series in found.values():
        yield sorted(series, key=lambda pair: pair[0])


def _anchors(series: _Series) -> list[tuple[int, datetime]]:
    return [(number, one.start) for number, one in series if one.marks and one.start]


def _step(days: list[_Series]) -> timedelta | None:
    """Return the time from one number to the next, if the recordings with fish mostly agree on it."""
    steps = [
        (later - earlier) / (high - low)
        for series in days
        for (low, earlier), (high, later) in pairwise(_anchors(series))
        if high > low and later > earlier
    ]
    return median_low(steps) if steps and steps.count(median_low(steps)) > len(steps) / 2 else None


def _possible_starts(one: MarkedFile, by_number: list[datetime], length: timedelta) -> list[datetime]:
    """Return the starts that a recording's clocks allow, as written first; with no clock, the one its number gives."""
    if one.start and (one.marks or one.start_clock is None):
        return [one.start]
    day = midnight(one.day or datetime.min)
    if one.start_clock is not None:
        starts = readings_of(one.start_clock, day)
    elif one.end_clock is not None:
        starts = [_start_before(end, length) for end in readings_of(one.end_clock, day)]
    else:
        starts = by_number if len(set(by_number)) == 1 else []
    return [start for start in starts if midnight(start) == day]


def _place_empty(series: _Series, step: timedelta | None, length: timedelta) -> None:
    """Place a day's empty recordings. Their clocks may run to 12, so their order says which half of the day it is."""
    anchors = _anchors(series)
    expected, possible = [], []
    for number, one in series:
        around = [*[at for at in anchors if at[0] < number][-1:], *[at for at in anchors if at[0] > number][:1]]
        expected.append([start + (number - own) * step for own, start in around] if step else [])
        possible.append(_possible_starts(one, expected[-1], length))
    # Backwards first, so that no recording takes a time that leaves none for those after it.
    latest = datetime.max
    for at in reversed(range(len(series))):
        possible[at] = [start for start in possible[at] if start < latest] or possible[at]
        latest = max(possible[at], default=latest)
    earliest = datetime.min
    for (_, one), starts, guesses in zip(series, possible, expected, strict=True):
        if not starts:
            continue
        starts = [start for start in starts if start > earliest] or starts
        earliest = min(starts, key=lambda start: abs(start - (guesses or starts)[0]))
        if earliest != one.start:
            one.move_to(earliest)
            message = f"the file name has no time, so it is placed at {earliest} by its number and any clock it states."
            one.notes = [Note("check", message, one.file, one.place, code="marked-file-placed-by-number")]
