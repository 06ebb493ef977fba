"""Cut the stream of frames into segments of a few seconds, and give each within a window of those around it.

The background so comes from both past and future: a fish in the first frame is seen, and one that leaves has no ghost.
Only one window is ever in memory.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sonarmix.arrays import ByteArray, FloatArray, IntArray
from sonarmix.errors import InputError
from sonarmix.recordings.recording import FrameBlock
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


def texture_of(sampled_rows: FloatArray) -> FloatArray:
    """Return a picture less all that could show in air too: the fall of level with range, and the beams' gains."""
    steps = sampled_rows[1:] - sampled_rows[:-1]
    return steps - steps.sum(axis=1, keepdims=True) / steps.shape[1]


@dataclass(frozen=True, eq=False)
class Segment:
    """Holds a few seconds of frames as (frame, row, beam) `cells`, with each cell's `mean` and `deviation`.

    `deviation` is the mean absolute change between frames, in units of 1 / DEVIATION_SCALE of a level.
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

    @cached_property
    def unrest(self) -> int:
        """Return how much the picture changes from frame to frame; zero if it is blank or frozen."""
        return int(self.deviation[SAMPLED_ROWS].sum(dtype=np.uint32))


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
