"""Recordings and their fish as the ledger holds them, with people's edits and their station's changes applied."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import chain
from typing import Any, Literal

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import FloatArray
from sonarmix.ledger.aims import read_aims
from sonarmix.ledger.header import iso
from sonarmix.ledger.overlap import covers, seconds, share_out
from sonarmix.ledger.stations import Station, Stations, present_key
from sonarmix.ledger.store import POINT_FIELDS, Call, read_header
from sonarmix.recordings import Aim
from sonarmix.recordings.names import names_a_clip, time_in_name
from sonarmix.season.station import StationKey
from sonarmix.tables.marks import recording_stem
from sonarmix.tracking import Midline
from sonarmix.tracking.recording import Span, TrackedRecording
from sonarmix.tracking.result import CAUTIONS

# The flag of a track that the tracker took to be drifting.
DEBRIS = "debris"
NAME_TOLERANCE = timedelta(minutes=2)


@dataclass
class Fish:
    """Holds a track, or a fish that a person added, as a row of the ledger's `fish` table with its edits applied.

    `heading` is the side of the picture that it crossed towards, so that correcting `upstream` turns every fish.
    `points` has a row of `POINT_FIELDS` for each frame. The fields after `points` are set only by edits.
    """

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

    @property
    def believed(self) -> bool:
        """Return whether it stands as a fish: by a person's verdict, or else by the tracker's call."""
        return self.verdict == "fish" if self.verdict else self.call in ("counted", "short")


@dataclass
class Entry:
    """Views a tracked recording through its edits and its overlaps with other recordings.

    Attributes:
        id: The recording's origin, which is its key in the ledger.
        station: The station that it counts for, as that stood at the time.
        header: The tracked recording, without its tracks: those are in `fish`. Both are on the true clock.
        source: Its name, as people's marks would give it.
        echogram: The path of its saved echogram within the clips folder, if it has one.
        drawn: Whether it has been drawn for the audit.
        first_edit: The id of its earliest standing edit, other than marking it no count or counting it again.
        fish: Its tracks by id, in time order.
        kept: The part of the header's spans that no other recording has a better claim to.
        no_count: Why a person ruled it no count.
        copy_of: The other station that has these very frames, and counts them.
        audited_frames: How many frames it had when its audit was finished.
    """

    id: str
    station: Station
    header: TrackedRecording
    source: str
    echogram: str | None
    drawn: bool
    first_edit: int | None
    fish: dict[int, Fish] = field(default_factory=dict)
    kept: list[Span] = field(default_factory=list)
    no_count: str | None = None
    copy_of: StationKey | None = None
    audited_frames: int | None = None

    @property
    def ids(self) -> tuple[str, str]:
        """Return the digests by which a change may list it."""
        return self.id, self.header.identity

    @property
    def sonar_start(self) -> datetime:
        """Return when it begins on the sonar's own clock."""
        return self.header.start - self.station.clock_offset

    @property
    def named_start(self) -> datetime | None:
        """Return the start that its name gives. A clip or a filtered copy bears its parent's, which says little."""
        cut = names_a_clip(self.source) or self.header.status == "motion-filtered"
        return None if cut else time_in_name(self.source)

    @property
    def misnamed(self) -> bool:
        """Return whether its name's time agrees neither with the sonar's clock nor with the true one."""
        named = self.named_start
        return bool(named and min(abs(named - self.header.start), abs(named - self.sonar_start)) > NAME_TOLERANCE)

    @property
    def checked(self) -> bool:
        """Return whether the season file vouches for its side and its time."""
        through = self.station.described.checked_through
        return through is not None and self.header.start.date() <= through

    @property
    def turned(self) -> bool:
        """Return whether it was tracked with upstream on the other side than the season file now has it."""
        return (
            bool(self.header.signature) and f"upstream {self.station.settings.upstream}," not in self.header.signature
        )

    @property
    def caution(self) -> str:
        """Return why its count may be well off, or nothing. An audit settles the doubt."""
        reasons = [self.header.caution, "it was tracked with upstream on the other side" if self.turned else ""]
        return "; ".join(filter(None, reasons)) if self.counted_spans and not self.audited else ""

    @property
    def stale(self) -> bool:
        """Return whether it was tracked by another tracker version, or under other settings, than today's."""
        return self.header.signature != self.station.signature

    @property
    def counted_spans(self) -> list[Span]:
        """Return the stretches of time that it counts for."""
        return self.kept if self.no_count is None else []

    def direction(self, fish: Fish) -> str:
        """Return "up", "down" or "none": what a person stated, or else what its heading means here."""
        if fish.stated_direction or fish.heading == "none":
            return fish.stated_direction or "none"
        return "up" if fish.heading == self.station.settings.upstream else "down"

    def in_count(self, fish: Fish) -> bool:
        """Return whether the fish came at a time that this recording counts for."""
        return covers(self.counted_spans, fish.time)

    def crossed(self, fish: Fish) -> bool:
        """Return whether it stands as a fish that crossed the centre line, of whatever length."""
        return fish.believed and self.direction(fish) != "none" and self.in_count(fish)

    def counts(self, fish: Fish) -> bool:
        """Return whether it counts as a salmon. One that nobody could measure does."""
        return self.crossed(fish) and (fish.sonar_mm is None or fish.sonar_mm >= self.station.settings.min_length_mm)

    @property
    def awaiting_verdict(self) -> list[Fish]:
        """Return the salmon that rest on the tracker alone."""
        return [fish for fish in self.fish.values() if not fish.verdict and self.counts(fish)]

    @property
    def audited(self) -> bool:
        """Return whether its audit stands. It lapses if the file grows, or tracking finds an unseen salmon."""
        return self.audited_frames == self.header.frames and bool(self.counted_spans) and not self.awaiting_verdict

    def with_edits(self) -> TrackedRecording:
        """Return the recording as review has left it, with the ledger's ids and only the time that it counts for.

        Its times are on the sonar's own clock, like those of the file that its marks will be opened with.
        """
        tracks, offset = self.fish.values(), self.station.clock_offset
        rows = [
            vars(fish)
            | {"fish_id": fish.id, "direction": self.direction(fish), "counted": self.counts(fish)}
            | {"time": fish.time - offset}
            for fish in tracks
            if fish.verdict != "merged"
        ]
        # The fragments of a merged fish are drawn as that fish.
        points = [np.insert(fish.points.astype(float), 0, self._merged_id(fish.id), axis=1) for fish in tracks]
        table = pd.DataFrame(np.concatenate(points) if points else None, columns=["fish_id", *POINT_FIELDS])
        return replace(
            _shifted(replace(self.header, spans=self.counted_spans), -offset),
            status=self.header.status if self.counted_spans else "no count",
            fish=schemas.TRACKS.from_rows(rows),
            points=table.astype(schemas.TRACK_POINTS.types).drop_duplicates(["fish_id", "frame"]),
            midlines={f.id: Midline(f.midline["frame"], np.array(f.midline["points_m"])) for f in tracks if f.midline},
        )

    def _merged_id(self, fish_id: int) -> int:
        """Return the id of the fish that this track has become part of, or else its own."""
        for _ in self.fish:
            fish = self.fish[fish_id]
            if fish.verdict != "merged" or fish.merged_into is None:
                break
            fish_id = fish.merged_into
        return fish_id


