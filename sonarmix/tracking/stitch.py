"""Correct the linker's tracks with hindsight: cut them where they change body, and stitch the pieces of each path.

Both go by tracklet affinity: the log odds that two stretches of detections show one body, which a small network judges
from how the first ends and how the second begins.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import BEYOND_M, CUT_LEFT, CUT_RIGHT, FULL_CONTRAST, Detections, is_track, joined
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.networks import (
    Inputs,
    Weights,
    affinity_network,
    columns,
    each,
    each_soft,
    input_matrix,
    prefixed,
    shipped_weights,
    soft,
)

# An end is judged over a short and a long stretch, each of at least these seconds and detections.
STRETCHES = {"short": (0.7, 3), "long": (3.0, 9)}
# A slope from a moment's detections is mostly noise, so it is shrunk towards rest.
SHRINK_S = 0.07
# The units in which distances and speeds are weighed, across the fan and along it.
UNIT_M, UNIT_M_S = np.array([0.15, 0.04]), np.array([0.3, 0.1])
# The two ways in which a stretch may run from its end: back in time, or on.
BACK, ON = -1, 1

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


@dataclass(frozen=True)
class End:
    """Describes stretches of track, each as seen from one of its ends.

    `place` and `velocity` are (end, 2), for x and y. `looks` is the mean appearance, `lie` the mean cosine and sine of
    twice the axis's angle, and `quality` says how far all this can be trusted.
    """

    place: FloatArray
    velocity: FloatArray
    looks: Inputs
    lie: FloatArray
    quality: Inputs


def _whole_centres_m(detections: Detections, tracks: Groups) -> FloatArray:
    """Return each detection's x. A body cut by one edge of the fan is placed from its other end."""
    left, right, cut = detections["x_min_m"], detections["x_max_m"], detections["cut"] & (CUT_LEFT | CUT_RIGHT)
    (usual_m,) = tracks.quantiles(right - left, np.ones(len(cut), bool), 0.75)
    hidden_m = np.maximum(usual_m[tracks.of] - (right - left), 0)
    return detections["x_m"] + hidden_m / 2 * (1 * (cut == CUT_RIGHT) - (cut == CUT_LEFT))


def _xy(name: str, pairs: FloatArray) -> Inputs:
    """Return the two columns of `pairs` as inputs: across the fan, and along it."""
    return prefixed(name, {"x": pairs[:, 0], "y": pairs[:, 1]})


def _compare_ends(tail: End, head: End, gap_s: FloatArray, mirror: FloatArray) -> Inputs:
    """Return how well `head` carries on from `tail`: in place, velocity, appearance and the lie of the body."""
    step, before, after = (head.place - tail.place) * mirror, tail.velocity * mirror, head.velocity * mirror
    inputs: Inputs = {}
    for name, velocity in (("rest", 0), ("before", before), ("after", after), ("mean", (before + after) / 2)):
        inputs |= _xy(f"miss_at_{name}", soft((step - velocity * gap_s[:, None]) / UNIT_M, 1))
    for name, velocity in (("before", before), ("after", after), ("change", after - before)):
        inputs |= _xy(f"velocity_{name}", soft(velocity / UNIT_M_S, 1))
    summed = ("length", "thickness", "clarity", "in_front")
    return {
        **inputs,
        **prefixed("change", {name: head.looks[name] - tail.looks[name] for name in head.looks}),
        **prefixed("sum", {name: head.looks[name] + tail.looks[name] for name in summed}),
        **prefixed("tail", tail.quality),
        **prefixed("head", head.quality),
        **prefixed("tail", {"lie_cos": tail.lie[:, 0], "lie_sin": tail.lie[:, 1] * mirror[:, 0]}),
        **prefixed("head", {"lie_cos": head.lie[:, 0], "lie_sin": head.lie[:, 1] * mirror[:, 0]}),
        "lie_change": np.hypot(*(head.lie - tail.lie).T),
    }


