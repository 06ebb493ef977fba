"""A sighting: where one body lies in one frame, and the shape of its midline, in metres.

This is plain Python over arrays, which the Numba engine compiles as it stands. Numba's cache watches only the file of
the outermost function, which is why its helpers are all here.
"""

import math

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.detect import BEAM, END_CELL, FIRST_CELL, FRAME, LEVEL, ROW, View
from sonarmix.tracking.grid import SD_PER_WIDTH, SMOOTHING_SD, Fan
from sonarmix.tracking.jit import helper
from sonarmix.tracking.sightings import CORE_SHARE, CUT_BY_RANGE, CUT_LEFT, CUT_RIGHT, END_SHARE, Sightings

# Smaller blobs are specks, whose moments say all that there is to say.
SPECK_M = 0.1
MAX_STATIONS = 96
# How far past its blob a body is followed, in search of a faint tail.
OVERRUN_M = 0.3
# A body may have a dark gap this long, or one that long where the bed is as bright as the body.
DARK_GAP_M, HIDDEN_GAP_M = 0.04, 0.4
CROWD_M = 0.6
OUTSIDE = -999.0


@helper
def _sample(view: View, frame: int, fan: Fan, x: float, y: float) -> tuple[float, float]:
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


@helper
def _place(cells: IntArray, view: View, fan: Fan, sighting: Sightings) -> None:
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
    smear = min(0.6 * ((SMOOTHING_SD * beam_m) ** 2 + (SD_PER_WIDTH * range_m * fan.beam_width_rad) ** 2), 0.7 * across)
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
    sighting["beam_width_m"] = range_m * fan.beam_width_rad
    sighting["fan_m"] = range_m * abs(fan.sines[0] - fan.sines[len(fan.sines) - 1])


@helper
def _one_body(view: View, frame: int, fan: Fan, large: Sightings, small: Sightings) -> bool:
    """Whether a smaller blob continues a larger one: in line with it, and with no clear water between them."""
    x, y, half = float(large["x_m"]), float(large["y_m"]), float(large["chord_m"]) / 2
    dx, dy = float(small["x_m"]) - x, float(small["y_m"]) - y
    apart = math.sqrt(dx * dx + dy * dy)
    if half < SPECK_M / 2 or not 0.7 * half < apart < half + float(small["chord_m"]) / 2 + HIDDEN_GAP_M:
        return False
    cosine, sine = math.cos(large["axis_rad"]), math.sin(large["axis_rad"])
    if abs(dy * cosine - dx * sine) > 0.02 + 0.22 * apart or small["contrast"] < 0.4 * large["contrast"]:
        return False
    level, bed = 0.3 * min(float(large["contrast"]), float(small["contrast"])), float(large["bed"] + small["bed"]) / 2
    steps, dark = int(apart / 0.02) + 1, 0.0
    for step in range(steps):
        best = 0.0
        for side in range(-1, 2):
            share, aside = (step + 0.5) / steps, side * fan.cell_m
            excess, behind = _sample(view, frame, fan, x + share * dx - aside * sine, y + share * dy + aside * cosine)
            best = max(best, excess + max(behind - bed - 0.5 * level, 0.0))
        dark += max(1 - best / level, 0.0) * apart / steps
    return dark < DARK_GAP_M / 2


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


@helper
def _offset(sighting: Sightings, along_m: float) -> float:
    """How far the midline lies to the side of the axis. Past the blob it runs straight on."""
    u = along_m / float(sighting["half_m"])
    end = min(max(u, -1.0), 1.0)
    bend = float(sighting["bend_m"]) * (1.5 * end * end - 0.5 + 1.5 * end * (u - end))
    wave = float(sighting["wave_m"]) * ((2.5 * end * end - 1.5) * end + 2 * (u - end))
    return float(sighting["shift_m"]) + float(sighting["tilt_m"]) * u + bend + wave


