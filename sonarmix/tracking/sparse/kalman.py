"""One live track: a constant-velocity Kalman filter on each axis, in metres and seconds, and its usual looks."""

import math
from typing import Any

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.tracking.jit import helper
from sonarmix.tracking.sightings import Sightings

# SDs across the fan (with the river) and along it: of a new target's speed, and of its change in one second.
SPEED_SD = (0.9, 0.3)
SWERVE_SD = (0.35, 0.18)
# A squared distance, in SDs, beyond which a sighting cannot be the track's.
GATE = 13.0

# Each axis of `state` holds position, speed, and their covariance.
POSITION, SPEED, PP, PS, SS = 0, 1, 2, 3, 4
# `hits` counts the frames in which it was seen alone, and `alone_s` is the last. `home` is its sighting in this frame.
LIVE_TRACK = np.dtype(
    [(name, "i8") for name in ("id", "hits", "frame", "home")]
    + [(name, "f8") for name in ("seen_s", "alone_s", "length_m", "width_m", "depth_m", "area_m2", "contrast")]
)
# An array of LIVE_TRACK, or one of its records.
Live = Any


@helper
def area_m2(sighting: Sightings) -> float:
    return float(sighting["cells"]) * float(sighting["beam_m"]) * float(sighting["cell_m"])


@helper
def predict(state: FloatArray, index: int, axis: int, dt: float) -> tuple[float, float, float, float]:
    """The position after `dt` seconds, and the covariance of position and speed."""
    pp, ps, ss, swerve = state[index, axis, PP], state[index, axis, PS], state[index, axis, SS], SWERVE_SD[axis] ** 2
    return (
        state[index, axis, POSITION] + dt * state[index, axis, SPEED],
        pp + dt * (2 * ps + dt * (ss + dt * swerve / 3)),
        ps + dt * (ss + dt * swerve / 2),
        ss + dt * swerve,
    )


@helper
def _scatter(sighting: Sightings, length_m: float, axis: int) -> float:
    """Variance of a centre. It slides along the body when part of that is hidden or out of the fan."""
    if sighting["shared"]:
        return (0.2 * length_m) ** 2 if axis == 0 else (0.1 * length_m) ** 2
    seen = float(sighting["length_m"])
    slide = 0.06 * length_m + 0.35 * abs(seen - length_m) + (0.12 * seen if sighting["cut"] else 0.0)
    if axis == 0:
        return 0.02**2 + (0.3 * float(sighting["beam_m"])) ** 2 + (slide * math.cos(sighting["axis_rad"])) ** 2
    return 0.02**2 + (0.03 * seen) ** 2 + (slide * math.sin(sighting["axis_rad"])) ** 2


@helper
def cost(track: Live, state: FloatArray, index: int, sighting: Sightings) -> float:
    """Twice the negative log likelihood that the sighting belongs to the track, or infinity outside the gate."""
    dt, distance, spread = sighting["clock_s"] - track["seen_s"], 0.0, 1.0
    for axis in range(2):
        position, pp, _, _ = predict(state, index, axis, dt)
        variance = pp + _scatter(sighting, track["length_m"], axis)
        distance += (float(sighting["y_m"] if axis else sighting["x_m"]) - position) ** 2 / variance
        spread *= variance / 0.1**2
    if distance > GATE:
        return math.inf
    size = math.log((float(sighting["length_m"]) + 0.1) / (track["length_m"] + 0.1)) / (0.8 if sighting["cut"] else 0.4)
    level = math.log(float(sighting["contrast"]) / track["contrast"]) / 0.3
    # Big targets are rare, so one near where a big target was expected is unlikely to be another.
    rarity = 4 * math.log(1 + min(float(sighting["length_m"]), track["length_m"]) / 0.2)
    return distance + math.log(spread) + size**2 + min(level**2, 9.0) - rarity + 4 / math.sqrt(track["hits"])


@helper
def _learn_looks(track: Live, sighting: Sightings) -> None:
    """A body often shows less than its whole self, so a longer sighting is believed sooner than a shorter one."""
    track["hits"] += 1
    gain = max(1 / track["hits"], 0.5 if sighting["length_m"] > track["length_m"] else 0.25)
    track["length_m"] += gain * (float(sighting["length_m"]) - track["length_m"])
    track["width_m"] += gain * (float(sighting["x_max_m"]) - float(sighting["x_min_m"]) - track["width_m"])
    track["depth_m"] += gain * (float(sighting["y_max_m"]) - float(sighting["y_min_m"]) - track["depth_m"])
    track["area_m2"] += gain * (area_m2(sighting) - track["area_m2"])
    track["contrast"] += gain * (float(sighting["contrast"]) - track["contrast"])
    track["alone_s"] = sighting["clock_s"]


@helper
def update(track: Live, state: FloatArray, index: int, sighting: Sightings) -> None:
    for axis in range(2):
        seen = float(sighting["y_m"] if axis else sighting["x_m"])
        if track["hits"] == 0:
            position, speed, pp, ps, ss = seen, 0.0, 100.0, 0.0, SPEED_SD[axis] ** 2
        else:
            position, pp, ps, ss = predict(state, index, axis, sighting["clock_s"] - track["seen_s"])
            speed = state[index, axis, SPEED]
        variance = pp + _scatter(sighting, track["length_m"], axis)
        state[index, axis, POSITION] = position + pp / variance * (seen - position)
        state[index, axis, SPEED] = speed + ps / variance * (seen - position)
        state[index, axis, PP], state[index, axis, PS] = pp - pp * pp / variance, ps - pp * ps / variance
        state[index, axis, SS] = ss - ps * ps / variance
    if not sighting["shared"]:
        _learn_looks(track, sighting)
    track["frame"], track["seen_s"], sighting["track"] = sighting["frame"], sighting["clock_s"], track["id"]
