"""What the river looks like with no fish in it, and how far above that a fish must stand."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import ByteArray, FloatArray
from sonarmix.tracking.dense.reference import DEVIATION_SCALE
from sonarmix.tracking.segments import GLANCE, Window

# A blob starts at a cell this many noise SDs above the background, and spreads over cells above the floor.
SEED_SDS, FLOOR_SDS = 4.0, 2.4
# Rounding to whole levels alone leaves about this much noise.
LEAST_NOISE = 1.0
SD_PER_DEVIATION = np.sqrt(np.pi / 2) / DEVIATION_SCALE
NOISE_BAND_ROWS, NOISE_BANDS = 8, 5
# The scene has moved if a neighbouring segment differs from the background by this many times what noise explains.
UNSETTLED = 1.6


@dataclass(frozen=True, eq=False)
class Noise:
    """`by_row` is the SD at each range, and `typical` its mean. `seed` and `floor` are the thresholds of cells."""

    by_row: FloatArray
    seed: ByteArray
    floor: ByteArray
    typical: float

    @classmethod
    def of(cls, by_row: FloatArray, by_cell: FloatArray) -> "Noise":
        seed, floor = (
            (by_cell * np.float32(sds)).clip(max=np.float32(255)).astype(np.uint8) for sds in (SEED_SDS, FLOOR_SDS)
        )
        return cls(by_row, seed, floor, float(by_row.mean()))


def estimate_noise(window: Window) -> Noise:
    """Noise at each range, raised in cells that never rest: weed, weir panels, a bad beam.

    It has a quick part, within segments, and a slow part between them, which is large in compressed video.
    """
    rank, usual, frames = window.kernels.rank, window.usual, len(window.around[0].frames)
    quick = rank(np.array([segment.deviation for segment in window.around]))
    means = np.array([segment.mean for segment in window.around])
    slow = rank(np.maximum(means, usual) - np.minimum(means, usual))[-1]
    to_sd = np.float32(SD_PER_DEVIATION * np.sqrt(frames / max(frames - 1, 1)))
    by_row = np.maximum(_across_range(quick[-1].mean(axis=1, dtype=np.float32)) * to_sd, LEAST_NOISE)
    # The second quietest segment: passing fish, even many, do not disturb six segments of seven.
    restless = quick[1] * to_sd if len(quick) > 3 else np.zeros(usual.shape, np.float32)
    variance = np.square(np.maximum(restless, by_row[:, None].astype(np.float32))) + np.square(slow, dtype=np.float32)
    return Noise.of(by_row, np.sqrt(variance))


def _across_range(by_row: FloatArray) -> FloatArray:
    """A running median over about a metre, so that a busy lane does not raise its own threshold."""
    starts = np.arange(0, len(by_row), NOISE_BAND_ROWS)
    bands = np.add.reduceat(by_row, starts) / np.diff(starts, append=len(by_row))
    near = np.clip(np.arange(len(bands))[:, None] + np.arange(NOISE_BANDS) - NOISE_BANDS // 2, 0, len(bands) - 1)
    medians = np.sort(bands[near], axis=1)[:, NOISE_BANDS // 2]
    # Noise steps up where the smoothing changes, so the noisier side reaches over the step.
    medians = np.maximum(medians, medians[near[:, NOISE_BANDS // 2 + 1]])
    return np.interp(np.arange(len(by_row)), starts + NOISE_BAND_ROWS / 2, medians)


def backgrounds(window: Window, noise: Noise) -> Iterator[tuple[slice, ByteArray]]:
    """Runs of the segment's frames, each with the background that suits it.

    That is the median of the window, except around a move of the stand, when a frame takes the view from before or
    after the move if that fits it much better.
    """
    usual, sides = window.usual[GLANCE].astype(np.float32), window.neighbours
    explained = noise.typical / math.sqrt(len(window.around[0].frames)) + 0.3
    if all(np.abs(side.glance - usual).sum() < UNSETTLED * explained * usual.size for side in sides):
        yield slice(None), window.usual
        return
    choices, frames = [window.usual, *(side.mean for side in sides)], window.segment.cells[:, GLANCE].astype(np.int16)
    distances = np.array([np.abs(frames - choice[GLANCE]).mean(axis=(1, 2)) for choice in choices])
    distances[0] *= 0.9
    best = distances.argmin(axis=0)
    starts = np.flatnonzero(np.diff(best, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(best)], strict=True):
        yield slice(start, stop), choices[best[start]]
