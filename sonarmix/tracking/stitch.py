"""What tells whether two stretches of detections show one body: how the first ends, and how the second begins.

Stitch the linker's tracks with hindsight: cut them where they change body, and join the pieces of each path.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import BEYOND_M, CUT_LEFT, CUT_RIGHT, FULL_CONTRAST, Detections, is_track, joined
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.networks import affinity_network, columns, shipped_weights, soft

# An end is judged over a short and a long stretch, each of at least these seconds and detections.
STRETCHES = ((0.7, 3), (3.0, 9))
# A slope from a moment's detections is mostly noise, so it is shrunk towards rest.
SHRINK_S = 0.07
# The units in which distances and speeds are weighed, across the fan and along it.
UNIT_M, UNIT_M_S = np.array([0.15, 0.04]), np.array([0.3, 0.1])
BACK, ON = -1, 1
# Columns of `End.looks`.
LOG_LENGTH, LOG_CONTRAST = 0, 1


@dataclass(frozen=True)
class End:
    """A stretch of track, as seen from one of its ends. Places and velocities are (ends, 2)."""

    place: FloatArray
    velocity: FloatArray
    looks: FloatArray
    lie: FloatArray
    quality: FloatArray


def _whole_centres_m(detections: Detections, tracks: Groups) -> FloatArray:
    """Each detection's x. A body cut by one edge of the fan is placed from its other end."""
    left, right, cut = detections["x_min_m"], detections["x_max_m"], detections["cut"] & (CUT_LEFT | CUT_RIGHT)
    (usual_m,) = tracks.quantiles(right - left, np.ones(len(cut), bool), 0.75)
    hidden_m = np.maximum(usual_m[tracks.of] - (right - left), 0)
    return detections["x_m"] + hidden_m / 2 * (1 * (cut == CUT_RIGHT) - (cut == CUT_LEFT))


