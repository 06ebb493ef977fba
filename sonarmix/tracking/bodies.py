"""Fit each blob's position, axis and midline in metres, and join the blobs that are pieces of one body.

Speckle or a bright stone often breaks a fish into several blobs. These are helpers of the kernel in `measure`, and they
fill detections in place.
"""

import math

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.detect import BEAM, END_CELL, FIRST_CELL, FRAME, LEVEL, ROW, View, excess_at
from sonarmix.tracking.detections import CLEAR, CUT_BY_RANGE, CUT_LEFT, CUT_RIGHT, SPECK_M, Detections
from sonarmix.tracking.grid import SD_PER_WIDTH, Fan
from sonarmix.tracking.jit import as_int, helper

# Pieces may have this much clear water between them, or that much where the bed is as bright as the body.
CLEAR_GAP_M, HIDDEN_GAP_M = 0.02, 0.4
# A fish may also show as a string of beads with this much between them, unless they lie among that many others.
BEAD_GAP_M, MAX_STRAYS = 0.08, 4
# Blobs of this length are no beads; nor does a string turn nearer to the beam than an angle of that sine.
MAX_BEAD_M, MAX_STRING_SINE = 0.25, 0.6
# A blob has an axis of its own if it is this many times as long as it is thick.
SLENDER = 2.0
# The pieces of one body lie within an angle of this sine, and the fainter has that share of the other's contrast.
MAX_KINK_SINE, MIN_PIECE_CONTRAST = 0.22, 0.4
# Water is clear below this share of the fainter piece's contrast.
CLEAR_SHARE = 0.3
# Two blobs in line, each at least this long, are a fish and its follower.
FOLLOWER_M = 0.38
# No two fish have their midlines closer than this, and few are longer than that.
SAME_BODY_M, MAX_BODY_M = 0.075, 1.1
# A crowd is blobs that are faint, or of up to this length, within that distance.
SMOLT_M, CROWD_M = 0.25, 0.6


@helper
def fit_moments(cells: IntArray, view: View, fan: Fan, detection: Detections) -> None:
    """Fill in a detection's centre, box, axis and size from the moments of its cells."""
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
    detection["x_m"], detection["y_m"], detection["axis_rad"], detection["cut"] = x, y, axis, cut
    detection["x_min_m"], detection["x_max_m"] = x_min - beam_m / 2, x_max + beam_m / 2
    detection["y_min_m"], detection["y_max_m"] = y_min - fan.cell_m / 2, y_max + fan.cell_m / 2
    detection["chord_m"] = detection["length_m"] = detection["core_m"] = math.sqrt(12 * max(along, 0.0) + fan.cell_m**2)
    detection["thickness_m"] = math.sqrt(12 * max(xx + yy - along, 0.0) + fan.cell_m**2)
    detection["contrast"], detection["bed"], detection["cells"] = sum_squares / total, sum_bed / total, len(cells)
    detection["floor"] = view.floor[cells[0, ROW], cells[0, BEAM]]
    detection["beam_m"], detection["cell_m"] = beam_m, fan.cell_m
    detection["beam_width_m"], detection["smoothing_m"] = range_m * fan.beam_width_rad, smoothing_m
    detection["fan_m"] = range_m * abs(fan.sines[0] - fan.sines[len(fan.sines) - 1])


@helper
def _solve(system: FloatArray) -> None:
    """Solve a small positive definite system by Gauss-Jordan elimination, leaving the answer in its last column."""
    size = len(system)
    for pivot in range(size):
        for column in range(size, pivot - 1, -1):
            system[pivot, column] /= system[pivot, pivot]
        for row in range(size):
            if row != pivot:
                for column in range(size, pivot - 1, -1):
                    system[row, column] -= system[row, pivot] * system[pivot, column]


@helper
def fit_midline(cells: IntArray, fan: Fan, detection: Detections, system: FloatArray, basis: FloatArray) -> None:
    """Fit the midline's offset from the axis as a Legendre cubic: shift, tilt, bend (a C) and wave (an S).

    `system` (4, 5) and `basis` (5,) are working space.
    """
    cosine, sine = math.cos(detection["axis_rad"]), math.sin(detection["axis_rad"])
    centre_x, centre_y, half = float(detection["x_m"]), float(detection["y_m"]), float(detection["chord_m"]) / 2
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
    detection["shift_m"], detection["tilt_m"] = system[0, 4], system[1, 4]
    detection["bend_m"], detection["wave_m"] = system[2, 4], system[3, 4]
    detection["thickness_m"] = math.sqrt(12 * max(squares, 0.0) / total + fan.cell_m**2)
    detection["half_m"] = half


@helper
def offset_m(detection: Detections, along_m: float) -> float:
    """Return how far the midline lies to the side of the axis. Past the blob it runs straight on."""
    u = along_m / float(detection["half_m"])
    end = min(max(u, -1.0), 1.0)
    bend = float(detection["bend_m"]) * (1.5 * end * end - 0.5 + 1.5 * end * (u - end))
    wave = float(detection["wave_m"]) * ((2.5 * end * end - 1.5) * end + 2 * (u - end))
    return float(detection["shift_m"]) + float(detection["tilt_m"]) * u + bend + wave


