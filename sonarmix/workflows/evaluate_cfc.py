"""Clips in the CFC layout tracked, and their boxes turned into marks, for `evaluate`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from PIL import Image

from sonarmix.errors import InputError
from sonarmix.output import checksums
from sonarmix.progress import Progress, silent
from sonarmix.recordings.fan_file import FanFile
from sonarmix.recordings.opening import pictures_in
from sonarmix.recordings.pictures import Folder
from sonarmix.recordings.scale import Scale
from sonarmix.tracking import TrackSettings
from sonarmix.tracking.settings import Side
from sonarmix.workflows.evaluate import Labelled
from sonarmix.workflows.evaluate_cfc_layout import Clip, read_boxes
from sonarmix.workflows.track_file import TrackedFile, track_recording
from sonarmix.workflows.track_tables import Outcome, tabulate
from sonarmix.workflows.workers import run_each

_MARK_TYPES = {
    "source": "str",
    "time": "datetime64[us]",
    "frame": "Int64",
    "direction": "str",
    "range_m": "float64",
    "sonar_mm": "float64",
    "time_from": "datetime64[us]",
    "time_to": "datetime64[us]",
}


def _open(clip: Clip) -> FanFile:
    """The metadata gives the picture's extent, which may be more than the fan's, so the scale is taken per pixel."""
    pictures, frame_rate = Folder(clip.frames, pictures_in(clip.frames)), clip.number("frame_rate")
    near_m, far_m = sorted(abs(clip.number(key)) for key in ("y_start", "y_stop"))
    rough = FanFile(pictures, Scale(None, far_m, frame_rate, datetime(1970, 1, 1)))
    if rough.fan.turns:
        raise InputError(
            "The sonar is not at the bottom of these frames. Turn the frames and their boxes.", clip.frames
        )
    with Image.open(pictures.files[0]) as first:
        range_end_m = rough.fan.far_px * (far_m - near_m) / first.height
    if abs(range_end_m / far_m - 1) < 0.01:
        return rough
    return FanFile(pictures, Scale(None, range_end_m, frame_rate, rough.start_time))


def _crossings(clip: Clip, recording: FanFile, upstream: Side) -> list[tuple]:
    """As in CFC, a track counts if its first and last centres lie on opposite sides of the centre line."""
    boxes = read_boxes(clip.boxes)
    if (boxes["frame"] >= recording.frames).any():
        message = f"There are boxes up to frame {boxes['frame'].max() + 1:.0f}, but only {recording.frames} frames."
        raise InputError(f"{message} Check that the clip is whole.", clip.boxes)
    marks = []
    for _, track in boxes.groupby("id"):
        x_m, y_m = recording.metres(track["x_px"].to_numpy(), track["y_px"].to_numpy())
        before = np.flatnonzero(np.diff(x_m > 0))
        if len(before) % 2 == 0:
            continue
        # Boxes may skip frames, so the crossing is placed between the two on either side of it.
        share = x_m[before] / (x_m[before] - x_m[before + 1])
        frames, ranges_m = (np.interp(before + share, range(len(track)), values) for values in (track["frame"], y_m))
        times = pd.Timestamp(recording.start_time) + pd.to_timedelta(frames / recording.frame_rate, "s").round("us")
        direction = "up" if (x_m[-1] > 0) == (upstream == "right") else "down"
        marks.append((clip.name, times[0], round(frames[0]), direction, ranges_m[0], np.nan, times[0], times[-1]))
    return marks


@dataclass(frozen=True)
class _Job:
    upstream: Side | None
    min_length_mm: float

    def __call__(self, clip: Clip) -> tuple[TrackedFile, list[tuple]]:
        stated = self.upstream or str(clip.fact("upstream")).strip().lower()
        if stated not in ("left", "right"):
            message = f'The upstream side is "{stated[:40]}". Make it left or right, or give --upstream.'
            raise InputError(message, clip.described_in, f"clip {clip.name}")
        settings = TrackSettings("left" if stated == "left" else "right", self.min_length_mm)
        recording = _open(clip)
        marks = _crossings(clip, recording, settings.upstream)
        return track_recording(recording, settings), marks


def track_clips(
    clips: Sequence[Clip], *, upstream: Side | None, min_length_mm: float, jobs: int = 1, progress: Progress = silent
) -> Labelled:
    """`upstream` overrides the side that the metadata gives. Boxes give no lengths."""
    outcomes: dict[str, Outcome] = {}
    marks, inputs = [], {}
    progress("Tracking", 0, len(clips))
    for clip, outcome in run_each(_Job(upstream, min_length_mm), clips, jobs):
        if isinstance(outcome, InputError):
            outcomes[clip.name] = outcome
        else:
            outcomes[clip.name], inputs[str(clip.frames)] = outcome[0], outcome[0].identity
            marks += outcome[1]
        progress("Tracking", len(outcomes), len(clips))
    inputs |= checksums(dict.fromkeys(file for clip in clips for file in (clip.boxes, clip.described_in)))
    tracks = tabulate({clip.name: (clip.frames, outcomes[clip.name]) for clip in clips})
    return Labelled(tracks, pd.DataFrame(marks, columns=list(_MARK_TYPES)).astype(_MARK_TYPES), inputs)
