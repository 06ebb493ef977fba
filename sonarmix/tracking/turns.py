"""Cut a track where it seems to turn back but has really changed target: one thing left, and another came in."""

import numpy as np

from sonarmix.tracking.groups import Groups
from sonarmix.tracking.sightings import Sightings

# A turn has at least this much travel either side of it, and each leg is judged on this long a stretch.
LEG_M, LEG_S = 0.3, 6.0
# Beyond this share of the way to the fan's edge, a body may have left unnoticed.
EDGE_SHARE = 0.8
# How far the two legs may differ, as logarithms of ratios: in length at the edge and elsewhere, and in contrast.
LENGTH_AT_EDGE, LENGTH_ELSEWHERE, CONTRAST_AT_EDGE = 0.11, 0.7, 0.75
LONGEST_ABSENCE_S = 1.5
SMALLEST_M = 0.3


def _changes_target(own: Sightings, apex: int) -> bool:
    x_m, clock_s = own["x_m"], own["clock_s"]
    clear = np.flatnonzero(np.sign(x_m[apex]) * (x_m[apex] - x_m) > LEG_M)
    if not len(clear) or not clear[0] < apex < clear[-1]:
        return False
    arrives, departs = clear[clear < apex][-1], clear[clear > apex][0]
    legs = (
        slice(np.searchsorted(clock_s, clock_s[arrives] - LEG_S), arrives + 1),
        slice(departs, np.searchsorted(clock_s, clock_s[departs] + LEG_S)),
    )
    length, contrast = (
        abs(np.diff([np.log(np.quantile(own[name][leg], 0.75)) for leg in legs])[0])
        for name in ("length_m", "contrast")
    )
    if abs(x_m[apex]) < EDGE_SHARE * own["fan_m"][apex] / 2:
        return bool(length > LENGTH_ELSEWHERE)
    absent_s = np.diff(clock_s[arrives : departs + 1]).max()
    return bool(length > LENGTH_AT_EDGE or contrast > CONTRAST_AT_EDGE or absent_s > LONGEST_ABSENCE_S)


def cut_false_turns(sightings: Sightings) -> None:
    """Renumber the tracks in place. A true turn that is cut by mistake leaves the net count as it was."""
    tracks, x_m = Groups(sightings["track"]), sightings["x_m"]
    stays = Groups(2 * tracks.of + (x_m > 0))
    apexes = stays.argmin(-np.abs(x_m))
    inward_m = np.abs(x_m[apexes]) - np.sign(x_m[apexes]) * x_m[[stays.first, stays.last]]
    goes_on = [stays.first != tracks.first[tracks.of[apexes]], stays.last != tracks.last[tracks.of[apexes]]]
    sizeable = tracks.sum(sightings["length_m"] > SMALLEST_M) >= 3
    turns = ((inward_m > LEG_M) | goes_on).all(axis=0) & np.any(goes_on, axis=0) & sizeable[tracks.of[apexes]]
    starts = tracks.starts.copy()
    for apex in apexes[turns]:
        track = tracks.of[apex]
        starts[apex] |= _changes_target(sightings[tracks.rows(track)], apex - tracks.first[track])
    sightings["track"] = np.cumsum(starts)
