"""The dense stage in plain array code. It defines what the other engines compute.

`xp` is NumPy, or jax.numpy when the JAX engine traces these same functions.
"""

from types import ModuleType

import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.tracking.grid import WIDE_STEPS

# Deviations are kept in quarters of a level.
DEVIATION_SCALE = 4
# Beam offsets are taken from one row in this many.
ROW_STRIDE = 4
# The change between frames is taken from bands of this many rows, and from one band in that many.
BAND_ROWS, BAND_STRIDE = 8, 8


def _blend(before: IntArray, middle: IntArray, after: IntArray) -> IntArray:
    """Blend with weights 1, 2, 1, as two rounded averages, which a processor does on 32 bytes at once."""
    return (((before + after + 1) >> 1) + middle + 1) >> 1


def _smooth_across(cells: IntArray, step: int, xp: ModuleType) -> IntArray:
    """Blend each cell with those `step` beams to either side. At an edge, one neighbour serves for both."""
    before = xp.concatenate([cells[..., step : 2 * step], cells[..., :-step]], axis=2)
    after = xp.concatenate([cells[..., step:], cells[..., -2 * step : -step]], axis=2)
    return _blend(before, cells, after)


def condense(pixels: ByteArray, samples_per_cell: int, wide_rows: tuple[int, ...], xp: ModuleType = np) -> ByteArray:
    """Average samples into cells, then smooth over about a body's thickness both ways."""
    frames, samples, beams = pixels.shape
    rows = samples // samples_per_cell
    grouped = pixels[:, : rows * samples_per_cell].reshape(frames, rows, samples_per_cell, beams)
    sums = grouped.sum(axis=2, dtype=xp.int32) + samples_per_cell // 2
    cells = xp.pad((sums * (65535 // samples_per_cell + 1)) >> 16, ((0, 0), (1, 1), (0, 0)), mode="reflect")
    cells = _smooth_across(_blend(cells[:, :-2], cells[:, 1:-1], cells[:, 2:]), 1, xp)
    for step, near in zip(WIDE_STEPS, wide_rows, strict=True):
        if near:
            cells = xp.concatenate([_smooth_across(cells[:, :near], step, xp), cells[:, near:]], axis=1)
    return cells.astype(xp.uint8)


def summarise(cells: ByteArray, xp: ModuleType = np) -> tuple[ByteArray, ByteArray]:
    """Return each cell's mean over the frames, and its mean absolute change from one frame to the next.

    That change measures noise even where shadows come and go, as the spread about the mean would not.
    """
    frames = len(cells)
    reciprocal = 65535 // frames + 1
    mean = ((cells.sum(axis=0, dtype=xp.int32) + frames // 2) * reciprocal) >> 16
    changes = xp.abs(xp.diff(cells.astype(xp.int32), axis=0)).sum(axis=0)
    deviation = (changes * (DEVIATION_SCALE * (65535 // max(frames - 1, 1) + 1)) + 32768) >> 16
    return mean.astype(xp.uint8), xp.minimum(deviation, 255).astype(xp.uint8)


def rank(pictures: ByteArray, xp: ModuleType = np) -> ByteArray:
    """Return, cell by cell, the pictures' values in rising order as far as the median."""
    return xp.sort(pictures, axis=0)[: len(pictures) // 2 + 1]


def screen(
    cells: ByteArray, background: ByteArray, limit: ByteArray, xp: ModuleType = np
) -> tuple[IntArray, IntArray, BoolArray]:
    """Return, for each frame, each beam's offset from the background, the change since the last, and the hot rows.

    A row is hot if a cell exceeds `limit` after the glow of a flickering beam (a positive offset) is taken off.
    """
    sampled = cells[:, ::ROW_STRIDE].astype(xp.int32)
    rows = sampled.shape[1]
    offsets = ((sampled - background[::ROW_STRIDE]).sum(axis=1) + rows // 2) // rows
    bands = cells[:, np.arange(cells.shape[1]) // BAND_ROWS % BAND_STRIDE == 0].astype(xp.int32)
    change = xp.abs(xp.diff(bands, axis=0, prepend=bands[:1])).sum(axis=(1, 2))
    hot = (cells - xp.maximum(offsets, 0)[:, None, :] > limit).any(axis=2)
    return offsets.astype(xp.int16), change.astype(xp.int32), hot