class Stretches:
    """Running sums along the tracks, from which any stretch's motion and looks follow by one subtraction."""

    def __init__(self, detections: Detections, tracks: Groups) -> None:
        self.detections, self.tracks, clock_s = detections, tracks, detections["clock_s"]
        self.age_s = clock_s - clock_s[tracks.first][tracks.of]
        # One clock that runs on from track to track, so that a single search finds every stretch.
        self.order_s = np.cumsum(tracks.steps(clock_s) + 1000 * tracks.starts)
        self.frame_s = float(np.ptp(clock_s) / max(np.ptp(detections["frame"]), 1)) or 0.15
        length_m, shared, cut = detections["length_m"], detections["shared"] != 0, detections["cut"] != 0
        place = np.stack([_whole_centres_m(detections, tracks), detections["y_m"]], axis=1).astype(np.float64)
        age_s, log_length = self.age_s[:, None], np.log(length_m + 0.05)
        self.looks = columns(
            log_length,
            np.log(detections["contrast"]),
            np.log(detections["thickness_m"]),
            np.log(detections["contrast"] / detections["floor"]),
            (detections["contrast"] + detections["bed"]) / 50,
            # A second echo has a brighter body in front of it, and a fish may have its echo behind.
            *(detections["ray"][:, side].max(axis=1) / FULL_CONTRAST for side in (BEYOND_M < 0, BEYOND_M > 0)),
        )
        lie = np.stack([np.cos(2 * detections["axis_rad"]), np.sin(2 * detections["axis_rad"])], axis=1)
        weight = (length_m * np.where(shared, 0.1, np.where(cut, 0.5, 1.0)))[:, None]
        weighed = [np.ones_like(age_s), age_s, age_s**2, place, age_s * place, place**2, self.looks, lie]
        weighed.append(log_length[:, None] ** 2)
        terms = np.hstack([weight * np.hstack(weighed), columns(shared, cut, np.log1p(detections["crowd"]))])
        self.sums = np.zeros((len(terms) + 1, terms.shape[1]))
        np.cumsum(terms, axis=0, out=self.sums[1:])

    def end(self, rows: IntArray, sense: int, stretch: tuple[float, int]) -> End:
        """The stretch that runs BACK or ON from each of these rows."""
        (seconds, fewest), own = stretch, self.tracks.of[rows]
        timely = np.searchsorted(self.order_s, self.order_s[rows] + sense * seconds) - (sense == ON)
        if sense == BACK:
            first, last = np.maximum(np.minimum(timely, rows - fewest + 1), self.tracks.first[own]), rows
        else:
            first, last = rows, np.minimum(np.maximum(timely, rows + fewest - 1), self.tracks.last[own])
        sums, count = self.sums[last + 1] - self.sums[first], (last - first + 1)[:, None]
        means, tallies = sums[:, 1:-3] / sums[:, :1], sums[:, -3:]
        time, squared, place, product, square, looks, lie, log_square = np.split(means, [1, 2, 4, 6, 8, -3, -1], axis=1)
        variance, covariance = np.maximum(squared - time**2, 0), product - time * place
        velocity = covariance / (variance + SHRINK_S**2)
        scatter = np.sqrt(np.maximum(square - place**2 - velocity * covariance, 0))
        restless = np.sqrt(np.maximum(log_square - looks[:, :1] ** 2, 0))
        lasted_s = self.age_s[last] - self.age_s[first]
        presence = count[:, 0] / (1 + lasted_s / self.frame_s)
        quality = columns(
            np.log(count),
            soft(np.sqrt(variance), 0.1),
            presence,
            soft(scatter / UNIT_M, 0.3),
            restless,
            tallies / count,
        )
        return End(place + velocity * (self.age_s[rows, None] - time), velocity, looks, lie, quality)

    def _tip(self, rows: IntArray, sense: int, heading: FloatArray) -> FloatArray:
        """The very last detection of a stretch: how near it is to the fan's edge, and how much track lies beyond it."""
        seen, far = self.detections, (self.tracks.first if sense == BACK else self.tracks.last)[self.tracks.of[rows]]
        x_m, half_fan_m, cut = seen["x_m"][rows], seen["fan_m"][rows] / 2, seen["cut"][rows]
        left, right = cut & CUT_LEFT != 0, cut & CUT_RIGHT != 0
        return columns(
            self.looks[rows, :4],
            heading * x_m / half_fan_m,
            soft(half_fan_m - np.abs(x_m), 0.3),
            np.where(heading > 0, right, left),
            np.where(heading > 0, left, right),
            seen["shared"][rows],
            np.log1p(np.abs(far - rows)).clip(max=4),
            soft(heading * (x_m - seen["x_m"][far]), 0.5),
            soft(seen["bed_variance"][rows], 30),
        )

    def pairs(self, earlier: IntArray, later: IntArray) -> FloatArray:
        """The affinity network's inputs, for stretches that end at `earlier` rows and begin at `later` ones.

        They are mirrored where need be so that the pair moves to the right: neither bank differs from the other.
        """
        seen = self.detections
        gap_s = (seen["clock_s"][later] - seen["clock_s"][earlier])[:, None]
        ends = [(self.end(earlier, BACK, stretch), self.end(later, ON, stretch)) for stretch in STRETCHES]
        heading = np.where(ends[-1][0].velocity[:, 0] + ends[-1][1].velocity[:, 0] < 0, -1.0, 1.0)
        mirror = np.stack([heading, np.ones_like(heading)], axis=1)
        parts = []
        for tail, head in ends:
            step, before, after = ((head.place - tail.place) * mirror, tail.velocity * mirror, head.velocity * mirror)
            parts += [
                soft((step - velocity * gap_s) / UNIT_M, 1) for velocity in (0, before, after, (before + after) / 2)
            ]
            parts += [soft(velocity / UNIT_M_S, 1) for velocity in (before, after, after - before)]
            parts += [head.looks - tail.looks, (head.looks + tail.looks)[:, [0, 2, 3, 5]], tail.quality, head.quality]
            parts += [tail.lie * mirror[:, ::-1], head.lie * mirror[:, ::-1], np.hypot(*(head.lie - tail.lie).T)]
        left, right, near, far = (
            seen[edge][later] - seen[edge][earlier] for edge in ("x_min_m", "x_max_m", "y_min_m", "y_max_m")
        )
        return columns(
            *parts,
            self._tip(earlier, BACK, heading),
            self._tip(later, ON, heading),
            soft(columns(np.where(heading > 0, right, -left), np.where(heading > 0, left, -right)), UNIT_M[0]),
            soft(columns(near, far), UNIT_M[1]),
            soft(gap_s, 0.3),
            soft(gap_s / self.frame_s - 1, 1),
            np.full(len(heading), np.log(self.frame_s)),
            np.log(columns(seen["fan_m"][earlier], seen["beam_width_m"][earlier])),
            seen["track"][earlier] == seen["track"][later],
        )


