"""Marks of one bank or stratum that were also filed under another."""

import math
from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from itertools import combinations, groupby
from typing import NamedTuple

from sonarmix.errors import InputError
from sonarmix.notes import Note
from sonarmix.tables.marks.data import Mark, MarkedFile

# The chance, in a whole season, of taking honest marks for a copy.
_MAX_CHANCE = 1e-3
# A copy may since have gained or lost a few marks.
_MIN_SHARED = 0.8


class _Twins(NamedTuple):
    """Two recordings, the marks that they share, and the log of the chance that honest ones would share as many."""

    files: tuple[MarkedFile, MarkedFile]
    shared: Counter[tuple]
    fields: list[str]
    log_chance: float


def drop_copies(stations: Mapping[str, list[MarkedFile]]) -> list[Note]:
    """Remove from each station's list, in place, what is a copy of another station's or stratum's marks.

    Names prove nothing, since two sonars name their files alike and a copy may be renamed. The evidence is fish with
    the same time, frame, range and length. The time of a copied recording becomes unwatched, not empty.

    Args:
        stations: Each station's recordings, under the words that name it in a message.

    Returns:
        A warning for each two parts of the river with copies, and a note for each recording that was changed.
    """
    parts: dict[str, list[MarkedFile]] = {}
    for name, files in stations.items():
        for one in sorted(files, key=_start):
            if one.start:
                parts.setdefault(f"{name} ({one.stratum})" if one.stratum else name, []).append(one)
    notes: list[Note] = []
    dropped: set[MarkedFile] = set()
    for names in combinations(parts, 2):
        both = [[one for one in parts[name] if one not in dropped] for name in names]
        if runs := _copied_runs(*both):
            notes += _count_once(runs, both, names, dropped)
    for name, files in stations.items():
        kept = [one for one in files if one not in dropped]
        if len(kept) < len(files) and not any(one.marks for one in kept):
            raise InputError(
                f"every fish of {name} is a copy of another station's, to the second and the millimetre, and would "
                "count twice. Give it its own marks, or take it out of the season file.",
                files[0].file,
                files[0].place,
            )
        files[:] = kept
    return notes


def _start(one: MarkedFile) -> datetime:
    return one.start or datetime.min


def _copied_runs(first: list[MarkedFile], second: list[MarkedFile]) -> list[list[_Twins]]:
    """Return each unbroken run of recordings with twins that chance cannot explain."""
    by_time: dict[datetime, dict[MarkedFile, None]] = {}
    for one in first:
        for mark in one.marks:
            by_time.setdefault(mark.time, {})[one] = None
    found: list[_Twins | None] = []
    for other in second:
        if other.marks:
            candidates = dict.fromkeys(one for mark in other.marks for one in by_time.get(mark.time, ()))
            twins = filter(None, (_twins(one, other) for one in candidates))
            found.append(min(twins, key=lambda pair: pair.log_chance, default=None))
    # A station's own recording may stand beside the copy, and does not break the run.
    twinned = {pair.files[1].start for pair in found if pair}
    with_fish = [other for other in second if other.marks]
    found = [pair for pair, other in zip(found, with_fish, strict=True) if pair or other.start not in twinned]
    runs = [list(filter(None, run)) for has_twin, run in groupby(found, bool) if has_twin]
    return [run for run in runs if sum(pair.log_chance for pair in run) < math.log(_MAX_CHANCE / len(found))]


def _key(mark: Mark, fields: list[str]) -> tuple:
    return (mark.time, *(round(getattr(mark, name) or 0, 2) for name in fields))


def _twins(one: MarkedFile, other: MarkedFile) -> _Twins | None:
    """Return the two recordings as twins if nearly all the marks of either are in the other."""
    fields = [
        name
        for name in ("frame", "range_m", "sonar_mm")
        if all(any(getattr(mark, name) for mark in file.marks) for file in (one, other))
    ]
    keys = [Counter(_key(mark, fields) for mark in file.marks) for file in (one, other)]
    shared = keys[0] & keys[1]
    if shared.total() < _MIN_SHARED * min(len(one.marks), len(other.marks)):
        return None
    pairings = len(one.marks) * len(other.marks)
    log_chance = sum(
        math.log(pairings * _chance_alike(time, one, **dict(zip(fields, values, strict=True))))
        for time, *values in shared
    )
    return _Twins((one, other), shared, fields, min(log_chance - math.lgamma(len(shared) + 1), 0))


