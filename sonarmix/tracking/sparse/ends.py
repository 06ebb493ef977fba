"""Where a body ends, from the echo along its midline."""

import math

from sonarmix.arrays import FloatArray
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import as_int, helper
from sonarmix.tracking.sightings import CORE_SHARE, CUT_LEFT, CUT_RIGHT, END_SHARE, Sightings
from sonarmix.tracking.sparse.outline import offset_m
from sonarmix.tracking.sparse.view import OUTSIDE, View, excess_at

# A body may have a dark gap this long.
DARK_GAP_M = 0.04


@helper
def trace(view: View, frame: int, fan: Fan, sighting: Sightings, step_m: float, profile: FloatArray) -> None:
    """The excess along the ridge of the body, at stations `step_m` apart, and how it varies with the bed behind it."""
    cosine, sine, half = math.cos(sighting["axis_rad"]), math.sin(sighting["axis_rad"]), float(sighting["half_m"])
    middle, count, sum_level, sum_bed, products, squares = len(profile) // 2, 0, 0.0, 0.0, 0.0, 0.0
    for sense in range(-1, 2, 2):
        drift = 0.0
        for station in range((1 - sense) // 2, middle + 1):
            along, best, behind, lean = sense * station * step_m, OUTSIDE, 0.0, 0
            offset = offset_m(sighting, along) + drift
            for side in range(-1, 2):
                aside = offset + 0.7 * side * fan.cell_m
                x = float(sighting["x_m"]) + along * cosine - aside * sine
                excess, bed = excess_at(view, frame, fan, x, float(sighting["y_m"]) + along * sine + aside * cosine)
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
def measure_length(profile: FloatArray, step_m: float, sighting: Sightings) -> None:
    """Length along the midline, between the points where the echo falls to a share of the body's level."""
    middle, inner = len(profile) // 2, int(0.85 * float(sighting["half_m"]) / step_m + 0.5)
    total = squares = 0.0
    for station in range(max(middle - inner, 0), min(middle + inner + 1, len(profile))):
        total, squares = total + max(profile[station], 0.0), squares + max(profile[station], 0.0) ** 2
    body, gap = max(squares / max(total, 1.0), 1.0), DARK_GAP_M / step_m
    level, back, ahead = max(END_SHARE * body, 0.7 * float(sighting["floor"])), as_int(-1), as_int(1)
    low, high = _reach(profile, back, level, inner, gap), _reach(profile, ahead, level, inner, gap)
    core = _reach(profile, back, CORE_SHARE * body, inner, gap) + _reach(profile, ahead, CORE_SHARE * body, inner, gap)
    if (
        not sighting["cut"]
        and min(profile[max(middle - int(low) - 1, 0)], profile[min(middle + int(high) + 1, 2 * middle)]) == OUTSIDE
    ):
        sighting["cut"] = CUT_LEFT if sighting["x_m"] < 0 else CUT_RIGHT
    length, chord, start = 0.0, max(low + high, 1.0) * step_m, -low * step_m
    for piece in range(8):
        rise = offset_m(sighting, start + (piece + 1) * chord / 8) - offset_m(sighting, start + piece * chord / 8)
        length += math.sqrt((chord / 8) ** 2 + rise**2)
    sighting["start_m"], sighting["chord_m"], sighting["length_m"] = start, chord, length
    sighting["core_m"], sighting["contrast"], sighting["end_level"] = core * step_m * length / chord, body, level
