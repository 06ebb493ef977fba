"""A tracked recording: its fish, and how much of its time their count stands for."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from sonarmix import schemas, tracking
from sonarmix.arrays import TimeArray
from sonarmix.notes import Note
from sonarmix.recordings import Aim, FrameBlock, Recording
from sonarmix.tracking.result import Midline, Untrusted
from sonarmix.tracking.settings import TRACKER_VERSION, TrackSettings

Span = tuple[datetime, datetime]

# The fields of `TrackedRecording` that hold its tracks. All the others are its header.
TRACK_FIELDS = ("fish", "points", "midlines")
# Shared, since a season's ledger is read as thousands of headers.
_NO_FISH, _NO_POINTS = schemas.TRACKS.empty(), schemas.TRACK_POINTS.empty()
_FINGERPRINT_EVERY_US = 10_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackedRecording:
    """Holds all that tracking one recording gave. Every command passes this one type about.

    `ledger.track_files` keeps it as JSON and `ledger.store` keeps it in the ledger. To add a field to the header,
    declare it here and set it in `track_recording`: both stores keep it by its annotation. Give it a default, which
    is what results stored earlier will have.

    Attributes:
        path: Where the recording was when it was last seen.
        identity: A digest of its content, which a copy or a rename leaves the same.
        origin: A digest that also stays the same as the file grows. Blank if it is not known.
        signature: The tracker's version and the settings, as `signature_of` words them. Blank if not known.
        status: "ok", "no count", "motion-filtered" or "time-lapse".
        start: When it begins, on the sonar's clock.
        end: When it ends.
        frames: How many frames were usable.
        frame_rate: Frames a second.
        spans: The start and end of each stretch that was both covered and trusted. With "no count" there is none.
        untrusted: The start, end and reason of each stretch in which a fish could have passed unseen.
        caution: Blank, or why the count may be well off.
        aim: Its range window, pan, tilt and roll. None if they are not known.
        serial: The sonar's serial number, if it is known.
        fingerprints: A number for the first frame of each ten seconds of the clock, which a part cut from it shares.
        notes: What the reader and the tracker noticed.
        fish: A row for each track, counted or not (`schemas.TRACKS`).
        points: A row for each frame of each track (`schemas.TRACK_POINTS`).
        midlines: The midline of each measured track, by `fish_id`.
    """

    path: str
    identity: str
    origin: str
    signature: str
    status: str
    start: datetime
    end: datetime
    frames: int
    frame_rate: float
    spans: list[Span]
    untrusted: list[tuple[datetime, datetime, str]] = field(default_factory=list)
    caution: str = ""
    aim: Aim | None = None
    serial: int | None = None
    fingerprints: list[int] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    fish: pd.DataFrame = field(default_factory=lambda: _NO_FISH)
    points: pd.DataFrame = field(default_factory=lambda: _NO_POINTS)
    midlines: dict[int, Midline] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        """Return the time that the count stands for."""
        return sum((end - start for start, end in self.spans), timedelta()).total_seconds()

    def without_points(self) -> "TrackedRecording":
        """Return it without points and midlines, which for a whole season would fill the memory."""
        return replace(self, points=_NO_POINTS, midlines={})


def signature_of(upstream: str, min_length_mm: float, tracker_version: int | None = None) -> str:
    """Return in words all that a recording's fish depend on besides its frames. The default version is today's.

    A stored result stands in for tracking only under the same signature. Ledgers hold this text, so do not reword it.
    """
    return f"tracker {tracker_version or TRACKER_VERSION}, upstream {upstream}, from {min_length_mm:g} mm"


def track_recording(
    recording: Recording, settings: TrackSettings, on_block: Callable[[FrameBlock], None] | None = None
) -> TrackedRecording:
    """Track a recording in one pass, and settle which of its time is covered and trusted.

    `on_block` is shown each block of frames before the tracker is.
    """
    fingerprints: dict[int, int] = {}

    def blocks() -> Iterator[FrameBlock]:
        for block in recording.blocks():
            _add_fingerprints(block, fingerprints)
            if on_block:
                on_block(block)
            yield block

    result = tracking.track_frames(blocks(), settings)
    notes, spans = list(recording.notes), without(recording.spans, result.untrusted)
    status: str = "ok" if recording.sampling == "continuous" else recording.sampling
    if result.status == "no count" or not len(spans):
        status, spans = "no count", spans[:0]
        notes.append(
            Note(
                "warning",
                f"No count: {result.note or _reasons(result.untrusted)}",
                str(recording.path),
                code="recording-no-count",
            )
        )
    elif result.untrusted:
        lost_s = (np.diff(recording.spans).sum() - np.diff(spans).sum()) / np.timedelta64(1, "s")
        message = f"{lost_s:.0f} s are not counted as covered: {_reasons(result.untrusted)}."
        notes.append(Note("warning", message, str(recording.path), code="recording-partly-untrusted"))
    elif result.note:
        notes.append(Note("check", result.note, str(recording.path), code="tracker-remark"))
    return TrackedRecording(
        path=str(recording.path),
        identity=recording.identity,
        origin=recording.origin,
        signature=signature_of(settings.upstream, settings.min_length_mm),
        status=status,
        start=recording.start_time,
        end=recording.spans[-1, 1].item(),
        frames=int(result.frames),
        frame_rate=float(recording.frame_rate),
        spans=[(start, end) for start, end in spans.tolist()],
        untrusted=[(_datetime(one.start), _datetime(one.end), one.reason) for one in result.untrusted],
        caution=result.caution,
        aim=recording.aim,
        serial=recording.serial,
        fingerprints=[slot << 32 | digest for slot, digest in fingerprints.items() if digest],
        notes=notes,
        fish=schemas.TRACKS.check(result.fish),
        points=schemas.TRACK_POINTS.check(result.points),
        midlines=result.midlines,
    )


def _add_fingerprints(block: FrameBlock, found: dict[int, int]) -> None:
    """Add a checksum of the time and samples of each ten seconds' first frame, or 0 if that is blank."""
    times_us = block.times.astype("datetime64[us]").astype(np.int64)
    for slot, at in zip(*np.unique(times_us // _FINGERPRINT_EVERY_US, return_index=True), strict=True):
        if slot not in found:
            frame = block.pixels[at]
            found[int(slot)] = zlib.crc32(frame.tobytes(), int(times_us[at]) % 2**32) if np.ptp(frame) else 0


def _datetime(time: np.datetime64) -> datetime:
    return time.astype("datetime64[us]").item()


def _reasons(stretches: Iterable[Untrusted]) -> str:
    return ", ".join(dict.fromkeys(stretch.reason for stretch in stretches))


def without(spans: TimeArray, stretches: Iterable[Untrusted]) -> TimeArray:
    """Return `spans`, which are rows of start and end, less the untrusted stretches."""
    for stretch in stretches:
        before = np.column_stack([spans[:, 0], np.minimum(spans[:, 1], stretch.start)])
        after = np.column_stack([np.maximum(spans[:, 0], stretch.end), spans[:, 1]])
        pieces = np.stack([before, after], axis=1).reshape(-1, 2)
        spans = pieces[pieces[:, 1] > pieces[:, 0]]
    return spans.astype("datetime64[us]")
