"""Tracking one recording, and settling how much of its time the count stands for."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sonarmix import tracking
from sonarmix.arrays import TimeArray
from sonarmix.notes import Note
from sonarmix.recordings import FrameBlock, Recording
from sonarmix.tracking import TrackResult, TrackSettings, Untrusted


@dataclass(frozen=True, eq=False)
class TrackedFile:
    """`spans` are rows of start and end: the time that was both covered and trusted, so none for "no count".

    `status` is "ok", "no count", "motion-filtered" or "time-lapse".
    """

    result: TrackResult
    status: str
    start: datetime
    end: datetime
    spans: TimeArray
    notes: list[Note]
    identity: str


def track_recording(
    recording: Recording, settings: TrackSettings, on_block: Callable[[FrameBlock], None] | None = None
) -> TrackedFile:
    """One pass over the file. `on_block` sees each block before the tracker does."""

    def blocks() -> Iterator[FrameBlock]:
        for block in recording.blocks():
            if on_block:
                on_block(block)
            yield block

    result = tracking.track_frames(blocks(), settings)
    notes, spans = list(recording.notes), without(recording.spans, result.untrusted)
    status: str = "ok" if recording.sampling == "continuous" else recording.sampling
    if result.status == "no count" or not len(spans):
        status, spans = "no count", spans[:0]
        notes.append(Note("warning", f"No count: {result.note or _reasons(result.untrusted)}", str(recording.path)))
    elif result.untrusted:
        lost_s = (np.diff(recording.spans).sum() - np.diff(spans).sum()) / np.timedelta64(1, "s")
        message = f"{lost_s:.0f} s are not counted as covered: {_reasons(result.untrusted)}."
        notes.append(Note("warning", message, str(recording.path)))
    elif result.note:
        notes.append(Note("check", result.note, str(recording.path)))
    end = recording.spans[-1, 1].item()
    return TrackedFile(result, status, recording.start_time, end, spans, notes, recording.identity)


def _reasons(stretches: Iterable[Untrusted]) -> str:
    return ", ".join(dict.fromkeys(stretch.reason for stretch in stretches))


def without(spans: TimeArray, stretches: Iterable[Untrusted]) -> TimeArray:
    for stretch in stretches:
        before = np.column_stack([spans[:, 0], np.minimum(spans[:, 1], stretch.start)])
        after = np.column_stack([np.maximum(spans[:, 0], stretch.end), spans[:, 1]])
        pieces = np.stack([before, after], axis=1).reshape(-1, 2)
        spans = pieces[pieces[:, 1] > pieces[:, 0]]
    return spans.astype("datetime64[us]")
