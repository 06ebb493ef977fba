"""Mend the linker's tracks with hindsight: cut them where they change body, and join the pieces of each path."""

from collections.abc import Callable

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.bonds import BACK, LOG_CONTRAST, LOG_LENGTH, ON, STRETCHES, Stretches
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.networks import bond_network, shipped_weights
from sonarmix.tracking.sightings import Sightings, joined
from sonarmix.tracking.store import is_track

# The log odds that the stretch which ends at each earlier row, and that which begins at each later one, are one body.
Bond = Callable[[Stretches, IntArray, IntArray], FloatArray]

# Smaller things are left as the linker gave them.
SMALLEST_M = 0.15
# A track is cut at its weakest bond within this many sightings, if the log odds there are under that.
CUT_REACH, CUT_BELOW = 2, 0.3
# Sure joins are made first, because a longer piece shows better where it is going. These are their least log odds.
JOIN_ABOVE = (2.5, 0.0, -1.2)
LONGEST_GAP_S, LONGEST_OVERLAP_S, MOST_CANDIDATES = 10.0, 1.5, 200
# Noise lines up by chance, so a piece may bridge only this gap, and that much more for each of its sightings.
BRIDGED_S = (1.5, 0.7)
# No fish moves farther in range than this, and that much more each second; nor across the fan than those.
REACH_ALONG, REACH_ACROSS = (0.4, 0.25), (1.2, 2.5)
# A fish that holds still fades into the background, and comes back where it vanished.
LONGEST_HOLD_S, HOLD_M_S, SMALLEST_HOLDER_M = 600.0, 0.25, 0.3
PAIRS_AT_ONCE = 2048


def fitted_bond(stretches: Stretches, earlier: IntArray, later: IntArray) -> FloatArray:
    return bond_network(shipped_weights(), stretches.pairs(earlier, later))


def _bonds(bond: Bond, stretches: Stretches, earlier: IntArray, later: IntArray) -> FloatArray:
    parts = [slice(start, start + PAIRS_AT_ONCE) for start in range(0, len(earlier), PAIRS_AT_ONCE)]
    return np.concatenate([np.empty(0), *(bond(stretches, earlier[part], later[part]) for part in parts)])


def _cut(sightings: Sightings, tracks: Groups, bond: Bond) -> IntArray:
    """A number for each piece. Fills in every sighting's `bond` to the one before."""
    later, bonds = np.flatnonzero(~tracks.starts), np.full(len(sightings), np.inf)
    bonds[later] = sightings["bond"][later] = _bonds(bond, Stretches(sightings, tracks), later - 1, later)
    weakest, rows = bonds < CUT_BELOW, np.arange(len(bonds))
    for reach in range(1, CUT_REACH + 1):
        before, after = tracks.flanks(rows, reach)
        weakest &= bonds <= np.minimum(bonds[before], bonds[after])
    return np.cumsum(tracks.starts | weakest)


def _candidates(
    sightings: Sightings, tracks: Groups, picked: BoolArray, span_s: tuple[float, float]
) -> tuple[IntArray, IntArray]:
    """The last row of one picked track and the first of another, for all whose gap in time lies within the span."""
    clock_s, tails, heads = sightings["clock_s"], tracks.last[picked], tracks.first[picked]
    heads = heads[np.argsort(clock_s[heads], kind="stable")]
    low, high = (np.searchsorted(clock_s[heads], clock_s[tails] + gap_s) for gap_s in span_s)
    which, following = pairs_in_spans(low, np.minimum(high, low + MOST_CANDIDATES))
    earlier, later = tails[which], heads[following]
    began, ended = tracks.first[tracks.of[earlier]], tracks.last[tracks.of[later]]
    likely = (clock_s[later] > clock_s[began]) & (clock_s[ended] > clock_s[earlier])
    gap_s, sightings_of_lesser = (
        np.abs(clock_s[later] - clock_s[earlier]),
        np.minimum(earlier - began, ended - later) + 1,
    )
    likely &= np.minimum(gap_s, LONGEST_GAP_S) < BRIDGED_S[0] + BRIDGED_S[1] * sightings_of_lesser
    gap_s = np.minimum(gap_s, 4)
    for name, (reach_m, speed_m_s) in (("y_m", REACH_ALONG), ("x_m", REACH_ACROSS)):
        likely &= np.abs(sightings[name][later] - sightings[name][earlier]) < reach_m + speed_m_s * gap_s
    return earlier[likely], later[likely]


