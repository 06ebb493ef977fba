"""Checking each recording's time against its file's name, its station's other files and the other bank's.

A recording is blamed for one fault at most: the first, in the order of `check_clocks`, that it shows.
"""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from pathlib import PureWindowsPath
from statistics import median

from sonarmix.ledger.entries import NAME_TOLERANCE, Entry
from sonarmix.ledger.mending import fault_note, stretches
from sonarmix.notes import Note
from sonarmix.recordings.names import names_a_clip
from sonarmix.season.station import StationKey

_MINUTE, _HOUR, _DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
# More than any time zone, which is what a name and a clock most often differ by.
_FAR_AHEAD = timedelta(hours=20)
# So few files, this long after the last of several others, are taken to be misdated.
_MAX_STRAYS, _STRAY_GAP, _MIN_BEFORE_STRAYS = 2, timedelta(days=3), 3
# Files often start a minute or two late. Banks this far apart, for this many hours, are on different clocks.
_MIN_LAG, _MIN_LAGGING_HOURS = timedelta(minutes=3), 3
_TURN_STEP = timedelta(minutes=5)


@dataclass
class ClockFaults:
    """Holds one station's warnings, and by id what each suspect's time is off by and those left out of the count."""

    notes: list[Note] = field(default_factory=list)
    shifts: dict[str, timedelta] = field(default_factory=dict)
    withheld: set[str] = field(default_factory=set)

    def add(self, cause: str, code: str, entries: Sequence[Entry], shifts: Mapping[str, timedelta]) -> None:
        """Record a fault of a station's `entries`. `shifts` are what should be added to the suspects' present times."""
        wanted = {e.id: round((e.station.clock_offset + shifts[e.id]) / _MINUTE, 2) for e in entries if e.id in shifts}
        singly = _told_apart_by_no_time(entries, shifts)
        self.notes.append(fault_note(cause, code, entries, "clock_offset_minutes", wanted, singly))
        self.shifts |= shifts


def _told_apart_by_no_time(entries: Sequence[Entry], shifts: Mapping[str, timedelta]) -> set[str]:
    """Return the suspects that lie among others on the sonar's clock, or are too few to show that it stayed so."""
    if len(shifts) <= _MAX_STRAYS < len(entries) and min(map(abs, shifts.values())) > _HOUR:
        return set(shifts)
    ordered = sorted(entries, key=lambda entry: entry.sonar_start)
    true = [entry.header.start + shifts.get(entry.id, timedelta()) for entry in ordered]
    latest, earliest = list(accumulate(true, max)), list(accumulate(reversed(true), min))[::-1]
    mixed = {entry.id for at, entry in enumerate(ordered) if not earliest[at] == true[at] == latest[at]}
    for one, other in pairwise(ordered):
        if other.sonar_start - one.sonar_start < _MINUTE and shifts.get(one.id) != shifts.get(other.id):
            mixed |= {one.id, other.id}
    return mixed & set(shifts)


def _in_words(length: timedelta) -> str:
    length = abs(length)
    unit, name = (_DAY, "day") if length >= _DAY else (_HOUR, "hour") if length >= 2 * _HOUR else (_MINUTE, "minute")
    amount = round(length / unit, 1)
    return f"{amount:g} {name}{'' if amount == 1 else 's'}"


def _whole_minutes(length: timedelta) -> timedelta:
    return round(length / _MINUTE) * _MINUTE


def _against_names(entries: Sequence[Entry], faults: ClockFaults) -> None:
    """Find the recordings whose time is not that in their names.

    A name that agrees with the sonar's own clock is no evidence against a change, since both may have been wrong. But
    where names have borne a change out, it shows that the clock has since been put right.
    """
    shifts: dict[str, timedelta] = {}
    borne_out, shift = set(), timedelta()
    for entry in sorted(entries, key=lambda entry: entry.named_start or entry.header.start):
        named, offset = entry.named_start, entry.station.clock_offset
        if named is None:
            continue
        if abs(named - entry.header.start) <= NAME_TOLERANCE:
            borne_out.add(offset)
        elif not entry.checked and (entry.misnamed or offset in borne_out):
            # A clock drifts, and one change should serve for as long as it can.
            if abs(named - entry.header.start - shift) > NAME_TOLERANCE / 2:
                shift = _whole_minutes(named - entry.header.start)
            shifts[entry.id] = shift
    if not shifts:
        return
    last_sound = max((entry.header.start for entry in entries if entry.id not in shifts), default=datetime.max)
    faults.withheld |= {
        entry.id for entry in entries if shifts.get(entry.id, _DAY) <= -_FAR_AHEAD and entry.header.start > last_sound
    }
    amounts = [f"{_in_words(one)} {'behind' if one > timedelta() else 'ahead of'}" for one in shifts.values()]
    cause = (
        f"The sonar's clock is {', or '.join(list(dict.fromkeys(amounts))[:3])} the times in the file names, in "
        f"{stretches(entries, shifts)}. Their fish are put at the wrong time, where they may be lost to the count."
    )
    if faults.withheld:
        cause += " Those dated after all the others are left out."
    faults.add(cause, "clock-off-file-names", entries, shifts)


