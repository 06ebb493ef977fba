"""Estimate the background, which is the lit bed with no fish over it, and the noise above which a fish must stand."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from sonarmix.arrays import ByteArray, FloatArray
from sonarmix.tracking.dense.reference import DEVIATION_SCALE
from sonarmix.tracking.segments import SAMPLED_ROWS, Window, texture_of

# A row is searched if one of its cells stands this many noise SDs above the background.
SEED_SDS = 3.2
# Rounding to whole levels alone leaves about this much noise.
MIN_NOISE = 1.0
SD_PER_DEVIATION = math.sqrt(math.pi) / 2 / DEVIATION_SCALE
NOISE_BAND_ROWS, NOISE_BANDS = 8, 5
# The scene has changed if a neighbouring segment differs from the background by this many times what noise explains.
UNSETTLED = 1.6
# The bed's texture shows in a band of this many sampled rows if it correlates this well between two pictures.
BAND_ROWS, MIN_CORRELATION = 4, 0.45
# The lit bed is the level that this many of that many frames reach, which noise alone puts so many SDs too high.
LIT_RANK, LIT_FRAMES, LIT_BIAS_SDS = 5, 21, 0.9
# No fish is this deep in range, and no shadow that matters is shallower.
MIN_SHADOW_M = 0.4


@dataclass(frozen=True, eq=False)
class Noise:
    """Holds the SD of noise `by_row` and `by_cell`, and its `typical` value. A rise of `seed` stands out."""

    by_row: FloatArray
    by_cell: FloatArray
    seed: ByteArray
    typical: float

    @classmethod
    def of(cls, by_row: FloatArray, by_cell: FloatArray) -> "Noise":
        by_cell = by_cell.astype(np.float32, copy=False)
        seed = np.minimum(by_cell * np.float32(SEED_SDS), np.float32(255)).astype(np.uint8)
        return cls(by_row, by_cell, seed, float(by_row.mean()))


def estimate_noise(window: Window) -> Noise:
    """Return the noise at each range, raised in cells that never rest: weed, weir panels, a bad beam."""
    ranked = window.kernels.rank(np.array([segment.deviation for segment in window.around]))
    by_row = np.maximum(across_range(ranked[-1].mean(axis=1, dtype=np.float32)) * SD_PER_DEVIATION, MIN_NOISE)
    # The second quietest segment: passing fish, even many, do not disturb six segments of seven.
    restless = ranked[1] * np.float32(SD_PER_DEVIATION) if len(ranked) > 3 else np.zeros(ranked.shape[1:], np.float32)
    return Noise.of(by_row, np.maximum(restless, by_row[:, None].astype(np.float32)))


def across_range(by_row: FloatArray) -> FloatArray:
    """Return a running median over about a metre, so that a busy lane does not raise its own threshold."""
    starts = np.arange(0, len(by_row), NOISE_BAND_ROWS)
    bands = np.add.reduceat(by_row, starts) / np.diff(starts, append=len(by_row))
    near = np.clip(np.arange(len(bands))[:, None] + np.arange(NOISE_BANDS) - NOISE_BANDS // 2, 0, len(bands) - 1)
    medians = np.sort(bands[near], axis=1)[:, NOISE_BANDS // 2]
    # Noise steps up where the smoothing changes, so the noisier side reaches over the step.
    medians = np.maximum(medians, medians[near[:, NOISE_BANDS // 2 + 1]])
    return np.interp(np.arange(len(by_row)), starts + NOISE_BAND_ROWS / 2, medians)


def bed_share(one: FloatArray, other: FloatArray) -> float:
    """Return the share of ranges at which two textures agree. Noise never agrees with itself a few seconds later."""
    bands = max(len(one) // BAND_ROWS, 1)
    one, other = (texture[: bands * BAND_ROWS].reshape(bands, -1) for texture in (one, other))
    strength = np.sqrt(np.vecdot(one, one) * np.vecdot(other, other))
    return np.count_nonzero(np.vecdot(one, other) > MIN_CORRELATION * strength) / bands


def lit_bed(window: Window, noise: Noise) -> ByteArray:
    """Return the bed as it looks when no shadow lies on it.

    In a run, shadows darken every mean picture. A cell's brighter frames show it lit, but they may also show a fish.
    So they are believed only where they raise a span of ranges deeper than any fish.
    """
    places = np.linspace(0, len(window.around), LIT_FRAMES, endpoint=False) + 0.5 * len(window.around) / LIT_FRAMES
    frames = [(cells := window.around[int(place)].cells)[int(place % 1 * len(cells))] for place in places]
    bright = ~window.kernels.rank(~np.array(frames))[LIT_RANK - 1]
    lift = cv2.subtract(cv2.subtract(bright, (noise.by_cell * LIT_BIAS_SDS).astype(np.uint8)), window.usual)
    depth = np.ones((int(MIN_SHADOW_M / window.grid.fan.cell_m) | 1, 1), np.uint8)
    broad = cv2.morphologyEx(cv2.blur(lift, (3, 5)), cv2.MORPH_OPEN, depth)
    return np.asarray(cv2.add(window.usual, cv2.min(lift, cv2.add(broad, broad))))


class Background(NamedTuple):
    """Holds the picture against which some of a segment's `frames` are searched, and whether the stand `moved`."""

    frames: slice
    picture: ByteArray
    moved: bool = False


def backgrounds(window: Window, noise: Noise) -> Iterator[Background]:
    """Yield runs of the segment's frames, each with the background that suits it.

    That is the median of the window, with its shadows lifted if there are any. Around a move of the stand, a frame
    takes the view from before or after the move if that fits it much better.
    """
    usual, sides = window.usual[SAMPLED_ROWS].astype(np.float32), window.neighbours
    explained = noise.typical / math.sqrt(len(window.around[0].frames)) + 0.3
    swings = [np.abs(side.sampled_rows - usual) for side in sides]
    if all(swing.sum() < UNSETTLED * explained * usual.size for swing in swings):
        yield Background(slice(None), window.usual)
        return
    # Shadows dim the bed's texture, but only a move replaces it.
    texture = texture_of(usual)
    shares = [bed_share(segment.texture, texture) for segment in window.around]
    if min(shares[max(window.place - 1, 0) : window.place + 2], default=1.0) >= 0.5 * max(shares):
        yield Background(slice(None), lit_bed(window, noise))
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
        yield Background(slice(start, stop), choices[best[start]], moved=True)