def _holding_bond(stretches: Stretches, earlier: IntArray, later: IntArray) -> FloatArray:
    """For a pause longer than any that the network has seen: the same place and looks, and at rest on both sides."""
    seen = stretches.sightings
    tail, head = stretches.end(earlier, BACK, STRETCHES[0]), stretches.end(later, ON, STRETCHES[0])
    size_m = np.exp(np.maximum(tail.looks[:, LOG_LENGTH], head.looks[:, LOG_LENGTH]))
    miss = (head.place - tail.place) / (0.05 + size_m[:, None] * [0.6, 0.2])
    unlike = (head.looks - tail.looks)[:, [LOG_LENGTH, LOG_CONTRAST]] / [0.5, 0.4]
    waited = np.log1p((seen["clock_s"][later] - seen["clock_s"][earlier]) / 10)
    at_rest = np.maximum(np.hypot(*tail.velocity.T), np.hypot(*head.velocity.T)) < HOLD_M_S
    inside = (seen["cut"][earlier] | seen["cut"][later]) == 0
    return np.where(at_rest & inside, 3 - ((miss**2).sum(1) + (unlike**2).sum(1) + waited) / 2, -np.inf)


def _join(sightings: Sightings, pieces: IntArray, bond: Bond, least: float) -> tuple[Sightings, IntArray]:
    tracks, clock_s = Groups(pieces), sightings["clock_s"]
    stretches, size_m = Stretches(sightings, tracks), tracks.mean(sightings["length_m"], sightings["length_m"])
    swimming = _candidates(sightings, tracks, size_m > SMALLEST_M, (-LONGEST_OVERLAP_S, LONGEST_GAP_S))
    holders = (size_m > SMALLEST_HOLDER_M) & (tracks.sizes >= 5)
    holding = _candidates(sightings, tracks, holders, (LONGEST_GAP_S, LONGEST_HOLD_S))
    earlier, later = np.concatenate([swimming, holding], axis=1)
    bonds = np.concatenate([_bonds(bond, stretches, *swimming), _bonds(_holding_bond, stretches, *holding)])
    # A path's next piece goes before its next but one.
    merit = np.minimum(bonds, 5) - np.log1p(np.abs(clock_s[later] - clock_s[earlier]))
    likely = np.flatnonzero(bonds > least)
    before, continued = np.arange(len(tracks)), set()
    for pair in likely[np.argsort(-merit[likely], kind="stable")].tolist():
        tail, head = tracks.of[earlier[pair]], tracks.of[later[pair]]
        if tail not in continued and before[head] == head:
            before[head], sightings["bond"][later[pair]] = tail, bonds[pair]
            continued.add(tail)
    if not continued:
        return sightings, pieces
    while not np.array_equal(before[before], before):
        before = before[before]
    pieces = before[tracks.of]
    # Where pieces overlap in time, the larger sighting of a frame is the fish.
    order = np.lexsort((-sightings["length_m"], sightings["shared"], clock_s, pieces))
    order = order[(np.diff(pieces[order], prepend=-1) != 0) | (np.diff(clock_s[order], prepend=-1) != 0)]
    return sightings.take(order), pieces[order]


def mend_tracks(sightings: Sightings, bond: Bond = fitted_bond) -> Sightings:
    """The sightings again, track by track and in time order within each, with one track for each body's path."""
    tracks = Groups(sightings["track"])
    sizeable = (tracks.mean(sightings["length_m"], sightings["length_m"]) > SMALLEST_M)[tracks.of]
    if not sizeable.any():
        return sightings
    bodies = sightings.compress(sizeable)
    pieces = _cut(bodies, Groups(bodies["track"]), bond)
    for least in JOIN_ABOVE:
        bodies, pieces = _join(bodies, pieces, bond, least)
    bodies["track"], mended = pieces + sightings["track"].max() + 1, Groups(pieces)
    return joined([sightings.compress(~sizeable), bodies.compress(is_track(bodies, mended)[mended.of])])