@helper
def _clear_water_m(view: View, frame: int, fan: Fan, one: Detections, other: Detections) -> float:
    """Return how much of the line between two blobs is dark, where no bright bed could hide a body."""
    x, y = float(one["x_m"]), float(one["y_m"])
    dx, dy = float(other["x_m"]) - x, float(other["y_m"]) - y
    apart, bed = math.sqrt(dx * dx + dy * dy) + 1e-9, float(one["bed"] + other["bed"]) / 2
    level = CLEAR_SHARE * min(float(one["contrast"]), float(other["contrast"]))
    steps, dark = int(apart / 0.02) + 1, 0.0
    for step in range(steps):
        best = 0.0
        for side in range(-1, 2):
            share, aside = (step + 0.5) / steps, side * fan.cell_m / apart
            excess, behind = excess_at(view, frame, fan, x + share * dx - aside * dy, y + share * dy + aside * dx)
            best = max(best, excess + max(behind - bed - 0.5 * level, 0.0))
        dark += max(1 - best / level, 0.0) * apart / steps
    return dark


@helper
def _is_slender(blob: Detections) -> bool:
    return blob["chord_m"] > max(SPECK_M, SLENDER * blob["thickness_m"])


@helper
def _one_body(view: View, frame: int, fan: Fan, large: Detections, small: Detections) -> bool:
    """Return whether a smaller blob continues a larger one: in line with it, with little clear water between."""
    x, y, half = float(large["x_m"]), float(large["y_m"]), float(large["chord_m"]) / 2
    dx, dy = float(small["x_m"]) - x, float(small["y_m"]) - y
    apart = math.sqrt(dx * dx + dy * dy)
    gap_m, shorter_m = apart - half - float(small["chord_m"]) / 2, min(small["chord_m"], large["chord_m"])
    shorter_m -= 2 * small["smoothing_m"]
    if gap_m > HIDDEN_GAP_M or small["contrast"] < MIN_PIECE_CONTRAST * large["contrast"]:
        return False
    beads = large["crowd"] <= MAX_STRAYS and shorter_m < MAX_BEAD_M and apart + half < MAX_BODY_M
    if _is_slender(large):
        aside_m = abs(dy * math.cos(large["axis_rad"]) - dx * math.sin(large["axis_rad"]))
        if apart < half and aside_m < SAME_BODY_M:
            return True
        if apart < 0.7 * half or aside_m > 0.02 + MAX_KINK_SINE * apart or shorter_m > FOLLOWER_M:
            return False
    elif (
        not beads or gap_m > 2 * BEAD_GAP_M or abs(dx * x + dy * y) > MAX_STRING_SINE * apart * math.sqrt(x * x + y * y)
    ):
        return False
    return _clear_water_m(view, frame, fan, large, small) < (BEAD_GAP_M if beads else CLEAR_GAP_M)


@helper
def _crowds(own: Detections, other: Detections) -> bool:
    """Return whether `other` is a small or faint blob near `own`, as in a school of smolts."""
    if abs(other["y_m"] - own["y_m"]) > CROWD_M or abs(other["x_m"] - own["x_m"]) > CROWD_M + own["chord_m"] / 2:
        return False
    return other["chord_m"] < SMOLT_M + 3 * own["smoothing_m"] or other["contrast"] < CLEAR * other["floor"]


@helper
def _owner(owners: IntArray, index: int) -> int:
    """Return the blob that stands for this one's body, at the end of the chain of `owners`."""
    while owners[index] != index:
        index = owners[index]
    return index


@helper
def assemble(view: View, fan: Fan, blobs: IntArray, detections: Detections, owners: IntArray) -> None:
    """Point each of a frame's blobs, in `owners`, at one blob of its body, and count the crowd around it."""
    for index in range(len(blobs)):
        own, owners[index] = detections[index], index
        for other in range(len(blobs)):
            # Until bodies are known, those at a blob's own range may be its pieces.
            own["crowd"] += abs(detections[other]["y_m"] - own["y_m"]) > 2 * SAME_BODY_M and _crowds(
                own, detections[other]
            )
    for index in range(len(blobs)):
        own = detections[index]
        for other in range(len(blobs)):
            large = detections[other]
            near = abs(large["y_m"] - own["y_m"]) <= CROWD_M and (large["cells"], other) > (own["cells"], index)
            if near and _one_body(view, as_int(blobs[0, FRAME]), fan, large, own):
                owners[_owner(owners, index)] = _owner(owners, other)
    for index in range(len(blobs)):
        owners[index] = _owner(owners, index)
    for index in range(len(blobs)):
        detections[index]["crowd"] = 0
        for other in range(len(blobs)):
            detections[index]["crowd"] += owners[other] != owners[index] and _crowds(
                detections[index], detections[other]
            )


@helper
def gather(blobs: IntArray, cells: IntArray, owners: IntArray, body: int, gathered: IntArray) -> int:
    """Copy the cells of all of one body's blobs into `gathered`, and return how many there are."""
    count = 0
    for index in range(len(blobs)):
        if owners[index] == body:
            for cell in range(blobs[index, FIRST_CELL], blobs[index, END_CELL]):
                for column in range(3):
                    gathered[count, column] = cells[cell, column]
                count += 1
    return count


@helper
def drop_repeats(detections: Detections) -> None:
    """Empty any of a frame's bodies that lies on the midline of a larger one, because it was traced twice."""
    for index in range(len(detections)):
        own = detections[index]
        for other in range(len(detections)):
            large = detections[other]
            if large["cells"] <= own["cells"] or large["half_m"] == 0 or abs(large["y_m"] - own["y_m"]) > CROWD_M:
                continue
            dx, dy = float(own["x_m"]) - float(large["x_m"]), float(own["y_m"]) - float(large["y_m"])
            cosine, sine = math.cos(large["axis_rad"]), math.sin(large["axis_rad"])
            along_m, aside_m = dx * cosine + dy * sine, dy * cosine - dx * sine
            on_line = abs(aside_m - offset_m(large, along_m)) < SAME_BODY_M
            if on_line and 0 < along_m - float(large["start_m"]) < min(float(large["chord_m"]), MAX_BODY_M):
                own["cells"] = 0
