"""Recordings and their fish as the ledger holds them, with people's edits applied."""

import json
import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.escapement.rules import preset
from sonarmix.ledger.overlap import Span, covers, seconds, share_out
from sonarmix.notes import Note
from sonarmix.season.season_file import SeasonFile, StationKey
from sonarmix.tables.marks import recording_stem
from sonarmix.tracking import TRACKER_VERSION, TrackSettings

POINT_FIELDS = ("frame", "x_m", "y_m", "x_min_m", "x_max_m", "y_min_m", "y_max_m")
# Fish this far under the cut-off are kept for review, and for methods that fit below it.
NEAR_MISS_MM = 50.0

Call = Literal["counted", "short", "doubted", "rejected", "absent"]


@dataclass(frozen=True)
class Station:
    """A sonar whose recordings are tracked."""

    key: StationKey
    folder: Path
    settings: TrackSettings
    match: str = ""

    @property
    def signature(self) -> str:
        """A recording tracked under any other signature is tracked again."""
        return f"tracker {TRACKER_VERSION}, upstream {self.settings.upstream}, from {self.settings.min_length_mm:g} mm"


Stations = Mapping[StationKey, Station]


def stations_of(season: SeasonFile) -> dict[StationKey, Station]:
    """The stations that have recordings."""
    min_length_mm = preset("plan", season.rules).min_length_mm
    stations = [
        Station(StationKey(name, one.name), one.recordings, TrackSettings(one.upstream, min_length_mm), one.match or "")
        for name, river in season.rivers.items()
        for one in river.stations
        if one.recordings and one.upstream
    ]
    return {station.key: station for station in stations}


@dataclass
class Fish:
    """A track, or a fish that a person added. The fields after `points` are set only by edits."""

    id: int
    call: Call
    time: datetime
    frame: int
    first_frame: int
    last_frame: int
    heading: str
    range_m: float
    angle_deg: float | None
    sonar_mm: float | None
    sonar_sd_mm: float | None
    aspect_deg: float | None
    confidence: float | None
    flags: str
    midline: dict[str, Any] | None
    clip: str | None
    points: FloatArray
    verdict: Literal["fish", "not a fish", "merged"] | None = None
    merged_into: int | None = None
    stated_direction: str | None = None
    measured_by: str = "tracker"
    initials: str = ""


@dataclass
class Entry:
    """A recording. `spans` is the time it covered; `kept` is the part of that which it counts for."""

    id: str
    station: Station
    path: str
    source: str
    content: str
    signature: str
    start: datetime
    frames: int
    frame_rate: float
    spans: list[Span]
    notes: list[Note]
    echogram: str | None
    drawn: bool
    first_edit: int | None
    fish: dict[int, Fish] = field(default_factory=dict)
    kept: list[Span] = field(default_factory=list)
    no_count: str | None = None
    audited_frames: int | None = None

    @property
    def stale(self) -> bool:
        return self.signature != self.station.signature

    @property
    def counted_spans(self) -> list[Span]:
        return self.kept if self.no_count is None else []

    def direction(self, fish: Fish) -> str:
        if fish.stated_direction or fish.heading == "none":
            return fish.stated_direction or "none"
        return "up" if fish.heading == self.station.settings.upstream else "down"

    def in_count(self, fish: Fish) -> bool:
        """Whether it came at a time that this recording counts for."""
        return covers(self.counted_spans, fish.time)

    def crossed(self, fish: Fish) -> bool:
        """Whether it stands as a fish that crossed the centre line, of whatever length."""
        believed = fish.verdict == "fish" if fish.verdict else fish.call in ("counted", "short")
        return believed and self.direction(fish) != "none" and self.in_count(fish)

    def counts(self, fish: Fish) -> bool:
        """Whether it counts as a salmon. One that nobody could measure does."""
        return self.crossed(fish) and (fish.sonar_mm is None or fish.sonar_mm >= self.station.settings.min_length_mm)

    @property
    def awaiting_verdict(self) -> list[Fish]:
        """Salmon that rest on the tracker alone."""
        return [fish for fish in self.fish.values() if not fish.verdict and self.counts(fish)]

    @property
    def audited(self) -> bool:
        """An audit lapses if the recording grows, or tracking it again finds a salmon that nobody has seen."""
        return self.audited_frames == self.frames and bool(self.counted_spans) and not self.awaiting_verdict


