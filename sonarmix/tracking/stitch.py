"""Stitch tracklets into one track for each body's path, across shadows, meetings and pauses.

It goes by tracklet affinity: the log odds that two tracklets show one body, which a small network judges from how the
first ends and how the second begins.
"""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import LOOKS, Detections, edge_margin_m
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.link import chain_starts, clear_winners, link_detections
from sonarmix.tracking.networks import Inputs, Weights, answers, each, each_soft, log, prefixed, soft

# An end is judged from the detections this many places in from it, whose weights fade over a short and a long time.
PLACES, FADE_S = np.array([0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36]), {"short": 0.5, "long": 2.5}
# The detector's own velocities weigh as much as a path whose times have this SD.
DETECTED_S = 0.2
# The units in which distances and speeds are weighed, across the fan and along it.
UNIT_M, UNIT_M_S = np.array([0.12, 0.04], np.float32), np.array([0.25, 0.1], np.float32)

# A path is kinked where it lies this far from the line between the detections so many before and after, beyond what
# that much acceleration explains.
KINK_REACH, KINK_M, KINK_M_S2 = 3, 0.16, 0.6

# Smaller things are left as the linker gave them.
MIN_LENGTH_M = 0.13
# Sure joins come first, because a longer piece shows better where it is going. Each round has a least log odds, and
# a lead that a join must have over its rivals.
ROUNDS = ((1.5, 0.7), (0.3, 0.0), (-0.6, 0.0))
MAX_GAP_S, MAX_OVERLAP_S, MAX_CANDIDATES = 10.0, 1.5, 200
# Noise lines up by chance, so a piece may bridge only this gap, and that much more for each of its detections.
BRIDGED_S = (1.5, 0.7)
# No fish strays farther from its course than this, and that much more each second: across the fan, and along it.
REACH_M, REACH_M_S = np.array([0.65, 0.35], np.float32), np.array([0.2, 0.1], np.float32)
# A fish that holds still fades into the background, and comes back where it vanished.
MAX_HOLD_S, HOLD_M_S, MIN_HOLDER_M = 600.0, 0.25, 0.3
TRACKS_AT_ONCE = 512
# A track needs this many detections; or one fewer, if they are this long and more likely a fish than not.
MIN_DETECTIONS, PLAIN_M = 3, 0.3


@dataclass(frozen=True)
class Ends:
    """Describes one end of each of some tracklets.

    `place` and `velocity` have an (end, 2) array of x and y for each of FADE_S. `looks` is what should not change along
    one body's path, `quality` says how far the end can be trusted, and `sided` has what changes sign in a mirror.
    """

    rows: IntArray
    place: dict[str, FloatArray]
    velocity: dict[str, FloatArray]
    looks: Inputs
    quality: Inputs
    sided: Inputs


def _xy(name: str, pairs: FloatArray) -> Inputs:
    return prefixed(name, {"x": pairs[:, 0], "y": pairs[:, 1]})


