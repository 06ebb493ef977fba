"""Make one pass over a recording's frames, for its detections and a record of how well the sonar could see."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.recordings.recording import FrameBlock
from sonarmix.tracking.background import Background, Noise, across_range, backgrounds, estimate_noise
from sonarmix.tracking.candidates import CANDIDATE, MAX_PER_FRAME, View, find_candidates, ridge_spread
from sonarmix.tracking.detect import Look, detect_bodies
from sonarmix.tracking.detections import Detections, joined
from sonarmix.tracking.engines import Kernels
from sonarmix.tracking.grid import Grid
from sonarmix.tracking.networks import Weights, on_one_core, shipped_weights
from sonarmix.tracking.patches import Frames
from sonarmix.tracking.segments import Window, windows
from sonarmix.tracking.visibility import Visibility, assess_visibility, find_blind_frames, find_repeated_frames

# Noise is estimated again after this many segments, or as soon as the picture's unrest has changed by that factor.
NOISE_SEGMENTS, NOISE_CHANGE = 15, 1.12
MIN_SPREAD = 0.3
# After a segment with more bodies than this in a frame, every other frame is searched, if they come faster than that.
CROWD, QUICK_US = 8, 180_000


@dataclass(frozen=True)
class BackgroundModel:
    """Says how to estimate the noise and the background, which differ for passing and tethered fish."""

    noise: Callable[[Window], Noise]
    backgrounds: Callable[[Window, Noise], Iterator[Background]]


FOR_PASSING_FISH = BackgroundModel(estimate_noise, backgrounds)


@dataclass
class Scan:
    """Holds a recording's detections in time order, its visibility segment by segment, and its length."""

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


class _Found(NamedTuple):
    """Holds the candidates in some frames of a segment. `shade` sums those frames' shares of ranges in shadow."""

    candidates: np.ndarray
    searched: BoolArray
    blind_frames: int
    shade: float


class _Searcher:
    """Searches the segments of one grid, and keeps the noise and working memory that this takes."""

    noise: Noise
    spread: FloatArray

    def __init__(self, grid: Grid, model: BackgroundModel) -> None:
        self.grid, self.model, self.scores = grid, model, np.empty(grid.shape, np.float32)
        self.age, self.unrest, self.bodies_per_frame = NOISE_SEGMENTS, 0.0, 0.0

    def update_noise(self, window: Window) -> None:
        unrest = sorted(segment.unrest for segment in window.around)[len(window.around) // 2]
        self.age += 1
        if self.age >= NOISE_SEGMENTS or not self.unrest / NOISE_CHANGE <= unrest <= self.unrest * NOISE_CHANGE:
            self.noise, self.age, self.unrest = self.model.noise(window), 0, unrest
            # From segments of middling unrest, which hold neither an outage nor the worst of a crowd.
            typical = sorted(window.around, key=lambda segment: segment.unrest)[(len(window.around) - 1) // 2 :][:2]
            spreads = [ridge_spread(one.cells, window.usual, self.noise.by_cell, self.grid.fan) for one in typical]
            self.spread = np.maximum(across_range(np.mean(spreads, axis=0)), MIN_SPREAD)

    def candidates(self, window: Window, background: Background) -> _Found:
        """Return the candidates in the frames of a segment that share this background."""
        cells, noise, picture = window.segment.cells[background.frames], self.noise, background.picture
        offsets, change, hot = window.kernels.screen(cells, picture, np.minimum(picture, ~noise.seed) + noise.seed)
        view = View(cells, picture, offsets, hot, noise.seed, noise.by_cell, self.spread)
        blind, searched = find_blind_frames(view, background.moved), np.zeros(len(window.segment.cells), bool)
        usable = np.flatnonzero(~(blind | find_repeated_frames(change)))
        searched[background.frames][usable[:: self._stride(window.segment.times_us)]] = True
        hot[~searched[background.frames]] = False
        found, shaded = np.empty(MAX_PER_FRAME * len(cells), CANDIDATE), np.zeros(len(cells))
        found = found[: find_candidates(view, self.grid.fan, self.scores, found, shaded)]
        found["index"] += background.frames.start or 0
        return _Found(found, searched, int(np.count_nonzero(blind)), float(shaded.sum()))

    def _stride(self, times_us: IntArray) -> int:
        """Return 2 if only every other frame need be searched. Each look takes in the frames on either side anyway."""
        quick = times_us[-1] - times_us[0] < QUICK_US * (len(times_us) - 1)
        return 2 if quick and self.bodies_per_frame > CROWD else 1

    def frames(self, window: Window, background: Background, searched: BoolArray) -> Frames:
        segment, around, place = window.segment, window.around, window.place
        before, after = (around[at] if 0 <= at < len(around) else None for at in (place - 1, place + 1))
        times_us = np.concatenate([one.times_us for one in (before, segment, after) if one])
        cells = [one.cells if one else segment.cells[:0] for one in (before, segment, after)]
        times_s, noise = (times_us - times_us[0]) / 1e6, (self.noise.by_cell, self.noise.by_row, self.spread)
        return Frames(cells[0], cells[1], cells[2], times_s, searched, background.picture, *noise)


def scan(
    blocks: Iterable[FrameBlock],
    kernels: Kernels,
    model: BackgroundModel = FOR_PASSING_FISH,
    weights: Weights | None = None,
    watch: Callable[[IntArray, Look, Detections, IntArray], None] | None = None,
) -> Scan:
    """Read the blocks once, and return what was detected in them.

    Training gives its own `weights`, and a `watch` that is shown each segment's frame numbers and patches.
    """
    weights = shipped_weights() if weights is None else weights
    result, clock, searcher, parts, steps = Scan(), _Clock(), None, [], 0
    with on_one_core():
        for window in windows(blocks, kernels):
            if searcher is None or searcher.grid is not window.grid:
                searcher = _Searcher(window.grid, model)
            searcher.update_noise(window)
            segment, first_step, blind_frames, count, shade = window.segment, steps, 0, 0, 0.0
            clock_s, watcher = clock.read(segment.times_us), partial(watch, segment.frames) if watch else None
            for background in model.backgrounds(window, searcher.noise):
                found = searcher.candidates(window, background)
                if len(found.candidates):
                    frames = searcher.frames(window, background, found.searched)
                    bodies = detect_bodies(found.candidates, frames, window.grid.fan, weights, watcher)
                    index = bodies["index"]
                    bodies["frame"], bodies["time_us"] = segment.frames[index], segment.times_us[index]
                    bodies["clock_s"], bodies["step"] = clock_s[index], steps + np.cumsum(found.searched)[index]
                    parts.append(bodies)
                    count += len(bodies)
                steps += int(np.count_nonzero(found.searched))
                blind_frames, shade = blind_frames + found.blind_frames, shade + found.shade
            searcher.bodies_per_frame, shaded = (total / max(steps - first_step, 1) for total in (count, shade))
            result.visibilities.append(assess_visibility(window, blind_frames, searcher.bodies_per_frame, shaded))
            result.frames, result.seconds = result.frames + len(clock_s), float(clock_s[-1])
    result.detections = joined(parts)
    return result
