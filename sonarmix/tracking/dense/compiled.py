"""The dense stage in Numba.

Every inner loop runs over contiguous bytes with its result narrowed at once, so that LLVM keeps 8- and 16-bit lanes.
Offsets are unsigned because a signed index costs a test for wrapping, which stops vectorisation.
"""

from typing import Any

import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.tracking.dense.reference import DEVIATION_SCALE, ROW_STRIDE
from sonarmix.tracking.grid import WIDE_STEPS
from sonarmix.tracking.jit import helper, kernel

# Casts that fix the width of a lane.
uint8: Any = np.uint8
uint16: Any = np.uint16
uint32: Any = np.uint32
uint64: Any = np.uint64


@helper
def _blend(before: int, middle: int, after: int) -> int:
    outer = uint8((uint16(before) + uint16(after) + uint16(1)) >> uint16(1))
    return uint8((uint16(outer) + uint16(middle) + uint16(1)) >> uint16(1))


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
                binned[target + beam] = (frame[source + beam] + frame[source + width + beam] + half) >> uint16(1)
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
    """All rows as one long line, and then the cells at their edges again."""
    for cell in range(rows * width - step - step):
        target[cell + step] = _blend(source[cell], source[cell + step], source[cell + step + step])
    for edge in range(step):
        for row in range(rows):
            first, last = row * width + edge, row * width + width - step + edge
            target[first] = _blend(source[first + step], source[first], source[first + step])
            target[last] = _blend(source[last - step], source[last], source[last - step])


@kernel
def condense(pixels: ByteArray, samples_per_cell: int, wide_rows: tuple[int, ...], out: ByteArray) -> None:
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
    frames, rows, beams = cells.shape
    size, reciprocal = rows * beams, uint32(65535 // frames + 1)
    flat, sums = cells.reshape(frames, size), np.empty(size, np.uint16)
    mean, deviation = np.empty(size, np.uint8), np.empty(size, np.uint8)
    for cell in range(size):
        sums[cell] = frames // 2
    for frame in range(frames):
        for cell in range(size):
            sums[cell] += flat[frame, cell]
    for cell in range(size):
        mean[cell] = uint32(uint32(sums[cell]) * reciprocal) >> uint32(16)
        sums[cell] = 0
    for frame in range(frames):
        for cell in range(size):
            sums[cell] += uint8(max(flat[frame, cell], mean[cell]) - min(flat[frame, cell], mean[cell]))
    for cell in range(size):
        scaled = uint32(uint32(sums[cell]) * uint32(DEVIATION_SCALE * reciprocal) + uint32(32768)) >> uint32(16)
        deviation[cell] = min(uint32(scaled), uint32(255))
    return mean.reshape(rows, beams), deviation.reshape(rows, beams)


@kernel
def screen(cells: ByteArray, background: ByteArray, limit: ByteArray) -> tuple[IntArray, IntArray, BoolArray]:
    frames, rows, beams = cells.shape
    offsets, change = np.empty((frames, beams), np.int16), np.empty(frames, np.int32)
    hot = np.empty((frames, rows), np.bool_)
    sums, moved, glow = np.empty(beams, np.int32), np.empty(beams, np.int32), np.empty(beams, np.uint8)
    sampled = (rows + ROW_STRIDE - 1) // ROW_STRIDE
    for frame in range(frames):
        now, before = cells[frame], cells[max(frame - 1, 0)]
        for beam in range(beams):
            sums[beam], moved[beam] = sampled // 2, 0
        for sample in range(sampled):
            row = sample * ROW_STRIDE
            for beam in range(beams):
                sums[beam] += np.int32(now[row, beam]) - np.int32(background[row, beam])
                moved[beam] += uint8(max(now[row, beam], before[row, beam]) - min(now[row, beam], before[row, beam]))
        change[frame] = 0
        for beam in range(beams):
            offsets[frame, beam] = sums[beam] // sampled
            glow[beam] = max(offsets[frame, beam], 0)
            change[frame] += moved[beam]
        for row in range(rows):
            excess = uint8(0)
            for beam in range(beams):
                level = uint8(max(now[row, beam], glow[beam]) - glow[beam])
                excess = uint8(excess | uint8(max(level, limit[row, beam]) - limit[row, beam]))
            hot[frame, row] = excess != 0
    return offsets, change, hot
