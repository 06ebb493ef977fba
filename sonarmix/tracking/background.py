"""What the river looks like with no fish in it, and how far above that a fish must stand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import ByteArray, FloatArray
from sonarmix.tracking.dense.reference import DEVIATION_SCALE
from sonarmix.tracking.segments import Segment, Window

# A blob starts at a cell this many noise SDs above the background, and spreads over cells above the floor.
SEED_SDS, FLOOR_SDS = 4.0, 2.4
# Rounding to whole levels alone leaves about this much noise.
LEAST_NOISE = 1.0
SD_PER_DEVIATION = np.sqrt(np.pi / 2) / DEVIATION_SCALE
NOISE_BAND_ROWS, NOISE_BANDS = 8, 5
# The scene has moved if a neighbouring segment differs from the background by this many times what noise explains.
UNSETTLED = 1.6
GLANCE = (slice(None, None, 8), slice(None))


@dataclass(frozen=True, eq=False)
class Noise:
    """`by_row` is the SD at each range. `seed` and `floor` are levels above the background, for each cell."""

    by_row: FloatArray
    seed: ByteArray
    floor: ByteArray

    @classmethod
    def of(cls, by_row: FloatArray, by_cell: FloatArray) -> "Noise":
        seed, floor = (np.minimum(by_cell * np.float32(sds), 255).astype(np.uint8) for sds in (SEED_SDS, FLOOR_SDS))
        return cls(by_row, seed, floor)


def _lowest(pictures: Sequence[ByteArray]) -> list[ByteArray]:
    """Cell by cell, the values in rising order as far as the median: far faster than a sort along time."""
    rest, ranked = list(pictures), []
    for _ in range(len(rest) // 2 + 1):
        low = rest.pop()
        for index, other in enumerate(rest):
            rest[index], low = np.maximum(low, other), np.minimum(low, other)
        ranked.append(low)
    return ranked


def median_picture(segments: Sequence[Segment]) -> ByteArray:
    return _lowest([segment.mean for segment in segments])[-1]


def estimate_noise(segments: Sequence[Segment]) -> Noise:
    """Noise at each range, raised in cells that never rest: weed, weir panels, a bad beam.

    It has a quick part, within segments, and a slow part between them, which is large in compressed video.
    """
    quick = _lowest([segment.deviation for segment in segments])
    frames, usual = len(segments[0].frames), median_picture(segments)
    slow = _lowest([np.maximum(segment.mean, usual) - np.minimum(segment.mean, usual) for segment in segments])[-1]
    to_sd = np.float32(SD_PER_DEVIATION * np.sqrt(frames / max(frames - 1, 1)))
    by_row = np.maximum(_across_range(quick[-1].mean(axis=1, dtype=np.float32)) * to_sd, LEAST_NOISE)
    # The second quietest segment: passing fish, even many, do not disturb six segments of seven.
    restless = quick[1] * to_sd if len(quick) > 3 else np.zeros(usual.shape, np.float32)
    sd = np.sqrt(np.maximum(restless, by_row[:, None].astype(np.float32)) ** 2 + slow.astype(np.float32) ** 2)
    return Noise.of(by_row, sd)


def _across_range(by_row: FloatArray) -> FloatArray:
    """A running median over about a metre, so that a busy lane does not raise its own threshold."""
    starts = np.arange(0, len(by_row), NOISE_BAND_ROWS)
    bands = np.add.reduceat(by_row, starts) / np.diff(starts, append=len(by_row))
    near = np.clip(np.arange(len(bands))[:, None] + np.arange(NOISE_BANDS) - NOISE_BANDS // 2, 0, len(bands) - 1)
    medians = np.sort(bands[near], axis=1)[:, NOISE_BANDS // 2]
    # Noise steps up where the smoothing changes, so the noisier side reaches over the step.
    medians = np.maximum(medians, medians[near[:, NOISE_BANDS // 2 + 1]])
    return np.interp(np.arange(len(by_row)), starts + NOISE_BAND_ROWS / 2, medians)


def _distance(pictures: ByteArray, picture: ByteArray) -> FloatArray:
    return np.abs(pictures[..., *GLANCE].astype(np.int16) - picture[GLANCE]).mean(axis=(-2, -1))


def backgrounds(window: Window, noise: Noise) -> Iterator[tuple[slice, ByteArray]]:
    """Runs of the segment's frames, each with the background that suits it.

    That is the median of the window, except around a move of the stand, when a frame takes the view from before or
    after the move if that fits it much better.
    """
    median = median_picture(window.around)
    sides = [segment.mean for segment in window.neighbours]
    explained = float(noise.by_row.mean()) / np.sqrt(len(window.around[0].frames)) + 0.3
    if all(_distance(side, median) < UNSETTLED * explained for side in sides):
        yield slice(None), median
        return
    choices = [median, *sides]
    distances = np.array([_distance(window.segment.cells, choice) for choice in choices])
    distances[0] *= 0.9
    best = distances.argmin(axis=0)
    starts = np.flatnonzero(np.diff(best, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(best)], strict=True):
        yield slice(start, stop), choices[best[start]]
