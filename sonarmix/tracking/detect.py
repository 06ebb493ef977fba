"""Find blobs: connected cells that stand above the background, split where two bodies lie side by side.

Only the hot rows that the dense stage picked out, and what spreads from them, are read. A cell's "excess" is its level
above the background.
"""

import math
from typing import NamedTuple

import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import as_int, helper

# The excess at a point beyond the picture.
OUTSIDE = -999.0

# A body is the part of a blob above this share of its peak. Side lobes and the skirts of the beam lie below it.
BODY_SHARE = 0.42
# Bodies side by side are two if the valley between them falls to this share of their peaks, and to that share of the
# ridges beside it. It is judged over this far along range, and that far across.
VALLEY_SHARE, RIDGE_SHARE = 0.8, 0.88
VALLEY_DEPTH_M, VALLEY_LENGTH_M = 0.1, 0.16
# The sum of a body's excess over the floor, in floors. Noise alone seldom reaches it.
MIN_STRENGTH = 3.0
# What `Scratch.owner` holds for a cell that has no hill yet.
FREE, IN_BLOB = -2, -1
LEVELS = 256

# Columns of the two tables that `find_blobs` fills, and of `Scratch.hills`.
ROW, BEAM, LEVEL = 0, 1, 2
FRAME, FIRST_CELL, END_CELL = 0, 1, 2
PARENT, PEAK, WALLED = 0, 1, 2


class View(NamedTuple):
    """Holds frames with their background, their beams' offsets, and each cell's thresholds.

    `arcs` starts at zero, and is given the level of any arc found in each row of each frame.
    """

    cells: ByteArray
    background: ByteArray
    offsets: IntArray
    hot: BoolArray
    seed: ByteArray
    floor: ByteArray
    arcs: ByteArray


@helper
def excess_at(view: View, frame: int, fan: Fan, x: float, y: float) -> tuple[float, float]:
    """Return the interpolated excess at a point in metres, or OUTSIDE, and the background there."""
    rows, beams = view.background.shape
    range_m, sines = max(math.sqrt(x * x + y * y), 1e-6), fan.sines
    sine, place = x / range_m, (range_m - fan.near_m) / fan.cell_m
    across = (sine - sines[0]) / (sines[beams - 1] - sines[0])
    if not (0 <= across <= 1 and 0 <= place < rows - 1):
        return OUTSIDE, 0.0
    column = fan.columns[int(across * (len(fan.columns) - 1) + 0.5)]
    row, beam = int(place), min(int(column), beams - 2)
    level = bed = 0.0
    for corner in range(4):
        up, over = corner >> 1, corner & 1
        weight = (place - row if up else 1 - place + row) * (column - beam if over else 1 - column + beam)
        glow = float(view.arcs[frame, row + up]) + max(view.offsets[frame, beam + over], 0)
        level += weight * (float(view.cells[frame, row + up, beam + over]) - glow)
        bed += weight * float(view.background[row + up, beam + over])
    return level - bed, bed


class Scratch(NamedTuple):
    """Holds the working memory of `find_blobs`, with one frame's excess over the background.

    A row is worked out when first needed, and `ready` holds its frame.

    A blob's cells are listed in `queue`, and again from the brightest down in `ranked`.
    """

    excess: IntArray
    owner: IntArray
    ready: IntArray
    queue: IntArray
    ranked: IntArray
    hills: IntArray
    tally: IntArray

    @classmethod
    def of(cls, rows: int, beams: int) -> "Scratch":
        queue, ranked, hills = (np.empty((rows * beams, 3), np.int32) for _ in range(3))
        excess, owner = np.empty((rows, beams), np.int16), np.empty((rows, beams), np.int32)
        return cls(excess, owner, np.empty(rows, np.int64), queue, ranked, hills, np.empty(LEVELS, np.int64))


