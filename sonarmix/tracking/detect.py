"""Blobs: connected cells that stand above the background. Only hot rows, and what spreads from them, are read.

This is plain Python over arrays, which the Numba engine compiles as it stands.
"""

from typing import NamedTuple

import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import helper

# A body is the part of a blob above this share of its peak. Side lobes and the skirts of the beam lie below it.
BODY_SHARE = 0.42
# Speckle and bright stones break a body; pieces this close across the fan are one.
BRIDGE_M, MAX_BRIDGE_BEAMS = 0.06, 4
# The sum of a blob's excess over the floor, in floors. Noise alone seldom reaches it.
LEAST_EVIDENCE = 3.0
FREE, IN_BLOB, IN_BODY = 0, 1, 2

# Columns of the two tables that `find_blobs` fills.
ROW, BEAM, LEVEL = 0, 1, 2
FRAME, FIRST_CELL, END_CELL = 0, 1, 2


class View(NamedTuple):
    """Frames with their background, their beams' offsets, and each cell's thresholds.

    `arcs` starts at zero, and is given the level of any arc found in each row of each frame.
    """

    cells: ByteArray
    background: ByteArray
    offsets: IntArray
    hot: BoolArray
    seed: ByteArray
    floor: ByteArray
    arcs: ByteArray


class Scratch(NamedTuple):
    """One frame's excess over the background. A row is worked out when first needed, and `ready` holds its frame."""

    excess: IntArray
    state: ByteArray
    ready: IntArray
    queue: IntArray

    @classmethod
    def of(cls, rows: int, beams: int) -> "Scratch":
        return cls(
            np.empty((rows, beams), np.int16),
            np.empty((rows, beams), np.uint8),
            np.empty(rows, np.int64),
            np.empty((2 * rows * beams, 3), np.int32),
        )


@helper
def _prepare(view: View, frame: int, row: int, scratch: Scratch) -> None:
    """Subtract the background from a row, and any arc: a glow across all beams at a bright target's range."""
    cells, background, offsets, excess, state = view.cells, view.background, view.offsets, scratch.excess, scratch.state
    beams, peak, lit = cells.shape[2], 0, 0
    for beam in range(beams):
        level = np.int64(cells[frame, row, beam]) - background[row, beam] - max(offsets[frame, beam], 0)
        excess[row, beam], state[row, beam] = level, FREE
        peak = max(peak, level)
        lit += level > 0
    scratch.ready[row] = frame
    if lit < 0.75 * beams:
        return
    total, dim = 0, 0
    for beam in range(beams):
        if 2 * excess[row, beam] < peak:
            total += np.int64(excess[row, beam])
            dim += 1
    if 4 * dim >= beams and total > 0:
        view.arcs[frame, row] = total // dim
        for beam in range(beams):
            excess[row, beam] -= total // dim


@helper
def _spread(view: View, frame: int, scratch: Scratch, first: int, reach: int, least: float, state: int) -> int:
    """Flood from the cell at `first` in the queue, over cells in the state before `state`. Returns the queue's end."""
    excess, states, ready, queue, floor = scratch.excess, scratch.state, scratch.ready, scratch.queue, view.floor
    rows, beams = excess.shape
    states[queue[first, ROW], queue[first, BEAM]] = state
    head, end = first, first + 1
    while head < end:
        row, beam = queue[head, ROW], queue[head, BEAM]
        head += 1
        for near_row in range(max(row - 1, 0), min(row + 2, rows)):
            if ready[near_row] != frame:
                _prepare(view, frame, near_row, scratch)
            for near in range(max(beam - reach, 0), min(beam + reach + 1, beams)):
                level = excess[near_row, near]
                if states[near_row, near] == state - 1 and level > floor[near_row, near] and level >= least:
                    states[near_row, near] = state
                    queue[end, ROW], queue[end, BEAM], queue[end, LEVEL] = near_row, near, level
                    end += 1
    return end


@helper
def _bodies(view: View, frame: int, scratch: Scratch, reach: int, blobs: IntArray, cells: IntArray, found: int) -> int:
    """Grow the blob whose seed heads the queue, and store each of its bodies. Returns the new count of those."""
    queue, state, floor = scratch.queue, scratch.state, view.floor
    size, peak = _spread(view, frame, scratch, np.int64(0), reach, 0.0, np.int64(IN_BLOB)), 0
    for index in range(size):
        peak = max(peak, queue[index, LEVEL])
    for index in range(size):
        row, beam, level = queue[index, ROW], queue[index, BEAM], queue[index, LEVEL]
        if state[row, beam] != IN_BLOB or level < 1.3 * BODY_SHARE * peak or level <= view.seed[row, beam]:
            continue
        queue[size, ROW], queue[size, BEAM], queue[size, LEVEL] = row, beam, level
        end = _spread(view, frame, scratch, size, reach, BODY_SHARE * peak, np.int64(IN_BODY))
        first = blobs[found - 1, END_CELL] if found else 0
        evidence = 0.0
        for cell in range(size, end):
            evidence += queue[cell, LEVEL] / floor[queue[cell, ROW], queue[cell, BEAM]] - 1
            for column in range(3):
                cells[first + cell - size, column] = queue[cell, column]
        if evidence >= LEAST_EVIDENCE:
            blobs[found, FRAME], blobs[found, FIRST_CELL], blobs[found, END_CELL] = frame, first, first + end - size
            found += 1
    return found


def find_blobs(view: View, fan: Fan, start: int, scratch: Scratch, blobs: IntArray, cells: IntArray) -> tuple[int, int]:
    """Fill `blobs` and their `cells` from frame `start` on, for as long as another whole frame is sure to fit.

    Returns the number of blobs and the frame to go on from.
    """
    frames, rows, beams = view.cells.shape
    excess, state, ready, queue, seed = scratch.excess, scratch.state, scratch.ready, scratch.queue, view.seed
    for row in range(rows):
        ready[row] = -1
    found = np.int64(0)
    for frame in range(start, frames):
        if found and blobs[found - 1, END_CELL] + rows * beams > len(cells):
            return found, frame
        for row in range(rows):
            if not view.hot[frame, row]:
                continue
            if ready[row] != frame:
                _prepare(view, frame, row, scratch)
            beam_m = max(fan.near_m + row * fan.cell_m, fan.cell_m) * fan.spacing_rad
            reach = min(1 + int(BRIDGE_M / beam_m), MAX_BRIDGE_BEAMS)
            for beam in range(beams):
                if excess[row, beam] > seed[row, beam] and state[row, beam] == FREE:
                    queue[0, ROW], queue[0, BEAM], queue[0, LEVEL] = row, beam, excess[row, beam]
                    found = _bodies(view, frame, scratch, reach, blobs, cells, found)
    return found, frames
