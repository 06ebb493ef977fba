"""Run the tracker's stages in order: frames in, fish out.

`scan` makes one pass over the frames: background, candidates, detections, and a record of the visibility. `interpret`
then works on the detections alone: link, stitch, length, features, classify, count and caution.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import IntArray
from sonarmix.recordings.recording import FrameBlock
from sonarmix.tracking.caution import caution_for, measure_strain
from sonarmix.tracking.classify import examine
from sonarmix.tracking.count import count_fish, withhold
from sonarmix.tracking.detections import Detections, boxes_m
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import midlines_of
from sonarmix.tracking.networks import Weights, on_one_core, shipped_weights
from sonarmix.tracking.result import TrackResult
from sonarmix.tracking.scan import Scan, scan
from sonarmix.tracking.settings import TrackSettings
from sonarmix.tracking.stitch import stitch_tracks
from sonarmix.tracking.visibility import clear_passages, untrusted_stretches, verdict


def check_device(settings: TrackSettings) -> None:
    """Raise InputError if the device asked for is absent, before any work starts."""
    kernels_for(settings.engine, settings.device)


def track_frames(blocks: Iterable[FrameBlock], settings: TrackSettings) -> TrackResult:
    """Find, measure and count the fish in one recording.

    Args:
        blocks: The recording's frames, in order, as from `Recording.blocks()`. They may be of any size, and are
            read once.
        settings: Which way is upstream, the minimum length, and the engine.

    Returns:
        Every track, counted or not, with its path, and the stretches of time in which the sonar could not see.

    Example:
        >>> from sonarmix.simulate import Scene, Swimmer, scene_blocks
        >>> scene = Scene(seconds=20, upstream="left", fish=[Swimmer(true_mm=700, time_s=10, range_m=5)])
        >>> result = track_frames(scene_blocks(scene), TrackSettings("left"))
        >>> result.fish.query("counted")["direction"].tolist()
        ['up']
    """
    return interpret(scan(blocks, kernels_for(settings.engine, settings.device)), settings, shipped_weights())


def interpret(seen: Scan, settings: TrackSettings, weights: Weights) -> TrackResult:
    """Stitch, classify, measure and count a scan's tracks, and withhold those seen in untrusted time."""
    with on_one_core():
        detections = stitch_tracks(seen.detections, weights)
        tracks = Groups(detections["track"])
        findings = examine(detections, tracks, seen.seconds, weights)
    fish = count_fish(detections, tracks, findings, settings, weights)
    motion, lengths = findings.motion, findings.lengths
    times = fish["time"].to_numpy()
    saw_passage = bool(fish["counted"].any() or clear_passages(detections, tracks, motion).any())
    stretches = untrusted_stretches(seen.visibilities, saw_passage) if seen.visibilities else ()
    countable, note = verdict(seen.visibilities, stretches)
    untrusted = np.full(len(fish), not countable)
    for stretch in stretches:
        untrusted |= (stretch.start <= times) & (times < stretch.end)
    withhold(fish, untrusted)
    order = np.argsort(fish["frame"].to_numpy(), kind="stable")
    ids = np.argsort(order) + 1
    fish["fish_id"] = ids
    return TrackResult(
        fish=fish.take(order).reset_index(drop=True),
        points=_points(detections, ids[tracks.of]),
        frames=seen.frames,
        midlines=midlines_of(detections.take(lengths.best), lengths.length_m, ids),
        status="ok" if countable else "no count",
        note=note,
        untrusted=stretches,
        caution=caution_for(measure_strain(fish, findings, seen.visibilities, weights)) if countable else "",
    )


def _points(detections: Detections, ids: IntArray) -> pd.DataFrame:
    """Return the table of each track's place and box in every frame, given each detection's fish id."""
    order = np.argsort(ids, kind="stable")
    columns = {"fish_id": ids, **{name: detections[name] for name in ("frame", "x_m", "y_m")}, **boxes_m(detections)}
    return pd.DataFrame(
        {name: columns[name][order].astype(kind) for name, kind in schemas.TRACK_POINTS.types.items()}, copy=False
    )
