"""Second echoes: sound that returns by way of the surface or the bed repeats a target, fainter and farther off."""

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.sightings import Sightings

FARTHEST_M = 2.5


def echo_evidence(
    sightings: Sightings, tracks: Groups, suspects: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each suspect track, against whatever lies in front of it in the same beams, frame by frame.

    Returns the share of its frames with such a target, its contrast as a share of that target's, and how far their
    bearings differ, in body lengths. An echo keeps exactly its target's bearing; a companion only roughly.
    """
    x_m, y_m, length_m = sightings["x_m"], sightings["y_m"], sightings["length_m"]
    range_m, bearing = np.hypot(x_m, y_m), np.arctan2(x_m, y_m)
    sizeable = np.flatnonzero(length_m > 0.15)
    sizeable = sizeable[np.argsort(sightings["clock_s"][sizeable], kind="stable")]
    own = np.flatnonzero(suspects[tracks.of])
    low, high = (
        np.searchsorted(sightings["clock_s"][sizeable], sightings["clock_s"][own], s) for s in ("left", "right")
    )
    counts = high - low
    a = np.repeat(own, counts)
    b = sizeable[np.arange(counts.sum()) + np.repeat(low - np.cumsum(counts) + counts, counts)]
    behind_m = range_m[a] - range_m[b]
    slip = np.abs(bearing[a] - bearing[b]) * range_m[a] / np.maximum(length_m[a], length_m[b])
    near = (behind_m > 0) & (behind_m < FARTHEST_M) & (slip < 0.5) & (length_m[b] > 0.6 * length_m[a])
    a, b, slip = a[near], b[near], slip[near]
    ratio = sightings["contrast"][a] / sightings["contrast"][b]
    # Of several targets in front, the likeliest source is bright and well aligned.
    best = Groups(a).argmin(slip + 0.3 * ratio)
    covered, ratios, slips = np.zeros(len(x_m), bool), np.zeros(len(x_m)), np.zeros(len(x_m))
    covered[a[best]], ratios[a[best]], slips[a[best]] = True, ratio[best], slip[best]
    return (
        tracks.mean(covered, length_m),
        np.nan_to_num(tracks.median(ratios, covered), nan=1.0),
        np.nan_to_num(tracks.median(slips, covered), nan=0.5),
    )
