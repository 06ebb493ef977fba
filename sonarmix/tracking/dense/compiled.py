"""The dense stage in Numba.

Every inner loop runs over contiguous bytes with its result narrowed at once, so that LLVM keeps 8- and 16-bit lanes.
Offsets are unsigned because a signed index costs a test for wrapping, which stops vectorisation.
"""

from typing import Any

import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.tracking.dense.reference import BAND_ROWS, BAND_STRIDE, DEVIATION_SCALE, ROW_STRIDE
from sonarmix.tracking.grid import WIDE_STEPS
from sonarmix.tracking.jit import helper, kernel

# Casts that fix the width of a lane.
uint8: Any = np.uint8
uint16: Any = np.uint16
uint32: Any = np.uint32
uint64: Any = np.uint64


# Work that passes over the same cells many times takes this many at once, which keeps them in the nearest cache.
CHUNK = 4096
# Rows are screened this many at a time, and one by one only if any of them might be hot.
ROWS_AT_ONCE = 8


@helper
def _average(one: int, other: int) -> int:
    return uint8((uint16(one) + uint16(other) + uint16(1)) >> uint16(1))


@helper
def _blend(before: int, middle: int, after: int) -> int:
    return _average(_average(before, after), middle)


@helper
def _surplus(level: int, limit: int) -> int:
    """Return how far the level is over the limit, or 0."""
    return uint8(max(level, limit) - limit)