class Stretches:
    """Holds running sums along the tracks, from which any stretch's motion and looks follow by one subtraction."""

    def __init__(self, detections: Detections, tracks: Groups) -> None:
        self.detections, self.tracks, clock_s = detections, tracks, detections["clock_s"]
        self.age_s = clock_s - clock_s[tracks.first][tracks.of]
        # One clock that runs on from track to track, so that a single search finds every stretch.
        self.order_s = np.cumsum(tracks.steps(clock_s) + 1000 * tracks.starts)
        self.frame_s = float(np.ptp(clock_s) / max(np.ptp(detections["frame"]), 1)) or 0.15
        length_m, shared, cut = detections["length_m"], detections["shared"] != 0, detections["cut"] != 0
        place = np.stack([_whole_centres_m(detections, tracks), detections["y_m"]], axis=1).astype(np.float64)
        age_s, log_length = self.age_s[:, None], np.log(length_m + 0.05)
        # Sizes and contrasts are logarithms.
        self.looks = each(
            np.asarray,
            length=log_length,
            contrast=np.log(detections["contrast"]),
            thickness=np.log(detections["thickness_m"]),
            clarity=np.log(detections["contrast"] / detections["floor"]),
            level=(detections["contrast"] + detections["bed"]) / 50,
            # A second echo has a brighter body in front of it, and a fish may have its echo behind.
            in_front=detections["ray"][:, BEYOND_M < 0].max(axis=1) / FULL_CONTRAST,
            behind=detections["ray"][:, BEYOND_M > 0].max(axis=1) / FULL_CONTRAST,
        )
        lie = np.stack([np.cos(2 * detections["axis_rad"]), np.sin(2 * detections["axis_rad"])], axis=1)
        weight = (length_m * np.where(shared, 0.1, np.where(cut, 0.5, 1.0)))[:, None]
        weighed = [
            np.ones_like(age_s),
            age_s,
            age_s**2,
            place,
            age_s * place,
            place**2,
            columns(*self.looks.values()),
            lie,
        ]
        weighed.append(log_length[:, None] ** 2)
        terms = np.hstack([weight * np.hstack(weighed), columns(shared, cut, np.log1p(detections["crowd"]))])
        self.sums = np.zeros((len(terms) + 1, terms.shape[1]))
        np.cumsum(terms, axis=0, out=self.sums[1:])

    def end(self, rows: IntArray, sense: int, stretch: tuple[float, int]) -> End:
        """Describe the stretch that runs BACK or ON from each row, for at least `stretch` seconds and detections."""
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
        quality = {
            "detections": np.log(count[:, 0]),
            "spread_s": soft(np.sqrt(variance[:, 0]), 0.1),
            "presence": presence,
            **_xy("scatter", soft(scatter / UNIT_M, 0.3)),
            "length_jitter": restless[:, 0],
            **dict(zip(("shared", "cut", "crowd"), (tallies / count).T, strict=True)),
        }
        place_now = place + velocity * (self.age_s[rows, None] - time)
        return End(place_now, velocity, dict(zip(self.looks, looks.T, strict=True)), lie, quality)

    def _tip(self, rows: IntArray, sense: int, heading: FloatArray) -> Inputs:
        """Describe a stretch's very last detection: how near it is to the fan's edge, and how much track it ends."""
        seen, far = self.detections, (self.tracks.first if sense == BACK else self.tracks.last)[self.tracks.of[rows]]
        x_m, half_fan_m, cut = seen["x_m"][rows], seen["fan_m"][rows] / 2, seen["cut"][rows]
        left, right = cut & CUT_LEFT != 0, cut & CUT_RIGHT != 0
        return {
            **{name: self.looks[name][rows] for name in ("length", "contrast", "thickness", "clarity")},
            "across_fan": heading * x_m / half_fan_m,
            "to_edge_m": soft(half_fan_m - np.abs(x_m), 0.3),
            "cut_ahead": np.where(heading > 0, right, left),
            "cut_behind": np.where(heading > 0, left, right),
            "shared": seen["shared"][rows],
            "track_detections": np.log1p(np.abs(far - rows)).clip(max=4),
            "track_travel_m": soft(heading * (x_m - seen["x_m"][far]), 0.5),
            "bed_variance": soft(seen["bed_variance"][rows], 30),
        }

    def pairs(self, earlier: IntArray, later: IntArray) -> Inputs:
        """Return the affinity network's inputs, for stretches that end at `earlier` rows and begin at `later` ones.

        They are mirrored where need be so that the pair moves to the right: neither bank differs from the other.
        """
        seen = self.detections
        gap_s = seen["clock_s"][later] - seen["clock_s"][earlier]
        ends = {name: (self.end(earlier, BACK, span), self.end(later, ON, span)) for name, span in STRETCHES.items()}
        heading = np.where(sum(end.velocity[:, 0] for end in ends["long"]) < 0, -1.0, 1.0)
        mirror = np.stack([heading, np.ones_like(heading)], axis=1)
        left, right, near, far = (
            seen[edge][later] - seen[edge][earlier] for edge in ("x_min_m", "x_max_m", "y_min_m", "y_max_m")
        )
        front, rear = np.where(heading > 0, right, -left), np.where(heading > 0, left, -right)
        return {
            **prefixed("short", _compare_ends(*ends["short"], gap_s, mirror)),
            **prefixed("long", _compare_ends(*ends["long"], gap_s, mirror)),
            **prefixed("tail", self._tip(earlier, BACK, heading)),
            **prefixed("head", self._tip(later, ON, heading)),
            **each_soft(UNIT_M[0], front_step_m=front, rear_step_m=rear),
            **each_soft(UNIT_M[1], near_step_m=near, far_step_m=far),
            "gap_s": soft(gap_s, 0.3),
            "frames_missed": soft(gap_s / self.frame_s - 1, 1),
            "frame_s": np.full(len(heading), np.log(self.frame_s)),
            **each(np.log, fan_m=seen["fan_m"][earlier], beam_width_m=seen["beam_width_m"][earlier]),
            "linked": seen["track"][earlier] == seen["track"][later],
        }


