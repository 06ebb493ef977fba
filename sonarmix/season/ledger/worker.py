"""Tracking one file for the ledger. This runs in a worker process, and never opens the ledger itself."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sonarmix.recordings import open_recording
from sonarmix.recordings.clips import write_clip
from sonarmix.recordings.echogram import EchogramBuilder
from sonarmix.recordings.frames import FrameBlock
from sonarmix.recordings.recording import Recording
from sonarmix.season.ledger import evidence
from sonarmix.season.ledger.entries import NEAR_MISS_MM, POINT_FIELDS, Call
from sonarmix.season.ledger.store import Tracking, iso
from sonarmix.tracking import TrackResult, TrackSettings, rejected_only_for_length
from sonarmix.workflows.track_file import track_recording

# A crossing track of salmon size that the tracker rejected is still shown to a person, from this confidence up.
_WORTH_A_LOOK = 0.15


@dataclass(frozen=True)
class Job:
    """Without a `clips` folder, no clips or echogram are saved."""

    path: Path
    settings: TrackSettings
    clips: Path | None


class _Onlooker:
    """Builds the echogram from the blocks that the tracker reads, so that the file is read once."""

    def __init__(self, recording: Recording) -> None:
        self._builder = EchogramBuilder(recording.frames, max_columns=2000)
        self._frames: list[np.ndarray] = []
        self._times: list[np.ndarray] = []

    def see(self, block: FrameBlock) -> None:
        self._builder.add(block)
        self._frames.append(block.first_frame + np.arange(len(block.times)))
        self._times.append(block.times.copy())

    def echogram(self) -> evidence.TimedEchogram:
        return evidence.TimedEchogram(self._builder.finish(), np.concatenate(self._frames), np.concatenate(self._times))


def _call(track: dict[str, Any], settings: TrackSettings) -> Call:
    if track["counted"]:
        return "counted"
    if track["direction"] == "none" or track["sonar_mm"] < settings.min_length_mm - NEAR_MISS_MM:
        return "rejected"
    if track["only_short"]:
        return "short"
    return "doubted" if track["confidence"] >= _WORTH_A_LOOK else "rejected"


def _rows(result: TrackResult, settings: TrackSettings) -> list[dict[str, Any]]:
    downstream = "right" if settings.upstream == "left" else "left"
    headings = {"up": settings.upstream, "down": downstream, "none": "none"}
    points, places = result.points[list(POINT_FIELDS)].to_numpy("<f4"), result.points.groupby("fish_id").indices
    rows = []
    for track in result.fish.assign(only_short=rejected_only_for_length(result.fish)).to_dict("records"):
        midline = result.midlines.get(track["fish_id"])
        stored = {
            "call": _call(track, settings),
            "time": iso(track["time"]),
            "heading": headings[track["direction"]],
            "points": points[places[track["fish_id"]]].tobytes(),
            "midline": midline
            and json.dumps({"frame": int(midline.frame), "points_m": midline.points_m.round(3).tolist()}),
            "clip": None,
        }
        if track["counted"] and track["sonar_mm"] < settings.min_length_mm:
            # It was wider than the fan: a salmon, of a length that nobody knows.
            stored |= {"sonar_mm": None, "sonar_sd_mm": None}
        rows.append({name: None if isinstance(v, float) and math.isnan(v) else v for name, v in track.items()} | stored)
    return rows


def _save_evidence(recording: Recording, rows: list[dict[str, Any]], onlooker: _Onlooker, clips: Path) -> str:
    """Give the likely fish their clips, and return the echogram's path."""
    folder = evidence.new_folder(recording)
    for row in rows:
        if row["call"] != "rejected":
            points = np.frombuffer(row["points"], "<f4").reshape(-1, len(POINT_FIELDS))
            measured = json.loads(row["midline"] or "null") or row
            blocks = evidence.cut(recording, evidence.Excerpt.around(points, (row["frame"], measured["frame"])))
            row["clip"] = f"{folder}/track-{row['fish_id']}.h5"
            with evidence.saving_to(clips):
                write_clip(clips / row["clip"], blocks)
    with evidence.saving_to(clips):
        evidence.write_echogram(clips / folder / "echogram.h5", onlooker.echogram())
    return f"{folder}/echogram.h5"


def track_for_ledger(job: Job) -> Tracking:
    recording = open_recording(job.path)
    origin, content = recording.origin, recording.identity
    onlooker = _Onlooker(recording)
    tracked = track_recording(recording, job.settings, on_block=onlooker.see if job.clips else None)
    rows = _rows(tracked.result, job.settings)
    return Tracking(
        recording=origin,
        content=content,
        path=str(job.path),
        start=recording.start_time,
        frames=int(tracked.result.frames),
        frame_rate=float(recording.frame_rate),
        spans=[(start, end) for start, end in tracked.spans.astype("datetime64[us]").tolist()],
        notes=list(tracked.notes),
        fish=rows,
        echogram=_save_evidence(recording, rows, onlooker, job.clips) if job.clips else None,
    )