def _chance_alike(time: datetime, one: MarkedFile, frame: float = 0, range_m: float = 0, sonar_mm: float = 0) -> float:
    """Return a generous chance that another fish of the same minutes has these values. Round ones say less."""

    def by_roundness(units: int) -> float:
        return 1 if not units else 1 / 3 if units % 50 == 0 else 1 / 15 if units % 10 == 0 else 1 / 150

    when = 1 / 1000 if frame else 1 if time == one.start else 1 / 300 if time.second else 1 / 5
    return when * by_roundness(round(100 * range_m)) * by_roundness(round(sonar_mm))


def _copy_side(run: list[_Twins], both: list[list[MarkedFile]]) -> int:
    """Return which part, 0 or 1, holds the copies.

    It is the one that has other recordings of those times, or else the one among whose names these are strangers, or
    else the second.
    """

    def pattern(one: MarkedFile) -> str:
        return "".join(filter(str.isalpha, one.source.casefold()))

    def strangeness(side: int) -> tuple[int, bool]:
        twins = {pair.files[side] for pair in run}
        starts, patterns = {one.start for one in twins}, set(map(pattern, twins))
        rest = [one for one in both[side] if one not in twins]
        alike = sum(pattern(one) in patterns for one in rest)
        return sum(one.start in starts for one in rest), alike < len(rest) / 2

    return 0 if strangeness(0) > strangeness(1) else 1


def _copied_zeros(copies: list[MarkedFile], own: list[MarkedFile], others: list[MarkedFile]) -> list[MarkedFile]:
    """Return the empty recordings that came with the `copies`: those among them, or on a day that has only copies.

    Keeping them would leave the station with just the hours in which the other bank had no fish.
    """
    first, last = min(map(_start, copies)), max(map(_start, copies))
    copied, starts = set(copies), Counter(one.start for one in own)
    days = {day for day, files in Counter(_start(one).date() for one in copies).items() if files > 1}
    days -= {_start(one).date() for one in own if one.marks and one not in copied}
    empty_there = {one.start for one in others if not one.marks}
    return [
        one
        for one in own
        if not one.marks
        and one.start in empty_there
        and starts[one.start] == 1
        and (first < _start(one) < last or _start(one).date() in days)
    ]


def _count_once(
    runs: list[list[_Twins]], both: list[list[MarkedFile]], names: tuple[str, str], dropped: set[MarkedFile]
) -> list[Note]:
    """Add the copies to `dropped`, or take the copied marks out of a recording that has many of its own too."""
    notes, fish, days = [], 0, set()
    for run in runs:
        side, copies = _copy_side(run, both), []
        for pair in run:
            sizes = [len(one.marks) for one in pair.files]
            whole = pair.shared.total() >= _MIN_SHARED * max(sizes)
            loser = side if whole else sizes.index(max(sizes))
            copy = pair.files[loser]
            if whole:
                copies.append(copy)
            else:
                copy.marks = [mark for mark in copy.marks if _key(mark, pair.fields) not in pair.shared]
            fish += pair.shared.total()
            days.add(_start(copy).date())
            original = pair.files[1 - loser]
            where = ", ".join(filter(None, (original.file, original.place)))
            what = "this recording is" if whole else "they are"
            message = f"{pair.shared.total()} marks here are also in {where}, so {what} left out of {names[loser]}."
            notes.append(Note("left out", message, copy.file, copy.place, code="copied-marks"))
        zeros = _copied_zeros(copies, both[side], both[1 - side]) if copies else []
        message = f"this empty recording lies among copies, so it is left out of {names[side]} with them."
        notes += [Note("left out", message, one.file, one.place, code="copied-marks") for one in zeros]
        dropped.update(copies, zeros)
    listed = ", ".join(map(str, sorted(days)[:6])) + (f" and {len(days) - 6} more days" if len(days) > 6 else "")
    message = (
        f"{fish:,} marks, the first of them here, are filed under both {names[0]} and {names[1]} ({listed}). They "
        "count once, though perhaps not where they belong. Replace the copies with the right marks."
    )
    return [Note("warning", message, notes[0].file, notes[0].place, code="marks-under-two-stations"), *notes]