@helper
def _prepare(view: View, frame: int, row: int, scratch: Scratch) -> None:
    """Subtract the background from a row, and any arc: a glow across all beams at a bright target's range."""
    cells, background, offsets, excess, owner = view.cells, view.background, view.offsets, scratch.excess, scratch.owner
    beams, peak, lit = cells.shape[2], 0, 0
    for beam in range(beams):
        level = as_int(cells[frame, row, beam]) - background[row, beam] - max(offsets[frame, beam], 0)
        excess[row, beam], owner[row, beam] = level, FREE
        peak = max(peak, level)
        lit += level > 0
    scratch.ready[row] = frame
    if lit < 0.75 * beams:
        return
    total, dim = 0, 0
    for beam in range(beams):
        if 2 * excess[row, beam] < peak:
            total += as_int(excess[row, beam])
            dim += 1
    if 4 * dim >= beams and total > 0:
        view.arcs[frame, row] = total // dim
        for beam in range(beams):
            excess[row, beam] -= total // dim


@helper
def _flood(view: View, frame: int, scratch: Scratch) -> int:
    """Spread from the cell that heads the queue over all that stand above the floor. Returns how many there are."""
    excess, owner, ready, queue, floor = scratch.excess, scratch.owner, scratch.ready, scratch.queue, view.floor
    rows, beams = excess.shape
    owner[queue[0, ROW], queue[0, BEAM]] = IN_BLOB
    head, end = 0, 1
    while head < end:
        row, beam = queue[head, ROW], queue[head, BEAM]
        head += 1
        for near_row in range(max(row - 1, 0), min(row + 2, rows)):
            if ready[near_row] != frame:
                _prepare(view, frame, near_row, scratch)
            for near in range(max(beam - 1, 0), min(beam + 2, beams)):
                if owner[near_row, near] == FREE and excess[near_row, near] > floor[near_row, near]:
                    owner[near_row, near] = IN_BLOB
                    queue[end, ROW], queue[end, BEAM], queue[end, LEVEL] = near_row, near, excess[near_row, near]
                    end += 1
    return end


@helper
def _rank(scratch: Scratch, size: int) -> int:
    """Sort the blob's cells by counting. Returns how many are bright enough to be part of any body."""
    queue, ranked, tally = scratch.queue, scratch.ranked, scratch.tally
    peak = 0
    for index in range(size):
        peak = max(peak, queue[index, LEVEL])
    lowest, count = int(0.6 * BODY_SHARE * peak), 0
    for level in range(peak + 1):
        tally[level] = 0
    for index in range(size):
        tally[queue[index, LEVEL]] += 1
    for level in range(peak, lowest - 1, -1):
        tally[level], count = count, count + tally[level]
    for index in range(size):
        level = queue[index, LEVEL]
        if level >= lowest:
            for column in range(3):
                ranked[tally[level], column] = queue[index, column]
            tally[level] += 1
    return count


@helper
def _summit(hills: IntArray, hill: int) -> int:
    """Return the highest hill that this one has been merged with."""
    while hills[hill, PARENT] != hill:
        hill = hills[hill, PARENT]
    return hill


@helper
def _in_valley(fan: Fan, scratch: Scratch, frame: int, row: int, beam: int) -> bool:
    """Return whether brighter ridges lie both nearer and farther, as between fish that swim abreast.

    Rows are summed over a stretch of beams, because speckle makes short valleys within one body.
    """
    excess, ready = scratch.excess, scratch.ready
    beam_m = max(fan.near_m + row * fan.cell_m, fan.cell_m) * fan.spacing_rad
    rows, beams = int(VALLEY_DEPTH_M / fan.cell_m) + 1, int(VALLEY_LENGTH_M / 2 / beam_m)
    nearer = here = farther = 0
    for near_row in range(max(row - rows, 0), min(row + rows + 1, len(ready))):
        total = 0
        if ready[near_row] == frame:
            for near in range(max(beam - beams, 0), min(beam + beams + 1, excess.shape[1])):
                total += as_int(excess[near_row, near])
        if near_row < row:
            nearer = max(nearer, total)
        elif near_row > row:
            farther = max(farther, total)
        else:
            here = total
    return here < RIDGE_SHARE * min(nearer, farther)


@helper
def _meet(view: View, fan: Fan, frame: int, scratch: Scratch, cell: int, high: int, low: int) -> None:
    """Merge two hills that touch at a ranked cell, unless the dip between them parts two bodies."""
    hills, ranked = scratch.hills, scratch.ranked
    row, beam, level = as_int(ranked[cell, ROW]), as_int(ranked[cell, BEAM]), ranked[cell, LEVEL]
    if level < BODY_SHARE * hills[high, PEAK]:
        return
    noise = float(view.floor[row, beam])
    if level < min(VALLEY_SHARE * hills[low, PEAK], hills[low, PEAK] - 1.2 * noise) and (
        (hills[high, WALLED] and hills[low, WALLED]) or _in_valley(fan, scratch, frame, row, beam)
    ):
        hills[high, WALLED] = hills[low, WALLED] = 1
    else:
        hills[low, PARENT] = high
        hills[high, WALLED] |= hills[low, WALLED]


