"""Describe each track by one vector of named features, from which alone it is classified.

They are physical measurements, in units that mean the same on any sonar. A track that runs to the left is mirrored,
and nothing here says which way is upstream. Most are compressed by a logarithm or by `soft`. The names are stored with
the weights, so adding, renaming or moving a feature needs new training.
"""

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.detections import LOOKS, Detections, edge_margin_m, looks_of, wrapped
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.length import Lengths, sureness
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.networks import Inputs, each, each_soft, log, prefixed, soft

# A second echo lies up to this far behind its target. A companion may be that far behind the fish.
MAX_SOURCE_M, MAX_COMPANION_M = 2.5, 0.6
# Anything shorter is nobody's neighbour. Neighbours are sought for at most this many detections of a track.
MIN_NEIGHBOUR_M, MAX_COMPARED = 0.15, 16
# Weed occupies one square of water, this large both ways, in one spell of time after another, each this long.
SQUARE_M, SPELL_S = 0.4, 4.0
# The velocity along a path is taken over this many detections either way.
PATH_REACH = 3
# A bend or a yaw of this much is about the least that a tail beat gives.
BEAT_M = 0.003
# Two tracks that come nearest to the centre line within this time and distance might be of one fish.
RIVAL_S, RIVAL_M = 4.0, 0.8
# A track is at the line for about this long before and after it comes nearest.
AT_LINE_S = 1.0


def _appearance(seen: Detections, tracks: Groups, weights: FloatArray) -> Inputs:
    """Return what the detector took each body for, and how plainly it saw it."""
    inputs = prefixed("looks", {name: tracks.mean(values, weights) for name, values in looks_of(seen).items()})
    for index, name in enumerate(LOOKS):
        inputs[f"share.{name}"] = soft(tracks.mean(np.exp(seen["looks"][:, index])), 0.05)
    alive = (seen["looks"][:, LOOKS.index("fish")] - seen["looks"][:, LOOKS.index("debris")]).clip(-9, 9)
    low, high = tracks.quantiles(alive, np.ones(len(seen), bool), 0.2, 0.8)
    logs = {name: log(seen[name]) for name in ("clarity", "beam_width_m", "across_error_m", "speed_error_m_s", "lag_s")}
    return {
        **inputs,
        **{name: tracks.mean(values, weights) for name, values in logs.items()},
        **prefixed("alive", {"low": low, "high": high, "mean": tracks.mean(alive, weights)}),
        "shadow": soft(tracks.mean(seen["shadow"], weights), 0.05),
        "crowd": np.log1p(tracks.mean(seen["crowd"])),
        "flicker": soft(tracks.mean(np.abs(tracks.steps(log(seen["contrast"]))), weights), 0.05),
        "length_jitter": soft(tracks.mean(np.abs(tracks.steps(log(seen["length_m"]))), weights), 0.02),
    }


def _undulation(tracks: Groups, swings_m: Inputs, weights: FloatArray, heading: FloatArray) -> Inputs:
    """Return how each body's swings follow on from those of the frames before, which noise never does.

    A wave that travels down a swimmer turns its bend into an S and back, always in the same order.
    """
    inputs, rows = {}, np.arange(len(weights))
    yaw, bend, wave = (swings_m[name] / BEAT_M for name in ("yaw", "bend", "wave"))
    for lag in (1, 2, 3):
        before = tracks.flanks(rows, lag)[0]
        both = np.minimum(weights, weights[before]) * (rows - before == lag)
        products = {
            "bend": bend * bend[before],
            "wave": wave * wave[before],
            "yaw": yaw * yaw[before],
            "bend_to_wave": heading[tracks.of] * (bend[before] * wave - bend * wave[before]),
            "yaw_to_bend": heading[tracks.of] * (yaw[before] * bend - yaw * bend[before]),
        }
        for name, product in products.items():
            mean = tracks.mean(product, both)
            inputs[f"lag_{lag}.{name}"] = soft(mean, 1)
            if lag == 1:
                # Near 1 if the product keeps its sign, as it does in a steady beat.
                inputs[f"steadiness.{name}"] = np.abs(mean) / (tracks.mean(np.abs(product), both) + 0.5)
    return inputs


