"""Frames in, fish out."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sonarmix.arrays import IntArray
from sonarmix.recordings.frames import FrameBlock
from sonarmix.tracking.count import count_fish, withhold
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.examine import examine
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.mend import mend_tracks
from sonarmix.tracking.midline import midlines_of
from sonarmix.tracking.networks import on_one_core
from sonarmix.tracking.result import POINT_COLUMNS, TrackResult
from sonarmix.tracking.scan import Scan, scan
from sonarmix.tracking.settings import TrackSettings
from sonarmix.tracking.sightings import Sightings
from sonarmix.tracking.trust import clear_passages, untrusted_stretches, verdict


def check_device(settings: TrackSettings) -> None:
    """Raise InputError if the device asked for is absent, before any work starts."""
    kernels_for(settings.engine, settings.device)


def track_frames(blocks: Iterable[FrameBlock], settings: TrackSettings) -> TrackResult:
    """Find, measure and count the fish in one recording. Blocks may be of any size, and are read once."""
    return interpret(scan(blocks, kernels_for(settings.engine, settings.device)), settings)


def interpret(seen: Scan, settings: TrackSettings) -> TrackResult:
    with on_one_core():
        sightings = mend_tracks(seen.sightings)
        tracks = Groups(sightings["track"])
        findings = examine(sightings, tracks, seen.seconds)
    fish, motion, lengths = count_fish(sightings, tracks, findings, settings), findings.motion, findings.lengths
    times = fish["time"].to_numpy()
    saw_passage = bool(fish["counted"].any() or clear_passages(sightings, tracks, motion).any())
    stretches = untrusted_stretches(seen.sights, saw_passage) if seen.sights else ()
    countable, note = verdict(seen.sights, stretches)
    untrusted = np.full(len(fish), not countable)
    for stretch in stretches:
        untrusted |= (stretch.start <= times) & (times < stretch.end)
    withhold(fish, untrusted)
    order = np.argsort(fish["frame"].to_numpy(), kind="stable")
    ids = np.argsort(order) + 1
    fish["fish_id"] = ids
    return TrackResult(
        fish=fish.take(order).reset_index(drop=True),
        points=_points(sightings, ids[tracks.of]),
        frames=seen.frames,
        midlines=midlines_of(sightings.take(lengths.best), lengths.length_m, ids),
        status="ok" if countable else "no count",
        note=note,
        untrusted=stretches,
    )


def _points(sightings: Sightings, ids: IntArray) -> pd.DataFrame:
    order = np.argsort(ids, kind="stable")
    columns = {name: (ids if name == "fish_id" else sightings[name]) for name in POINT_COLUMNS}
    return pd.DataFrame({name: columns[name][order].astype(kind) for name, kind in POINT_COLUMNS.items()}, copy=False)
