"""One live track: a constant-velocity Kalman filter on each axis, in metres and seconds, and its usual looks.

Link sightings from frame to frame. Bodies that run together share one sighting until they part.
"""

import math
from typing import Any

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.detections import CUT_LEFT, CUT_RIGHT, Sightings
from sonarmix.tracking.jit import as_int, helper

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


MAX_TRACKS = 1024
# A track unseen for this long is closed; `mend` may still carry it on. A newborn one gets less grace.
MAX_GAP_S, NEWBORN_GAP_S = 1.3, 0.45
MAX_COST = 11.0
# A track may share a sighting once it is this well known, and for this long.
SHARER_HITS, SHARER_M, LONGEST_SHARE_S = 3, 0.22, 6.0
# A shared sighting is larger than the largest of its bodies by this much of the next.
SHARED_AREA = 0.3
MOST_SHARERS = 3
NO_HOME = -1

# Slots of `counts`.
LIVE, NEXT_ID = 0, 1


@helper
def _retire(tracks: Live, state: FloatArray, live: int, frame: int, clock_s: float) -> int:
    kept = 0
    for index in range(live):
        track = tracks[index]
        grace_s = MAX_GAP_S if track["hits"] > 2 else NEWBORN_GAP_S
        if clock_s - track["seen_s"] <= (2 * MAX_GAP_S if frame - track["frame"] <= 2 else grace_s):
            track["home"] = NO_HOME
            tracks[kept] = track
            for axis in range(2):
                for slot in range(5):
                    state[kept, axis, slot] = state[index, axis, slot]
            kept += 1
    return kept


@helper
def _match(seen: Sightings, tracks: Live, state: FloatArray, pairs: IntArray, costs: FloatArray) -> None:
    """Give each sighting to one track, the likeliest pair first."""
    count = 0
    for index in range(len(tracks)):
        y, variance, _, _ = predict(state, index, as_int(1), seen[0]["clock_s"] - tracks[index]["seen_s"])
        reach = math.sqrt(GATE * variance) + 0.3 + tracks[index]["length_m"]
        for other in range(len(seen)):
            if abs(float(seen[other]["y_m"]) - y) < reach and count < len(costs):
                costs[count] = cost(tracks[index], state, index, seen[other])
                pairs[count, 0], pairs[count, 1] = index, other
                count += costs[count] < MAX_COST
    while count:
        best = 0
        for pair in range(count):
            best = pair if costs[pair] < costs[best] else best
        index, other, kept = pairs[best, 0], pairs[best, 1], 0
        tracks[index]["home"] = other
        for pair in range(count):
            if pairs[pair, 0] != index and pairs[pair, 1] != other:
                pairs[kept, 0], pairs[kept, 1], costs[kept] = pairs[pair, 0], pairs[pair, 1], costs[pair]
                kept += 1
        count = kept


@helper
def _expected(track: Live, state: FloatArray, index: int, clock_s: float) -> tuple[float, float]:
    dt = clock_s - track["seen_s"]
    return predict(state, index, as_int(0), dt)[0], predict(state, index, as_int(1), dt)[0]


@helper
def _may_share(track: Live, clock_s: float) -> bool:
    return (
        track["hits"] >= SHARER_HITS and track["length_m"] > SHARER_M and clock_s - track["alone_s"] < LONGEST_SHARE_S
    )


@helper
def _covers(sighting: Sightings, x: float, y: float) -> bool:
    dx, dy = x - float(sighting["x_m"]), y - float(sighting["y_m"])
    cosine, sine = math.cos(sighting["axis_rad"]), math.sin(sighting["axis_rad"])
    within_length = abs(dx * cosine + dy * sine) < float(sighting["chord_m"]) / 2 + 0.05
    return within_length and abs(dy * cosine - dx * sine) < float(sighting["thickness_m"]) / 2 + 0.1