# The log odds that the stretch which ends at each earlier row, and that which begins at each later one, are one body.
Affinity = Callable[[Stretches, IntArray, IntArray], FloatArray]


def network_affinity(
    stretches: Stretches, earlier: IntArray, later: IntArray, weights: Weights | None = None
) -> FloatArray:
    """Return the affinity network's log odds for each pair, by the shipped weights unless others are given."""
    weights = weights or shipped_weights()
    return affinity_network(weights, input_matrix(weights, "affinity", stretches.pairs(earlier, later)))


def _affinities(affinity: Affinity, stretches: Stretches, earlier: IntArray, later: IntArray) -> FloatArray:
    """Return the affinity of each pair, worked out in batches to bound the memory."""
    parts = [slice(start, start + PAIRS_AT_ONCE) for start in range(0, len(earlier), PAIRS_AT_ONCE)]
    return np.concatenate([np.empty(0), *(affinity(stretches, earlier[part], later[part]) for part in parts)])


def _cut(detections: Detections, tracks: Groups, affinity: Affinity) -> IntArray:
    """Cut tracks where the affinity is weak, and return the number of each detection's piece.

    Also fills in every detection's `affinity` to the one before.
    """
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
    """Return pairs that might join: the last row of one picked track, and the first of another within `span_s`."""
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
    """Return the affinity across a pause longer than any that the network has seen.

    It asks for the same place and looks, and for rest on both sides.
    """
    seen = stretches.detections
    tail, head = stretches.end(earlier, BACK, STRETCHES["short"]), stretches.end(later, ON, STRETCHES["short"])
    size_m = np.exp(np.maximum(tail.looks["length"], head.looks["length"]))
    miss = (head.place - tail.place) / (0.05 + size_m[:, None] * [0.6, 0.2])
    unlike = np.stack([head.looks[name] - tail.looks[name] for name in ("length", "contrast")], axis=1) / [0.5, 0.4]
    waited = np.log1p((seen["clock_s"][later] - seen["clock_s"][earlier]) / 10)
    at_rest = np.maximum(np.hypot(*tail.velocity.T), np.hypot(*head.velocity.T)) < HOLD_M_S
    inside = (seen["cut"][earlier] | seen["cut"][later]) == 0
    return np.where(at_rest & inside, 3 - ((miss**2).sum(1) + (unlike**2).sum(1) + waited) / 2, -np.inf)


def _join(detections: Detections, pieces: IntArray, affinity: Affinity, least: float) -> tuple[Detections, IntArray]:
    """Join pieces whose affinity is over `least`, best first, and return the detections and pieces reordered."""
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


def stitch_tracks(detections: Detections, affinity: Affinity = network_affinity) -> Detections:
    """Return the detections with one track for each body's path, in order of track and then time."""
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