def describe_ends(detections: Detections, rows: IntArray, far_rows: IntArray) -> Ends:
    """Describe the tracklets that run from `far_rows` to `rows`, as they are at `rows`."""
    sizes = np.abs(far_rows - rows) + 1
    near = detections.take(rows[:, None] + np.sign(far_rows - rows)[:, None] * np.minimum(PLACES, sizes[:, None] - 1))
    tip, since_s = near[:, 0], (near["clock_s"] - near["clock_s"][:, :1]).astype(np.float32)
    trust = (sizes[:, None] > PLACES) / (near["left_error_m"] + near["right_error_m"] + 0.03) ** 2
    places, speeds = (np.stack([near[x], near[y]], axis=-1) for x, y in (("x_m", "y_m"), ("vx_m_s", "vy_m_s")))
    place, velocity, quality = {}, {}, {}
    for name, fade_s in FADE_S.items():
        share = trust / (1 + (since_s / fade_s) ** 2) ** 2
        share /= share.sum(axis=1, keepdims=True)
        middle_s, middle = np.vecdot(share, since_s)[:, None], (share[:, None] @ places)[:, 0]
        variance = np.vecdot(share, (since_s - middle_s) ** 2)[:, None]
        slope = ((share * (since_s - middle_s))[:, None] @ places + DETECTED_S**2 * (share[:, None] @ speeds))[:, 0]
        velocity[name] = slope / (variance + DETECTED_S**2)
        place[name], quality[f"{name}_spread_s"] = middle - velocity[name] * middle_s, soft(variance[:, 0] ** 0.5, 0.1)

    def mean(values: FloatArray) -> FloatArray:
        return np.vecdot(share, values)

    looks = {name: mean(log(near[name])) for name in ("length_m", "contrast", "clarity")}
    looks |= {"shadow": mean(near["shadow"]), "lie": mean(np.cos(2 * near["axis_rad"]))}
    looks |= dict(zip(LOOKS, (share[:, None] @ np.exp(near["looks"]))[:, 0].T, strict=True))
    quality |= {
        **each(log, detections=sizes.clip(max=50), tip_length_m=tip["length_m"], tip_error_m=tip["length_error_m"]),
        **each(log, length_error_m=mean(near["length_error_m"]), speed_error_m_s=mean(near["speed_error_m_s"])),
        **each_soft(0.2, to_edge_m=edge_margin_m(tip), range_margin_m=tip["range_margin_m"].clip(max=1)),
        "crowd": np.log1p(mean(near["crowd"])),
    }
    sided = {
        "across_fan": 2 * tip["x_m"] / tip["fan_m"],
        "travel_m": soft(tip["x_m"] - detections["x_m"][far_rows], 0.5),
        "head": soft(mean(near["head"]), 1),
        "tilt": mean(np.sin(2 * near["axis_rad"])),
    }
    return Ends(rows, place, velocity, looks, quality, sided)


def stitch_inputs(seen: Detections, ends: tuple[Ends, Ends], earlier: IntArray, later: IntArray) -> Inputs:
    """Return the stitch network's inputs for pairs of a tail and a head, mirrored so that each moves to the right."""
    tails, heads = ends
    one, two = tails.rows[earlier], heads.rows[later]
    gap_s = (seen["clock_s"][two] - seen["clock_s"][one]).astype(np.float32)
    onward_m_s = tails.velocity["long"][earlier, 0] + heads.velocity["long"][later, 0]
    heading = np.where(onward_m_s < 0, np.float32(-1), np.float32(1))
    mirror = np.stack([heading, np.ones_like(heading)], axis=1)
    inputs: Inputs = {}
    for span in FADE_S:
        step = (heads.place[span][later] - tails.place[span][earlier]) * mirror
        before, after = tails.velocity[span][earlier] * mirror, heads.velocity[span][later] * mirror
        for name, velocity in (("rest", 0), ("before", before), ("after", after), ("mean", (before + after) / 2)):
            inputs |= _xy(f"{span}.miss_at_{name}", soft((step - velocity * gap_s[:, None]) / UNIT_M, 1))
        for name, velocity in (("before", before), ("after", after), ("change", after - before)):
            inputs |= _xy(f"{span}.velocity_{name}", soft(velocity / UNIT_M_S, 1))
    for name in tails.looks:
        first, second = tails.looks[name][earlier], heads.looks[name][later]
        inputs |= {f"change.{name}": np.abs(second - first), f"sum.{name}": second + first}
    for role, own, picked in (("tail", tails, earlier), ("head", heads, later)):
        inputs |= prefixed(role, {name: values[picked] for name, values in own.quality.items()})
        inputs |= prefixed(role, {name: heading * values[picked] for name, values in own.sided.items()})
    return {
        **inputs,
        "tip_step.x": soft(heading * (seen["x_m"][two] - seen["x_m"][one]), UNIT_M[0]),
        "tip_step.y": soft(seen["y_m"][two] - seen["y_m"][one], UNIT_M[1]),
        "gap_s": soft(gap_s, 0.3),
        "frames_missed": soft(seen["step"][two] - seen["step"][one] - 1, 1),
        **each(log, fan_m=seen["fan_m"][one], beam_width_m=seen["beam_width_m"][one]),
    }