@helper
def _trace(view: View, frame: int, fan: Fan, sighting: Sightings, step_m: float, profile: FloatArray) -> None:
    """The excess along the ridge of the body, at stations `step_m` apart, and how it varies with the bed behind it."""
    cosine, sine, half = math.cos(sighting["axis_rad"]), math.sin(sighting["axis_rad"]), float(sighting["half_m"])
    middle, count, sum_level, sum_bed, products, squares = len(profile) // 2, 0, 0.0, 0.0, 0.0, 0.0
    for sense in range(-1, 2, 2):
        drift = 0.0
        for station in range((1 - sense) // 2, middle + 1):
            along, best, behind, lean = sense * station * step_m, OUTSIDE, 0.0, 0
            offset = _offset(sighting, along) + drift
            for side in range(-1, 2):
                aside = offset + 0.7 * side * fan.cell_m
                x = float(sighting["x_m"]) + along * cosine - aside * sine
                excess, bed = _sample(view, frame, fan, x, float(sighting["y_m"]) + along * sine + aside * cosine)
                best, lean = max(best, excess), side if excess > best else lean
                if side == 0 and abs(along) < 0.6 * half and excess > OUTSIDE:
                    behind = bed - float(sighting["bed"])
                    count, sum_level, sum_bed = count + 1, sum_level + excess, sum_bed + behind
                    products, squares = products + excess * behind, squares + behind**2
            # A tail swings away from the fitted line, so the ridge is followed there.
            drift += lean * min(0.5 * step_m, 0.7 * fan.cell_m) if abs(along) > 0.7 * half else 0.0
            profile[middle + sense * station] = best
    count = max(count, 1)
    sighting["bed_covariance"] = (products - sum_level * sum_bed / count) / count
    sighting["bed_variance"] = (squares - sum_bed**2 / count) / count


@helper
def _reach(profile: FloatArray, sense: int, level: float, inner: int, gap: float) -> float:
    """Stations from the middle to where the body last falls below `level`. Past `inner`, a dark `gap` ends it."""
    middle, gain, most, end = len(profile) // 2, 0.0, 0.0, 0
    for station in range(1, middle + 1):
        excess = profile[middle + sense * station]
        gain += max(excess, 0.0) - level
        if gain > most or (station <= inner and excess > level):
            most, end = gain, station
        if excess == OUTSIDE or (station > inner and most - gain > gap * level):
            break
    last, beyond = profile[middle + sense * end], profile[middle + sense * min(end + 1, middle)]
    return end + ((last - level) / (last - beyond) if last > level > beyond else 0.0)


@helper
def _measure_length(profile: FloatArray, step_m: float, sighting: Sightings) -> None:
    """Length along the midline, between the points where the echo falls to a share of the body's level."""
    middle, inner = len(profile) // 2, int(0.85 * float(sighting["half_m"]) / step_m + 0.5)
    total = squares = 0.0
    for station in range(max(middle - inner, 0), min(middle + inner + 1, len(profile))):
        total, squares = total + max(profile[station], 0.0), squares + max(profile[station], 0.0) ** 2
    body, gap = max(squares / max(total, 1.0), 1.0), DARK_GAP_M / step_m
    level, back, ahead = max(END_SHARE * body, 0.7 * float(sighting["floor"])), np.int64(-1), np.int64(1)
    low, high = _reach(profile, back, level, inner, gap), _reach(profile, ahead, level, inner, gap)
    core = _reach(profile, back, CORE_SHARE * body, inner, gap) + _reach(profile, ahead, CORE_SHARE * body, inner, gap)
    if (
        not sighting["cut"]
        and min(profile[max(middle - int(low) - 1, 0)], profile[min(middle + int(high) + 1, 2 * middle)]) == OUTSIDE
    ):
        sighting["cut"] = CUT_LEFT if sighting["x_m"] < 0 else CUT_RIGHT
    length, chord, start = 0.0, max(low + high, 1.0) * step_m, -low * step_m
    for piece in range(8):
        rise = _offset(sighting, start + (piece + 1) * chord / 8) - _offset(sighting, start + piece * chord / 8)
        length += math.sqrt((chord / 8) ** 2 + rise**2)
    sighting["start_m"], sighting["chord_m"], sighting["length_m"] = start, chord, length
    sighting["core_m"], sighting["contrast"], sighting["end_level"] = core * step_m * length / chord, body, level
    sighting["evenness"] = total / (2 * inner + 1) / body


@helper
def _assemble(view: View, fan: Fan, blobs: IntArray, sightings: Sightings, owners: IntArray) -> None:
    """Among one frame's blobs, point each at the largest blob of its body, and count its neighbours."""
    for index in range(len(blobs)):
        owners[index] = index
    for index in range(len(blobs)):
        own = sightings[index]
        for other in range(len(blobs)):
            if abs(sightings[other]["y_m"] - own["y_m"]) > CROWD_M or other == index:
                continue
            larger = (sightings[other]["cells"], other) > (own["cells"], index)
            if larger and _one_body(view, np.int64(blobs[0, FRAME]), fan, sightings[other], own):
                owners[index] = other
            elif abs(sightings[other]["x_m"] - own["x_m"]) < CROWD_M + own["chord_m"] / 2:
                own["crowd"] += 1
    for index in range(len(blobs)):
        while owners[owners[index]] != owners[index]:
            owners[index] = owners[owners[index]]


@helper
def _gather(blobs: IntArray, cells: IntArray, owners: IntArray, body: int, gathered: IntArray) -> int:
    count = 0
    for index in range(len(blobs)):
        if owners[index] == body:
            for cell in range(blobs[index, FIRST_CELL], blobs[index, END_CELL]):
                for column in range(3):
                    gathered[count, column] = cells[cell, column]
                count += 1
    return count


def measure_blobs(view: View, fan: Fan, blobs: IntArray, cells: IntArray, work: IntArray, sightings: Sightings) -> None:
    """Fill a zeroed sighting for each blob. One that is only a piece of another's body is left with no cells."""
    system, basis, stations = np.empty((4, 5)), np.empty(5), np.empty(MAX_STATIONS + 1)
    owners, first = np.empty(len(blobs), np.int64), 0
    while first < len(blobs):
        frame, end = np.int64(blobs[first, FRAME]), first
        while end < len(blobs) and blobs[end, FRAME] == frame:
            _place(cells[blobs[end, FIRST_CELL] : blobs[end, END_CELL]], view, fan, sightings[end])
            end += 1
        _assemble(view, fan, blobs[first:end], sightings[first:end], owners)
        for body in range(end - first):
            sighting = sightings[first + body]
            if owners[body] != body:
                sighting["cells"] = 0
            elif sighting["chord_m"] >= SPECK_M:
                own = work[: _gather(blobs[first:end], cells, owners, body, work)]
                if len(own) > sighting["cells"]:
                    _place(own, view, fan, sighting)
                _fit_midline(own, fan, sighting, system, basis)
                chord, beam_m = float(sighting["chord_m"]), float(sighting["beam_m"])
                reach_m = chord / 2 + min(OVERRUN_M, chord) + beam_m
                step_m = max(
                    2 * reach_m / MAX_STATIONS, 0.7 * fan.cell_m, 0.4 * beam_m * math.cos(sighting["axis_rad"])
                )
                profile = stations[: 2 * int(reach_m / step_m) + 1]
                _trace(view, frame, fan, sighting, step_m, profile)
                _measure_length(profile, step_m, sighting)
        first = end
