"""Join the pieces of one path: across a shadow or a bright stone, past a neighbour, or after the fish held still."""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.sightings import CLEAR, Sightings
from sonarmix.tracking.turns import cut_false_turns

SMALLEST_M = 0.15
# The motion at a track's end is taken from this long a stretch of it.
END_S = 1.5
LONGEST_GAP_S, LONGEST_OVERLAP_S = 6.0, 1.0
# A fish that holds still fades into the background, and comes back where it vanished.
LONGEST_HOLD_S, HOLD_SPEED = 600.0, 0.25
MAX_COST, MOST_CANDIDATES = 9.0, 200


@dataclass(frozen=True)
class _Ends:
    """One end of every track. Places and velocities are (tracks, 2)."""

    clock_s: FloatArray
    place: FloatArray
    velocity: FloatArray
    speed_sd: FloatArray
    at_edge: BoolArray
    # The distance from the centre line to the fan's edge.
    half_fan_m: FloatArray


def _ends(sightings: Sightings, tracks: Groups, rows: IntArray) -> _Ends:
    clock_s = sightings["clock_s"]
    weights = np.exp(-(np.minimum(np.abs(clock_s - clock_s[rows][tracks.of]) / END_S, 5) ** 2))
    weights *= sightings["length_m"] ** 2
    offset_s = clock_s - clock_s[rows][tracks.of]
    span_s = np.sqrt(np.maximum(tracks.mean(offset_s**2, weights) - tracks.mean(offset_s, weights) ** 2, 0))
    # A slope from a moment's sightings is mostly noise, so it is shrunk towards rest.
    trust = span_s**2 / (span_s**2 + 0.1**2)
    place, velocity = [], []
    for name in ("x_m", "y_m"):
        slope, residual = tracks.line(clock_s, sightings[name], weights)
        place.append(sightings[name][rows] - residual[rows])
        velocity.append(slope * trust)
    speed_sd = 0.15 + 0.8 * (1 - trust)
    at_edge, half_fan_m = sightings["cut"][rows] != 0, sightings["fan_m"][rows] / 2
    return _Ends(clock_s[rows], np.stack(place, 1), np.stack(velocity, 1), speed_sd, at_edge, half_fan_m)


def _pairs(tails: _Ends, heads: _Ends, eligible: BoolArray, longest_s: float) -> tuple[IntArray, IntArray]:
    """Every eligible earlier and later track whose gap in time is not too long."""
    earlier = np.flatnonzero(eligible)
    later = earlier[np.argsort(heads.clock_s[earlier], kind="stable")]
    low = np.searchsorted(heads.clock_s[later], tails.clock_s[earlier] - LONGEST_OVERLAP_S)
    high = np.searchsorted(heads.clock_s[later], tails.clock_s[earlier] + longest_s)
    which, following = pairs_in_spans(low, np.minimum(high, low + MOST_CANDIDATES))
    a, b = earlier[which], later[following]
    ordered = (heads.clock_s[b] > heads.clock_s[a]) & (tails.clock_s[b] > tails.clock_s[a])
    near = np.abs(heads.place[b, 1] - tails.place[a, 1]) < 1.5
    return a[ordered & near], b[ordered & near]


def _swimming_cost(tails: _Ends, heads: _Ends, a: IntArray, b: IntArray, size_m: FloatArray) -> FloatArray:
    gap_s = (heads.clock_s[b] - tails.clock_s[a])[:, None]
    sd_a, sd_b = tails.speed_sd[a, None], heads.speed_sd[b, None]
    velocity = (tails.velocity[a] * sd_b**2 + heads.velocity[b] * sd_a**2) / (sd_a**2 + sd_b**2)
    speed_sd = sd_a * sd_b / np.hypot(sd_a, sd_b) + 0.05
    scale = np.array([1.0, 0.4])
    sd = np.hypot(0.04 + size_m[:, None] * [0.4, 0.1], speed_sd * scale * gap_s)
    miss = (heads.place[b] - tails.place[a] - velocity * gap_s) / sd
    turn = (heads.velocity[b] - tails.velocity[a]) / (np.sqrt(sd_a**2 + sd_b**2 + 0.06 * (1 + np.abs(gap_s))) * scale)
    return (miss**2).sum(1) + np.minimum((turn**2).sum(1), 6) + np.abs(gap_s[:, 0]) * 0.8