@helper
def _lodge(seen: Sightings, tracks: Live, state: FloatArray, index: int) -> None:
    """Let a track that found no sighting share one that covers its place and is too large for its owner alone."""
    track, clock_s = tracks[index], seen[0]["clock_s"]
    x, y = _expected(track, state, index, clock_s)
    for home in range(len(seen)):
        if abs(float(seen[home]["y_m"]) - y) > seen[home]["chord_m"] or not _covers(seen[home], x, y):
            continue
        tenants, larger, smaller = 0, track["area_m2"], track["area_m2"]
        for other in range(len(tracks)):
            if tracks[other]["home"] == home:
                tenants += 1 if _may_share(tracks[other], clock_s) else MOST_SHARERS
                larger, smaller = max(larger, tracks[other]["area_m2"]), min(smaller, tracks[other]["area_m2"])
        if tenants < MOST_SHARERS and area_m2(seen[home]) > larger + SHARED_AREA * smaller:
            track["home"], seen[home]["shared"] = home, 1
            return


@helper
def _fit_inside(expected: float, size: float, low: float, high: float) -> float:
    """The nearest place at which a body of this size lies between `low` and `high`."""
    return min(max(expected, low + size / 2), high - size / 2) if high - low > size else (low + high) / 2


@helper
def _take_share(track: Live, x: float, y: float, sighting: Sightings) -> None:
    """Shrink a copy of a shared sighting to the part where this track is expected."""
    width, depth = track["width_m"], track["depth_m"]
    left = float(sighting["x_min_m"]) - (width / 2 if sighting["cut"] & CUT_LEFT else 0.0)
    right = float(sighting["x_max_m"]) + (width / 2 if sighting["cut"] & CUT_RIGHT else 0.0)
    x, y = (
        _fit_inside(x, width, left, right),
        _fit_inside(y, depth, float(sighting["y_min_m"]), float(sighting["y_max_m"])),
    )
    sighting["x_m"], sighting["x_min_m"], sighting["x_max_m"] = x, x - width / 2, x + width / 2
    sighting["y_m"], sighting["y_min_m"], sighting["y_max_m"] = y, y - depth / 2, y + depth / 2
    sighting["length_m"], sighting["contrast"] = track["length_m"], track["contrast"]


@helper
def _link_frame(seen: Sightings, tracks: Live, state: FloatArray, counts: IntArray, linked: Sightings) -> int:
    """Move the tracks that have a home, and start one for each sighting left over. Returns the rows of `linked`."""
    count, clock_s = 0, seen[0]["clock_s"]
    for index in range(counts[LIVE]):
        track = tracks[index]
        if track["home"] != NO_HOME:
            seen[track["home"]]["track"] = track["id"]
            linked[count] = seen[track["home"]]
            if linked[count]["shared"]:
                x, y = _expected(track, state, index, clock_s)
                _take_share(track, x, y, linked[count])
            update(track, state, index, linked[count])
            count += 1
    for index in range(len(seen)):
        if seen[index]["track"] == 0 and counts[LIVE] < len(tracks):
            counts[NEXT_ID] += 1
            track = tracks[counts[LIVE]]
            track["id"], track["hits"], track["length_m"] = counts[NEXT_ID], 0, seen[index]["length_m"]
            linked[count] = seen[index]
            update(track, state, counts[LIVE], linked[count])
            counts[LIVE], count = counts[LIVE] + 1, count + 1
    return count


def link(sightings: Sightings, tracks: Live, state: FloatArray, counts: IntArray, linked: Sightings) -> int:
    """Copy each sighting into `linked` once for each of its tracks, with the track's id. Returns the rows filled.

    `tracks`, `state` and `counts` carry over from call to call.
    """
    pairs, costs = np.empty((4 * MAX_TRACKS, 2), np.int64), np.empty(4 * MAX_TRACKS)
    first, filled = 0, 0
    while first < len(sightings):
        end = first + 1
        while end < len(sightings) and sightings[end]["frame"] == sightings[first]["frame"]:
            end += 1
        seen, clock_s = sightings[first:end], sightings[first]["clock_s"]
        counts[LIVE] = _retire(tracks, state, counts[LIVE], seen[0]["frame"], clock_s)
        live = tracks[: counts[LIVE]]
        _match(seen, live, state, pairs, costs)
        for index in range(len(live)):
            if live[index]["home"] == NO_HOME and _may_share(live[index], clock_s):
                _lodge(seen, live, state, index)
        filled += _link_frame(seen, tracks, state, counts, linked[filled:])
        first = end
    return filled
