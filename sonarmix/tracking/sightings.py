"""The record kept of one blob in one frame."""

from typing import Any

import numpy as np

from sonarmix.arrays import BoolArray

# Bits of `cut`: which edges of the picture the body touches.
CUT_LEFT, CUT_RIGHT, CUT_BY_RANGE = 1, 2, 4

# A body's length is taken where its echo falls to this share of its level, and the length of its core at that.
END_SHARE, CORE_SHARE = 0.3, 0.6

# Smaller blobs are specks, whose moments say all that there is to say.
SPECK_M = 0.1
# Noise alone does not reach this contrast, in floors.
CLEAR = 2.2

_MEASURES = [
    # The centre and the box.
    *("x_m", "y_m", "x_min_m", "x_max_m", "y_min_m", "y_max_m"),
    # The midline: an axis through the centre, and offsets from it as a cubic over -half_m..half_m.
    *("axis_rad", "half_m", "shift_m", "tilt_m", "bend_m", "wave_m"),
    # Its ends along the axis, its length as seen (blur included), and the body's thickness.
    *("start_m", "chord_m", "length_m", "core_m", "thickness_m"),
    # Levels above the background: of the body, of its ends, and of the noise floor.
    *("contrast", "end_level", "floor"),
    # The bed's level behind the body, how that varies along the body, and how the contrast varies with it.
    *("bed", "bed_variance", "bed_covariance"),
    # How many cells it covers, and how many small or faint blobs are near it.
    *("cells", "crowd"),
    # The picture at this range: a cell's size both ways, the beam's width, the fan's width, the smoothing's SD across.
    *("cell_m", "beam_m", "beam_width_m", "fan_m", "smoothing_m"),
]
# `clock_s` only ever runs forward, even if the recording's own times do not. A `shared` sighting is one track's
# part in a blob that holds several bodies: its place is inferred, and its shape is not its own.
SIGHTING = np.dtype(
    [("frame", "i8"), ("time_us", "i8"), ("clock_s", "f8"), ("track", "i4"), ("cut", "i2"), ("shared", "i2")]
    + [(name, "f4") for name in _MEASURES]
)

# An array of SIGHTING, or one of its records.
Sightings = Any


def is_whole(sightings: Sightings) -> BoolArray:
    """Which sightings show one body, all of it inside the picture."""
    return (sightings["cut"] == 0) & (sightings["shared"] == 0)
