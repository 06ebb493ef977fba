"""The record kept of one blob in one frame."""

from typing import Any

import numpy as np

# Bits of `cut`: which edges of the picture the body touches.
CUT_LEFT, CUT_RIGHT, CUT_BY_RANGE = 1, 2, 4

# A body's length is taken where its echo falls to this share of its level, and the length of its core at that.
END_SHARE, CORE_SHARE = 0.3, 0.6

_MEASURES = [
    # The centre and the box.
    *("x_m", "y_m", "x_min_m", "x_max_m", "y_min_m", "y_max_m"),
    # The midline: an axis through the centre, and offsets from it as a cubic over -half_m..half_m.
    *("axis_rad", "half_m", "shift_m", "tilt_m", "bend_m", "wave_m"),
    # Its ends along the axis, its length as seen (blur included), and the body's thickness.
    *("start_m", "chord_m", "length_m", "core_m", "thickness_m"),
    # Levels above the background: of the body, of its ends, and of the noise floor. Evenness is 1 for a solid body.
    *("contrast", "end_level", "floor", "evenness"),
    # The bed's level behind the body, how that varies along the body, and how the contrast varies with it.
    *("bed", "bed_variance", "bed_covariance"),
    # How many cells it covers, and how many other blobs are near it.
    *("cells", "crowd"),
    # The picture at this range: a cell's size both ways, the beam's width, the fan's width.
    *("cell_m", "beam_m", "beam_width_m", "fan_m"),
]
# `clock_s` only ever runs forward, even if the recording's own times do not.
SIGHTING = np.dtype(
    [("frame", "i8"), ("time_us", "i8"), ("clock_s", "f8"), ("track", "i4"), ("cut", "i4")]
    + [(name, "f4") for name in _MEASURES]
)

# An array of SIGHTING, or one of its records.
Sightings = Any
