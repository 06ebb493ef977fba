"""The detection, which is the record of one body in one frame, and the store that keeps a recording's detections."""

from typing import Any

import numpy as np

from sonarmix.arrays import BoolArray, IntArray
from sonarmix.tracking.groups import Groups

# Bits of `cut`: which edges of the picture the body touches.
CUT_LEFT, CUT_RIGHT, CUT_BY_RANGE = 1, 2, 4

# A body's length is taken where its echo falls to this share of its level, and the length of its core at that.
END_SHARE, CORE_SHARE = 0.3, 0.6

# Smaller blobs are specks, whose moments say all that there is to say.
SPECK_M = 0.1
# Noise alone does not reach this contrast, in floors.
CLEAR = 2.2

# Where a patch is sampled: along the body, in lengths from its middle, finest at its ends; and in lines beside it.
_HALF_ALONG = np.array([0.05, 0.15, 0.25, 0.33, 0.4, 0.46, 0.52, 0.58, 0.65, 0.74, 0.87, 1.05])
ALONG, ASIDE = np.concatenate([-_HALF_ALONG[::-1], _HALF_ALONG]), np.array([-2.3, -1.0, 0.0, 1.0, 2.3])
# How far behind a body its ray is sampled: for a target that it may be the echo of, and for its own echo and shadow.
BEYOND_M = np.array([-0.9, -0.7, -0.56, -0.45, -0.36, -0.28, -0.2, 0.2, 0.28, 0.36, 0.45, 0.56, 0.7, 0.9, 1.3, 1.9])
# A patch's value for the body's own contrast, and the ground's beyond the picture.
FULL_CONTRAST, OFF_PICTURE = 64, -128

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
    # The log odds that it shows the same body as its track's detection before.
    "affinity",
    # The picture at this range: a cell's size both ways, the beam's width, the fan's width, the smoothing's SD across.
    *("cell_m", "beam_m", "beam_width_m", "fan_m", "smoothing_m"),
]
# `clock_s` only ever runs forward, even if the recording's own times do not. A `shared` detection is one track's
# part in a blob that holds several bodies: its place is inferred, and its shape is not its own.
DETECTION = np.dtype(
    [("frame", "i8"), ("time_us", "i8"), ("clock_s", "f8"), ("track", "i4"), ("cut", "i2"), ("shared", "i2")]
    + [(name, "f4") for name in _MEASURES]
    + [("patch", "i1", (len(ASIDE), len(ALONG))), ("ground", "i1", len(ALONG)), ("ray", "i1", len(BEYOND_M))]
)

# An array of DETECTION, or one of its records.
Detections = Any

# One or two detections of something small or faint are noise, not a track.
MIN_DETECTIONS = 3
SMALL_M, TINY_M = 0.3, 0.15
DETECTIONS_KEPT_OF_A_SPECK = 6
BATCH = 20_000


def joined(parts: list[Detections]) -> Detections:
    """Return the arrays of detections end to end."""
    # As raw bytes, which NumPy copies far faster than field by field.
    return (
        np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
        if parts
        else np.empty(0, DETECTION)
    )


def is_whole(detections: Detections) -> BoolArray:
    """Return which detections show one body, all of it inside the picture."""
    return (detections["cut"] == 0) & (detections["shared"] == 0)


def is_track(detections: Detections, tracks: Groups) -> BoolArray:
    """Return which groups of detections are too many, or too large and clear, to be noise."""
    clear = tracks.mean(detections["contrast"] / detections["floor"]) > CLEAR
    return (tracks.sizes >= MIN_DETECTIONS) | ((tracks.mean(detections["length_m"]) > SMALL_M) & clear)


class TrackStore:
    """Keeps what later stages need of each track, so that hours of drifting specks do not fill the memory."""

    def __init__(self) -> None:
        self.open: list[Detections] = []
        self.closed: list[Detections] = []
        self.added = 0

    def add(self, detections: Detections, live: IntArray) -> None:
        """Take in linked detections. `live` holds the ids of the tracks that may still grow."""
        self.open.append(detections)
        self.added += len(detections)
        if self.added > BATCH:
            self._close(live)

    def finish(self) -> Detections:
        """Return every detection kept, track by track and in time order within each."""
        self._close(np.empty(0, np.int64))
        return joined(self.closed)

    def _close(self, live: IntArray) -> None:
        """File the tracks that have ended, dropping those that are noise and thinning those of specks."""
        pending = joined(self.open)
        still_open = np.isin(pending["track"], live)
        self.open, self.added = [pending.compress(still_open)], 0
        done = np.flatnonzero(~still_open & (pending["track"] > 0))
        done = pending.take(done[np.argsort(pending["track"][done], kind="stable")])
        tracks = Groups(done["track"])
        stride = np.where(tracks.mean(done["length_m"]) < TINY_M, -(-tracks.sizes // DETECTIONS_KEPT_OF_A_SPECK), 1)
        keep = tracks.rank % stride[tracks.of] == 0
        keep[tracks.last] = True
        self.closed.append(done.compress(keep & is_track(done, tracks)[tracks.of]))
