"""Turn candidates into bodies, by two looks at each.

The first look is coarse. From any one glint, it says whether a body is there and where its middle, axis and ends are,
so the glints of one fish fall together and fish that touch fall apart. The second look is centred on that answer and
moves with it. It measures the body, and says what it looks like.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.detections import DETECTION, LOOKS, Detections, joined
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import helper, kernel
from sonarmix.tracking.networks import Weights, check_inputs, patch_network
from sonarmix.tracking.patches import (
    COARSE,
    EXTRAS,
    FINE,
    LAYERS,
    PROFILE,
    RAY_INPUTS,
    RAYS_M,
    SETTING,
    UNIT,
    Frames,
    Shape,
    cut_patches,
    read_profiles,
)

# What a network says of a patch after the log odds of LOOKS, in the patch's own mirrored axes. Distances are in units
# of ANSWER_M, and a step is the distance moved in the body's `lag_s`.
ANSWERS = ("left", "right", "across", "step_along", "step_across", "bend", "wave", "turn_sine", "turn_cosine", "head")
# It ends with its own mean errors in these.
ERRORS = ("left", "right", "length", "across", "step")
ANSWER_M, BEND_M, MIN_ERROR_M = 0.2, 0.03, 0.006
FIRST_ANSWER, FIRST_ERROR = len(LOOKS), len(LOOKS) + len(ANSWERS)
MIN_LENGTH_M = 0.03
# Small bodies within this distance of each other are a crowd. A frame keeps only so many, so that smolts cannot fill
# the memory.
SMALL_M, CROWD_M, MAX_SMALL = 0.22, 0.6, 24
# A body this likely is also looked for in the next frames, unless another lies within these limits of a `Look`.
LEADER_PROBABILITY, FOLLOWER_SAME = 0.8, (0.06, 0.55)
# Patches are read this many at a time, which keeps them in the processor's cache.
BATCH = 192


class Look(NamedTuple):
    """Describes one of the two looks. A body is kept if it is at least `min_probability` likely to be there.

    Two bodies are one if they are within `same_across_m` across, and within `same_along` of a length along.
    """

    name: str
    shape: Shape
    min_probability: float
    same_across_m: float
    same_along: float


LOOK_ORDER = (Look("coarse", COARSE, 0.15, 0.04, 0.25), Look("fine", FINE, 0.3, 0.055, 0.4))
# Is shown each look's bodies and their patches. Training takes its examples this way.
Watcher = Callable[[Look, Detections, IntArray], None]


def input_names(look: Look) -> list[str]:
    """Return the names of a look's inputs: the shape of its patch, its rays, and each figure of its setting."""
    return [f"patch[{len(look.shape.along_m)}, {len(look.shape.across_m)}, {LAYERS}]", f"rays[{RAY_INPUTS}]", *SETTING]


def bodies_at(candidates: np.ndarray, fan: Fan) -> Detections:
    """Return a body at each candidate: broadside on, still, and of no length."""
    bodies, beams = np.zeros(len(candidates), DETECTION), candidates["beam"].astype(np.intp)
    range_m, sines = fan.near_m + fan.cell_m * candidates["row"], fan.sines[beams]
    bodies["index"], bodies["axis_rad"] = candidates["index"], -np.arcsin(sines)
    bodies["x_m"], bodies["y_m"] = range_m * sines, range_m * fan.cosines[beams]
    return bodies


@helper
def _error_m(answer: float) -> float:
    return MIN_ERROR_M + 0.05 * math.exp(min(answer, 4.0))


