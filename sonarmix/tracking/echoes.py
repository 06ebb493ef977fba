"""Second echoes: sound that returns by way of the surface or the bed repeats a target, fainter and farther off."""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.length import wrapped
from sonarmix.tracking.sightings import Sightings

FARTHEST_M = 2.5
SMALLEST_SOURCE_M = 0.15


@dataclass(frozen=True)
class Likeness:
    """Each track against whatever lies in front of it in the same beams, frame by frame.

    `behind` is the share of its frames with such a target; `brightness` is its contrast as a
    share of that target's. `slip` is how far their bearings differ, in body lengths, and `twist_rad` their axes. An
    echo keeps exactly its target's bearing and beat; a companion only roughly.
    """

    behind: FloatArray
    brightness: FloatArray
    slip: FloatArray
    twist_rad: FloatArray


def likeness_of(sightings: Sightings, tracks: Groups, suspects: BoolArray) -> Likeness:
    x_m, y_m, length_m, clock_s = (sightings[name] for name in ("x_m", "y_m", "length_m", "clock_s"))
    range_m, bearing = np.hypot(x_m, y_m), np.arctan2(x_m, y_m)
    sources = np.flatnonzero(length_m > SMALLEST_SOURCE_M)
    sources = sources[np.argsort(clock_s[sources], kind="stable")]
    own = np.flatnonzero(suspects[tracks.of])
    which, source = pairs_in_spans(*(np.searchsorted(clock_s[sources], clock_s[own], s) for s in ("left", "right")))
    echo, source = own[which], sources[source]
    behind_m = range_m[echo] - range_m[source]
    slip = np.abs(bearing[echo] - bearing[source]) * range_m[echo] / np.maximum(length_m[echo], length_m[source])
    near = (behind_m > 0) & (behind_m < FARTHEST_M) & (slip < 0.5) & (length_m[source] > 0.6 * length_m[echo])
    echo, source, slip = echo[near], source[near], slip[near]
    brightness = sightings["contrast"][echo] / sightings["contrast"][source]
    # Of several targets in front, the likeliest source is bright and well aligned.
    best = Groups(echo).argmin(slip + 0.3 * brightness)
    echo, source = echo[best], source[best]
    covered = np.zeros(len(sightings), bool)
    covered[echo] = True

    def usual(values: FloatArray, otherwise: float) -> FloatArray:
        spread = np.zeros(len(sightings))
        spread[echo] = values
        return np.nan_to_num(tracks.median(spread, covered), nan=otherwise)

    return Likeness(
        behind=tracks.mean(covered, length_m),
        brightness=usual(brightness[best], 1.0),
        slip=usual(slip[best], 0.5),
        twist_rad=usual(np.abs(wrapped(sightings["axis_rad"][echo] - sightings["axis_rad"][source])), 1.0),
    )
