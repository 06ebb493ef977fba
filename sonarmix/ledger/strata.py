"""Finding the range strata and aims that one sonar steps through, and each one's file of the hour.

A stratum shows itself by taking turns with another, hour after hour. A window or a tilt that is changed and then left
takes turns with nothing, so it carries on the stratum that it is most like.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import combinations, groupby, pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from sonarmix.notes import Note
from sonarmix.recordings import Aim

_MINUTE, _HOUR = timedelta(minutes=1), timedelta(hours=1)
_FIRST_PERIOD = timedelta(minutes=20)
# Two files are of one setting within these: a share of the window's length, then degrees of pan and of tilt.
# They are of different water only beyond twice as much.
_TOLERANCES = (0.05, 0.9, 0.45)
# A setting that is taken up again after this long may by then be another stratum's.
_FORGOTTEN_AFTER = timedelta(days=3)
# A stratum's turn lasts no longer than this. One window by day and another by night are not strata.
_LONGEST_TURN = timedelta(hours=3)
_ON_SCHEDULE = timedelta(minutes=2)
# Turns that keep to no schedule may be someone trying two aims, unless they come in this many different hours.
_MIN_UNSCHEDULED_HOURS = 6
_NOTED_OVERLAP_SHARE = 0.15


class View(NamedTuple):
    """Says when one recording was made, on the true clock, and where it looked, if that is known."""

    start: datetime
    end: datetime
    aim: Aim | None


@dataclass(eq=False)
class _Setting:
    """Holds the files of one window and aim, by their places in the list of views, and those it takes turns with."""

    aim: Aim
    first: datetime
    last: datetime
    members: list[int] = field(default_factory=list)
    rivals: list["_Setting"] = field(default_factory=list)


def _differences(one: Aim, other: Aim) -> tuple[float, float, float]:
    """Return how two aims differ, in the units of `_TOLERANCES`. A rotator at zero gives no angles."""
    length_m = max(one.range_end_m - one.range_start_m, other.range_end_m - other.range_start_m)
    moved_m = max(abs(one.range_start_m - other.range_start_m), abs(one.range_end_m - other.range_end_m))
    pan_deg = abs(((one.pan_deg or 0) - (other.pan_deg or 0) + 180) % 360 - 180)
    return moved_m / length_m, pan_deg, abs((one.tilt_deg or 0) - (other.tilt_deg or 0))


def _apart(one: Aim, other: Aim, tolerances: Sequence[float]) -> float:
    return max(difference / limit for difference, limit in zip(_differences(one, other), tolerances, strict=True))


def _tolerances(views: Sequence[View]) -> list[float]:
    """Return `_TOLERANCES`, widened by how much the angles wander between a file and that of an hour or more later."""
    by_minute = {(view.start - datetime.min + _MINUTE / 2) // _MINUTE: view.aim for view in views if view.aim}
    wander = []
    for lag in (60, 120, 180):
        pairs = [_differences(aim, by_minute[at + lag]) for at, aim in by_minute.items() if at + lag in by_minute]
        wander += [np.median(pairs, axis=0)] if pairs else []
    _, pan_deg, tilt_deg = np.min(wander, axis=0) if wander else (0, 0, 0)
    return [_TOLERANCES[0], max(_TOLERANCES[1], 3 * pan_deg), max(_TOLERANCES[2], 3 * tilt_deg)]


def _settings(views: Sequence[View], tolerances: Sequence[float]) -> list[_Setting]:
    """Group the views whose aim is known, in the order in which each setting first appears."""
    settings: list[_Setting] = []
    recent: list[_Setting] = []
    for at, (start, _, aim) in sorted(enumerate(views), key=lambda pair: pair[1].start):
        if aim is None:
            continue
        recent = [one for one in recent if start - one.last < _FORGOTTEN_AFTER]
        distances = [_apart(aim, one.aim, tolerances) for one in recent]
        if distances and min(distances) <= 1:
            setting = recent[distances.index(min(distances))]
        else:
            setting = _Setting(aim, start, start)
            settings.append(setting)
            recent.append(setting)
        setting.members.append(at)
        setting.last = start
    return settings


def _on_schedule(time: datetime, later: datetime) -> bool:
    """Return whether two times are at the same minute of different hours, within about a day."""
    return _HOUR / 2 < later - time < 25 * _HOUR and (later - time + _ON_SCHEDULE) % _HOUR < 2 * _ON_SCHEDULE


def _take_turns(one: _Setting, other: _Setting, views: Sequence[View], tolerances: Sequence[float]) -> bool:
    """Return whether a short turn of one setting gives way to the other in several hours, as on a schedule."""
    if one.last < other.first or other.last < one.first:
        return False
    both = sorted([(views[at].start, side, at) for side, own in enumerate((one, other)) for at in own.members])
    turns = [(side, [views[at] for *_, at in turn]) for side, turn in groupby(both, key=lambda item: item[1])]
    handovers = defaultdict(list)
    for (side, turn), (_, (following, *_)) in pairwise(turns):
        last = turn[-1]
        brief = last.start - turn[0].start < _LONGEST_TURN and following.start - last.start < _LONGEST_TURN
        # Files that run side by side are two sonars', not one's.
        in_turn = last.end - following.start < (last.end - last.start) / 2
        if brief and in_turn and last.aim and following.aim and _apart(last.aim, following.aim, tolerances) > 2:
            handovers[side].append((last.start, following.start))
    return any(
        len({(time.date(), time.hour) for _, time in times}) >= _MIN_UNSCHEDULED_HOURS
        or any(all(map(_on_schedule, handover, later)) for handover, later in combinations(times, 2))
        for times in handovers.values()
    )


def _unlikeness(setting: _Setting, stratum: list[_Setting]) -> float:
    """Return how far a setting is from the one that a stratum had at about its time."""
    nearest = min(stratum, key=lambda one: max(one.first - setting.last, setting.first - one.last))
    window, pan_deg, tilt_deg = _differences(setting.aim, nearest.aim)
    return window + (pan_deg + tilt_deg) / 30


def _group(settings: list[_Setting]) -> list[list[_Setting]]:
    """Put each setting in the likest stratum that it does not take turns with, or else in a new one."""
    strata: list[list[_Setting]] = []
    for setting in sorted(settings, key=lambda one: not one.rivals):
        free = [stratum for stratum in strata if not any(one in setting.rivals for one in stratum)]
        if free:
            min(free, key=lambda stratum: _unlikeness(setting, stratum)).append(setting)
        else:
            strata.append([setting])
    return strata


def _window(aim: Aim) -> str:
    return f"{round(aim.range_start_m, 1):g}-{round(aim.range_end_m, 1):g} m"


def _labels(aims: list[Aim]) -> list[str]:
    """Name each stratum by its window, and by its angles too if an earlier one has that window."""
    labels: list[str] = []
    for aim in aims:
        angles = {"pan": aim.pan_deg, "tilt": aim.tilt_deg}
        aimed = ", ".join([_window(aim), *(f"{name} {deg:z.0f}" for name, deg in angles.items() if deg is not None)])
        choices = (_window(aim), aimed, f"{aimed} ({len(labels) + 1})")
        shared = sum(_window(other) == _window(aim) for other in aims) > 1
        labels.append(next(label for label in choices[shared:] if label not in labels))
    return labels


def find_strata(views: Sequence[View]) -> list[str]:
    """Return the stratum of each of one station's recordings: a label such as "3-7 m", or blank if there is just one.

    A label is the stratum's first window, and stays when that is adjusted. A recording whose aim is not known goes
    with those that start at its minute of the hour.
    """
    tolerances = _tolerances(views)
    settings = _settings(views, tolerances)
    for one, other in combinations(settings, 2):
        if _take_turns(one, other, views, tolerances):
            one.rivals.append(other)
            other.rivals.append(one)
    strata = _group(settings)
    if len(strata) < 2:
        return [""] * len(views)
    labels = _labels([stratum[0].aim for stratum in strata])
    found = {at: label for label, stratum in zip(labels, strata, strict=True) for one in stratum for at in one.members}
    usual = Counter((views[at].start.minute, label) for at, label in found.items())

    def by_minute(view: View) -> str:
        return min(usual, key=lambda key: (abs((key[0] - view.start.minute + 30) % 60 - 30), -usual[key]))[1]

    return [found.get(at) or by_minute(view) for at, view in enumerate(views)]


def at_top_of_hour(start: datetime, end: datetime) -> bool:
    """Return whether a minute of a recording, or half of a shorter one, is in an hour's first 20 minutes."""
    return _top_reached(start, end) is not None


