"""Frames as the sparse kernels see them: levels above the background."""

import math
from typing import NamedTuple

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import helper

# The excess at a point beyond the picture.
OUTSIDE = -999.0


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


@helper
def excess_at(view: View, frame: int, fan: Fan, x: float, y: float) -> tuple[float, float]:
    """The excess over the background at a point, and that background."""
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
