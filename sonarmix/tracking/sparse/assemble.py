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
# A fish may also show as a string of beads with this much between them, unless they lie among that many others.
BEAD_GAP_M, MOST_STRAYS = 0.08, 4
# Blobs of this length are no beads; nor does a string turn nearer to the beam than an angle of that sine.
LONGEST_BEAD_M, STEEPEST_STRING = 0.25, 0.6
# A blob has an axis of its own if it is this many times as long as it is thick.
SLENDER = 2.0
# The pieces of one body lie within an angle of this sine, and the fainter has that share of the other's contrast.
WIDEST_KINK, FAINTEST_PIECE = 0.22, 0.4
# Water is clear below this share of the fainter piece's contrast.
CLEAR_SHARE = 0.3
# Two blobs in line, each at least this long, are a fish and its follower.
FOLLOWER_M = 0.38
# No two fish have their midlines closer than this, and few are longer than that.
SAME_BODY_M, LONGEST_BODY_M = 0.075, 1.1
# A crowd is blobs that are faint, or of up to this length, within that distance.
SMOLT_M, CROWD_M = 0.25, 0.6


@helper
def _clear_water_m(view: View, frame: int, fan: Fan, one: Sightings, other: Sightings) -> float:
    """How much of the line between two blobs is dark, where no bright bed could hide a body."""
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
def _is_slender(blob: Sightings) -> bool:
    return blob["chord_m"] > max(SPECK_M, SLENDER * blob["thickness_m"])


@helper
def _one_body(view: View, frame: int, fan: Fan, large: Sightings, small: Sightings) -> bool:
    """Whether a smaller blob continues a larger one: in line with it, and with little clear water between them."""
    x, y, half = float(large["x_m"]), float(large["y_m"]), float(large["chord_m"]) / 2
    dx, dy = float(small["x_m"]) - x, float(small["y_m"]) - y
    apart = math.sqrt(dx * dx + dy * dy)
    gap_m, shorter_m = apart - half - float(small["chord_m"]) / 2, min(small["chord_m"], large["chord_m"])
    shorter_m -= 2 * small["smoothing_m"]
    if gap_m > HIDDEN_GAP_M or small["contrast"] < FAINTEST_PIECE * large["contrast"]:
        return False
    beads = large["crowd"] <= MOST_STRAYS and shorter_m < LONGEST_BEAD_M and apart + half < LONGEST_BODY_M
    if _is_slender(large):
        aside_m = abs(dy * math.cos(large["axis_rad"]) - dx * math.sin(large["axis_rad"]))
        if apart < half and aside_m < SAME_BODY_M:
            return True
        if apart < 0.7 * half or aside_m > 0.02 + WIDEST_KINK * apart or shorter_m > FOLLOWER_M:
            return False
    elif (
        not beads or gap_m > 2 * BEAD_GAP_M or abs(dx * x + dy * y) > STEEPEST_STRING * apart * math.sqrt(x * x + y * y)
    ):
        return False
    return _clear_water_m(view, frame, fan, large, small) < (BEAD_GAP_M if beads else CLEAR_GAP_M)


@helper
def _crowds(own: Sightings, other: Sightings) -> bool:
    if abs(other["y_m"] - own["y_m"]) > CROWD_M or abs(other["x_m"] - own["x_m"]) > CROWD_M + own["chord_m"] / 2:
        return False
    return other["chord_m"] < SMOLT_M + 3 * own["smoothing_m"] or other["contrast"] < CLEAR * other["floor"]


@helper
def _owner(owners: IntArray, index: int) -> int:
    while owners[index] != index:
        index = owners[index]
    return index


@helper
def assemble(view: View, fan: Fan, blobs: IntArray, sightings: Sightings, owners: IntArray) -> None:
    """Among one frame's blobs, point each at one blob of its body, and count the crowd around it."""
    for index in range(len(blobs)):
        own, owners[index] = sightings[index], index
        for other in range(len(blobs)):
            # Until bodies are known, those at a blob's own range may be its pieces.
            own["crowd"] += abs(sightings[other]["y_m"] - own["y_m"]) > 2 * SAME_BODY_M and _crowds(
                own, sightings[other]
            )
    for index in range(len(blobs)):
        own = sightings[index]
        for other in range(len(blobs)):
            large = sightings[other]
            near = abs(large["y_m"] - own["y_m"]) <= CROWD_M and (large["cells"], other) > (own["cells"], index)
            if near and _one_body(view, as_int(blobs[0, FRAME]), fan, large, own):
                owners[_owner(owners, index)] = _owner(owners, other)
    for index in range(len(blobs)):
        owners[index] = _owner(owners, index)
    for index in range(len(blobs)):
        sightings[index]["crowd"] = 0
        for other in range(len(blobs)):
            sightings[index]["crowd"] += owners[other] != owners[index] and _crowds(sightings[index], sightings[other])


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
