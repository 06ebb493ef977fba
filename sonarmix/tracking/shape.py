"""A sighting: where one blob lies in one frame, and the shape of its midline, in metres.

This is plain Python over arrays, which the Numba engine compiles as it stands.
"""

import math

import numpy as np
from numba.extending import register_jitable

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.detect import BEAM, END_CELL, FIRST_CELL, FRAME, LEVEL, ROW, View
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.sightings import CUT_BY_RANGE, CUT_LEFT, CUT_RIGHT, Sightings

# Smaller blobs are specks, whose moments say all that there is to say.
SPECK_M = 0.1
MAX_STATIONS = 96
# How far past its blob a body is followed, in search of a faint tail.
OVERRUN_M = 0.2
# A body ends where its echo falls to this share of its level.
END_SHARE = 0.4
# The SD that smoothing and sampling add, in cells.
SMOOTHING_SD = 0.76
SD_PER_WIDTH = 1 / 2.355


@register_jitable
def _place(cells: IntArray, fan: Fan, floor: IntArray, sighting: Sightings) -> None:
    """Centre, box, axis and size from the moments of the cells."""
    total = sum_x = sum_y = sum_xx = sum_xy = sum_yy = sum_squares = 0.0
    x_min, x_max, y_min, y_max, cut = math.inf, -math.inf, math.inf, -math.inf, 0
    for index in range(len(cells)):
        row, beam, level = cells[index, ROW], cells[index, BEAM], float(cells[index, LEVEL])
        range_m = fan.near_m + row * fan.cell_m
        x, y = range_m * fan.sines[beam], range_m * fan.cosines[beam]
        total, sum_x, sum_y, sum_squares = total + level, sum_x + level * x, sum_y + level * y, sum_squares + level**2
        sum_xx, sum_xy, sum_yy = sum_xx + level * x * x, sum_xy + level * x * y, sum_yy + level * y * y
        x_min, x_max, y_min, y_max = min(x_min, x), max(x_max, x), min(y_min, y), max(y_max, y)
        if beam == 0 or beam == len(fan.sines) - 1:
            cut |= CUT_LEFT if x < 0 else CUT_RIGHT
        if row == 0 or row == len(floor) - 1:
            cut |= CUT_BY_RANGE
    x, y = sum_x / total, sum_y / total
    range_m = max(math.sqrt(x * x + y * y), fan.cell_m)
    beam_m, sine, cosine = range_m * fan.spacing_rad, x / range_m, y / range_m
    xx, xy, yy = sum_xx / total - x * x, sum_xy / total - x * y, sum_yy / total - y * y
    # Far out, the beam smears even a point across the fan. Without that smear the axis is the body's own.
    across = xx * cosine**2 - 2 * xy * sine * cosine + yy * sine**2
    smear = min(0.6 * ((SMOOTHING_SD * beam_m) ** 2 + (SD_PER_WIDTH * range_m * fan.beam_width_rad) ** 2), 0.7 * across)
    axis = 0.5 * math.atan2(2 * (xy + smear * sine * cosine), xx - yy - smear * (cosine**2 - sine**2))
    along = xx * math.cos(axis) ** 2 + xy * math.sin(2 * axis) + yy * math.sin(axis) ** 2
    sighting["x_m"], sighting["y_m"], sighting["axis_rad"], sighting["cut"] = x, y, axis, cut
    sighting["x_min_m"], sighting["x_max_m"] = x_min - beam_m / 2, x_max + beam_m / 2
    sighting["y_min_m"], sighting["y_max_m"] = y_min - fan.cell_m / 2, y_max + fan.cell_m / 2
    sighting["chord_m"] = sighting["length_m"] = math.sqrt(12 * max(along, 0.0) + fan.cell_m**2)
    sighting["thickness_m"] = math.sqrt(12 * max(xx + yy - along, 0.0) + fan.cell_m**2)
    sighting["contrast"], sighting["floor"] = sum_squares / total, floor[cells[0, ROW], cells[0, BEAM]]
    sighting["beam_m"], sighting["cell_m"] = beam_m, fan.cell_m
    sighting["beam_width_m"] = range_m * fan.beam_width_rad
    sighting["fan_m"] = range_m * abs(fan.sines[0] - fan.sines[-1])


@register_jitable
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


@register_jitable
def _fit_midline(cells: IntArray, fan: Fan, sighting: Sightings, system: FloatArray, basis: FloatArray) -> None:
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


@register_jitable
def midline_offset(sighting: Sightings, along_m: float) -> float:
    """How far the midline lies to the side of the axis. Past the blob it runs straight on."""
    u = along_m / float(sighting["half_m"])
    end = min(max(u, -1.0), 1.0)
    bend = 1.5 * end * end - 0.5 + 1.5 * end * (u - end)
    wave = (2.5 * end * end - 1.5) * end + 2 * (u - end)
    return (
        float(sighting["shift_m"])
        + float(sighting["tilt_m"]) * u
        + (float(sighting["bend_m"]) * bend + float(sighting["wave_m"]) * wave)
    )