@kernel
def _move(bodies: Detections, answers: FloatArray) -> None:
    """Give each body the place, shape and looks that the network answered."""
    for index in range(len(bodies)):
        body, logits, errors = bodies[index], answers[index, :FIRST_ANSWER], answers[index, FIRST_ERROR:]
        left, right, across, along_step, across_step, bend, wave, turn_sine, turn_cosine, head = answers[
            index, FIRST_ANSWER:FIRST_ERROR
        ]
        top, total = logits.max(), 0.0
        for logit in logits:
            total += math.exp(logit - top)
        for look in range(len(logits)):
            body["looks"][look] = logits[look] - top - math.log(total)
        mirror = -1.0 if body["x_m"] < 0 else 1.0
        axis = mirror * body["axis_rad"]
        cosine, sine, along = math.cos(axis), math.sin(axis), (left + right) / 2
        body["x_m"] += mirror * ANSWER_M * (along * cosine - across * sine)
        body["y_m"] += ANSWER_M * (along * sine + across * cosine)
        body["vx_m_s"] += mirror * ANSWER_M * (along_step * cosine - across_step * sine) / body["lag_s"]
        body["vy_m_s"] += ANSWER_M * (along_step * sine + across_step * cosine) / body["lag_s"]
        bearing = math.atan2(body["x_m"], body["y_m"])
        aspect = mirror * (axis + math.atan2(turn_sine, 1 + turn_cosine) / 2) + bearing
        body["axis_rad"] = (aspect + math.pi / 2) % math.pi - math.pi / 2 - bearing
        body["length_m"] = max(ANSWER_M * (right - left), MIN_LENGTH_M)
        body["bend_m"], body["wave_m"], body["head"] = BEND_M * bend, mirror * BEND_M * wave, mirror * head
        body["left_error_m"], body["right_error_m"] = (
            _error_m(errors[int(mirror < 0)]),
            _error_m(errors[int(mirror > 0)]),
        )
        body["length_error_m"], body["across_error_m"] = _error_m(errors[2]), _error_m(errors[3])
        body["speed_error_m_s"] = _error_m(errors[4]) / body["lag_s"]


@helper
def _repeats(kept: Detections, other: Detections, across_m: float, along: float) -> bool:
    """Return whether `other` is the body `kept` seen again, or a piece of it."""
    dx, dy = other["x_m"] - kept["x_m"], other["y_m"] - kept["y_m"]
    if abs(dy) > 0.8:
        return False
    longer, shorter = (kept, other) if kept["length_m"] > other["length_m"] else (other, kept)
    cosine, sine = math.cos(longer["axis_rad"]), math.sin(longer["axis_rad"])
    if shorter["length_m"] > 0.35 and abs(math.sin(kept["axis_rad"] - other["axis_rad"])) > 0.6:
        return False
    reach_m = max(along * longer["length_m"], (longer["length_m"] - shorter["length_m"]) / 2, 0.07)
    unsure_m = min(max(kept["across_error_m"], other["across_error_m"]), across_m)
    return abs(dx * cosine + dy * sine) < reach_m and abs(dy * cosine - dx * sine) < across_m + unsure_m


@kernel
def _distinct(bodies: Detections, order: IntArray, across_m: float, along: float) -> BoolArray:
    """Return which bodies to keep, and count the crowd round each. `order` is by frame, and then surest first."""
    keep, first = np.zeros(len(bodies), np.bool_), 0
    while first < len(order):
        stop, small = first, 0
        while stop < len(order) and bodies[order[stop]]["index"] == bodies[order[first]]["index"]:
            keep[order[stop]] = True
            for rank in range(first, stop):
                if keep[order[rank]] and _repeats(bodies[order[rank]], bodies[order[stop]], across_m, along):
                    keep[order[stop]] = False
                    break
            stop += 1
        for own in order[first:stop]:
            body, crowd = bodies[own], 0
            for near in order[first:stop] if keep[own] else order[:0]:
                other = bodies[near]
                apart_m = max(abs(other["x_m"] - body["x_m"]) - body["length_m"] / 2, abs(other["y_m"] - body["y_m"]))
                crowd += keep[near] and near != own and other["length_m"] < SMALL_M and apart_m < CROWD_M
            body["crowd"] = max(body["crowd"], crowd)
        for own in order[first:stop]:
            if keep[own] and bodies[own]["length_m"] < SMALL_M:
                small += 1
                keep[own] = small <= MAX_SMALL
        first = stop
    return keep