# The log odds that the stretch which ends at each earlier row, and that which begins at each later one, are one body.
Affinity = Callable[[Stretches, IntArray, IntArray], FloatArray]

# Smaller things are left as the linker gave them.
MIN_LENGTH_M = 0.15
# A track is cut at its weakest affinity within this many detections, if the log odds there are under that.
CUT_REACH, CUT_BELOW = 2, 0.3
# Sure joins are made first, because a longer piece shows better where it is going. These are their least log odds.
JOIN_ABOVE = (2.5, 0.0, -1.2)
MAX_GAP_S, MAX_OVERLAP_S, MAX_CANDIDATES = 10.0, 1.5, 200
# Noise lines up by chance, so a piece may bridge only this gap, and that much more for each of its detections.
BRIDGED_S = (1.5, 0.7)
# No fish moves farther in range than this, and that much more each second; nor across the fan than those.
REACH_ALONG, REACH_ACROSS = (0.4, 0.25), (1.2, 2.5)
# A fish that holds still fades into the background, and comes back where it vanished.
MAX_HOLD_S, HOLD_M_S, MIN_HOLDER_M = 600.0, 0.25, 0.3
PAIRS_AT_ONCE = 2048


def fitted_affinity(stretches: Stretches, earlier: IntArray, later: IntArray) -> FloatArray:
    return affinity_network(shipped_weights(), stretches.pairs(earlier, later))


def _affinities(affinity: Affinity, stretches: Stretches, earlier: IntArray, later: IntArray) -> FloatArray:
    parts = [slice(start, start + PAIRS_AT_ONCE) for start in range(0, len(earlier), PAIRS_AT_ONCE)]
    return np.concatenate([np.empty(0), *(affinity(stretches, earlier[part], later[part]) for part in parts)])


def _cut(detections: Detections, tracks: Groups, affinity: Affinity) -> IntArray:
    """A number for each piece. Fills in every detection's `affinity` to the one before."""
    later, affinities = np.flatnonzero(~tracks.starts), np.full(len(detections), np.inf)
    affinities[later] = detections["affinity"][later] = _affinities(
        affinity, Stretches(detections, tracks), later - 1, later
    )
    weakest, rows = affinities < CUT_BELOW, np.arange(len(affinities))
    for reach in range(1, CUT_REACH + 1):
        before, after = tracks.flanks(rows, reach)
        weakest &= affinities <= np.minimum(affinities[before], affinities[after])
    return np.cumsum(tracks.starts | weakest)


def _candidates(
    detections: Detections, tracks: Groups, picked: BoolArray, span_s: tuple[float, float]
) -> tuple[IntArray, IntArray]:
    """The last row of one picked track and the first of another, for all whose gap in time lies within the span."""
    clock_s, tails, heads = detections["clock_s"], tracks.last[picked], tracks.first[picked]
    heads = heads[np.argsort(clock_s[heads], kind="stable")]
    low, high = (np.searchsorted(clock_s[heads], clock_s[tails] + gap_s) for gap_s in span_s)
    which, following = pairs_in_spans(low, np.minimum(high, low + MAX_CANDIDATES))
    earlier, later = tails[which], heads[following]
    began, ended = tracks.first[tracks.of[earlier]], tracks.last[tracks.of[later]]
    likely = (clock_s[later] > clock_s[began]) & (clock_s[ended] > clock_s[earlier])
    gap_s, detections_of_lesser = (
        np.abs(clock_s[later] - clock_s[earlier]),
        np.minimum(earlier - began, ended - later) + 1,
    )
    likely &= np.minimum(gap_s, MAX_GAP_S) < BRIDGED_S[0] + BRIDGED_S[1] * detections_of_lesser
    gap_s = np.minimum(gap_s, 4)
    for name, (reach_m, speed_m_s) in (("y_m", REACH_ALONG), ("x_m", REACH_ACROSS)):
        likely &= np.abs(detections[name][later] - detections[name][earlier]) < reach_m + speed_m_s * gap_s
    return earlier[likely], later[likely]