def _holding_affinity(seen: Detections, ends: tuple[Ends, Ends], earlier: IntArray, later: IntArray) -> FloatArray:
    """Return the affinity across a pause longer than any that the network has seen: same place, same looks."""
    tails, heads = ends
    size_m = np.exp(np.maximum(tails.looks["length_m"][earlier], heads.looks["length_m"][later]))
    miss = (heads.place["short"][later] - tails.place["short"][earlier]) / (0.05 + size_m[:, None] * [0.6, 0.2])
    unlike = sum((heads.looks[name][later] - tails.looks[name][earlier]) ** 2 for name in ("length_m", "contrast"))
    waited = np.log1p((seen["clock_s"][heads.rows[later]] - seen["clock_s"][tails.rows[earlier]]) / 10)
    return 3 - ((miss**2).sum(axis=1) + unlike / 0.45**2 + waited) / 2


def _at_rest(ends: Ends) -> BoolArray:
    sizeable = (ends.looks["length_m"] > np.log(MIN_HOLDER_M)) & (ends.quality["detections"] > np.log(4.5))
    return sizeable & (np.hypot(*ends.velocity["short"].T) < HOLD_M_S) & (np.abs(ends.sided["across_fan"]) < 1)


def joinable(
    seen: Detections, ends: tuple[Ends, Ends], picked: tuple[IntArray, IntArray], span_s: tuple[float, float]
) -> tuple[IntArray, IntArray]:
    """Return the pairs of a picked tail and a picked head that are within reach, and within `span_s` of each other."""
    clock_s, last, first = seen["clock_s"], ends[0].rows, ends[1].rows
    tails, heads = picked[0], picked[1][np.argsort(clock_s[first[picked[1]]], kind="stable")]
    low, high = (np.searchsorted(clock_s[first[heads]], clock_s[last[tails]] + gap_s) for gap_s in span_s)
    which, following = pairs_in_spans(low, np.minimum(high, low + MAX_CANDIDATES))
    earlier, later = tails[which], heads[following]
    starts_s, ends_s, sizes = clock_s[first], clock_s[last], last - first + 1
    gap_s = np.minimum(np.abs(starts_s[later] - ends_s[earlier]), MAX_GAP_S)
    likely = (starts_s[later] > starts_s[earlier]) & (ends_s[later] > ends_s[earlier])
    likely &= gap_s < BRIDGED_S[0] + BRIDGED_S[1] * np.minimum(sizes[earlier], sizes[later])
    earlier, later = earlier[likely], later[likely]
    gap_s = (starts_s[later] - ends_s[earlier]).astype(np.float32)[:, None]
    step = ends[1].place["short"][later] - ends[0].place["short"][earlier]
    before, after = ends[0].velocity["long"][earlier] * gap_s, ends[1].velocity["long"][later] * gap_s
    # The body may have gone on at either velocity, or have rested, or anything between.
    low, high = np.minimum(np.minimum(before, after), 0), np.maximum(np.maximum(before, after), 0)
    likely = (np.maximum(low - step, step - high) < REACH_M + REACH_M_S * np.abs(gap_s).clip(max=3)).all(axis=1)
    return earlier[likely], later[likely]


def sizeable_ends(detections: Detections, tracks: Groups) -> tuple[Ends, Ends]:
    """Return the tails and the heads of the tracklets that are large enough to be stitched."""
    sizeable = tracks.mean(detections["length_m"], detections["length_m"]) > MIN_LENGTH_M
    first, last = tracks.first[sizeable], tracks.last[sizeable]
    return describe_ends(detections, last, first), describe_ends(detections, first, last)


def _likely_joins(detections: Detections, tracks: Groups, weights: Weights) -> tuple[IntArray, IntArray, FloatArray]:
    """Return the last and first rows of the pairs of tracklets that any round might join, and their affinities."""
    tails, heads = ends = sizeable_ends(detections, tracks)
    every, holders = np.arange(len(tails.rows)), (np.flatnonzero(_at_rest(tails)), np.flatnonzero(_at_rest(heads)))
    earlier, later = joinable(detections, ends, holders, (MAX_GAP_S, MAX_HOLD_S))
    parts = [(earlier, later, _holding_affinity(detections, ends, earlier, later))]
    for start in range(0, len(every), TRACKS_AT_ONCE):
        picked = every[start : start + TRACKS_AT_ONCE], every
        earlier, later = joinable(detections, ends, picked, (-MAX_OVERLAP_S, MAX_GAP_S))
        if len(earlier):
            odds = answers(weights, "stitch", stitch_inputs(detections, ends, earlier, later))[:, 0]
            parts.append((earlier, later, odds))
    earlier, later, odds = map(np.concatenate, zip(*parts, strict=True))
    likely = odds > ROUNDS[-1][0]
    return tails.rows[earlier[likely]], heads.rows[later[likely]], odds[likely]