def spans_in(row: sqlite3.Row) -> list[Span]:
    return [(datetime.fromisoformat(start), datetime.fromisoformat(end)) for start, end in json.loads(row["spans"])]


def notes_in(row: sqlite3.Row) -> list[Note]:
    return [Note(kind, message, row["path"], place) for kind, message, place in json.loads(row["notes"])]


def _entry(row: sqlite3.Row, station: Station, first_edit: int | None) -> Entry:
    return Entry(
        id=row["id"],
        station=station,
        path=row["path"],
        source=recording_stem(row["path"]),
        content=row["content"],
        signature=row["settings"],
        start=datetime.fromisoformat(row["start"]),
        frames=row["frames"],
        frame_rate=row["frame_rate"],
        spans=spans_in(row),
        notes=notes_in(row),
        echogram=row["echogram"],
        drawn=bool(row["drawn"]),
        first_edit=first_edit,
    )


def _fish(row: sqlite3.Row) -> Fish:
    fields = {name: value for name, value in dict(row).items() if name not in ("recording", "edited")}
    fields["time"] = datetime.fromisoformat(row["time"])
    fields["midline"] = json.loads(row["midline"] or "null")
    fields["points"] = np.frombuffer(row["points"], "<f4").reshape(-1, len(POINT_FIELDS))
    return Fish(**fields)


def _read_recordings(db: sqlite3.Connection, stations: Stations, rows: Iterable[sqlite3.Row]) -> dict[str, Entry]:
    first_edits = dict(db.execute("SELECT recording, min(id) FROM edits WHERE undone_by IS NULL GROUP BY recording"))
    entries = {
        row["id"]: _entry(row, stations[key], first_edits.get(row["id"]))
        for row in rows
        if (key := StationKey(row["river"], row["station"])) in stations
    }
    settle_overlaps(entries)
    return entries


def _fill(entries: Mapping[str, Entry], fish: Iterable[sqlite3.Row], edits: Iterable[sqlite3.Row]) -> None:
    for row in sorted(fish, key=lambda row: (row["time"], row["range_m"])):
        if row["recording"] in entries:
            entries[row["recording"]].fish[row["id"]] = _fish(row)
    for edit in edits:
        if entry := entries.get(edit["recording"]):
            for subject, change in json.loads(edit["changes"]).items():
                if subject == "file":
                    vars(entry).update(change)
                else:
                    vars(entry.fish[int(subject)]).update(change, initials=edit["initials"])


def read_entries(db: sqlite3.Connection, stations: Stations) -> dict[str, Entry]:
    """The recordings of `stations` by id, in time order, less the tracks that were rejected and never touched."""
    entries = _read_recordings(db, stations, db.execute("SELECT * FROM recordings ORDER BY start, id"))
    _fill(
        entries,
        db.execute("SELECT * FROM fish WHERE call != 'rejected' OR edited"),
        db.execute("SELECT * FROM edits WHERE undone_by IS NULL ORDER BY id"),
    )
    return entries


def read_entry(db: sqlite3.Connection, stations: Stations, recording: str) -> Entry | None:
    """One recording with every track in it."""
    overlapping = db.execute(
        """SELECT other.* FROM recordings this, recordings other
           WHERE this.id = ? AND (other.id = this.id OR other.start <= this.end AND other.end >= this.start)""",
        (recording,),
    )
    entries = _read_recordings(db, stations, overlapping)
    _fill(
        entries,
        db.execute("SELECT * FROM fish WHERE recording = ?", (recording,)),
        db.execute("SELECT * FROM edits WHERE recording = ? AND undone_by IS NULL ORDER BY id", (recording,)),
    )
    return entries.get(recording)


def settle_overlaps(entries: Mapping[str, Entry]) -> None:
    """Set each entry's `kept`. Reviewed recordings choose first, so that no edit is lost; then the longest."""
    ranked = sorted(entries.values(), key=lambda e: (e.first_edit or np.inf, -seconds(e.spans), e.start, e.id))
    for key in {entry.station.key for entry in ranked}:
        rivals = [entry for entry in ranked if entry.station.key == key]
        for entry, kept in zip(rivals, share_out([entry.spans for entry in rivals]), strict=True):
            entry.kept = kept