def _top_reached(start: datetime, end: datetime) -> datetime | None:
    hour = _hour_of(start)
    overlap, top = max((min(end, top + _FIRST_PERIOD) - max(start, top), top) for top in (hour, hour + _HOUR))
    return top if overlap >= min(_MINUTE, (end - start) / 2) else None


def _hour_of(time: datetime) -> datetime:
    return time.replace(minute=0, second=0, microsecond=0)


def files_of_the_hour(views: Sequence[View], strata: Sequence[str]) -> list[bool]:
    """Return which recordings `daily` tracks: each stratum's in the first 20 minutes of an hour.

    A stratum, or a station, whose turn comes later has its first 20 minutes taken instead. One file missed at the top
    of an hour is not made up for, since the other bank's count of those minutes would be lacking.
    """
    tops = [_top_reached(view.start, view.end) for view in views]
    served = {(stratum, top) for stratum, top in zip(strata, tops, strict=True)}
    served |= {
        (stratum, hour + n * _HOUR)
        for stratum, (start, end, _) in zip(strata, views, strict=True)
        if end - start >= _HOUR
        for hour in [_hour_of(start)]
        for n in range(min((end - hour) // _HOUR, 48) + 1)
    }
    turns = [(stratum, _hour_of(view.start + _MINUTE)) for stratum, view in zip(strata, views, strict=True)]
    begins: dict[tuple[str, datetime], datetime] = {}
    for turn, view in zip(turns, views, strict=True):
        begins[turn] = min(view.start, begins.get(turn, view.start))

    def stands_in(view: View, stratum: str, hour: datetime) -> bool:
        missed_once = {(stratum, hour - _HOUR), (stratum, hour + _HOUR)} <= served
        early = view.start - begins[stratum, hour] < _FIRST_PERIOD - _MINUTE
        return early and (stratum, hour) not in served and not missed_once

    return [top is not None or stands_in(view, *turn) for view, top, turn in zip(views, tops, turns, strict=True)]


def _shared_range_m(one: Aim, other: Aim) -> float:
    """Return how much range two strata both see, if they point the same way and it is more than a seam."""
    shared_m = min(one.range_end_m, other.range_end_m) - max(one.range_start_m, other.range_start_m)
    shorter_m = min(aim.range_end_m - aim.range_start_m for aim in (one, other))
    _, pan_deg, tilt_deg = _differences(one, other)
    # Beams are some 14 degrees high and 28 wide.
    return shared_m if shared_m > _NOTED_OVERLAP_SHARE * shorter_m and pan_deg < 14 and tilt_deg < 7 else 0


def strata_notes(views: Sequence[View], strata: Sequence[str], place: str) -> list[Note]:
    """Return a note of the strata that were found, and warnings if they change in the season or see the same water."""
    by_label = defaultdict(list)
    for view, label in sorted(zip(views, strata, strict=True), key=lambda pair: pair[0].start):
        by_label[label].append(view)
    if len(by_label) < 2:
        return []
    listed = "; ".join(
        f"{label} ({len(own):,} files of {median((v.end - v.start) / _MINUTE for v in own):.3g} min)"
        for label, own in by_label.items()
    )
    message = f"The sonar steps through {len(by_label)} strata, each expanded by its own time and then added: {listed}."
    notes = [Note("check", message, place=place, code="strata-found")]
    first, last = min(view.start for view in views), max(view.start for view in views)
    brief = [
        f"{label} only from {own[0].start:%Y-%m-%d} to {own[-1].start:%Y-%m-%d}"
        for label, own in by_label.items()
        if max(own[0].start - first, last - own[-1].start) >= timedelta(days=1)
    ]
    if brief:
        message = (
            f"Not every stratum was recorded all season: {'; '.join(brief)}. On other days its fish are in no count, "
            "unless another window covered its range. If files of it are missing, plug in their drive."
        )
        notes.append(Note("warning", message, place=place, code="strata-change-in-season"))
    latest = {label: [view.aim for view in own if view.aim][-1:] for label, own in by_label.items()}
    shared = [
        f"{one} and {other} share {shared_m:.1f} m"
        for one, other in combinations(latest, 2)
        if latest[one] and latest[other] and (shared_m := _shared_range_m(latest[one][0], latest[other][0]))
    ]
    if shared:
        message = (
            f"Strata that point the same way overlap in range ({'; '.join(shared)}), and fish there count twice. "
            "If these are views of the same water, add `strata = false` to the station."
        )
        notes.append(Note("warning", message, place=place, code="strata-overlap"))
    return notes
