"""What there is to export: the results of `track`, or recordings with no tracks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from sonarmix.arrays import TimeArray
from sonarmix.errors import InputError
from sonarmix.recordings import Recording, open_recording
from sonarmix.recordings.search import find_recordings
from sonarmix.tracking import Midline
from sonarmix.workflows import track_store


@dataclass(frozen=True, eq=False)
class Found:
    """A recording's fish, laid out as the tracker gives them, and the time that their count stands for."""

    fish: pd.DataFrame
    points: pd.DataFrame
    midlines: dict[int, Midline]
    spans: TimeArray
    identity: str


@dataclass(frozen=True, eq=False)
class Exportable:
    """`name` is the recording's file name, after any folders that tell it from others. `scale` is for fan pictures."""

    name: str
    path: Path
    found: Found | None = None
    scale: dict[str, Any] = field(default_factory=dict)

    def open(self) -> Recording:
        recording = open_recording(self.path, **self.scale)
        if self.found and recording.identity != self.found.identity:
            raise InputError("This is no longer the recording that was tracked. Track it again.", self.path)
        return recording


def tracked_in(folder: Path, run: dict[str, Any]) -> Iterator[Exportable]:
    """One at a time, since a season's tracks are large. Fish have the numbers that they have in fish.csv."""
    scale = dict(run["settings"]["fan"] or {})
    if scale.get("start_time"):
        scale["start_time"] = datetime.fromisoformat(scale["start_time"])
    earlier = 0
    for source, file in run["diagnostics"]["recordings"].items():
        tracked = track_store.load_tracked(folder / track_store.FOLDER / Path(file["tracks"]).name)
        result = tracked.result
        numbers = {own: earlier + at for at, own in enumerate(result.fish["fish_id"], 1)}
        earlier += len(numbers)
        fish, points = (table.assign(fish_id=table["fish_id"].map(numbers)) for table in (result.fish, result.points))
        midlines = {numbers[own]: line for own, line in result.midlines.items() if own in numbers}
        yield Exportable(
            source, Path(file["path"]), Found(fish, points, midlines, tracked.spans, tracked.identity), scale
        )


def exportable_at(path: Path) -> Iterator[Exportable]:
    if run := track_store.read_run(path):
        return tracked_in(path, run)
    return (Exportable(name, file) for name, file in find_recordings([path], fans=False).items())
