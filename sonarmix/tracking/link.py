"""Link detections in neighbouring frames into tracklets, wherever there is no doubt that they show one body.

A small network judges each pair. Where two bodies could be mistaken for each other the link is left open, and `stitch`
decides with hindsight.
"""

from collections.abc import Iterator

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import Detections, edge_margin_m, looks_of, wrapped
from sonarmix.tracking.groups import pairs_in_spans
from sonarmix.tracking.networks import Inputs, Weights, answers, each, each_soft, log, prefixed, soft

# A link may pass over frames in which the body was missed, up to this many steps and seconds.
MAX_STEPS, MAX_GAP_S = 3, 1.3
# No body moves farther than this, and that much more each second: in range, and across the fan.
REACH_ALONG, REACH_ACROSS = (0.16, 0.6), (0.25, 2.0)
# In log odds: a link is made from here up, if it leads its rivals by that much. Under the last, it is no rival.
SURE, LEAD, RIVAL = 1.0, 1.8, -1.0
ROWS_AT_ONCE = 2048


def nearby_pairs(seen: Detections, tails: IntArray, heads: IntArray, steps: int) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield batches of rows from `tails`, and of the rows from `heads` that lie within their reach `steps` later."""
    place, clock_s, x_m, length_m = 1000.0 * seen["step"] + seen["y_m"], seen["clock_s"], seen["x_m"], seen["length_m"]
    heads = heads[np.argsort(place[heads], kind="stable")]
    places = place[heads]
    for start in range(0, len(tails), ROWS_AT_ONCE):
        own = tails[start : start + ROWS_AT_ONCE]
        reach_m = REACH_ALONG[0] + REACH_ALONG[1] * np.minimum(steps * seen["lag_s"][own], MAX_GAP_S)
        spans = (np.searchsorted(places, place[own] + 1000 * steps + sign * reach_m) for sign in (-1, 1))
        which, other = pairs_in_spans(*spans)
        earlier, later = own[which], heads[other]
        gap_s, longer_m = clock_s[later] - clock_s[earlier], np.maximum(length_m[earlier], length_m[later])
        near = np.abs(x_m[later] - x_m[earlier]) < REACH_ACROSS[0] + REACH_ACROSS[1] * gap_s + longer_m / 2
        near &= gap_s < MAX_GAP_S
        yield earlier[near], later[near]


def _alone(seen: Detections, heading: FloatArray) -> Inputs:
    sizes = {
        name: seen[name] for name in ("length_m", "clarity", "length_error_m", "across_error_m", "speed_error_m_s")
    }
    return {
        **each(log, **sizes),
        **looks_of(seen),
        **each_soft(0.2, onward_m_s=heading * seen["vx_m_s"], to_edge_m=edge_margin_m(seen)),
        "head": soft(heading * seen["head"], 1),
    }


def link_inputs(detections: Detections, earlier: IntArray, later: IntArray) -> Inputs:
    """Return the link network's inputs for pairs of rows, mirrored so that each pair moves to the right."""
    one, two = detections.take(earlier), detections.take(later)
    gap_s = (two["clock_s"] - one["clock_s"]).astype(np.float32)
    heading = np.where(one["vx_m_s"] + two["vx_m_s"] < 0, np.float32(-1), np.float32(1))
    turn_rad = wrapped(two["axis_rad"] - one["axis_rad"])
    cosine, sine = np.cos(one["axis_rad"] + turn_rad / 2), np.sin(one["axis_rad"] + turn_rad / 2)
    inputs: Inputs = {}
    for name, shares in (("rest", (0, 0)), ("before", (1, 0)), ("after", (0, 1)), ("mean", (0.5, 0.5))):
        dx, dy = (
            two[place] - one[place] - gap_s * (shares[0] * one[speed] + shares[1] * two[speed])
            for place, speed in (("x_m", "vx_m_s"), ("y_m", "vy_m_s"))
        )
        misses_m = {"along_m": np.abs(dx * cosine + dy * sine) / 3, "aside_m": np.abs(dy * cosine - dx * sine)}
        inputs |= prefixed(f"miss_at_{name}", each_soft(0.02, **misses_m))
    changes = {name: np.abs(two[name] - one[name]) for name in ("vx_m_s", "vy_m_s")}
    return {
        **inputs,
        **prefixed("change", each_soft(0.1, turn_rad=np.abs(turn_rad), **changes)),
        **prefixed("change", {name: np.abs(log(two[name] / one[name])) for name in ("length_m", "contrast")}),
        **prefixed("tail", _alone(one, heading)),
        **prefixed("head", _alone(two, heading)),
        **each(log, gap_s=gap_s, steps=two["step"] - one["step"], beam_width_m=one["beam_width_m"]),
        "crowd": np.log1p(one["crowd"] + two["crowd"]),
    }


def clear_winners(earlier: IntArray, later: IntArray, merit: FloatArray, lead: float) -> BoolArray:
    """Return which pairs beat, by `lead`, every other pair that shares their earlier or their later row."""
    wins = np.ones(len(merit), bool)
    for rows in (earlier, later):
        order = np.lexsort((-merit, rows))
        first, last = np.diff(rows[order], prepend=-1) != 0, np.diff(rows[order], append=-1) != 0
        wins[order] &= first & (last | (-np.diff(merit[order], append=0) >= lead))
    return wins


def chain_starts(before: IntArray) -> IntArray:
    """Return the first member of each member's chain, given the member before each, which for a first is itself."""
    while not np.array_equal(further := before[before], before):
        before = further
    return before


def link_detections(detections: Detections, weights: Weights) -> IntArray:
    """Return the number of each detection's tracklet, and fill in the `affinity` of each link.

    The detections must be in time order.
    """
    before, (has_next, has_last) = np.arange(len(detections)), np.zeros((2, len(detections)), bool)
    for steps in range(1, MAX_STEPS + 1):
        rivals = []
        for earlier, later in nearby_pairs(detections, np.flatnonzero(~has_next), np.flatnonzero(~has_last), steps):
            if len(earlier):
                odds = answers(weights, "link", link_inputs(detections, earlier, later))[:, 0]
                rivals.append([part[odds > RIVAL] for part in (earlier, later, odds)])
        if rivals:
            earlier, later, odds = map(np.concatenate, zip(*rivals, strict=True))
            sure = clear_winners(earlier, later, odds, LEAD) & (odds > SURE)
            before[later[sure]], detections["affinity"][later[sure]] = earlier[sure], odds[sure]
            # A link left in doubt must not be passed over, or one body would get two tracklets that take turns.
            has_next[earlier], has_last[later] = True, True
    return chain_starts(before)
