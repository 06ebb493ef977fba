"""A small picture of a body, straightened and scaled to its own length and contrast, so that any sonar's look alike."""

import math

from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import helper
from sonarmix.tracking.sightings import ALONG, ASIDE, BEYOND_M, FULL_CONTRAST, OFF_PICTURE, Sightings
from sonarmix.tracking.sparse.outline import offset_m
from sonarmix.tracking.sparse.view import OUTSIDE, View, excess_at

# The lines of a portrait lie this share of the body's length apart, and at least this far.
ASIDE_SHARE, LEAST_ASIDE_M = 0.05, 0.028


@helper
def _shade(level: float, contrast: float) -> int:
    return int(min(max(math.floor(FULL_CONTRAST * level / contrast + 0.5), -127), 127))


@helper
def portray(view: View, frame: int, fan: Fan, sighting: Sightings) -> None:
    """Fill `portrait` with the echo on and beside the midline, `ground` with the bed there, and `ray` with what lies
    before and behind the body in its own beams."""
    cosine, sine = math.cos(sighting["axis_rad"]), math.sin(sighting["axis_rad"])
    centre_x, centre_y, chord = float(sighting["x_m"]), float(sighting["y_m"]), float(sighting["chord_m"])
    contrast, middle = float(sighting["contrast"]), float(sighting["start_m"]) + chord / 2
    aside_m = max(ASIDE_SHARE * chord, LEAST_ASIDE_M)
    for station in range(len(ALONG)):
        along = middle + ALONG[station] * chord
        offset = offset_m(sighting, along)
        for line in range(len(ASIDE)):
            aside = offset + ASIDE[line] * aside_m
            x, y = centre_x + along * cosine - aside * sine, centre_y + along * sine + aside * cosine
            excess, bed = excess_at(view, frame, fan, x, y)
            sighting["portrait"][line, station] = 0 if excess == OUTSIDE else _shade(excess, contrast)
            if ASIDE[line] == 0:
                ground = _shade(bed - float(sighting["bed"]), contrast)
                sighting["ground"][station] = OFF_PICTURE if excess == OUTSIDE else ground
    range_m = max(math.sqrt(centre_x**2 + centre_y**2), fan.cell_m)
    for station in range(len(BEYOND_M)):
        total, farther = 0.0, 1 + BEYOND_M[station] / range_m
        for part in range(-1, 2):
            along = middle + 0.25 * part * chord
            x, y = farther * (centre_x + along * cosine), farther * (centre_y + along * sine)
            excess, _ = excess_at(view, frame, fan, x, y)
            total += 0.0 if excess == OUTSIDE else excess / 3
        sighting["ray"][station] = _shade(total, contrast)