@helper
def _find_hills(view: View, fan: Fan, frame: int, scratch: Scratch, size: int) -> int:
    """Split a blob into hills by a watershed, and return how many there are.

    From the top down, each cell joins its brightest neighbour's hill.

    Hills are numbered from the highest.
    """
    excess, owner, ranked, hills = scratch.excess, scratch.owner, scratch.ranked, scratch.hills
    rows, beams = excess.shape
    count = 0
    for cell in range(size):
        row, beam, own, brightest = ranked[cell, ROW], ranked[cell, BEAM], count, -1
        for near_row in range(max(row - 1, 0), min(row + 2, rows)):
            for near in range(max(beam - 1, 0), min(beam + 2, beams)):
                if owner[near_row, near] < 0:
                    continue
                hill = _summit(hills, as_int(owner[near_row, near]))
                if own != count and hill != own:
                    _meet(view, fan, frame, scratch, cell, min(hill, own), max(hill, own))
                if excess[near_row, near] > brightest:
                    own, brightest = hill, excess[near_row, near]
                own = _summit(hills, own)
        if own == count:
            hills[own, PARENT], hills[own, PEAK], hills[own, WALLED] = own, ranked[cell, LEVEL], 0
            count += 1
        owner[row, beam] = own
    return count


@helper
def _bodies(view: View, fan: Fan, frame: int, scratch: Scratch, blobs: IntArray, cells: IntArray, found: int) -> int:
    """Grow the blob whose seed heads the queue, and store each of its bodies. Returns the new count of those."""
    owner, ranked, hills, floor = scratch.owner, scratch.ranked, scratch.hills, view.floor
    size = _rank(scratch, _flood(view, frame, scratch))
    for hill in range(_find_hills(view, fan, frame, scratch, size)):
        if hills[hill, PARENT] != hill or hills[hill, PEAK] < 1.2 * BODY_SHARE * hills[0, PEAK]:
            continue
        first = end = blobs[found - 1, END_CELL] if found else 0
        strength, seeded = 0.0, False
        for cell in range(size):
            row, beam, level = ranked[cell, ROW], ranked[cell, BEAM], ranked[cell, LEVEL]
            if level < BODY_SHARE * hills[hill, PEAK]:
                break
            if _summit(hills, as_int(owner[row, beam])) == hill:
                cells[end, ROW], cells[end, BEAM], cells[end, LEVEL] = row, beam, level
                strength, seeded, end = (
                    strength + level / floor[row, beam] - 1,
                    seeded or level > view.seed[row, beam],
                    end + 1,
                )
        if seeded and strength >= MIN_STRENGTH:
            blobs[found, FRAME], blobs[found, FIRST_CELL], blobs[found, END_CELL] = frame, first, end
            found += 1
    return found


def find_blobs(view: View, fan: Fan, start: int, scratch: Scratch, blobs: IntArray, cells: IntArray) -> tuple[int, int]:
    """Fill `blobs` and their `cells` from frame `start` on, for as long as another whole frame is sure to fit.

    Returns the number of blobs and the frame to go on from.
    """
    frames, rows, beams = view.cells.shape
    excess, owner, ready, queue, seed = scratch.excess, scratch.owner, scratch.ready, scratch.queue, view.seed
    for row in range(rows):
        ready[row] = -1
    found = as_int(0)
    for frame in range(start, frames):
        if found and blobs[found - 1, END_CELL] + rows * beams > len(cells):
            return found, frame
        for row in range(rows):
            if not view.hot[frame, row]:
                continue
            if ready[row] != frame:
                _prepare(view, frame, row, scratch)
            for beam in range(beams):
                if excess[row, beam] > seed[row, beam] and owner[row, beam] == FREE:
                    queue[0, ROW], queue[0, BEAM], queue[0, LEVEL] = row, beam, excess[row, beam]
                    found = _bodies(view, fan, frame, scratch, blobs, cells, found)
    return found, frames