def _shifted(header: TrackedRecording, by: timedelta) -> TrackedRecording:
    if not by:
        return header
    return replace(
        header,
        start=header.start + by,
        end=header.end + by,
        spans=[(start + by, end + by) for start, end in header.spans],
        untrusted=[(start + by, end + by, reason) for start, end, reason in header.untrusted],
    )


def _entry(row: sqlite3.Row, station: Station, edits: list[sqlite3.Row], aim: Aim | None) -> Entry:
    """Return a recording with no fish yet, and with those of its standing `edits` that are about the whole file."""
    header, source = read_header(row), recording_stem(row["path"])
    station = station.for_recording(header.start, source, (row["id"], header.identity))
    entry = Entry(
        id=row["id"],
        station=station,
        header=_shifted(replace(header, aim=header.aim or aim), station.clock_offset),
        source=source,
        echogram=row["echogram"],
        drawn=bool(row["drawn"]),
        first_edit=next((edit["id"] for edit in edits if edit["action"] != "no count"), None),
    )
    for edit in edits:
        if '"file"' in edit["changes"]:
            vars(entry).update(json.loads(edit["changes"]).get("file", {}))
    return entry


def _fish(row: sqlite3.Row, entry: Entry) -> Fish:
    fields = {name: value for name, value in dict(row).items() if name not in ("recording", "edited")}
    fields["time"] = datetime.fromisoformat(row["time"]) + entry.station.clock_offset
    fields["midline"] = json.loads(row["midline"] or "null")
    fields["points"] = np.frombuffer(row["points"], "<f4").reshape(-1, len(POINT_FIELDS))
    # What seemed to drift down the river was going up it, as only a fish can.
    going_up = row["heading"] == entry.station.settings.upstream
    if going_up and entry.turned and set(row["flags"].split(";")) - set(CAUTIONS) == {DEBRIS}:
        fields["call"] = "counted"
    return Fish(**fields)