@helper
def _bin(frame: ByteArray, samples_per_cell: int, beams: int, sums: IntArray, binned: ByteArray) -> None:
    """Fill `binned` from its second row on, leaving a row spare at each end."""
    width, step = uint64(beams), uint64(samples_per_cell * beams)
    reciprocal, half = uint16(65535 // samples_per_cell + 1), uint16(samples_per_cell // 2)
    for row in range(uint64(len(binned) // beams - 2)):
        source, target = row * step, row * width + width
        if samples_per_cell == 1:
            for beam in range(width):
                binned[target + beam] = frame[source + beam]
        elif samples_per_cell == 2:
            for beam in range(width):
                binned[target + beam] = _average(frame[source + beam], frame[source + width + beam])
        else:
            for beam in range(width):
                sums[beam] = half + frame[source + beam] + frame[source + width + beam]
            for sample in range(uint64(2), uint64(samples_per_cell)):
                for beam in range(width):
                    sums[beam] += frame[source + sample * width + beam]
            for beam in range(width):
                binned[target + beam] = (uint32(sums[beam]) * uint32(reciprocal)) >> uint32(16)


@helper
def _smooth_across(source: ByteArray, target: ByteArray, rows: int, width: int, step: int) -> None:
    """Blend each cell with those `step` beams aside: all rows as one long line, then their edges again."""
    for cell in range(rows * width - step - step):
        target[cell + step] = _blend(source[cell], source[cell + step], source[cell + step + step])
    for edge in range(step):
        for row in range(rows):
            first, last = row * width + edge, row * width + width - step + edge
            target[first] = _blend(source[first + step], source[first], source[first + step])
            target[last] = _blend(source[last - step], source[last], source[last - step])


@kernel
def condense(pixels: ByteArray, samples_per_cell: int, wide_rows: tuple[int, ...], out: ByteArray) -> None:
    """Write `reference.condense` of the pixels into `out`."""
    frames, rows, beams = out.shape
    size, width = uint64(rows * beams), uint64(beams)
    sums = np.empty(beams, np.uint16)
    binned, along = np.empty((rows + 2) * beams, np.uint8), np.empty(rows * beams, np.uint8)
    for frame in range(frames):
        _bin(pixels[frame].reshape(-1), samples_per_cell, beams, sums, binned)
        for beam in range(width):
            binned[beam] = binned[width + width + beam]
            binned[size + width + beam] = binned[size - width + beam]
        for cell in range(size):
            along[cell] = _blend(binned[cell], binned[cell + width], binned[cell + width + width])
        cells = out[frame].reshape(-1)
        _smooth_across(along, cells, uint64(rows), width, uint64(1))
        for index in range(len(WIDE_STEPS)):
            near = uint64(wide_rows[index])
            if near:
                for cell in range(near * width):
                    along[cell] = cells[cell]
                _smooth_across(along, cells, near, width, uint64(WIDE_STEPS[index]))


@kernel
def summarise(cells: ByteArray) -> tuple[ByteArray, ByteArray]:
    """Return what `reference.summarise` does."""
    frames, rows, beams = cells.shape
    size, reciprocal = uint64(rows * beams), uint32(65535 // frames + 1)
    per_change = uint32(DEVIATION_SCALE * (65535 // max(frames - 1, 1) + 1))
    flat, sums, changes = cells.reshape(frames, rows * beams), np.empty(CHUNK, np.uint16), np.empty(CHUNK, np.uint16)
    mean, deviation = np.empty(rows * beams, np.uint8), np.empty(rows * beams, np.uint8)
    for start in range(uint64(0), size, uint64(CHUNK)):
        count = min(size - start, uint64(CHUNK))
        for cell in range(count):
            sums[cell], changes[cell] = frames // 2 + flat[0, start + cell], 0
        for frame in range(1, frames):
            for cell in range(count):
                level, before = flat[frame, start + cell], flat[frame - 1, start + cell]
                sums[cell] += level
                changes[cell] += uint8(max(level, before) - min(level, before))
        for cell in range(count):
            mean[start + cell] = uint32(uint32(sums[cell]) * reciprocal) >> uint32(16)
        for cell in range(count):
            scaled = uint32(uint32(changes[cell]) * per_change + uint32(32768)) >> uint32(16)
            deviation[start + cell] = min(uint32(scaled), uint32(255))
    return mean.reshape(rows, beams), deviation.reshape(rows, beams)


@kernel
def rank(pictures: ByteArray) -> ByteArray:
    """Return what `reference.rank` does, sorting in place by exchanges between whole pictures."""
    count, rows, beams = pictures.shape
    flat, size = pictures.reshape(count, rows * beams), uint64(rows * beams)
    for start in range(uint64(0), size, uint64(CHUNK)):
        stop = min(start + uint64(CHUNK), size)
        for low in range(count // 2 + 1):
            for high in range(low + 1, count):
                lower, higher = flat[low], flat[high]
                for cell in range(start, stop):
                    lower[cell], higher[cell] = min(lower[cell], higher[cell]), max(lower[cell], higher[cell])
    return pictures[: count // 2 + 1]


@helper
def _sum_sampled_rows(picture: ByteArray, sums: IntArray) -> None:
    for beam in range(len(sums)):
        sums[beam] = 0
    for sample in range((len(picture) + ROW_STRIDE - 1) // ROW_STRIDE):
        for beam in range(len(sums)):
            sums[beam] += picture[uint64(sample * ROW_STRIDE), beam]


@helper
def _change(now: ByteArray, before: ByteArray, width: int) -> int:
    """Return the sum of absolute differences between two frames, over a sample of their rows."""
    total, band = uint32(0), uint64(BAND_ROWS * width)
    for start in range(uint64(0), uint64(len(now)), band * uint64(BAND_STRIDE)):
        for cell in range(start, min(start + band, uint64(len(now)))):
            total = uint32(total + uint8(max(now[cell], before[cell]) - min(now[cell], before[cell])))
    return total


@helper
def _suspect_rows(now: ByteArray, limit: ByteArray, width: int, hot: BoolArray) -> None:
    """Mark as hot every run of ROWS_AT_ONCE rows in which a cell is over its limit."""
    rows = uint64(len(hot))
    for first in range(uint64(0), rows, uint64(ROWS_AT_ONCE)):
        stop, surplus = min(first + uint64(ROWS_AT_ONCE), rows), uint8(0)
        for cell in range(first * width, stop * width):
            surplus = uint8(surplus | _surplus(now[cell], limit[cell]))
        for row in range(first, stop if surplus else first):
            hot[row] = True


@helper
def _confirm_rows(now: ByteArray, limit: ByteArray, glow: ByteArray, hot: BoolArray) -> None:
    """Leave hot only the rows in which a cell is still over its limit with its beam's glow taken off."""
    width = uint64(len(glow))
    for row in range(uint64(len(hot))):
        if hot[row]:
            surplus = uint8(0)
            for beam in range(width):
                cell = row * width + beam
                surplus = uint8(surplus | _surplus(_surplus(now[cell], glow[beam]), limit[cell]))
            hot[row] = surplus != 0


@kernel
def screen(cells: ByteArray, background: ByteArray, limit: ByteArray) -> tuple[IntArray, IntArray, BoolArray]:
    """Return what `reference.screen` does."""
    frames, rows, beams = cells.shape
    flat, limits = cells.reshape(frames, rows * beams), limit.reshape(rows * beams)
    offsets, change = np.empty((frames, beams), np.int16), np.empty(frames, np.int32)
    hot, glow = np.zeros((frames, rows), np.bool_), np.empty(beams, np.uint8)
    sums, usual = np.empty(beams, np.int32), np.empty(beams, np.int32)
    sampled = (rows + ROW_STRIDE - 1) // ROW_STRIDE
    _sum_sampled_rows(background, usual)
    for frame in range(frames):
        # First, because a frame comes fastest from memory when it is read straight through.
        _suspect_rows(flat[frame], limits, uint64(beams), hot[frame])
        _sum_sampled_rows(cells[frame], sums)
        for beam in range(beams):
            offsets[frame, beam] = (sums[beam] - usual[beam] + sampled // 2) // sampled
            glow[beam] = max(offsets[frame, beam], 0)
        change[frame] = _change(flat[frame], flat[max(frame - 1, 0)], beams)
        _confirm_rows(flat[frame], limits, glow, hot[frame])
    return offsets, change, hot
