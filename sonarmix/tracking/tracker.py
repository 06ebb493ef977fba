"""Run the tracker's stages in order: frames in, fish out.

`scan` makes one pass over the frames: background, detect, measure, link, and a record of the visibility. `interpret`
then works on the detections alone: stitch, features, classify, length and count.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sonarmix import schemas
from sonarmix.arrays import ByteArray, FloatArray, IntArray
from sonarmix.recordings.recording import FrameBlock
from sonarmix.tracking import link
from sonarmix.tracking.background import WINDOW, Noise, Window, backgrounds, estimate_noise, windows
from sonarmix.tracking.classify import examine
from sonarmix.tracking.count import count_fish, withhold
from sonarmix.tracking.detect import FRAME, Scratch, View
from sonarmix.tracking.detections import DETECTION, Detections, TrackStore
from sonarmix.tracking.engines import Kernels, kernels_for
from sonarmix.tracking.grid import Grid
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import midlines_of
from sonarmix.tracking.link import LIVE_TRACK
from sonarmix.tracking.networks import on_one_core
from sonarmix.tracking.result import TrackResult
from sonarmix.tracking.settings import TrackSettings
from sonarmix.tracking.stitch import stitch_tracks
from sonarmix.tracking.visibility import (
    Visibility,
    assess_visibility,
    clear_passages,
    find_blind_frames,
    find_repeated_frames,
    untrusted_stretches,
    verdict,
)


@dataclass(frozen=True)
class BackgroundModel:
    """Says how to estimate the noise and the background, which differ for passing and tethered fish."""

    noise: Callable[[Window], Noise]
    backgrounds: Callable[[Window, Noise], Iterator[tuple[slice, ByteArray]]]


FOR_PASSING_FISH = BackgroundModel(estimate_noise, backgrounds)


@dataclass
class Scan:
    """Holds what one pass found: linked detections in order of track and time, and each segment's visibility."""

    detections: Detections = None
    visibilities: list[Visibility] = field(default_factory=list)
    frames: int = 0
    seconds: float = 0.0


class _Clock:
    """Counts seconds since the first frame. A step back or a standstill in the recorded times is one usual step."""

    def __init__(self) -> None:
        self.last_us: int | None = None
        self.now_us, self.step_us = 0, 150_000

    def read(self, times_us: IntArray) -> FloatArray:
        seconds = []
        for time_us in times_us.tolist():
            if self.last_us is not None:
                step_us = time_us - self.last_us
                self.now_us += step_us if step_us > 0 else self.step_us
                self.step_us = step_us if 0 < step_us < 1_000_000 else self.step_us
            self.last_us = time_us
            seconds.append(self.now_us / 1e6)
        return np.array(seconds)


class _Detector:
    """Finds detections on one grid, and holds the working memory that this takes."""

    def __init__(self, grid: Grid, kernels: Kernels) -> None:
        rows, beams = grid.shape
        self.grid, self.kernels, self.scratch = grid, kernels, Scratch.of(rows, beams)
        self.blobs, self.cells = np.empty((2 * rows * beams, 3), np.int32), np.empty((2 * rows * beams, 3), np.int32)
        self.noise: Noise | None = None
        self.noise_age = 0

    def noise_for(self, window: Window, model: BackgroundModel) -> Noise:
        """Return the noise in this window. It changes slowly, so it is estimated only twice a window."""
        if self.noise is None or self.noise_age > WINDOW // 2:
            self.noise, self.noise_age = model.noise(window), 0
        self.noise_age += 1
        return self.noise

    def find(self, view: View) -> Iterator[tuple[IntArray, Detections]]:
        """Yield batches of detections, each preceded by the index in `view` of every detection's frame."""
        start = 0
        while start < len(view.cells):
            found, start = self.kernels.find_blobs(view, self.grid.fan, start, self.scratch, self.blobs, self.cells)
            if found:
                detections = np.zeros(found, DETECTION)
                self.kernels.measure_blobs(
                    view, self.grid.fan, self.blobs[:found], self.cells, self.scratch.queue, detections
                )
                bodies = detections["cells"] > 0
                yield self.blobs[:found, FRAME][bodies], detections.compress(bodies)


class _Scanner:
    """Carries the live tracks, and all that has been found, from one segment to the next."""

    def __init__(self, kernels: Kernels, model: BackgroundModel) -> None:
        self.kernels, self.model = kernels, model
        self.clock, self.store, self.scan = _Clock(), TrackStore(), Scan()
        self.tracks, self.state = np.zeros(link.MAX_TRACKS, LIVE_TRACK), np.zeros((link.MAX_TRACKS, 2, 5))
        self.counts = np.zeros(2, np.int64)

    def search(self, window: Window, detector: _Detector) -> None:
        """Detect and link the bodies in one window's segment, and record its visibility."""
        segment, noise = window.segment, detector.noise_for(window, self.model)
        clock_s = self.clock.read(segment.times_us)
        blind_frames = found = 0
        for run, background in self.model.backgrounds(window, noise):
            limit = np.minimum(background, ~noise.seed) + noise.seed
            offsets, change, hot = self.kernels.screen(segment.cells[run], background, limit)
            view = View(
                segment.cells[run], background, offsets, hot, noise.seed, noise.floor, np.zeros(hot.shape, np.uint8)
            )
            blind = find_blind_frames(view)
            hot[blind | find_repeated_frames(change)] = False
            blind_frames += int(np.count_nonzero(blind))
            for frames, detections in detector.find(view):
                detections["frame"], detections["time_us"] = segment.frames[run][frames], segment.times_us[run][frames]
                detections["clock_s"] = clock_s[run][frames]
                found += len(detections)
                linked = np.empty(link.MAX_SHARERS * len(detections), DETECTION)
                count = self.kernels.link(detections, self.tracks, self.state, self.counts, linked)
                self.store.add(linked[:count], self.tracks["id"][: self.counts[link.LIVE]])
        self.scan.visibilities.append(assess_visibility(window, blind_frames, found))
        self.scan.frames, self.scan.seconds = self.scan.frames + len(clock_s), float(clock_s[-1])


def scan(blocks: Iterable[FrameBlock], kernels: Kernels, model: BackgroundModel = FOR_PASSING_FISH) -> Scan:
    """Detect and link the bodies in all of a recording's frames, reading each block once."""
    scanner, detector = _Scanner(kernels, model), None
    for window in windows(blocks, kernels):
        if detector is None or detector.grid is not window.grid:
            detector = _Detector(window.grid, kernels)
        scanner.search(window, detector)
    scanner.scan.detections = scanner.store.finish()
    return scanner.scan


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
    return interpret(scan(blocks, kernels_for(settings.engine, settings.device)), settings)


def interpret(seen: Scan, settings: TrackSettings) -> TrackResult:
    """Stitch, classify, measure and count a scan's tracks, and withhold those seen in untrusted time."""
    with on_one_core():
        detections = stitch_tracks(seen.detections)
        tracks = Groups(detections["track"])
        findings = examine(detections, tracks, seen.seconds)
    fish, motion, lengths = count_fish(detections, tracks, findings, settings), findings.motion, findings.lengths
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
    )


def _points(detections: Detections, ids: IntArray) -> pd.DataFrame:
    """Return the table of each track's place and box in every frame, given each detection's fish id."""
    order = np.argsort(ids, kind="stable")
    columns = {name: (ids if name == "fish_id" else detections[name]) for name in schemas.TRACK_POINTS.types}
    return pd.DataFrame(
        {name: columns[name][order].astype(kind) for name, kind in schemas.TRACK_POINTS.types.items()}, copy=False
    )
