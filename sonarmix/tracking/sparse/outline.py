"""Where a body lies and how it bends, from its cells, in metres."""

import math

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.grid import SD_PER_WIDTH, Fan
from sonarmix.tracking.jit import helper
from sonarmix.tracking.sightings import CUT_BY_RANGE, CUT_LEFT, CUT_RIGHT, Sightings
from sonarmix.tracking.sparse.detect import BEAM, LEVEL, ROW
from sonarmix.tracking.sparse.view import View


@helper
def place(cells: IntArray, view: View, fan: Fan, sighting: Sightings) -> None:
    """Centre, box, axis and size from the moments of the cells."""
    total = sum_x = sum_y = sum_xx = sum_xy = sum_yy = sum_squares = sum_bed = 0.0
    x_min, x_max, y_min, y_max, cut = math.inf, -math.inf, math.inf, -math.inf, 0
    for index in range(len(cells)):
        row, beam, level = cells[index, ROW], cells[index, BEAM], float(cells[index, LEVEL])
        range_m = fan.near_m + row * fan.cell_m
        x, y = range_m * fan.sines[beam], range_m * fan.cosines[beam]
        total, sum_x, sum_y, sum_squares = total + level, sum_x + level * x, sum_y + level * y, sum_squares + level**2
        sum_xx, sum_xy, sum_yy = sum_xx + level * x * x, sum_xy + level * x * y, sum_yy + level * y * y
        sum_bed += level * view.background[row, beam]
        x_min, x_max, y_min, y_max = min(x_min, x), max(x_max, x), min(y_min, y), max(y_max, y)
        if beam == 0 or beam == len(fan.sines) - 1:
            cut |= CUT_LEFT if x < 0 else CUT_RIGHT
        if row == 0 or row == len(view.floor) - 1:
            cut |= CUT_BY_RANGE
    x, y = sum_x / total, sum_y / total
    range_m = max(math.sqrt(x * x + y * y), fan.cell_m)
    beam_m, sine, cosine = range_m * fan.spacing_rad, x / range_m, y / range_m
    xx, xy, yy = sum_xx / total - x * x, sum_xy / total - x * y, sum_yy / total - y * y
    # Far out, the beam smears even a point across the fan. Without that smear the axis is the body's own.
    across = xx * cosine**2 - 2 * xy * sine * cosine + yy * sine**2
    smoothing_m = beam_m * fan.smoothing_beams[cells[0, ROW]]
    smear = min(0.6 * (smoothing_m**2 + (SD_PER_WIDTH * range_m * fan.beam_width_rad) ** 2), 0.7 * across)
    axis = 0.5 * math.atan2(2 * (xy + smear * sine * cosine), xx - yy - smear * (cosine**2 - sine**2))
    along = xx * math.cos(axis) ** 2 + xy * math.sin(2 * axis) + yy * math.sin(axis) ** 2
    sighting["x_m"], sighting["y_m"], sighting["axis_rad"], sighting["cut"] = x, y, axis, cut
    sighting["x_min_m"], sighting["x_max_m"] = x_min - beam_m / 2, x_max + beam_m / 2
    sighting["y_min_m"], sighting["y_max_m"] = y_min - fan.cell_m / 2, y_max + fan.cell_m / 2
    sighting["chord_m"] = sighting["length_m"] = sighting["core_m"] = math.sqrt(12 * max(along, 0.0) + fan.cell_m**2)
    sighting["thickness_m"] = math.sqrt(12 * max(xx + yy - along, 0.0) + fan.cell_m**2)
    sighting["contrast"], sighting["bed"], sighting["cells"] = sum_squares / total, sum_bed / total, len(cells)
    sighting["floor"] = view.floor[cells[0, ROW], cells[0, BEAM]]
    sighting["beam_m"], sighting["cell_m"] = beam_m, fan.cell_m
    sighting["beam_width_m"], sighting["smoothing_m"] = range_m * fan.beam_width_rad, smoothing_m
    sighting["fan_m"] = range_m * abs(fan.sines[0] - fan.sines[len(fan.sines) - 1])


@helper
def _solve(system: FloatArray) -> None:
    """Gauss-Jordan on a small positive definite system; the answer is left in the last column."""
    size = len(system)
    for pivot in range(size):
        for column in range(size, pivot - 1, -1):
            system[pivot, column] /= system[pivot, pivot]
        for row in range(size):
            if row != pivot:
                for column in range(size, pivot - 1, -1):
                    system[row, column] -= system[row, pivot] * system[pivot, column]


@helper
def fit_midline(cells: IntArray, fan: Fan, sighting: Sightings, system: FloatArray, basis: FloatArray) -> None:
    """Sideways offset as a cubic in Legendre form: shift, tilt, bend (a C) and wave (an S)."""
    cosine, sine = math.cos(sighting["axis_rad"]), math.sin(sighting["axis_rad"])
    centre_x, centre_y, half = float(sighting["x_m"]), float(sighting["y_m"]), float(sighting["chord_m"]) / 2
    for row in range(4):
        for column in range(5):
            system[row, column] = 0.0
    squares = 0.0
    for index in range(len(cells)):
        range_m = fan.near_m + cells[index, ROW] * fan.cell_m
        x, y = range_m * fan.sines[cells[index, BEAM]] - centre_x, range_m * fan.cosines[cells[index, BEAM]] - centre_y
        u, weight = (x * cosine + y * sine) / half, float(cells[index, LEVEL]) ** 2
        basis[0], basis[1], basis[2], basis[3] = 1.0, u, 1.5 * u * u - 0.5, (2.5 * u * u - 1.5) * u
        basis[4] = y * cosine - x * sine
        squares += weight * basis[4] ** 2
        for row in range(4):
            for column in range(5):
                system[row, column] += weight * basis[row] * basis[column]
    total = system[0, 0]
    for row in range(4):
        system[row, row] += 0.004 * total
        basis[row] = system[row, 4]
    _solve(system)
    for row in range(4):
        squares -= basis[row] * system[row, 4]
    sighting["shift_m"], sighting["tilt_m"] = system[0, 4], system[1, 4]
    sighting["bend_m"], sighting["wave_m"] = system[2, 4], system[3, 4]
    sighting["thickness_m"] = math.sqrt(12 * max(squares, 0.0) / total + fan.cell_m**2)
    sighting["half_m"] = half


@helper
def offset_m(sighting: Sightings, along_m: float) -> float:
    """How far the midline lies to the side of the axis. Past the blob it runs straight on."""
    u = along_m / float(sighting["half_m"])
    end = min(max(u, -1.0), 1.0)
    bend = float(sighting["bend_m"]) * (1.5 * end * end - 0.5 + 1.5 * end * (u - end))
    wave = float(sighting["wave_m"]) * ((2.5 * end * end - 1.5) * end + 2 * (u - end))
    return float(sighting["shift_m"]) + float(sighting["tilt_m"]) * u + bend + wave
