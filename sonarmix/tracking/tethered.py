"""Measure the length of a tethered fish, as a passing one's is measured.

Such a fish swims on the spot, so the usual background would swallow it. Wherever the picture stirs, the bed is taken
instead from the moments when the fish has swung aside, or from the ranges before and behind if it never does.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.recordings.recording import FrameBlock
from sonarmix.tracking.background import Background, Noise, estimate_noise
from sonarmix.tracking.detections import Detections
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import measure_lengths
from sonarmix.tracking.networks import shipped_weights
from sonarmix.tracking.scan import BackgroundModel, scan
from sonarmix.tracking.segments import Window

# The picture stirs where it varies this many times as much as is usual at that range.
STIR = 1.5
# How far from there the body may reach, along range and across; and the span of ranges that stands in for the bed.
REACH_M, REACH_BEAMS, BED_SPAN_M = 0.08, 4, 1.2
# A cell that never falls to within this many SDs of the bed's texture is always covered by the fish.
COVERED_SDS = 2.5
# The fish stays this near to one range, and shows in this share of the frames.
TETHER_M, MIN_PRESENCE = 0.5, 0.4
MIN_LENGTH_M = 0.15


@dataclass(frozen=True)
class TetheredLength:
    """Holds a tethered fish's sonar length, with its SD, and its median range."""

    sonar_mm: float
    sonar_sd_mm: float
    range_m: float


def _even_noise(window: Window) -> Noise:
    """Return noise that is not raised in restless cells, since the fish is meant to stay in them."""
    by_row = estimate_noise(window).by_row
    by_row = ndimage.minimum_filter1d(by_row, len(by_row) // 12 + 1)
    return Noise.of(by_row, np.repeat(by_row[:, None], window.usual.shape[1], axis=1))


def _stirred(window: Window, span: int) -> BoolArray:
    """Return which cells are in or near a part of the picture that varies more than is usual at its range."""
    unrest = ndimage.uniform_filter(np.mean([segment.deviation for segment in window.around], axis=0), 3)
    stirring = unrest > STIR * ndimage.median_filter(np.median(unrest, axis=1), span)[:, None] + 1
    return ndimage.maximum_filter(stirring, (2 * int(REACH_M / window.grid.fan.cell_m) + 1, 2 * REACH_BEAMS + 1))


def _bed_under_the_fish(window: Window, noise: Noise) -> Iterator[Background]:
    """Yield one background for all of the segment's frames, with the tethered fish taken out of it."""
    usual, span = window.usual, int(BED_SPAN_M / window.grid.fan.cell_m) | 1
    stirred = _stirred(window, span)
    frames = np.concatenate([segment.cells[:, stirred] for segment in window.around])
    # Noise alone puts the darkest sixth of frames one SD below the bed.
    glimpsed = usual.astype(np.float64)
    glimpsed[stirred] = np.quantile(frames, 1 / 6, axis=0) + noise.by_row[np.nonzero(stirred)[0]]
    level = ndimage.median_filter(np.median(usual, axis=1), span)[:, None]
    texture = 1.48 * ndimage.median_filter(np.median(np.abs(usual - level), axis=1), span)[:, None]
    body = stirred & (glimpsed > level + COVERED_SDS * texture + noise.by_row[:, None])
    body = ndimage.binary_dilation(body, iterations=REACH_BEAMS, mask=stirred & (glimpsed > level + texture))
    yield Background(slice(None), np.minimum(np.where(body, level, glimpsed), usual).astype(np.uint8))


def _likeliest_range_m(range_m: FloatArray, strength: FloatArray) -> float:
    """Return the nearest strong range: a fish's shadow and second echo stir the picture too, but behind it."""
    step_m = 0.1
    echo = ndimage.gaussian_filter1d(np.bincount(np.rint(range_m / step_m).astype(np.int64), strength), 1.0)
    return step_m * float(np.argmax(echo > 0.4 * echo.max()) + 1)


def _one_a_frame(detections: Detections, range_m: float | None) -> Detections:
    """Return the strongest detection of each frame, at the range given or else where most of the echo is."""
    detections = detections.compress(detections["length_m"] > MIN_LENGTH_M)
    if not len(detections):
        return detections
    detections = detections.take(np.argsort(detections["clock_s"], kind="stable"))
    ranges_m, strength = (
        np.hypot(detections["x_m"], detections["y_m"]),
        detections["contrast"] ** 2 * detections["length_m"],
    )
    near = np.abs(ranges_m - (_likeliest_range_m(ranges_m, strength) if range_m is None else range_m)) < TETHER_M
    return detections.compress(near).take(Groups(detections["frame"][near]).argmin(-strength[near]))


def measure_tethered(blocks: Iterable[FrameBlock], range_m: float | None = None) -> TetheredLength | None:
    """Measure the one fish that swims on the spot all through a recording.

    Args:
        blocks: The recording's frames, in order.
        range_m: The fish's range. Give it if the recording also shows weed or other fish.

    Returns:
        The fish's length, or None if no fish stays in view.
    """
    seen = scan(blocks, kernels_for("numba", "cpu"), BackgroundModel(_even_noise, _bed_under_the_fish))
    own = _one_a_frame(seen.detections, range_m)
    if len(own) <= MIN_PRESENCE * seen.frames:
        return None
    lengths = measure_lengths(own, Groups(np.zeros(len(own), np.int64)), shipped_weights())
    return TetheredLength(
        sonar_mm=float(np.rint(1000 * lengths.length_m[0])),
        sonar_sd_mm=float(np.rint(1000 * lengths.sd_m[0])),
        range_m=round(float(np.median(np.hypot(own["x_m"], own["y_m"]))), 3),
    )
