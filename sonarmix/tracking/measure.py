"""Turn blobs into detections: trace each body's midline, find its ends, and sample a patch of the picture around it.

The patch is straightened and scaled to the body's own length and contrast, so that those of any sonar look alike.
"""

import math

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.bodies import assemble, drop_repeats, fit_midline, fit_moments, gather, offset_m
from sonarmix.tracking.detect import END_CELL, FIRST_CELL, FRAME, OUTSIDE, View, excess_at
from sonarmix.tracking.detections import (
    ALONG,
    ASIDE,
    BEYOND_M,
    CORE_SHARE,
    CUT_LEFT,
    CUT_RIGHT,
    END_SHARE,
    FULL_CONTRAST,
    OFF_PICTURE,
    SPECK_M,
    Detections,
)
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import as_int, helper

# A body may have a dark gap this long.
DARK_GAP_M = 0.04

# The lines of a patch lie this share of the body's length apart, and at least this far.
ASIDE_SHARE, MIN_ASIDE_M = 0.05, 0.028

MAX_STATIONS = 96
# How far past its blob a body is followed, in search of a faint tail.
OVERRUN_M = 0.3


@helper
def _trace_ridge(view: View, frame: int, fan: Fan, detection: Detections, step_m: float, profile: FloatArray) -> None:
    """Fill `profile` with the excess along the body's ridge, `step_m` apart, and note how it follows the bed."""
    cosine, sine, half = math.cos(detection["axis_rad"]), math.sin(detection["axis_rad"]), float(detection["half_m"])
    middle, count, sum_level, sum_bed, products, squares = len(profile) // 2, 0, 0.0, 0.0, 0.0, 0.0
    for sense in range(-1, 2, 2):
        drift = 0.0
        for station in range((1 - sense) // 2, middle + 1):
            along, best, behind, lean = sense * station * step_m, OUTSIDE, 0.0, 0
            offset = offset_m(detection, along) + drift
            for side in range(-1, 2):
                aside = offset + 0.7 * side * fan.cell_m
                x = float(detection["x_m"]) + along * cosine - aside * sine
                excess, bed = excess_at(view, frame, fan, x, float(detection["y_m"]) + along * sine + aside * cosine)
                best, lean = max(best, excess), side if excess > best else lean
                if side == 0 and abs(along) < 0.6 * half and excess > OUTSIDE:
                    behind = bed - float(detection["bed"])
                    count, sum_level, sum_bed = count + 1, sum_level + excess, sum_bed + behind
                    products, squares = products + excess * behind, squares + behind**2
            # A tail swings away from the fitted line, so the ridge is followed there.
            drift += lean * min(0.5 * step_m, 0.7 * fan.cell_m) if abs(along) > 0.7 * half else 0.0
            profile[middle + sense * station] = best
    count = max(count, 1)
    detection["bed_covariance"] = (products - sum_level * sum_bed / count) / count
    detection["bed_variance"] = (squares - sum_bed**2 / count) / count


@helper
def _reach(profile: FloatArray, sense: int, level: float, inner: int, gap: float) -> float:
    """Return the stations from the middle to where the body last falls below `level`.

    Past `inner` stations, a dark `gap` ends the body.
    """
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
def _measure_length(profile: FloatArray, step_m: float, detection: Detections) -> None:
    """Fill in the length along the midline, between the points where the echo falls to a share of its level."""
    middle, inner = len(profile) // 2, int(0.85 * float(detection["half_m"]) / step_m + 0.5)
    total = squares = 0.0
    for station in range(max(middle - inner, 0), min(middle + inner + 1, len(profile))):
        total, squares = total + max(profile[station], 0.0), squares + max(profile[station], 0.0) ** 2
    body, gap = max(squares / max(total, 1.0), 1.0), DARK_GAP_M / step_m
    level, back, ahead = max(END_SHARE * body, 0.7 * float(detection["floor"])), as_int(-1), as_int(1)
    low, high = _reach(profile, back, level, inner, gap), _reach(profile, ahead, level, inner, gap)
    core = _reach(profile, back, CORE_SHARE * body, inner, gap) + _reach(profile, ahead, CORE_SHARE * body, inner, gap)
    if (
        not detection["cut"]
        and min(profile[max(middle - int(low) - 1, 0)], profile[min(middle + int(high) + 1, 2 * middle)]) == OUTSIDE
    ):
        detection["cut"] = CUT_LEFT if detection["x_m"] < 0 else CUT_RIGHT
    length, chord, start = 0.0, max(low + high, 1.0) * step_m, -low * step_m
    for piece in range(8):
        rise = offset_m(detection, start + (piece + 1) * chord / 8) - offset_m(detection, start + piece * chord / 8)
        length += math.sqrt((chord / 8) ** 2 + rise**2)
    detection["start_m"], detection["chord_m"], detection["length_m"] = start, chord, length
    detection["core_m"], detection["contrast"], detection["end_level"] = core * step_m * length / chord, body, level


@helper
def _patch_value(level: float, contrast: float) -> int:
    """Return a level as a signed byte, in which FULL_CONTRAST stands for the body's own contrast."""
    return int(min(max(math.floor(FULL_CONTRAST * level / contrast + 0.5), -127), 127))


@helper
def _sample_patch(view: View, frame: int, fan: Fan, detection: Detections) -> None:
    """Fill in the detection's three small pictures.

    `patch` is the echo on and beside the midline, `ground` the bed there, and `ray` what lies before and behind the
    body in its own beams.
    """
    cosine, sine = math.cos(detection["axis_rad"]), math.sin(detection["axis_rad"])
    centre_x, centre_y, chord = float(detection["x_m"]), float(detection["y_m"]), float(detection["chord_m"])
    contrast, middle = float(detection["contrast"]), float(detection["start_m"]) + chord / 2
    aside_m = max(ASIDE_SHARE * chord, MIN_ASIDE_M)
    for station in range(len(ALONG)):
        along = middle + ALONG[station] * chord
        offset = offset_m(detection, along)
        for line in range(len(ASIDE)):
            aside = offset + ASIDE[line] * aside_m
            x, y = centre_x + along * cosine - aside * sine, centre_y + along * sine + aside * cosine
            excess, bed = excess_at(view, frame, fan, x, y)
            detection["patch"][line, station] = 0 if excess == OUTSIDE else _patch_value(excess, contrast)
            if ASIDE[line] == 0:
                ground = _patch_value(bed - float(detection["bed"]), contrast)
                detection["ground"][station] = OFF_PICTURE if excess == OUTSIDE else ground
    range_m = max(math.sqrt(centre_x**2 + centre_y**2), fan.cell_m)
    for station in range(len(BEYOND_M)):
        total, farther = 0.0, 1 + BEYOND_M[station] / range_m
        for part in range(-1, 2):
            along = middle + 0.25 * part * chord
            x, y = farther * (centre_x + along * cosine), farther * (centre_y + along * sine)
            excess, _ = excess_at(view, frame, fan, x, y)
            total += 0.0 if excess == OUTSIDE else excess / 3
        detection["ray"][station] = _patch_value(total, contrast)


def measure_blobs(
    view: View, fan: Fan, blobs: IntArray, cells: IntArray, work: IntArray, detections: Detections
) -> None:
    """Fill a zeroed detection for each blob. One that is only a piece of another's body is left with no cells."""
    system, basis, stations = np.empty((4, 5)), np.empty(5), np.empty(MAX_STATIONS + 1)
    owners, first = np.empty(len(blobs), np.int64), 0
    while first < len(blobs):
        frame, end = as_int(blobs[first, FRAME]), first
        while end < len(blobs) and blobs[end, FRAME] == frame:
            fit_moments(cells[blobs[end, FIRST_CELL] : blobs[end, END_CELL]], view, fan, detections[end])
            end += 1
        assemble(view, fan, blobs[first:end], detections[first:end], owners)
        for body in range(end - first):
            detection = detections[first + body]
            if owners[body] != body:
                detection["cells"] = 0
                continue
            own = work[: gather(blobs[first:end], cells, owners, body, work)]
            if len(own) > detection["cells"]:
                fit_moments(own, view, fan, detection)
            if detection["chord_m"] >= SPECK_M:
                fit_midline(own, fan, detection, system, basis)
                chord, beam_m = float(detection["chord_m"]), float(detection["beam_m"])
                reach_m = chord / 2 + min(OVERRUN_M, chord) + beam_m
                finest_m = max(
                    0.7 * fan.cell_m, 0.55 * float(detection["smoothing_m"]) * math.cos(detection["axis_rad"])
                )
                step_m = max(2 * reach_m / MAX_STATIONS, finest_m)
                profile = stations[: 2 * int(reach_m / step_m) + 1]
                _trace_ridge(view, frame, fan, detection, step_m, profile)
                _measure_length(profile, step_m, detection)
                _sample_patch(view, frame, fan, detection)
        drop_repeats(detections[first:end])
        first = end
