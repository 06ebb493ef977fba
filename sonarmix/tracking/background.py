"""Estimate the background, which is the river with no fish in it, and the noise above which a fish must stand.

The stream of frames is cut into segments of a few seconds, and each is judged within a window of those around it. The
background so comes from both past and future: a fish in the first frame is seen, and one that leaves has no ghost. Only
one window is ever in memory.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sonarmix.arrays import ByteArray, FloatArray, IntArray
from sonarmix.errors import InputError
from sonarmix.recordings.recording import FrameBlock
from sonarmix.tracking.dense.reference import DEVIATION_SCALE
from sonarmix.tracking.engines import Kernels
from sonarmix.tracking.grid import Grid

# A segment lasts about this long, within those numbers of frames.
SEGMENT_US = 4_000_000
MIN_FRAMES, MAX_FRAMES = 12, 48
# With seven segments, a fish may stay over one spot for 12 s before it starts to fade into the background.
WINDOW = 7
MIN_FRAMES_FOR_STATISTICS = 3
# Fewer cells than this either way cannot be smoothed, let alone show a fish.
MIN_CELLS = 4
# Enough of a picture's rows to tell whether the scene has changed.
SAMPLED_ROWS = slice(None, None, 8)

# A blob starts at a cell this many noise SDs above the background, and spreads over cells above the floor.
SEED_SDS, FLOOR_SDS = 4.0, 2.4
# Rounding to whole levels alone leaves about this much noise.
MIN_NOISE = 1.0
SD_PER_DEVIATION = np.sqrt(np.pi / 2) / DEVIATION_SCALE
NOISE_BAND_ROWS, NOISE_BANDS = 8, 5
# The scene has moved if a neighbouring segment differs from the background by this many times what noise explains.
UNSETTLED = 1.6


def texture_of(sampled_rows: FloatArray) -> FloatArray:
    """Return a picture less all that could show in air too: the fall of level with range, and the beams' gains."""
    steps = sampled_rows[1:] - sampled_rows[:-1]
    return steps - steps.sum(axis=1, keepdims=True) / steps.shape[1]


@dataclass(frozen=True, eq=False)
class Segment:
    """Holds a few seconds of frames as (frame, row, beam) `cells`, with each cell's `mean` and `deviation`.

    `deviation` is the mean absolute deviation, in units of 1 / DEVIATION_SCALE of a level.
    """

    cells: ByteArray
    frames: IntArray
    times_us: IntArray
    mean: ByteArray
    deviation: ByteArray

    @cached_property
    def sampled_rows(self) -> FloatArray:
        """Return enough of the mean picture to tell whether the scene has changed."""
        return self.mean[SAMPLED_ROWS].astype(np.float32)

    @cached_property
    def texture(self) -> FloatArray:
        return texture_of(self.sampled_rows)


@dataclass(frozen=True, eq=False)
class Window:
    """Holds a segment that is to be searched, and the segments from which its background is taken.

    `place` is the index of `segment` in `around`, or one past the end for the last few frames of a recording.
    """

    grid: Grid
    kernels: Kernels
    segment: Segment
    around: tuple[Segment, ...]
    place: int

    @cached_property
    def usual(self) -> ByteArray:
        """Return the median picture, in which whatever passes by leaves no mark."""
        return self.kernels.rank(np.array([segment.mean for segment in self.around]))[-1]

    @property
    def neighbours(self) -> list[Segment]:
        """Return the segments just before and just after this one, where there are any."""
        return [self.around[index] for index in (self.place - 1, self.place + 1) if 0 <= index < len(self.around)]