def _spare_first_showing(entries: list[Entry]) -> None:
    """Take the offset off recordings that were made before a clock was set back, where the file names show which.

    Such a clock shows some times twice. Of two recordings of one time, the change is for the one whose name bears it
    out, and not for the one whose name agrees with the clock.
    """
    moved = [(entry, named) for entry in entries if entry.station.clock_offset and (named := entry.named_start)]
    borne_out = [entry for entry, named in moved if abs(named - entry.header.start) <= NAME_TOLERANCE]
    for entry, named in moved:
        offset = entry.station.clock_offset
        if abs(named - entry.sonar_start) <= NAME_TOLERANCE < abs(named - entry.header.start) and any(
            other.station.key == entry.station.key and abs(other.sonar_start - entry.sonar_start) <= NAME_TOLERANCE
            for other in borne_out
        ):
            entry.header = _shifted(entry.header, -offset)
            entry.station = replace(entry.station, clock_offset=timedelta())


def _read_recordings(
    stations: Stations, rows: Iterable[sqlite3.Row], edits: Iterable[sqlite3.Row], aims: Mapping[str, Aim]
) -> dict[str, Entry]:
    own_edits = defaultdict(list)
    for edit in edits:
        own_edits[edit["recording"]].append(edit)
    found = [
        _entry(row, stations[key], own_edits[row["id"]], aims.get(row["id"]))
        for row in rows
        if (key := present_key(stations, row["river"], row["station"]))
    ]
    _spare_first_showing(found)
    entries = {entry.id: entry for entry in sorted(found, key=lambda entry: (entry.header.start, entry.id))}
    _settle_overlaps(entries)
    return entries


def _add_fish_and_edits(
    entries: Mapping[str, Entry], fish: Iterable[sqlite3.Row], edits: Iterable[sqlite3.Row]
) -> None:
    """Give each entry its rows of `fish`, then replay `edits` over them in the order given."""
    for row in sorted(fish, key=lambda row: (row["time"], row["range_m"])):
        if row["recording"] in entries:
            entries[row["recording"]].fish[row["id"]] = _fish(row, entries[row["recording"]])
    for edit in edits:
        if entry := entries.get(edit["recording"]):
            for subject, change in json.loads(edit["changes"]).items():
                if subject != "file":
                    vars(entry.fish[int(subject)]).update(change, initials=edit["initials"])