def _swimming(seen: Detections, tracks: Groups, weights: FloatArray, heading: FloatArray) -> Inputs:
    """Return each body's tail beat, and how it moves along its path. A stick may be bent and may rock, but slowly."""
    clock_s = seen["clock_s"]
    inputs: Inputs = {}
    swings_m: Inputs = {}
    yaw_m = np.cumsum(wrapped(tracks.steps(seen["axis_rad"])) * seen["length_m"] / 2, dtype=np.float64)
    before, after = tracks.flanks(np.arange(len(seen)), 1)
    flanked = np.minimum(weights, np.minimum(weights[before], weights[after])) * (after - before == 2)
    for name, values in (("yaw", yaw_m), ("bend", seen["bend_m"]), ("wave", seen["wave_m"]), ("range", seen["y_m"])):
        swings_m[name] = tracks.line(clock_s, values, weights)[1]
        sway_m = tracks.mean(np.abs(swings_m[name]), weights)
        quick_m = tracks.mean(np.abs(values - (values[before] + values[after]) / 2), flanked)
        inputs |= prefixed(name, each_soft(BEAT_M, sway_m=sway_m, quick_m=quick_m))
    inputs |= _undulation(tracks, swings_m, weights, heading)
    seconds = np.maximum(tracks.advance(clock_s, PATH_REACH), 0.01)
    vx, vy = (tracks.advance(seen[name], PATH_REACH) / seconds for name in ("x_m", "y_m"))
    mean_vx = tracks.mean(vx, weights)
    speeds = {
        "onward_m_s": heading * mean_vx,
        "detected_onward_m_s": heading * tracks.mean(seen["vx_m_s"], weights),
        "sideways_m_s": np.abs(tracks.mean(vy, weights)),
        "surge_m_s": tracks.mean(np.abs(vx - mean_vx[tracks.of]), weights),
        "disagreement_m_s": tracks.mean(np.hypot(vx - seen["vx_m_s"], vy - seen["vy_m_s"]), weights),
    }
    return {
        **inputs,
        **each_soft(0.05, **speeds),
        "fixed_bend_m": soft(np.abs(tracks.mean(seen["bend_m"], weights)), BEAT_M),
        "crab_rad": soft(tracks.mean(np.abs(wrapped(seen["axis_rad"] - np.arctan2(vy, vx))), weights), 0.05),
        "tilt": tracks.mean(np.abs(np.sin(seen["axis_rad"])), weights),
        "head_first": soft(heading * tracks.mean(seen["head"], weights), 0.5),
        "head_sureness": soft(tracks.mean(np.abs(seen["head"]), weights), 0.5),
    }