def _holding_affinity(stretches: Stretches, earlier: IntArray, later: IntArray) -> FloatArray:
    """For a pause longer than any that the network has seen: the same place and looks, and at rest on both sides."""
    seen = stretches.detections
    tail, head = stretches.end(earlier, BACK, STRETCHES[0]), stretches.end(later, ON, STRETCHES[0])
    size_m = np.exp(np.maximum(tail.looks[:, LOG_LENGTH], head.looks[:, LOG_LENGTH]))
    miss = (head.place - tail.place) / (0.05 + size_m[:, None] * [0.6, 0.2])
    unlike = (head.looks - tail.looks)[:, [LOG_LENGTH, LOG_CONTRAST]] / [0.5, 0.4]
    waited = np.log1p((seen["clock_s"][later] - seen["clock_s"][earlier]) / 10)
    at_rest = np.maximum(np.hypot(*tail.velocity.T), np.hypot(*head.velocity.T)) < HOLD_M_S
    inside = (seen["cut"][earlier] | seen["cut"][later]) == 0
    return np.where(at_rest & inside, 3 - ((miss**2).sum(1) + (unlike**2).sum(1) + waited) / 2, -np.inf)


def _join(detections: Detections, pieces: IntArray, affinity: Affinity, least: float) -> tuple[Detections, IntArray]:
    tracks, clock_s = Groups(pieces), detections["clock_s"]
    stretches, size_m = Stretches(detections, tracks), tracks.mean(detections["length_m"], detections["length_m"])
    swimming = _candidates(detections, tracks, size_m > MIN_LENGTH_M, (-MAX_OVERLAP_S, MAX_GAP_S))
    holders = (size_m > MIN_HOLDER_M) & (tracks.sizes >= 5)
    holding = _candidates(detections, tracks, holders, (MAX_GAP_S, MAX_HOLD_S))
    earlier, later = np.concatenate([swimming, holding], axis=1)
    affinities = np.concatenate(
        [_affinities(affinity, stretches, *swimming), _affinities(_holding_affinity, stretches, *holding)]
    )
    # A path's next piece goes before its next but one.
    merit = np.minimum(affinities, 5) - np.log1p(np.abs(clock_s[later] - clock_s[earlier]))
    likely = np.flatnonzero(affinities > least)
    before, continued = np.arange(len(tracks)), set()
    for pair in likely[np.argsort(-merit[likely], kind="stable")].tolist():
        tail, head = tracks.of[earlier[pair]], tracks.of[later[pair]]
        if tail not in continued and before[head] == head:
            before[head], detections["affinity"][later[pair]] = tail, affinities[pair]
            continued.add(tail)
    if not continued:
        return detections, pieces
    while not np.array_equal(before[before], before):
        before = before[before]
    pieces = before[tracks.of]
    # Where pieces overlap in time, the larger detection of a frame is the fish.
    order = np.lexsort((-detections["length_m"], detections["shared"], clock_s, pieces))
    order = order[(np.diff(pieces[order], prepend=-1) != 0) | (np.diff(clock_s[order], prepend=-1) != 0)]
    return detections.take(order), pieces[order]


def stitch_tracks(detections: Detections, affinity: Affinity = fitted_affinity) -> Detections:
    """The detections again, track by track and in time order within each, with one track for each body's path."""
    tracks = Groups(detections["track"])
    sizeable = (tracks.mean(detections["length_m"], detections["length_m"]) > MIN_LENGTH_M)[tracks.of]
    if not sizeable.any():
        return detections
    bodies = detections.compress(sizeable)
    pieces = _cut(bodies, Groups(bodies["track"]), affinity)
    for least in JOIN_ABOVE:
        bodies, pieces = _join(bodies, pieces, affinity, least)
    bodies["track"], stitched = pieces + detections["track"].max() + 1, Groups(pieces)
    return joined([detections.compress(~sizeable), bodies.compress(is_track(bodies, stitched)[stitched.of])])