class _Segmenter:
    """Cuts one run of frames that share a geometry into segments, and hands them on in windows."""

    def __init__(self, grid: Grid, kernels: Kernels) -> None:
        self.grid, self.kernels = grid, kernels
        # Reused, because the page faults of fresh memory would cost as much as the kernels. One array gets huge pages.
        self.buffers = deque(np.empty((WINDOW + 1, MAX_FRAMES, *grid.shape), np.uint8))
        self.frames, self.times_us = np.empty(MAX_FRAMES, np.int64), np.empty(MAX_FRAMES, np.int64)
        self.filled = 0
        self.length = MAX_FRAMES
        self.held: deque[Segment] = deque(maxlen=WINDOW)
        self.waiting = 0

    def add(self, block: FrameBlock) -> Iterator[Window]:
        """Take in a block of frames, and yield the windows that it completes."""
        times_us, done = block.times.astype("datetime64[us]").view(np.int64), 0
        while done < len(times_us):
            # Stop at MIN_FRAMES to learn the frame rate, so that the cuts do not depend on the size of a block.
            goal = MIN_FRAMES if self.filled < MIN_FRAMES else self.length
            count = min(goal - self.filled, len(times_us) - done)
            source, target = slice(done, done + count), slice(self.filled, self.filled + count)
            pixels = np.ascontiguousarray(block.pixels[source])
            self.kernels.condense(pixels, self.grid.samples_per_cell, self.grid.wide_rows, self.buffers[0][target])
            self.frames[target] = block.first_frame + done + np.arange(count)
            self.times_us[target] = times_us[source]
            self.filled, done = self.filled + count, done + count
            if self.filled == MIN_FRAMES:
                step_us = max(sorted(np.diff(self.times_us[:MIN_FRAMES]).tolist())[MIN_FRAMES // 2], 1)
                self.length = min(max(round(SEGMENT_US / step_us), MIN_FRAMES), MAX_FRAMES)
            if self.filled == self.length:
                self.held.append(self._close())
                self.waiting += 1
                if len(self.held) == WINDOW:
                    yield from self._release(keep=WINDOW // 2)

    def finish(self) -> Iterator[Window]:
        """Yield the windows of all the frames still held, at the end of the run."""
        tail = [self._close()] if self.filled else []
        if len(self.held) < WINDOW:
            yield from self._recut([*self.held, *tail])
            return
        yield from self._release(keep=0)
        for segment in tail:
            yield Window(self.grid, self.kernels, segment, tuple(self.held), WINDOW)

    def _segment(self, cells: ByteArray, frames: IntArray, times_us: IntArray) -> Segment:
        return Segment(cells, frames.copy(), times_us.copy(), *self.kernels.summarise(cells))

    def _close(self) -> Segment:
        """Return the frames gathered so far as a segment, and move on to the next buffer."""
        used = slice(self.filled)
        segment = self._segment(self.buffers[0][used], self.frames[used], self.times_us[used])
        self.buffers.rotate()
        self.filled = 0
        return segment

    def _release(self, keep: int) -> Iterator[Window]:
        """Yield a window for each waiting segment but the newest `keep`, which wait for more of their future."""
        around = tuple(self.held)
        for place in range(WINDOW - self.waiting, WINDOW - keep):
            yield Window(self.grid, self.kernels, around[place], around, place)
        self.waiting = keep

    def _recut(self, segments: list[Segment]) -> Iterator[Window]:
        """Yield windows for a run too short to fill one, by cutting it finer, into an odd number of segments."""
        if not segments:
            return
        columns = [np.concatenate([getattr(s, name) for s in segments]) for name in ("cells", "frames", "times_us")]
        pieces = max(min(len(columns[0]) // MIN_FRAMES_FOR_STATISTICS, WINDOW) - 1, 0) // 2 * 2 + 1
        around = tuple(
            self._segment(*parts) for parts in zip(*(np.array_split(c, pieces) for c in columns), strict=True)
        )
        for place, segment in enumerate(around):
            yield Window(self.grid, self.kernels, segment, around, place)


def windows(blocks: Iterable[FrameBlock], kernels: Kernels) -> Iterator[Window]:
    """Yield windows whose segments hold every frame once, in order. A change of range window starts afresh."""
    segmenter = None
    for block in blocks:
        if segmenter is None or not segmenter.grid.fits(block.geometry):
            if segmenter is not None:
                yield from segmenter.finish()
            beams, samples = block.geometry.beams, block.geometry.samples
            if beams < MIN_CELLS or samples < MIN_CELLS:
                raise InputError(f"Frames of {beams} beams by {samples} samples are too small to track.")
            segmenter = _Segmenter(Grid.of(block.geometry), kernels)
        yield from segmenter.add(block)
    if segmenter is not None:
        yield from segmenter.finish()


@dataclass(frozen=True, eq=False)
class Noise:
    """Holds the noise's SD, and the levels over the background at which a cell starts a blob or joins one.

    `by_row` is the SD at each range, and `typical` its mean. `seed` and `floor` are (row, beam) thresholds.
    """

    by_row: FloatArray
    seed: ByteArray
    floor: ByteArray
    typical: float

    @classmethod
    def of(cls, by_row: FloatArray, by_cell: FloatArray) -> "Noise":
        """Return the noise with thresholds set from the SD of each cell."""
        seed, floor = (
            (by_cell * np.float32(sds)).clip(max=np.float32(255)).astype(np.uint8) for sds in (SEED_SDS, FLOOR_SDS)
        )
        return cls(by_row, seed, floor, float(by_row.mean()))


def estimate_noise(window: Window) -> Noise:
    """Return the noise at each range, raised in cells that never rest: weed, weir panels, a bad beam.

    It has a quick part, within segments, and a slow part between them, which is large in compressed video.
    """
    rank, usual, frames = window.kernels.rank, window.usual, len(window.around[0].frames)
    quick = rank(np.array([segment.deviation for segment in window.around]))
    means = np.array([segment.mean for segment in window.around])
    slow = rank(np.maximum(means, usual) - np.minimum(means, usual))[-1]
    to_sd = np.float32(SD_PER_DEVIATION * np.sqrt(frames / max(frames - 1, 1)))
    by_row = np.maximum(_across_range(quick[-1].mean(axis=1, dtype=np.float32)) * to_sd, MIN_NOISE)
    # The second quietest segment: passing fish, even many, do not disturb six segments of seven.
    restless = quick[1] * to_sd if len(quick) > 3 else np.zeros(usual.shape, np.float32)
    variance = np.square(np.maximum(restless, by_row[:, None].astype(np.float32))) + np.square(slow, dtype=np.float32)
    return Noise.of(by_row, np.sqrt(variance))


def _across_range(by_row: FloatArray) -> FloatArray:
    """Return a running median over about a metre, so that a busy lane does not raise its own threshold."""
    starts = np.arange(0, len(by_row), NOISE_BAND_ROWS)
    bands = np.add.reduceat(by_row, starts) / np.diff(starts, append=len(by_row))
    near = np.clip(np.arange(len(bands))[:, None] + np.arange(NOISE_BANDS) - NOISE_BANDS // 2, 0, len(bands) - 1)
    medians = np.sort(bands[near], axis=1)[:, NOISE_BANDS // 2]
    # Noise steps up where the smoothing changes, so the noisier side reaches over the step.
    medians = np.maximum(medians, medians[near[:, NOISE_BANDS // 2 + 1]])
    return np.interp(np.arange(len(by_row)), starts + NOISE_BAND_ROWS / 2, medians)


def backgrounds(window: Window, noise: Noise) -> Iterator[tuple[slice, ByteArray]]:
    """Yield runs of the segment's frames, each with the (row, beam) background that suits it.

    That is the median of the window, except around a move of the stand, when a frame takes the view from before or
    after the move if that fits it much better.
    """
    usual, sides = window.usual[SAMPLED_ROWS].astype(np.float32), window.neighbours
    explained = noise.typical / math.sqrt(len(window.around[0].frames)) + 0.3
    if all(np.abs(side.sampled_rows - usual).sum() < UNSETTLED * explained * usual.size for side in sides):
        yield slice(None), window.usual
        return
    choices, frames = (
        [window.usual, *(side.mean for side in sides)],
        window.segment.cells[:, SAMPLED_ROWS].astype(np.int16),
    )
    distances = np.array([np.abs(frames - choice[SAMPLED_ROWS]).mean(axis=(1, 2)) for choice in choices])
    distances[0] *= 0.9
    best = distances.argmin(axis=0)
    starts = np.flatnonzero(np.diff(best, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(best)], strict=True):
        yield slice(start, stop), choices[best[start]]