def _occupancy(seen: Detections, tracks: Groups) -> FloatArray:
    """Return, for each track, the share of the recording for which something shows along its path, as weed does."""
    sizeable = seen["length_m"] > SQUARE_M / 2
    column, row = (np.floor(seen[name][sizeable] / SQUARE_M).astype(np.int64) for name in ("x_m", "y_m"))
    spell = (seen["clock_s"][sizeable] / SPELL_S).astype(np.int64)
    spells = spell.max(initial=0) + 1
    _, square = np.unique(row * 1000 + column, return_inverse=True)
    visits = np.zeros(len(seen))
    # A passing fish may fall in two spells by itself.
    visits[sizeable] = np.maximum(np.bincount(np.unique(square * spells + spell) // spells)[square] - 2, 0)
    return tracks.mean(visits, sizeable) / max(spells - 2, 3)


def _path(seen: Detections, tracks: Groups, motion: Motion, heading: FloatArray, seconds: float) -> Inputs:
    """Return where each track began and ended, and how surely it was followed in between.

    A fish that passes comes from one edge of the fan and goes to the other. A piece of a path does not.
    """
    onward_m, clock_s = seen["x_m"] * heading[tracks.of], seen["clock_s"]
    inputs: Inputs = {}
    for name, rows, edge_s in (("first", tracks.first, 0), ("last", tracks.last, seconds)):
        end = seen.take(rows)
        distances_m = {"onward_m": onward_m[rows], "to_edge_m": edge_margin_m(end)}
        inputs |= prefixed(name, each_soft(0.1, range_margin_m=end["range_margin_m"].clip(max=1), **distances_m))
        inputs[f"{name}.across_fan"] = 2 * onward_m[rows] / end["fan_m"]
        inputs[f"{name}.spare_s"] = soft(np.abs(end["clock_s"] - edge_s).clip(max=3), 0.3)
        inputs[f"{name}.length_error_m"] = log(end["length_error_m"])
    missed, affinity = tracks.steps(seen["step"]), np.where(tracks.starts, 8, seen["affinity"].clip(max=8))
    beyond = tracks.sum(onward_m > 0)
    counts = {"detections": tracks.sizes, "before_line": tracks.sizes - beyond, "beyond_line": beyond}
    return {
        **inputs,
        **each(lambda count: np.log1p(count.clip(max=60)), **counts),
        **each_soft(0.2, rearmost_m=-tracks.max(-onward_m), foremost_m=tracks.max(onward_m)),
        **each_soft(
            0.2, longest_gap_s=tracks.max(tracks.steps(clock_s)), gap_at_line_s=tracks.steps(clock_s)[motion.row]
        ),
        **each(log, fan_m=motion.fan_m, seconds=motion.seconds.clip(0.1, 15)),
        "crossed": motion.side != 0,
        "presence": tracks.sizes / (tracks.sum(missed.clip(max=6)) + 1),
        "weakest_affinity": -tracks.max(-affinity),
        "mean_affinity": tracks.mean(affinity),
        "occupancy": soft(_occupancy(seen, tracks), 0.1),
    }


def _at_the_line(seen: Detections, tracks: Groups, motion: Motion, lengths: Lengths) -> Inputs:
    """Return how well each track was seen just before and after it came to the line, where a false join does harm."""
    clock_s, inputs = seen["clock_s"], {}
    since_s, gap_s, steps = clock_s - clock_s[motion.row][tracks.of], tracks.steps(clock_s), tracks.steps(seen["step"])
    step_s, near = (tracks.sum(gap_s) + 0.01) / (tracks.sum(steps) + 0.1), 1 / (1 + (since_s / AT_LINE_S) ** 2) ** 2
    for name, side in (("before", since_s < 0), ("after", since_s >= 0)):
        inputs[f"{name}.seen_s"] = soft(tracks.sum(near * side) * step_s, 0.1)
        inputs[f"{name}.fish"] = tracks.mean(np.exp(seen["looks"][:, LOOKS.index("fish")]), near * side)
        inputs[f"{name}.length_ratio"] = tracks.mean(log(seen["length_m"] / lengths.length_m[tracks.of]), near * side)
    jump_m = np.hypot(*(tracks.steps(seen[f"{axis}_m"]) - gap_s * seen[f"v{axis}_m_s"] for axis in "xy"))
    inputs["jump_m"] = soft(tracks.max(near * jump_m), 0.1)
    inputs["doubt"] = soft(tracks.max(near * ~tracks.starts / (1 + np.exp(seen["affinity"].clip(max=9)))), 0.03)
    inputs["lengths_away"] = soft(np.abs(motion.x_m) / lengths.length_m, 0.3)
    inputs["ends_here"] = (motion.side == 0) & (np.minimum(motion.row - tracks.first, tracks.last - motion.row) < 2)
    return prefixed("at_line", inputs)


def _compared(seen: Detections, own: IntArray, other: IntArray, size: FloatArray) -> Inputs:
    """Return how each detection in `own` differs from its neighbour in `other`."""
    one, two = seen.take(own), seen.take(other)
    range_m, other_m = (np.hypot(body["x_m"], body["y_m"]) for body in (one, two))
    gaps = {name: np.abs(one[name] - two[name]) for name in ("vx_m_s", "bend_m")}
    return {
        "behind_m": soft(range_m - other_m, 0.1),
        "apart_m": soft(np.abs(range_m - other_m), 0.05),
        "aside_m": soft(np.abs(one["x_m"] - two["x_m"] * range_m / other_m), 0.04),
        "contrast_ratio": log(one["contrast"] / two["contrast"]),
        "length_ratio": log(one["length_m"] / two["length_m"]),
        "detections_ratio": size[own] - size[other],
        "axis_gap_rad": soft(np.abs(wrapped(one["axis_rad"] - two["axis_rad"])), 0.03),
        "bend_gap_m": soft(gaps["bend_m"], BEAT_M),
        "speed_gap_m_s": soft(gaps["vx_m_s"], 0.05),
    }


def _company(seen: Detections, tracks: Groups) -> Inputs:
    """Compare each track with its likeliest source, were it a second echo, and with the nearest body.

    Sound that returns by way of the surface or the bed repeats a target, fainter and farther off, with exactly its
    bearing and its beat. A companion has those only roughly, and a piece of the same body lies in line with it.
    """
    length_m, contrast, size = seen["length_m"], seen["contrast"], log(tracks.sizes.clip(max=60))[tracks.of]
    range_m, bearing = np.hypot(seen["x_m"], seen["y_m"]), np.arctan2(seen["x_m"], seen["y_m"])
    place, sizeable = 1000.0 * seen["step"] + range_m, np.flatnonzero(length_m > MIN_NEIGHBOUR_M)
    sizeable = sizeable[np.argsort(place[sizeable], kind="stable")]
    kept, rows = tracks.evenly_spaced(MAX_COMPARED)
    spans = (np.searchsorted(place[sizeable], place[rows] + reach_m) for reach_m in (-MAX_SOURCE_M, MAX_COMPANION_M))
    which, other = pairs_in_spans(*spans)
    own, other = rows[which], sizeable[other]
    behind_m, aside_m = range_m[own] - range_m[other], np.abs(bearing[own] - bearing[other]) * range_m[own]
    slip, apart_m = aside_m / np.maximum(length_m[own], length_m[other]), np.hypot(behind_m, aside_m / 3)
    in_front = (behind_m > 0) & (slip < 0.4) & (length_m[other] > 0.6 * length_m[own])
    near = (own != other) & (apart_m < MAX_COMPANION_M)
    inputs = {"neighbours": np.log1p(np.bincount(kept.of[which[near]], minlength=len(tracks)) / kept.sizes)}
    for role, likely, cost in (
        ("source", in_front, slip + 0.3 * contrast[own] / contrast[other] + 0.05 * behind_m),
        ("nearest", near, apart_m),
    ):
        best = np.flatnonzero(likely)[Groups(which[likely]).argmin(cost[likely])]
        track = kept.of[which[best]]
        found = np.bincount(track, minlength=len(tracks))
        inputs[f"{role}.found"] = found / kept.sizes
        for name, values in _compared(seen, own[best], other[best], size).items():
            inputs[f"{role}.{name}"] = np.bincount(track, values, len(tracks)) / np.maximum(found, 1)
    return inputs


def _side_by_side(seen: Detections, tracks: Groups, own: IntArray, other: IntArray) -> Inputs:
    """Return how often each pair of tracks was detected in the same frame, and how far apart. One fish never is."""
    places = (tracks.of << 32) + seen["step"]
    pair, rows = pairs_in_spans(tracks.first[own], tracks.last[own] + 1)
    wanted = (other[pair] << 32) + seen["step"][rows]
    twins = np.searchsorted(places, wanted).clip(max=len(places) - 1)
    both = places[twins] == wanted
    count, gaps = np.bincount(pair, both, len(own)), {}
    for name in ("x_m", "y_m"):
        apart_m = np.bincount(pair, both * np.abs(seen[name][rows] - seen[name][twins]), len(own))
        gaps[name] = soft(apart_m / np.maximum(count, 1), 0.1)
    return prefixed("both", {"frames": np.log1p(count), "share": count / tracks.sizes[own], **gaps})


def _rival(seen: Detections, tracks: Groups, motion: Motion, lengths: Lengths) -> Inputs:
    """Compare each track with the one that came to the centre line most nearly at its own time and place."""
    clock_s = seen["clock_s"]
    at_s, sizeable = clock_s[motion.row], np.flatnonzero(lengths.length_m > MIN_NEIGHBOUR_M)
    sizeable = sizeable[np.argsort(at_s[sizeable], kind="stable")]
    own, other = pairs_in_spans(*(np.searchsorted(at_s[sizeable], at_s + sign * RIVAL_S) for sign in (-1, 1)))
    other = sizeable[other]
    ahead_m = np.abs(motion.x_m[own] - motion.x_m[other] - motion.velocity_x[own] * (at_s[own] - at_s[other]))
    aside_m = np.abs(motion.y_m[own] - motion.y_m[other])
    cost = aside_m + ahead_m / 4 + 0.1 * (motion.side[other] == 0)
    near, to_crossing = np.flatnonzero((own != other) & (cost < RIVAL_M)), np.full(len(tracks), RIVAL_M)
    crossing = near[motion.side[other[near]] != 0]
    np.minimum.at(to_crossing, own[crossing], cost[crossing])
    best = near[Groups(own[near]).argmin(cost[near])]
    own, other, began_s, ended_s = own[best], other[best], clock_s[tracks.first], clock_s[tracks.last]
    compared = {
        "found": 1.0,
        **_side_by_side(seen, tracks, own, other),
        **each_soft(0.08, ahead_m=ahead_m[best], aside_m=aside_m[best]),
        "crossed": motion.side[other] != 0,
        "same_way": np.sign(motion.velocity_x[own] * motion.velocity_x[other]),
        "together_s": soft(np.minimum(ended_s[own], ended_s[other]) - np.maximum(began_s[own], began_s[other]), 0.3),
        "detections_ratio": log(tracks.sizes[own] / tracks.sizes[other]),
        "length_ratio": log(lengths.length_m[own] / lengths.length_m[other]),
    }
    inputs = {name: np.zeros(len(tracks), np.float32) for name in compared}
    for name, values in compared.items():
        inputs[name][own] = values
    return prefixed("rival", inputs | {"to_any_that_crossed_m": to_crossing})


def track_features(detections: Detections, tracks: Groups, motion: Motion, lengths: Lengths, seconds: float) -> Inputs:
    """Return each feature of every track, for a recording of this many seconds."""
    heading = np.where(detections["x_m"][tracks.last] < detections["x_m"][tracks.first], -1.0, 1.0)
    weights = np.sqrt(sureness(detections))
    return {
        **each(log, length_m=lengths.length_m, length_cv=lengths.sd_m / lengths.length_m),
        "partial": lengths.partial,
        "profile": lengths.profile[:, 1::2],
        **_appearance(detections, tracks, weights),
        **_swimming(detections, tracks, weights, heading),
        **_path(detections, tracks, motion, heading, seconds),
        **_company(detections, tracks),
        **_at_the_line(detections, tracks, motion, lengths),
        **_rival(detections, tracks, motion, lengths),
    }
