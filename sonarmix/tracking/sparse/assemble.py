"""Put together the pieces of a body that speckle or a bright stone has broken."""

import math

from sonarmix.arrays import IntArray
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import as_int, helper
from sonarmix.tracking.sightings import CLEAR, SPECK_M, Sightings
from sonarmix.tracking.sparse.detect import END_CELL, FIRST_CELL, FRAME
from sonarmix.tracking.sparse.outline import offset_m
from sonarmix.tracking.sparse.view import View, excess_at

# Pieces may have this much clear water between them, or that much where the bed is as bright as the body.
CLEAR_GAP_M, HIDDEN_GAP_M = 0.02, 0.4
# Two blobs in line, each at least this long, are a fish and its follower.
FOLLOWER_M = 0.45
# No two fish have their midlines closer than this, and few are longer than that.
SAME_BODY_M, LONGEST_BODY_M = 0.075, 1.1
# A crowd is blobs that are faint, or of up to this length, within that distance.
SMOLT_M, CROWD_M = 0.25, 0.6


@helper
def _one_body(view: View, frame: int, fan: Fan, large: Sightings, small: Sightings) -> bool:
    """Whether a smaller blob continues a larger one: in line with it, and with no clear water between them."""
    x, y, half = float(large["x_m"]), float(large["y_m"]), float(large["chord_m"]) / 2
    dx, dy = float(small["x_m"]) - x, float(small["y_m"]) - y
    apart = math.sqrt(dx * dx + dy * dy)
    if half < SPECK_M / 2 or apart > half + float(small["chord_m"]) / 2 + HIDDEN_GAP_M:
        return False
    cosine, sine = math.cos(large["axis_rad"]), math.sin(large["axis_rad"])
    aside_m = abs(dy * cosine - dx * sine)
    if apart < half and aside_m < SAME_BODY_M:
        return True
    if apart < 0.7 * half or aside_m > 0.02 + 0.22 * apart or small["contrast"] < 0.4 * large["contrast"]:
        return False
    if min(small["chord_m"], large["chord_m"]) - 2 * small["smoothing_m"] > FOLLOWER_M:
        return False
    level, bed = 0.3 * min(float(large["contrast"]), float(small["contrast"])), float(large["bed"] + small["bed"]) / 2
    steps, dark = int(apart / 0.02) + 1, 0.0
    for step in range(steps):
        best = 0.0
        for side in range(-1, 2):
            share, aside = (step + 0.5) / steps, side * fan.cell_m
            excess, behind = excess_at(view, frame, fan, x + share * dx - aside * sine, y + share * dy + aside * cosine)
            best = max(best, excess + max(behind - bed - 0.5 * level, 0.0))
        dark += max(1 - best / level, 0.0) * apart / steps
    return dark < CLEAR_GAP_M


@helper
def assemble(view: View, fan: Fan, blobs: IntArray, sightings: Sightings, owners: IntArray) -> None:
    """Among one frame's blobs, point each at the largest blob of its body, and count the crowd around it."""
    for index in range(len(blobs)):
        owners[index] = index
    for index in range(len(blobs)):
        own = sightings[index]
        for other in range(len(blobs)):
            if abs(sightings[other]["y_m"] - own["y_m"]) > CROWD_M or other == index:
                continue
            larger = (sightings[other]["cells"], other) > (own["cells"], index)
            if larger and _one_body(view, as_int(blobs[0, FRAME]), fan, sightings[other], own):
                owners[index] = other
            elif abs(sightings[other]["x_m"] - own["x_m"]) < CROWD_M + own["chord_m"] / 2:
                small = sightings[other]["chord_m"] < SMOLT_M + 3 * own["smoothing_m"]
                own["crowd"] += small or sightings[other]["contrast"] < CLEAR * sightings[other]["floor"]
    for index in range(len(blobs)):
        while owners[owners[index]] != owners[index]:
            owners[index] = owners[owners[index]]


@helper
def gather(blobs: IntArray, cells: IntArray, owners: IntArray, body: int, gathered: IntArray) -> int:
    count = 0
    for index in range(len(blobs)):
        if owners[index] == body:
            for cell in range(blobs[index, FIRST_CELL], blobs[index, END_CELL]):
                for column in range(3):
                    gathered[count, column] = cells[cell, column]
                count += 1
    return count


@helper
def drop_repeats(sightings: Sightings) -> None:
    """Among one frame's measured bodies, empty any that lies on the midline of a larger one: it was traced twice."""
    for index in range(len(sightings)):
        own = sightings[index]
        for other in range(len(sightings)):
            large = sightings[other]
            if large["cells"] <= own["cells"] or large["half_m"] == 0 or abs(large["y_m"] - own["y_m"]) > CROWD_M:
                continue
            dx, dy = float(own["x_m"]) - float(large["x_m"]), float(own["y_m"]) - float(large["y_m"])
            cosine, sine = math.cos(large["axis_rad"]), math.sin(large["axis_rad"])
            along_m, aside_m = dx * cosine + dy * sine, dy * cosine - dx * sine
            on_line = abs(aside_m - offset_m(large, along_m)) < SAME_BODY_M
            if on_line and 0 < along_m - float(large["start_m"]) < min(float(large["chord_m"]), LONGEST_BODY_M):
                own["cells"] = 0
