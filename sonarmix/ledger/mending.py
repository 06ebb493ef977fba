"""Wording a fault in a station's side or clock as a warning that ends with the season-file lines to mend it."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from itertools import groupby
from typing import Any, Literal

from sonarmix.ledger.entries import Entry
from sonarmix.notes import Note
from sonarmix.recordings.names import time_in_name
from sonarmix.season.station import Change, value_in_force

Key = Literal["upstream", "clock_offset_minutes"]
_MAX_LISTED_STRETCHES = 4
_ID_DIGITS = 8


def _value(entry: Entry, changes: Sequence[Change], key: Key) -> Any:
    stated = value_in_force(changes, key, entry.sonar_start, entry.source, entry.ids)
    return stated or (entry.station.described.upstream if key == "upstream" else 0)


def _change(start: datetime, key: Key, value: Any, files: Sequence[str] = ()) -> Change:
    return Change.model_validate({"from": start.replace(microsecond=0), key: value, "files": files})


def _listing(entry: Entry, names: Counter[str]) -> str:
    """Return a recording as `files` names it. A name that came from the wrong clock may be given again one day."""
    named = time_in_name(entry.source)
    own_name = names[entry.source] == 1 and named and abs((named - entry.sonar_start).total_seconds()) > 3600
    return entry.source if own_name else f"{entry.source} @{entry.id[:_ID_DIGITS]}"


def mending_changes(
    entries: Sequence[Entry], key: Key, wanted: Mapping[str, Any], singly: Collection[str] = ()
) -> list[Change]:
    """Return the changes to add so that some of a station's recordings get the `wanted` values, and no other alters.

    `wanted` and `singly` go by id. Those in `singly`, and any that no time can tell from another, are listed by name.
    """
    entries = sorted(entries, key=lambda entry: entry.sonar_start)
    written = list(entries[0].station.described.changes)
    right = {entry.id: wanted.get(entry.id, _value(entry, written, key)) for entry in entries}
    added: list[Change] = []
    for entry in entries:
        if entry.id not in singly and _value(entry, written + added, key) != right[entry.id]:
            change = _change(entry.sonar_start, key, right[entry.id])
            added += [change] if _value(entry, [*written, *added, change], key) == right[entry.id] else []
    left = defaultdict(list)
    for entry in entries:
        if _value(entry, written + added, key) != right[entry.id]:
            left[right[entry.id]].append(entry)
    names = Counter(entry.source for entry in entries)
    return added + [
        _change(own[0].sonar_start, key, value, [_listing(entry, names) for entry in own])
        for value, own in left.items()
    ]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _lines(change: Change, river: str) -> str:
    name = river if re.fullmatch(r"[\w-]+", river, re.ASCII) else _quoted(river)
    lines = [f"[[rivers.{name}.stations.changes]]", f"from = {change.start.isoformat()}"]
    if change.upstream:
        lines.append(f'upstream = "{change.upstream}"')
    if change.clock_offset_minutes is not None:
        lines.append(f"clock_offset_minutes = {change.clock_offset_minutes:z.10g}")
    if change.files:
        lines.append(f"files = [{', '.join(map(_quoted, change.files))}]")
    return "\n".join(lines)


def stretches(entries: Sequence[Entry], chosen: Collection[str]) -> str:
    """Return in words how many of a station's recordings are chosen, and when they were made."""
    runs = [list(run) for taken, run in groupby(entries, key=lambda entry: entry.id in chosen) if taken]
    if len(runs) > _MAX_LISTED_STRETCHES:
        runs = [[runs[0][0], runs[-1][-1]]]
    times = [" to ".join(dict.fromkeys(f"{run[at].header.start:%Y-%m-%d %H:%M}" for at in (0, -1))) for run in runs]
    return f"{len(chosen):,} recording{'' if len(chosen) == 1 else 's'} ({'; '.join(times)})"


def fault_note(
    cause: str, code: str, entries: Sequence[Entry], key: Key, wanted: Mapping[str, Any], singly: Collection[str] = ()
) -> Note:
    """Return a warning that gives the `cause`, and then the lines for `mending_changes` with these arguments."""
    station = entries[0].station.key
    last = max(entry.header.start for entry in entries if entry.id in wanted)
    blocks = [_lines(change, station.river) for change in mending_changes(entries, key, wanted, singly)]
    advice = (
        f"If nothing is wrong, add `checked_through = {last:%Y-%m-%d}` to the station. To mend it, put these lines in "
        f'the season file after the last line of station "{station.station}", before the next station or river:'
    )
    return Note("warning", "\n\n".join([f"{cause} {advice}", *blocks]) + "\n", place=str(station), code=code)