def in_track_order(detections: Detections, labels: IntArray) -> Detections:
    """Return the detections labelled, in order of track and time. Of a track's two in one frame, the surer stays."""
    detections["track"] = labels
    order = np.lexsort((detections["length_error_m"] / detections["length_m"], detections["step"], labels))
    distinct = (np.diff(labels[order], prepend=-1) != 0) | (np.diff(detections["step"][order], prepend=-1) != 0)
    return detections.take(order[distinct])


def tracklets(detections: Detections, weights: Weights) -> Detections:
    """Return the detections linked, in order of tracklet and time, and cut wherever a path bends too sharply.

    Where two fish meet they show as one, and the linker may leave with the wrong one. A cut that was not needed is
    stitched up again.
    """
    detections = in_track_order(detections, link_detections(detections, weights))
    tracks, rows, clock_s = Groups(detections["track"]), np.arange(len(detections)), detections["clock_s"]
    before, after = tracks.flanks(rows, KINK_REACH)
    spans_s, kink_m = np.maximum([clock_s - clock_s[before], clock_s[after] - clock_s], 1e-3), np.zeros(len(rows))
    for values, weight in ((detections["x_m"], 1), (detections["y_m"], 2)):
        expected = (values[before] * spans_s[1] + values[after] * spans_s[0]) / spans_s.sum(axis=0)
        kink_m = np.hypot(kink_m, weight * (values - expected))
    sharpest = (kink_m > KINK_M + KINK_M_S2 * spans_s[0] * spans_s[1] / 2) & (detections["length_m"] > PLAIN_M)
    for reach in range(1, KINK_REACH + 1):
        before, after = tracks.flanks(rows, reach)
        sharpest &= kink_m >= np.maximum(kink_m[before], kink_m[after])
    # The detection at the bend may be of either fish, so it is left by itself.
    detections["track"] = np.cumsum(tracks.starts | sharpest | np.roll(sharpest, 1))
    return detections


def joined_up(detections: Detections, tracks: Groups, earlier: IntArray, later: IntArray) -> Detections:
    """Return the detections with the track of each `later` row carrying on that of its `earlier` row."""
    before = np.arange(len(tracks))
    before[tracks.of[later]] = tracks.of[earlier]
    return in_track_order(detections, chain_starts(before)[tracks.of])


def stitch_tracks(detections: Detections, weights: Weights) -> Detections:
    """Link and stitch detections that are in time order. Return those that form tracks, in order of track and time."""
    if not len(detections):
        return detections
    detections, joins = tracklets(detections, weights), None
    for least, lead in ROUNDS:
        if joins is None:
            tracks = Groups(detections["track"])
            joins = _likely_joins(detections, tracks, weights)
        earlier, later, odds = joins
        # A path's next piece goes before its next but one.
        gap_s = np.abs(detections["clock_s"][later] - detections["clock_s"][earlier])
        merit = np.minimum(odds, 5) - 2 * np.log1p(gap_s)
        chosen, free = np.zeros(len(odds), bool), np.flatnonzero(odds > least - lead)
        while (won := clear_winners(earlier[free], later[free], merit[free], lead) & (odds[free] > least)).any():
            chosen[free[won]] = True
            free = free[~np.isin(earlier[free], earlier[chosen]) & ~np.isin(later[free], later[chosen])]
        if chosen.any():
            detections["affinity"][later[chosen]] = odds[chosen]
            detections, joins = joined_up(detections, tracks, earlier[chosen], later[chosen]), None
    tracks = Groups(detections["track"])
    plain = (detections["length_m"] > PLAIN_M) & (detections["looks"][:, LOOKS.index("fish")] > np.log(0.5))
    return detections.compress((tracks.sizes + (tracks.mean(plain) == 1) >= MIN_DETECTIONS)[tracks.of])
