"""How long a station's recordings were, where their marks do not say. A count is expanded by that time."""

from datetime import timedelta
from statistics import median_low

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.tables.marks.clock import ASSUMED_LENGTH, named_start
from sonarmix.tables.marks.data import MarkedFile

_MINUTE = timedelta(minutes=1)
_USUAL_LENGTHS = [minutes * _MINUTE for minutes in (5, 10, 15, 20, 30, 60)]
_SLACK = timedelta(seconds=10)
_MIN_TIMES_TO_DOUBT = 30
_CURE = "Give the station `marks_minutes`, the length of each recording"


def usual_length(at_least: timedelta) -> timedelta:
    """Return the shortest length that sonars are commonly set to record which holds this much time."""
    hours = -((_SLACK - at_least) // (60 * _MINUTE))
    return next((length for length in _USUAL_LENGTHS if at_least <= length + _SLACK), hours * 60 * _MINUTE)


def stated_length(files: list[MarkedFile]) -> timedelta | None:
    """Return the median length, in whole minutes, of the recordings that state one."""
    lengths = [one.end - one.start for one in files if one.start and one.end and not one.motion_filtered]
    return round(median_low(lengths) / _MINUTE) * _MINUTE or None if lengths else None


def settle_lengths(files: list[MarkedFile], length: timedelta | None) -> list[Note]:
    """Give an end, in place, to recordings that lack a true one, and return warnings of what had to be assumed.

    `length` is what the season file says. A recording that is left with no end counts as 20 minutes.
    """
    files = [one for one in files if one.start and not one.lengths_only]
    filtered = [one for one in files if one.motion_filtered]
    endless = [one for one in files if not one.end and not one.motion_filtered]
    notes = _settle_filtered(filtered, length, stated_length(files)) if filtered else []
    if length:
        _set_ends(endless, length)
    elif endless:
        notes += _settle_endless(endless)
    _spread_by_frame(files)
    return notes


def _set_ends(files: list[MarkedFile], length: timedelta) -> None:
    for one in files:
        one.end = one.start and one.start + length


def _settle_filtered(files: list[MarkedFile], given: timedelta | None, of_others: timedelta | None) -> list[Note]:
    """Give motion-filtered copies the span of their originals. Their own runs only from first to last movement."""
    reach = timedelta()
    for one in files:
        named = named_start(one.source)
        if one.start and named and named < one.start < named + 120 * _MINUTE:
            one.start = named
            one.notes = [note for note in one.notes if note.code != "marked-file-name-differs"]
        if one.start:
            reach = max(reach, *(time - one.start for time in (one.end or one.start, *(m.time for m in one.marks))))
    length = given or max(of_others or ASSUMED_LENGTH, usual_length(reach))
    _set_ends(files, length)
    message = (
        f"{len(files):,} recordings, the first of them here, were marked on motion-filtered (CSOT) copies. Each is "
        f"taken to stand for {length / _MINUTE:g} minutes from the time in its name. Fish that the filter missed are "
        "lost, and a recording that it emptied needs a count file too."
    )
    message += "" if given else f" {_CURE}, if that is wrong."
    return [Note("warning", message, files[0].file, files[0].place, code="marks-motion-filtered")]


def _settle_endless(files: list[MarkedFile]) -> list[Note]:
    """Test the assumed 20 minutes against the marks' times, and refuse a program's files that have no times at all."""
    with_fish = [one for one in files if one.marks and not one.traces_only]
    timeless = [one for one in with_fish if one.timeless]
    if len(timeless) > len(with_fish) / 2:
        first = timeless[0]
        problem = f"{len(timeless):,} recordings, the first of them here, state no end and no times of fish"
        if any(mark.frame for mark in first.marks):
            message = f"{problem}, so the time that was watched is unknown. {_CURE}, as in `marks_minutes = 60`."
            raise InputError(message, first.file, first.place)
        message = f"{problem}, so each is taken as 20 minutes. {_CURE}."
        return [Note("warning", message, first.file, first.place, code="marks-length-assumed")]
    offsets = [[mark.time - one.start for mark in one.marks] for one in with_fish if one.start and not one.timeless]
    # Marks that are all late show a wrong clock; only marks far apart in one file show a long recording.
    long = [own for own in offsets if ASSUMED_LENGTH + _MINUTE < max(own) - min(own) < 120 * _MINUTE]
    distinct = {offset for own in offsets for offset in own}
    if long and len(long) >= min(3, len(offsets) / 2):
        length = usual_length(max(max(own) - min(own) for own in long))
        _set_ends(files, length)
        finding = f"their marks show that they ran over 20 minutes, so each is taken as {length / _MINUTE:g}"
    elif len(distinct) >= _MIN_TIMES_TO_DOUBT and (length := usual_length(max(distinct))) < ASSUMED_LENGTH:
        finding = (
            f"each is taken as 20 minutes, but no fish is marked after the first {length / _MINUTE:g}. If they are "
            "that short, the estimate is too low"
        )
    else:
        return []
    message = f"{len(files):,} recordings, the first of them here, state no end: {finding}. {_CURE}."
    return [Note("warning", message, files[0].file, files[0].place, code="marks-length-assumed")]


def _spread_by_frame(files: list[MarkedFile]) -> None:
    """Time by their frames the marks of long recordings that give no times, or all would fall in the first period.

    The frame rate is not stated, so it is taken as the least that keeps every mark within its recording.
    """
    spans = [
        (one, one.start, one.end - one.start)
        for one in files
        if one.timeless and one.start and one.end and one.end - one.start > ASSUMED_LENGTH + _MINUTE
    ]
    rates = [((mark.frame or 0) + 1) / length.total_seconds() for one, _, length in spans for mark in one.marks]
    frames_per_s = max(rates, default=1)
    for one, start, _ in spans:
        one.marks = [
            mark._replace(time=start + timedelta(seconds=int((mark.frame or 0) / frames_per_s))) for mark in one.marks
        ]
