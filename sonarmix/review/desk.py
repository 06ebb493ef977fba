"""One season's ledger, as the review page sees and changes it."""

import sqlite3
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from sonarmix.errors import InputError
from sonarmix.escapement.rules import Rules, preset
from sonarmix.ledger import edits
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.entries import Entry, Fish, read_entry
from sonarmix.ledger.media import EchogramCollector, TimedEchogram, read_echogram
from sonarmix.ledger.stations import Stations, stations_of
from sonarmix.recordings import Recording, open_recording
from sonarmix.season.season_file import SeasonFile

Metres = Annotated[float, Field(ge=-200, le=200)]
Frame = Annotated[int, Field(ge=0, lt=2**31)]


class Signed(BaseModel):
    """Carries the initials of the person who makes a request."""

    model_config = ConfigDict(allow_inf_nan=False)
    initials: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=12)]


class Edit(Signed):
    """Carries one action from the page. Each action uses only some of the fields."""

    action: Literal["accept", "reject", "flip", "merge", "measure", "add", "no count", "audit"]
    fish: int | None = None
    other: int | None = None
    frame: Frame | None = None
    range_m: Metres | None = None
    direction: Literal["up", "down"] | None = None
    points_m: list[tuple[Metres, Metres]] = Field([], max_length=200)
    reason: Annotated[str, Field(min_length=1, max_length=200)] | None = None


class Gone(InputError):
    """Signals that the page asked for something that is not in the ledger, or not at hand."""


def fish_of(entry: Entry, fish_id: int | None) -> Fish:
    """Return a recording's fish by id, or raise `Gone`."""
    if fish_id is None or fish_id not in entry.fish:
        raise Gone("That track is no longer in the ledger: its file was tracked again. Click Queue to reload.")
    return entry.fish[fish_id]


@dataclass(frozen=True)
class Desk:
    """Gives the review server one season's ledger, with its stations and counting rules."""

    ledger: Ledger
    stations: Stations
    rules: Rules

    @classmethod
    def of(cls, season: SeasonFile) -> "Desk":
        """Return the desk of a season file, which must have a station to review."""
        stations = stations_of(season)
        if not stations:
            raise InputError(
                "No station has `recordings` or `tracks`, so there is nothing to review. Add their folder.", season.path
            )
        return cls(Ledger.beside(season.path), stations, preset("plan", season.rules))

    def entry(self, db: sqlite3.Connection, recording: str) -> Entry:
        """Read a recording by id within an open transaction, or raise `Gone`."""
        entry = read_entry(db, self.stations, recording)
        if entry is None:
            raise Gone("That recording is not in the ledger. Click Queue to reload.")
        return entry

    def read(self, recording: str) -> Entry:
        """Read a recording by id, with its edits applied."""
        with self.ledger.reading() as db:
            return self.entry(db, recording)

    def original(self, entry: Entry) -> Recording:
        """Open the fullest copy of the recording that is plugged in, or raise `Gone` saying what to do."""
        with self.ledger.reading() as db:
            copies = db.execute("SELECT path FROM files WHERE recording = ? ORDER BY size DESC", (entry.id,)).fetchall()
        for path in [*(copy["path"] for copy in copies), entry.header.path]:
            with suppress(InputError, OSError):
                recording = open_recording(Path(path))
                # A path may since have come to hold another recording.
                if recording.origin == entry.id or recording.identity == entry.header.identity:
                    return recording
        if entry.echogram is None:
            raise Gone(
                "This recording was tracked by `sonarmix track`, which saves no pictures.\n"
                f"To see it, plug in the drive that holds {entry.source}.\n"
                "If the drive has moved, correct `recordings` and run `sonarmix daily`."
            )
        raise Gone(
            f"Only likely fish have a saved clip.\nTo see this one, plug in the drive that holds {entry.source}.\n"
            "You can still decide from the echogram."
        )

    def echogram(self, entry: Entry) -> TimedEchogram:
        """Read the saved echogram, on the true clock. A result taken from `track` has none, so it is drawn anew."""
        if entry.echogram:
            echogram = read_echogram(self.ledger.clip_path(entry.echogram))
        else:
            recording = self.original(entry)
            echogram = _draw_echogram(recording.path, recording.identity)
        return replace(echogram, times=echogram.times + np.timedelta64(entry.station.clock_offset))

    def apply(self, recording: str, edit: Edit) -> tuple[Entry, int | None]:
        """Save an edit. Return the recording as it then stands, and the id of the fish that the edit was about."""
        with self.ledger.writing() as db:
            entry = self.entry(db, recording)
            changes = self._add(db, entry, edit) if edit.action == "add" else _changes(entry, edit)
            edits.record(db, entry, edit.action, changes, edit.initials)
            subject = next(iter(changes))
            return self.entry(db, recording), subject if isinstance(subject, int) else None

    def _add(self, db: sqlite3.Connection, entry: Entry, edit: Edit) -> edits.Changes:
        if edit.frame is None or edit.range_m is None or edit.direction is None:
            raise InputError("A fish to add needs its frame, range and direction.")
        echogram = self.echogram(entry)
        at = min(int(np.searchsorted(echogram.frames, edit.frame)), len(echogram.frames) - 1)
        seen = echogram.picture.range_start_m <= edit.range_m <= echogram.picture.range_end_m
        if not seen or abs(echogram.frames[at] - edit.frame) > entry.header.frame_rate:
            raise InputError("The sonar recorded nothing at that place. Click on the fish's streak.")
        heading = "left" if (edit.direction == "up") == (entry.station.settings.upstream == "left") else "right"
        return edits.add(db, entry, (int(echogram.frames[at]), echogram.times[at].item(), edit.range_m), heading)


@lru_cache(maxsize=8)
def _draw_echogram(path: Path, identity: str) -> TimedEchogram:
    """Read a whole recording for its echogram. `identity` keeps the cache from serving a file that has changed."""
    recording = open_recording(path)
    collector = EchogramCollector(recording)
    for block in recording.blocks():
        collector.add(block)
    return collector.finish()


def _changes(entry: Entry, edit: Edit) -> edits.Changes:
    if edit.action == "no count":
        return edits.set_no_count(edit.reason)
    if edit.action == "audit":
        return edits.finish_audit(entry)
    fish = fish_of(entry, edit.fish)
    match edit.action:
        case "accept":
            return edits.accept(fish)
        case "reject":
            return edits.reject(fish)
        case "flip":
            return edits.flip(entry, fish)
        case "merge":
            return edits.merge(entry, fish, fish_of(entry, edit.other))
    if edit.frame is None or len(edit.points_m) < 2:
        raise InputError("A measurement needs its frame and at least two points.")
    return edits.measure(fish, edit.frame, edit.points_m)
