"""The season's queue and its list of files, kept up to date by reading only the recordings that have changed."""

import sqlite3
import threading
from datetime import datetime
from typing import NamedTuple

from sonarmix.ledger.entries import Entry, read_entries, read_entry
from sonarmix.review import views
from sonarmix.review.desk import Desk
from sonarmix.review.mirror import Stamps, recording_stamps
from sonarmix.review.requests import Filter, Json

# The page is sent this many tracks at a time.
QUEUE_ROWS = 200
# Beyond this many changed recordings, it is quicker to read them all.
_MAX_READ_SINGLY = 100


class _Listed(NamedTuple):
    start: datetime
    end: datetime
    file: Json
    waiting: list[Json]


def _listed(desk: Desk, entry: Entry) -> _Listed:
    waiting = [fish for fish in entry.fish.values() if not fish.verdict and views.in_queue(entry, fish)]
    rows = [views.fish_row(entry, fish, desk.rules) for fish in waiting]
    return _Listed(entry.header.start, entry.header.end, views.file_row(entry), rows)


class Lists:
    """Holds a summary of each recording of one desk. It is safe to share between threads."""

    def __init__(self, desk: Desk) -> None:
        self._desk, self._lock = desk, threading.Lock()
        self._stamps: Stamps = {}
        self._held: dict[str, _Listed] = {}

    def _newest_first(self, chosen: Filter) -> list[_Listed]:
        with self._lock:
            with self._desk.ledger.reading() as db:
                stamps = recording_stamps(db)
                changed = {one for one, stamp in stamps.items() if self._stamps.get(one) != stamp}
                if len(changed) > _MAX_READ_SINGLY or self._stamps.keys() - stamps.keys():
                    entries, self._held = list(read_entries(db, self._desk.stations).values()), {}
                else:
                    entries = self._with_overlapping(db, changed)
            self._held |= {entry.id: _listed(self._desk, entry) for entry in entries}
            self._stamps = stamps
            listed = [one for one in self._held.values() if chosen.passes(one.file["station"], one.start)]
        return sorted(listed, key=lambda one: (one.start, one.file["id"]), reverse=True)

    def _with_overlapping(self, db: sqlite3.Connection, changed: set[str]) -> list[Entry]:
        """Read the changed recordings, and those that may have won time from them or lost it."""

        def read(ids: set[str]) -> list[Entry]:
            return [entry for one in ids if (entry := read_entry(db, self._desk.stations, one))]

        entries = read(changed)
        times = [(entry.header.start, entry.header.end) for entry in entries]
        beside = {key for key, one in self._held.items() for start, end in times if one.start < end and start < one.end}
        return entries + read(beside - changed)

    def waiting(self, chosen: Filter) -> list[Json]:
        """Return the tracks that await a verdict: the doubtful by how doubtful they are, then the newest."""
        waiting = [fish for one in self._newest_first(chosen) for fish in one.waiting]
        return sorted(waiting, key=lambda fish: -fish["doubt"] if fish["reasons"] else 0)

    def files(self, chosen: Filter) -> list[Json]:
        """Return the files: those with a caution, then the newest."""
        return sorted((one.file for one in self._newest_first(chosen)), key=lambda file: not file["caution"])

    def queue(self, chosen: Filter) -> Json:
        """Return the head of `waiting`, the size of the whole, and what there is to filter by."""
        waiting = self.waiting(chosen)
        doubtful = sum(bool(fish["reasons"]) for fish in waiting)
        with self._lock:
            held = list(self._held.values())
        return {
            "queue": waiting[:QUEUE_ROWS],
            "doubtful": doubtful,
            "others": len(waiting) - doubtful,
            "files_in_doubt": sum(bool(one.file["caution"]) for one in held),
            "days": sorted({one.start.date().isoformat(): one.file["day"] for one in held}.items(), reverse=True),
            "stations": [str(key) for key in self._desk.stations],
        }