def _take_look(
    look: Look, bodies: Detections, sight: tuple[Frames, Fan], weights: Weights, watch: Watcher | None
) -> Detections:
    size = look.shape.size
    if watch is None:
        check_inputs(weights, look.name, input_names(look))
    for start in range(0, len(bodies), BATCH):
        part = bodies[start : start + BATCH]
        cut = np.empty((len(part), size + EXTRAS), np.int8)
        cut_patches(*sight, look.shape, part, cut)
        if watch:
            watch(look, part, cut)
        # A look that is still being trained has no weights.
        if watch is None or f"{look.name}.inputs" in weights:
            patches, extras = (np.multiply(own, np.float32(1 / UNIT)) for own in (cut[:, :size], cut[:, size:]))
            _move(part, patch_network(weights, look.name, patches, extras))
            # The darkest band behind the body's middle.
            rays = extras[:, : 12 * len(RAYS_M)].reshape(len(part), len(RAYS_M), 12)
            part["shadow"] = -rays[:, 2:6, 6:].sum(axis=1).min(axis=1) / 8
    probability = -np.expm1(bodies["looks"][:, 0])
    likely = np.flatnonzero(probability >= look.min_probability)
    sureness = probability * np.sqrt(bodies["length_m"] / (bodies["length_error_m"] + 0.02))
    order = likely[np.lexsort((-sureness[likely], bodies["index"][likely]))]
    return bodies.compress(_distinct(bodies, order, look.same_across_m, look.same_along))


def _with_followers(bodies: Detections, frames: Frames) -> Detections:
    """Return the bodies, and each plain one again where it should be in the frames on either side, if none is there.

    A fish that is too faint to give a candidate in every frame is so still looked at in most.
    """
    leaders = bodies.compress(
        (bodies["looks"][:, 0] < math.log(1 - LEADER_PROBABILITY)) & (bodies["length_m"] > SMALL_M)
    )
    if not len(leaders):
        return bodies
    searched, times_s = np.flatnonzero(frames.searched), frames.times_s[len(frames.before) :]
    followers = joined([leaders, leaders])
    place = np.searchsorted(searched, followers["index"]) + np.repeat([-1, 1], len(leaders))
    index = searched[place.clip(0, len(searched) - 1)]
    gap_s = times_s[index] - times_s[followers["index"]]
    followers["x_m"] += gap_s * followers["vx_m_s"]
    followers["y_m"] += gap_s * followers["vy_m_s"]
    followers["index"] = index
    both = joined([bodies, followers.compress((gap_s != 0) & (np.abs(gap_s) < 1))])
    order = np.argsort(both["index"], kind="stable")
    keep = _distinct(both, order, *FOLLOWER_SAME)
    keep[: len(bodies)] = True
    return both.take(order[keep[order]])


def detect_bodies(
    candidates: np.ndarray, frames: Frames, fan: Fan, weights: Weights, watch: Watcher | None = None
) -> Detections:
    """Return the bodies that the candidates belong to, in frame order, with all but their frames and times."""
    coarse, fine = LOOK_ORDER
    bodies = _take_look(coarse, bodies_at(candidates, fan), (frames, fan), weights, watch)
    if len(bodies):
        bodies = _take_look(fine, _with_followers(bodies, frames), (frames, fan), weights, watch)
    if not len(bodies):
        return bodies
    read_profiles(frames, fan, PROFILE, bodies)
    range_m, far_m = np.hypot(bodies["x_m"], bodies["y_m"]), fan.near_m + fan.cell_m * (len(frames.background) - 1)
    bodies["beam_width_m"] = range_m * max(fan.beam_width_rad, fan.spacing_rad)
    bodies["fan_m"] = np.maximum(bodies["y_m"], 0.1) * (2 * abs(fan.sines[0] / fan.cosines[0]) + fan.spacing_rad)
    bodies["range_margin_m"] = np.minimum(range_m - fan.near_m, far_m - range_m)
    return bodies