def read_entries(db: sqlite3.Connection, stations: Stations) -> dict[str, Entry]:
    """Return the stations' recordings by id, in time order, less rejected tracks that nobody touched."""
    edits = db.execute("SELECT * FROM edits WHERE undone_by IS NULL ORDER BY id").fetchall()
    entries = _read_recordings(stations, db.execute("SELECT * FROM recordings"), edits, read_aims(db))
    query = "SELECT * FROM fish WHERE recording = ? AND call = 'rejected' AND NOT edited AND instr(flags, ?)"
    debris = [row for entry in entries.values() if entry.turned for row in db.execute(query, (entry.id, DEBRIS))]
    _add_fish_and_edits(entries, [*db.execute("SELECT * FROM fish WHERE call != 'rejected' OR edited"), *debris], edits)
    return entries


def read_entry(db: sqlite3.Connection, stations: Stations, recording: str) -> Entry | None:
    """Return one recording with every track in it, or None if no station has it."""
    this = db.execute("SELECT start, end FROM recordings WHERE id = ?", (recording,)).fetchone()
    if this is None:
        return None
    # Two recordings overlap on the true clock when their own times differ by as much as their offsets do.
    minutes = {0.0, *(one.clock_offset_minutes or 0 for own in stations.values() for one in own.described.changes)}
    start, end = map(datetime.fromisoformat, this)
    overlapping = {
        row["id"]: row
        for apart in {timedelta(minutes=one - other) for one in minutes for other in minutes}
        for row in db.execute(
            "SELECT * FROM recordings WHERE start <= ? AND end >= ?", (iso(end + apart), iso(start + apart))
        )
    }
    query = "SELECT * FROM edits WHERE recording = ? AND undone_by IS NULL ORDER BY id"
    edits = {one: db.execute(query, (one,)).fetchall() for one in {recording, *overlapping}}
    entries = _read_recordings(stations, overlapping.values(), chain.from_iterable(edits.values()), {})
    _add_fish_and_edits(entries, db.execute("SELECT * FROM fish WHERE recording = ?", (recording,)), edits[recording])
    return entries.get(recording)


def _mark_copies(ranked: list[Entry]) -> None:
    """Set `copy_of` where two stations hold frames of one recording, as when a part cut from it is misfiled.

    The frames stay with a station that has no other file of their time, and else with the first of `ranked`.
    """
    every = np.sort(np.fromiter(chain.from_iterable(entry.header.fingerprints for entry in ranked), np.int64))
    repeated = set(every[1:][np.diff(every) == 0].tolist())
    holders = defaultdict(list)
    for entry in ranked:
        for fingerprint in repeated.intersection(entry.header.fingerprints):
            holders[fingerprint].append(entry)

    def crowded(entry: Entry) -> bool:
        own = entry.header
        return any(
            other.station.key == entry.station.key
            and min(own.end, other.header.end) - max(own.start, other.header.start) > (own.end - own.start) / 2
            and set(own.fingerprints).isdisjoint(other.header.fingerprints)
            for other in ranked
        )

    shared = {tuple(entry.id for entry in group): group for group in holders.values()}
    for group in shared.values():
        home = min(group, key=lambda entry: (entry.copy_of is not None, crowded(entry)))
        for entry in group:
            # A copy that begins with the same frame has the same id, and is settled before it is tracked.
            if entry.station.key != home.station.key and entry.sonar_start != home.sonar_start:
                entry.copy_of = home.station.key


def _settle_overlaps(entries: Mapping[str, Entry]) -> None:
    """Set each entry's `kept`.

    Reviewed recordings choose first, so that no edit is lost; then those whose names bear out their times; then the
    longest. One that is marked no count takes no time from one that is not.
    """
    ranked = sorted(
        entries.values(),
        key=lambda e: (e.first_edit or np.inf, e.misnamed, -seconds(e.header.spans), e.header.start, e.id),
    )
    _mark_copies(ranked)
    for group in {(entry.station.key, entry.no_count is None) for entry in ranked}:
        rivals = [one for one in ranked if (one.station.key, one.no_count is None) == group and not one.copy_of]
        for entry, kept in zip(rivals, share_out([entry.header.spans for entry in rivals]), strict=True):
            entry.kept = kept