@register_jitable
def _profile(view: View, frame: int, fan: Fan, sighting: Sightings, step_m: float, profile: FloatArray) -> None:
    """The excess along the midline, at stations `step_m` apart: the best within a cell of it, or -1 outside the fan."""
    cells, background, offsets, sines = view.cells, view.background, view.offsets, fan.sines
    rows, beams = background.shape
    cosine, sine = math.cos(sighting["axis_rad"]), math.sin(sighting["axis_rad"])
    sense, beam = (1 if sines[-1] > sines[0] else -1), beams // 2
    for station in range(len(profile)):
        along = (station - (len(profile) - 1) / 2) * step_m
        best = -1.0
        for side in range(-1, 2):
            aside = midline_offset(sighting, along) + 0.7 * side * fan.cell_m
            x = float(sighting["x_m"]) + along * cosine - aside * sine
            y = float(sighting["y_m"]) + along * sine + aside * cosine
            range_m = max(math.sqrt(x * x + y * y), 1e-6)
            while beam > 0 and sense * (x / range_m - sines[beam]) < 0:
                beam -= 1
            while beam < beams - 2 and sense * (x / range_m - sines[beam + 1]) > 0:
                beam += 1
            right = (x / range_m - sines[beam]) / (sines[beam + 1] - sines[beam])
            place = (range_m - fan.near_m) / fan.cell_m
            if not (0 <= right <= 1 and 0 <= place < rows - 1):
                continue
            row, level = int(place), 0.0
            for corner in range(4):
                up, over = corner >> 1, corner & 1
                weight = (place - row if up else 1 - place + row) * (right if over else 1 - right)
                behind = float(background[row + up, beam + over]) + max(float(offsets[frame, beam + over]), 0.0)
                level += weight * (float(cells[frame, row + up, beam + over]) - behind)
            best = max(best, level, 0.0)
        profile[station] = best


@register_jitable
def _find_end(profile: FloatArray, start: int, sense: int, level: float) -> float:
    """The station at which the profile first falls below `level`, going out from `start`."""
    station = start
    while 0 < station < len(profile) - 1 and profile[station + sense] >= level:
        station += sense
    while (
        profile[station] < level and 0 <= station - sense < len(profile) and sense * (station - len(profile) // 2) > 0
    ):
        station -= sense
    if not 0 < station < len(profile) - 1 or profile[station] < level or profile[station + sense] < 0:
        return float(station)
    return station + sense * (profile[station] - level) / (profile[station] - profile[station + sense])


@register_jitable
def _measure_length(profile: FloatArray, step_m: float, sighting: Sightings) -> None:
    """Length along the midline, between the points where the echo falls to a share of the body's level."""
    middle, inner = (len(profile) - 1) / 2, 0.85 * float(sighting["half_m"]) / step_m
    first, last = int(middle - inner + 0.5), int(middle + inner + 0.5)
    total = squares = 0.0
    for station in range(first, last + 1):
        total, squares = total + max(profile[station], 0.0), squares + profile[station] ** 2
    body = squares / max(total, 1.0)
    level = max(END_SHARE * body, 0.8 * float(sighting["floor"]))
    low, high = _find_end(profile, first, np.int64(-1), level), _find_end(profile, last, np.int64(1), level)
    if profile[max(int(low) - 1, 0)] < 0 or profile[min(int(high) + 1, len(profile) - 1)] < 0:
        sighting["cut"] |= 0 if sighting["cut"] else (CUT_LEFT if sighting["x_m"] < 0 else CUT_RIGHT)
    low_m, high_m = (low - middle) * step_m, (max(high, low + 1) - middle) * step_m
    length, piece = 0.0, (high_m - low_m) / 8
    for index in range(8):
        rise = midline_offset(sighting, low_m + (index + 1) * piece) - midline_offset(sighting, low_m + index * piece)
        length += math.sqrt(piece**2 + rise**2)
    sighting["start_m"], sighting["chord_m"], sighting["length_m"] = low_m, high_m - low_m, length
    sighting["contrast"], sighting["end_level"] = max(body, 1.0), level
    sighting["evenness"] = total / (last + 1 - first) / max(body, 1.0)


def measure_blobs(view: View, fan: Fan, blobs: IntArray, cells: IntArray, sightings: Sightings) -> None:
    """Fill a zeroed sighting for each blob."""
    system, basis, stations = np.empty((4, 5)), np.empty(5), np.empty(MAX_STATIONS)
    for index in range(len(blobs)):
        own, sighting = cells[blobs[index, FIRST_CELL] : blobs[index, END_CELL]], sightings[index]
        _place(own, fan, view.floor, sighting)
        if sighting["chord_m"] < SPECK_M:
            continue
        _fit_midline(own, fan, sighting, system, basis)
        reach_m = float(sighting["chord_m"]) + 2 * (OVERRUN_M + float(sighting["beam_m"]))
        step_m = max(
            reach_m / (MAX_STATIONS - 1),
            0.7 * fan.cell_m,
            0.4 * float(sighting["beam_m"]) * abs(math.cos(sighting["axis_rad"])),
        )
        profile = stations[: min(int(reach_m / step_m) + 1, MAX_STATIONS)]
        _profile(view, np.int64(blobs[index, FRAME]), fan, sighting, step_m, profile)
        _measure_length(profile, step_m, sighting)
