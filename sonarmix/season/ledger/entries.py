"""Recordings and their fish as the ledger holds them, with people's edits applied."""

import json
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, NamedTuple

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.errors import Note
from sonarmix.season.ledger.overlap import Span, covers, seconds, share_out
from sonarmix.tracking import TRACKER_VERSION, TrackSettings

POINT_FIELDS = ("frame", "x_m", "y_m", "x_min_m", "x_max_m", "y_min_m", "y_max_m")
# Fish this far under the cut-off are kept for review, and for methods that fit below it.
NEAR_MISS_MM = 50.0

Call = Literal["counted", "short", "doubted", "rejected", "absent"]


class StationKey(NamedTuple):
    river: str
    station: str

    def __str__(self) -> str:
        return f"{self.river} {self.station}"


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
    stated_direction: str | None = None
    measured_by: str = "tracker"
    initials: str = ""


@dataclass
class Entry:
    """A recording. `spans` is the time it covered; `kept` is the part of that which it counts for."""

    id: str
    station: Station
    path: str
    content: str
    signature: str
    start: datetime
    frames: int
    spans: list[Span]
    notes: list[Note]
    echogram: str | None
    drawn: bool
    fish: dict[int, Fish] = field(default_factory=dict)
    kept: list[Span] = field(default_factory=list)
    first_edit: int | None = None
    no_count: str | None = None
    audited_frames: int | None = None

    @property
    def source(self) -> str:
        # A ledger may be read on another system than wrote it; this kind of path knows both separators.
        return PureWindowsPath(self.path).stem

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


def _entry(row: sqlite3.Row, station: Station) -> Entry:
    return Entry(
        id=row["id"],
        station=station,
        path=row["path"],
        content=row["content"],
        signature=row["settings"],
        start=datetime.fromisoformat(row["start"]),
        frames=row["frames"],
        spans=[(datetime.fromisoformat(start), datetime.fromisoformat(end)) for start, end in json.loads(row["spans"])],
        notes=[Note(kind, message, row["path"]) for kind, message in json.loads(row["notes"])],
        echogram=row["echogram"],
        drawn=bool(row["drawn"]),
    )


def fish_from(row: sqlite3.Row) -> Fish:
    fields = {name: value for name, value in dict(row).items() if name not in ("recording", "edited")}
    fields["time"] = datetime.fromisoformat(row["time"])
    fields["midline"] = json.loads(row["midline"] or "null")
    fields["points"] = np.frombuffer(row["points"], "<f4").reshape(-1, len(POINT_FIELDS))
    return Fish(**fields)


def _apply(entry: Entry, edit: sqlite3.Row) -> None:
    entry.first_edit = entry.first_edit or edit["id"]
    for subject, change in json.loads(edit["changes"]).items():
        if subject == "file":
            vars(entry).update(change)
        else:
            vars(entry.fish[int(subject)]).update(change, initials=edit["initials"])


def read_entries(db: sqlite3.Connection, stations: Mapping[StationKey, Station], whole: str = "") -> dict[str, Entry]:
    """The recordings of `stations` by id, in time order.

    Tracks that the tracker rejected outright and nobody touched are left out, except in the recording `whole`.
    """
    entries = {
        row["id"]: _entry(row, stations[key])
        for row in db.execute("SELECT * FROM recordings ORDER BY start, id")
        if (key := StationKey(row["river"], row["station"])) in stations
    }
    rows = [
        *db.execute("SELECT * FROM fish WHERE call != 'rejected' OR edited"),
        *db.execute("SELECT * FROM fish WHERE recording = ? AND call = 'rejected' AND NOT edited", (whole,)),
    ]
    for row in sorted(rows, key=lambda row: (row["time"], row["range_m"])):
        if row["recording"] in entries:
            entries[row["recording"]].fish[row["id"]] = fish_from(row)
    for edit in db.execute("SELECT * FROM edits WHERE undone_by IS NULL ORDER BY id"):
        if edit["recording"] in entries:
            _apply(entries[edit["recording"]], edit)
    settle_overlaps(entries)
    return entries


def settle_overlaps(entries: Mapping[str, Entry]) -> None:
    """Set each entry's `kept`. Reviewed recordings choose first, so that no edit is lost; then the longest."""
    ranked = sorted(entries.values(), key=lambda e: (e.first_edit or np.inf, -seconds(e.spans), e.start, e.id))
    for key in {entry.station.key for entry in ranked}:
        rivals = [entry for entry in ranked if entry.station.key == key]
        for entry, kept in zip(rivals, share_out([entry.spans for entry in rivals]), strict=True):
            entry.kept = kept
