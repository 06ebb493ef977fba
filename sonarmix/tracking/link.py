"""Link sightings from frame to frame, with a constant-velocity Kalman filter on each axis, in metres and seconds.

This is plain Python over arrays, which the Numba engine compiles as it stands.
"""

import math
from typing import Any

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.jit import helper
from sonarmix.tracking.sightings import Sightings

MAX_TRACKS = 1024
# A track unseen for this long is closed; `join` may still carry it on. A newborn one gets less grace.
MAX_GAP_S, NEWBORN_GAP_S = 1.3, 0.45
# SDs across the fan (with the river) and along it: of a new target's speed, and of its change in one second.
SPEED_SD = (0.9, 0.3)
SWERVE_SD = (0.35, 0.18)
GATE = 13.0
MAX_COST = 11.0

# Each axis holds position, speed, and their covariance.
POSITION, SPEED, PP, PS, SS = 0, 1, 2, 3, 4
LIVE_TRACK = np.dtype(
    [("id", "i8"), ("hits", "i8"), ("frame", "i8"), ("seen_s", "f8"), ("length_m", "f8"), ("contrast", "f8")]
)
# Slots of `Linker.counts`.
LIVE, NEXT_ID = 0, 1


@helper
def _predict(state: FloatArray, index: int, axis: int, dt: float) -> tuple[float, float, float, float]:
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
    seen = float(sighting["length_m"])
    slide = 0.06 * length_m + 0.35 * abs(seen - length_m) + (0.12 * seen if sighting["cut"] else 0.0)
    if axis == 0:
        return 0.02**2 + (0.3 * float(sighting["beam_m"])) ** 2 + (slide * math.cos(sighting["axis_rad"])) ** 2
    return 0.02**2 + (0.03 * seen) ** 2 + (slide * math.sin(sighting["axis_rad"])) ** 2


@helper
def _cost(track: Any, state: FloatArray, index: int, sighting: Sightings) -> float:
    """Twice the negative log likelihood that the sighting belongs to the track, or infinity outside the gate."""
    dt, distance, spread = sighting["clock_s"] - track["seen_s"], 0.0, 1.0
    for axis in range(2):
        position, pp, _, _ = _predict(state, index, axis, dt)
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
def _update(track: Any, state: FloatArray, index: int, sighting: Sightings) -> None:
    for axis in range(2):
        seen = float(sighting["y_m"] if axis else sighting["x_m"])
        if track["hits"] == 0:
            position, speed, pp, ps, ss = seen, 0.0, 100.0, 0.0, SPEED_SD[axis] ** 2
        else:
            position, pp, ps, ss = _predict(state, index, axis, sighting["clock_s"] - track["seen_s"])
            speed = state[index, axis, SPEED]
        variance = pp + _scatter(sighting, track["length_m"], axis)
        state[index, axis, POSITION] = position + pp / variance * (seen - position)
        state[index, axis, SPEED] = speed + ps / variance * (seen - position)
        state[index, axis, PP], state[index, axis, PS] = pp - pp * pp / variance, ps - pp * ps / variance
        state[index, axis, SS] = ss - ps * ps / variance
    track["hits"] += 1
    gain = max(1 / track["hits"], 0.5 if sighting["length_m"] > track["length_m"] else 0.25)
    track["length_m"] += gain * (float(sighting["length_m"]) - track["length_m"])
    track["contrast"] += gain * (float(sighting["contrast"]) - track["contrast"])
    track["frame"], track["seen_s"], sighting["track"] = sighting["frame"], sighting["clock_s"], track["id"]


@helper
def _retire(tracks: Any, state: FloatArray, live: int, frame: int, clock_s: float) -> int:
    kept = 0
    for index in range(live):
        track = tracks[index]
        grace_s = MAX_GAP_S if track["hits"] > 2 else NEWBORN_GAP_S
        if clock_s - track["seen_s"] <= (2 * MAX_GAP_S if frame - track["frame"] <= 2 else grace_s):
            tracks[kept] = track
            for axis in range(2):
                for slot in range(5):
                    state[kept, axis, slot] = state[index, axis, slot]
            kept += 1
    return kept


@helper
def _match(seen: Sightings, tracks: Any, state: FloatArray, live: int, pairs: IntArray, costs: FloatArray) -> None:
    """Give sightings to tracks, the likeliest pair first."""
    count = 0
    for index in range(live):
        dt = seen[0]["clock_s"] - tracks[index]["seen_s"]
        y, variance, _, _ = _predict(state, index, np.int64(1), dt)
        reach = math.sqrt(GATE * variance) + 0.3 + tracks[index]["length_m"]
        for other in range(len(seen)):
            if abs(float(seen[other]["y_m"]) - y) < reach and count < len(costs):
                costs[count] = _cost(tracks[index], state, index, seen[other])
                pairs[count, 0], pairs[count, 1] = index, other
                count += costs[count] < MAX_COST
    while count:
        best = 0
        for pair in range(count):
            best = pair if costs[pair] < costs[best] else best
        index, other, kept = pairs[best, 0], pairs[best, 1], 0
        _update(tracks[index], state, index, seen[other])
        for pair in range(count):
            if pairs[pair, 0] != index and pairs[pair, 1] != other:
                pairs[kept, 0], pairs[kept, 1], costs[kept] = pairs[pair, 0], pairs[pair, 1], costs[pair]
                kept += 1
        count = kept


def link(sightings: Sightings, tracks: Any, state: FloatArray, counts: IntArray) -> None:
    """Write a track's id, from 1, into each sighting. `tracks`, `state` and `counts` carry over from call to call."""
    pairs, costs = np.empty((4 * MAX_TRACKS, 2), np.int64), np.empty(4 * MAX_TRACKS)
    first = 0
    while first < len(sightings):
        end = first + 1
        while end < len(sightings) and sightings[end]["frame"] == sightings[first]["frame"]:
            end += 1
        seen = sightings[first:end]
        live = _retire(tracks, state, counts[LIVE], seen[0]["frame"], seen[0]["clock_s"])
        _match(seen, tracks, state, live, pairs, costs)
        for index in range(len(seen)):
            if seen[index]["track"] == 0 and live < len(tracks):
                counts[NEXT_ID] += 1
                track = tracks[live]
                track["id"], track["hits"], track["length_m"] = counts[NEXT_ID], 0, seen[index]["length_m"]
                track["contrast"] = seen[index]["contrast"]
                _update(track, state, live, seen[index])
                live += 1
        counts[LIVE], first = live, end