def _clashes(starts: Sequence[datetime], start: datetime) -> bool:
    """Return whether any of these sorted starts is at about this one."""
    return bisect_right(starts, start + NAME_TOLERANCE) > bisect_left(starts, start - NAME_TOLERANCE)


def _strays(sound: Sequence[Entry], others: Sequence[Entry], now: datetime) -> list[Entry]:
    """Return a station's last recordings, if they are in the future or are a few long after all of the river's rest."""
    future = [entry for entry in sound if entry.header.start > now + _FAR_AHEAD]
    # If all of them are, it is more likely this computer's date that is wrong.
    if 0 < len(future) < len(sound):
        return future
    for count in range(1, min(_MAX_STRAYS, len(sound) - _MIN_BEFORE_STRAYS) + 1):
        first = sound[-count].header.start
        company = sum(abs(entry.header.start - first) < _DAY for entry in others)
        if first - sound[-count - 1].header.start >= _STRAY_GAP and company <= _MAX_STRAYS:
            return list(sound[-count:])
    return []


def _dated_ahead(entries: Sequence[Entry], others: Sequence[Entry], now: datetime, faults: ClockFaults) -> None:
    """Find recordings that are dated days ahead, names and all, and guess their day: the last with room for them."""
    sound = [entry for entry in entries if entry.id not in faults.shifts]
    strays = [entry for entry in _strays(sound, others, now) if not entry.checked]
    if not strays:
        return
    starts = [entry.header.start for entry in sound if entry.header.start < strays[0].header.start]
    ahead = strays[0].header.start - starts[-1]
    following = math.ceil(ahead / _DAY - 1e-3) - 1
    within = range(following + 1, min((strays[-1].header.start - starts[0]) // _DAY, following + 7) + 1)
    days = next((n for n in within if not any(_clashes(starts, e.header.start - n * _DAY) for e in strays)), following)
    shifts = {entry.id: -max(days, 1) * _DAY for entry in strays}
    faults.withheld |= set(shifts)
    cause = (
        f"The sonar's clock seems to have jumped ahead: the date of {stretches(entries, shifts)} is {_in_words(ahead)} "
        "after this station's last. They are left out of the count. The ledger remembers a file that is deleted: to "
        f"drop it for good, mark it no count in review. The lines below guess that its day is "
        f"{strays[0].header.start + shifts[strays[0].id]:%Y-%m-%d}; check the camp's log."
    )
    faults.add(cause, "clock-jumped-ahead", entries, shifts)


def _twins(entries: Sequence[Entry]) -> list[tuple[Entry, Entry]]:
    """Return the pairs of whole recordings that bear the same time but share no frame."""
    whole = [entry for entry in entries if entry.header.status == "ok" and not names_a_clip(entry.source)]
    pairs = []
    for one, other in pairwise(whole):
        lengths = [entry.header.end - entry.header.start for entry in (one, other)]
        shared = min(one.header.end, other.header.end) - other.header.start
        if shared > 0.7 * max(lengths) and set(one.header.fingerprints).isdisjoint(other.header.fingerprints):
            pairs.append((one, other))
    return pairs


def name_prefix(name: str) -> str:
    """Return what a file's name says before its date, which is where a camp names its sonars and strata."""
    return re.sub(r"\d{4}-\d\d-\d\d.*", "", name.casefold())


def _of_two_sonars(one: Entry, other: Entry) -> bool:
    serials = {one.header.serial, other.header.serial} - {None}
    return len(serials) > 1 or name_prefix(one.source) != name_prefix(other.source)


def _step_back(repeated: Sequence[datetime], starts: Sequence[datetime]) -> tuple[timedelta, bool]:
    """Return how far a clock was set back, and whether the recordings after those `repeated` are still on that clock.

    It goes back by about the stretch that is recorded twice: from its start to the schedule's next file after its end.
    """
    first, last = repeated[0], repeated[-1]
    waits = ((start - last - NAME_TOLERANCE) % _DAY + NAME_TOLERANCE for start in starts)
    step = _whole_minutes(last + min(waits) - first)
    whole_days = math.ceil(step / _DAY - 0.01) * _DAY
    if step > _HOUR + NAME_TOLERANCE and not any(_clashes(starts, start + whole_days) for start in repeated):
        return whole_days, False
    return (round(step / _HOUR) * _HOUR or step), True


def _set_back(entries: Sequence[Entry], written_ns: Mapping[str, int], faults: ClockFaults) -> None:
    """Find different recordings of the same time. The later of two is told by its folder's date, and then its own."""
    sound = [entry for entry in entries if entry.id not in faults.shifts]
    twins = [pair for pair in _twins(sound) if not pair[0].checked]
    if strangers := [pair for pair in twins if _of_two_sonars(*pair)]:
        message = (
            f"{len(strangers):,} of {len(entries):,} recordings are left out, because other files here cover the same "
            f"time, such as {strangers[0][0].source} and {strangers[0][1].source}. If this folder holds two sonars' "
            "files, give each its own station, with its own folder or `match`. If it holds one sonar's, its clock was "
            "set back: give the later files a change with `clock_offset_minutes` and `files`."
        )
        faults.notes.append(Note("warning", message, place=str(sound[0].station.key), code="two-sonars-in-one-station"))
    if not (twins := [pair for pair in twins if pair not in strangers]):
        return
    folders: dict[PureWindowsPath, int] = defaultdict(int)
    for entry in sound:
        folder = PureWindowsPath(entry.header.path).parent
        folders[folder] = max(folders[folder], written_ns.get(entry.id, 0))

    def lateness(entry: Entry) -> tuple[bool, int, PureWindowsPath, int, int]:
        folder = PureWindowsPath(entry.header.path).parent
        unmoved = not entry.station.clock_offset
        return unmoved, folders[folder], folder, written_ns.get(entry.id, 0), len(entry.source)

    # A clock that was set back twice is mended one stretch at a time.
    again = [max(pair, key=lateness) for pair in twins]
    breaks = (at for at, (a, b) in enumerate(pairwise(again), 1) if b.header.start - a.header.start > 1.5 * _DAY)
    again = again[: next(breaks, None)]
    step, stayed = _step_back([entry.header.start for entry in again], [entry.header.start for entry in sound])
    later = [entry for entry in sound if stayed and entry.header.start > again[-1].header.start + NAME_TOLERANCE]
    shifts = dict.fromkeys((entry.id for entry in again + later), step)
    cause = (
        f"The sonar's clock seems to have been set back by {_in_words(step)}: the time from "
        f"{again[0].header.start:%Y-%m-%d %H:%M} to {again[-1].header.end:%Y-%m-%d %H:%M} was recorded twice, so "
        f"{len(again):,} of the recordings are left out as overlaps. The lines below take those written last for the "
        "misdated ones; check the camp's log. If they are another sonar's files, give it its own station instead."
    )
    faults.add(cause, "clock-set-back", entries, shifts)


def _by_hour(entries: Sequence[Entry]) -> dict[int, list[Entry]]:
    """Return recordings by the number of the nearest hour, those nearest to its top first."""
    hours = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: abs(_past_the_hour(entry))):
        hours[(entry.header.start - datetime.min + _HOUR / 2) // _HOUR].append(entry)
    return hours


def _past_the_hour(entry: Entry) -> timedelta:
    return (entry.header.start - datetime.min + _HOUR / 2) % _HOUR - _HOUR / 2


def _lag(own: Sequence[Entry], leader: Entry) -> timedelta:
    """Return how long after the leading station's file a station's starts, or nothing if they watch the same time."""
    lead = leader.header
    shared = [min(entry.header.end, lead.end) - max(entry.header.start, lead.start) for entry in own]
    shorter = min(lead.end - lead.start, own[0].header.end - own[0].header.start)
    lag = own[0].header.start - lead.start
    together = sum((max(part, timedelta()) for part in shared), timedelta()) >= 0.85 * shorter
    return timedelta() if together or abs(lag) < _MIN_LAG else lag


def _is_a_turn(lag: timedelta, own: Entry, leader: Entry) -> bool:
    """Return whether one file waits for the other to end, and starts when a schedule would have it start."""
    first = (leader if lag > timedelta() else own).header
    length, slack = first.end - first.start, _MINUTE * 0.6
    steps = [_TURN_STEP, length] if length >= _TURN_STEP / 2 else [_TURN_STEP]
    return abs(lag) >= length - slack and any((abs(lag) + slack) % step < 2 * slack for step in steps)


def _against_other_banks(
    entries: Sequence[Entry], river: Mapping[StationKey, Mapping[int, list[Entry]]], faults: ClockFaults
) -> None:
    """Find the hours in which a station's files start well apart from those of the station nearest to the hour."""
    hours = river[entries[0].station.key]
    runs: list[list[tuple[int, timedelta, Entry]]] = []
    in_step = compared = 0
    for hour in sorted(hours):
        firsts = [theirs[hour][0] for theirs in river.values() if hour in theirs]
        if len(firsts) < 2:
            continue
        leader = min(firsts, key=lambda entry: abs(_past_the_hour(entry)))
        lag = _lag(hours[hour], leader)
        compared += 1
        in_step += not lag and any(not _lag(hours[hour], one) for one in firsts if one is not hours[hour][0])
        if not runs or abs(lag - runs[-1][0][1]) > NAME_TOLERANCE:
            runs.append([])
        runs[-1].append((hour, lag, leader))
    shifts: dict[str, timedelta] = {}
    example = None
    for run in runs:
        lag, (hour, _, leader) = _whole_minutes(median(one / _MINUTE for _, one, _ in run) * _MINUTE), run[0]
        takes_turns = in_step < _MIN_LAGGING_HOURS and _is_a_turn(lag, hours[hour][0], leader)
        if lag and len(run) >= max(min(_MIN_LAGGING_HOURS, compared), 2) and not takes_turns:
            # It goes on through hours that the other stations missed, as far as its files keep their minute.
            minute = _past_the_hour(hours[hour][0])
            alone = {h for h in hours if sum(h in theirs for theirs in river.values()) == 1}
            lagging = {h for h, *_ in run} | {h for h in alone if abs(_past_the_hour(hours[h][0]) - minute) < _MINUTE}
            found = {entry.id: -lag for h in lagging for entry in hours[h] if not entry.checked}
            shifts, example = shifts | found, (lag, leader.station.key.station) if found else example
    if example:
        lag, other = example
        cause = (
            f"This sonar's clock seems to be {_in_words(lag)} {'ahead of' if lag > timedelta() else 'behind'} "
            f"that of {other}: their files start that far apart, in {stretches(entries, shifts)}. Time that only "
            "one bank watched may give no estimate. The lines below trust the clock whose files start on the hour."
        )
        faults.add(cause, "clocks-of-banks-apart", entries, shifts)


def check_clocks(
    stations: Mapping[StationKey, Sequence[Entry]], written_ns: Mapping[str, int], now: datetime
) -> dict[StationKey, ClockFaults]:
    """Return what is wrong with each station's clock.

    Args:
        stations: Each station's recordings, in order of time.
        written_ns: By id, when each recording's file was written, as far as is known.
        now: The time on this computer.
    """
    faults = {key: ClockFaults() for key in stations}
    live = {key: [e for e in own if e.no_count is None and not e.copy_of] for key, own in stations.items()}
    for key, entries in live.items():
        others = [entry for other, own in live.items() if other != key and other.river == key.river for entry in own]
        _against_names(entries, faults[key])
        _dated_ahead(entries, others, now, faults[key])
        _set_back(entries, written_ns, faults[key])
    hours = {key: _by_hour([e for e in own if e.id not in faults[key].shifts]) for key, own in live.items()}
    for key, entries in live.items():
        if entries:
            _against_other_banks(entries, {k: own for k, own in hours.items() if k.river == key.river}, faults[key])
    return faults