def _holding_cost(tails: _Ends, heads: _Ends, a: IntArray, b: IntArray, size_m: FloatArray) -> FloatArray:
    miss = (heads.place[b] - tails.place[a]) / (0.05 + size_m[:, None] * [0.6, 0.2])
    return (miss**2).sum(1) + 3 + np.log1p(np.abs(heads.clock_s[b] - tails.clock_s[a]) / 10)


def join_tracks(sightings: Sightings) -> Sightings:
    """The same sightings, with the pieces of each path under one track id."""
    tracks = Groups(sightings["track"])
    size_m = tracks.mean(sightings["length_m"], sightings["length_m"])
    contrast = tracks.mean(sightings["contrast"], sightings["length_m"])
    heads, tails = _ends(sightings, tracks, tracks.first), _ends(sightings, tracks, tracks.last)
    # Chance alignments of noise are faint and fitful; joining them would make fish out of nothing.
    clear = tracks.mean(sightings["contrast"] / sightings["floor"]) > CLEAR
    steady = tracks.sizes >= np.maximum(4, 0.6 * (sightings["frame"][tracks.last] - sightings["frame"][tracks.first]))
    sizeable = (size_m > SMALLEST_M) & (clear | steady)
    a, b = _pairs(tails, heads, sizeable, LONGEST_GAP_S)
    costs = _swimming_cost(tails, heads, a, b, np.maximum(size_m[a], size_m[b]))
    # One fish leaving the fan and another entering is not a break in a path.
    midway_m = tails.place[a, 0] + tails.velocity[a, 0] * np.maximum(heads.clock_s[b] - tails.clock_s[a], 0) / 2
    leaving = tails.at_edge[a] & (tails.velocity[a, 0] * tails.place[a, 0] > 0)
    costs += 4 * leaving + 6 * (np.abs(midway_m) > tails.half_fan_m[a])
    slow = [np.hypot(*ends.velocity.T) < HOLD_SPEED for ends in (tails, heads)]
    c, d = _pairs(tails, heads, sizeable & (size_m > 2 * SMALLEST_M) & (tracks.sizes >= 5), LONGEST_HOLD_S)
    held = ~tails.at_edge[c] & ~heads.at_edge[d] & slow[0][c] & slow[1][d]
    c, d = c[held], d[held]
    a, b = np.concatenate([a, c]), np.concatenate([b, d])
    costs = np.concatenate([costs, _holding_cost(tails, heads, c, d, np.maximum(size_m[c], size_m[d]))])
    costs += (np.log(size_m[a] / size_m[b]) / 0.4) ** 2 + np.minimum((np.log(contrast[a] / contrast[b]) / 0.3) ** 2, 5)
    labels = _chain(len(tracks), a, b, costs)[tracks.of] + 1
    # Where pieces overlap in time, the larger sighting of a frame is the fish.
    order = np.lexsort((-sightings["length_m"], sightings["clock_s"], labels))
    order = order[(np.diff(labels[order], prepend=-1) != 0) | (np.diff(sightings["clock_s"][order], prepend=-1) != 0)]
    joined = sightings.take(order)
    joined["track"] = labels[order]
    cut_false_turns(joined)
    return joined


def _chain(count: int, a: IntArray, b: IntArray, costs: FloatArray) -> IntArray:
    """For each track, the first track of its chain. The cheapest joins are made first."""
    before, continued = np.arange(count), set()
    likely = np.flatnonzero(costs < MAX_COST)
    for pair in likely[np.argsort(costs[likely], kind="stable")]:
        if a[pair] not in continued and before[b[pair]] == b[pair]:
            before[b[pair]] = a[pair]
            continued.add(a[pair])
    while not np.array_equal(before[before], before):
        before = before[before]
    return before
