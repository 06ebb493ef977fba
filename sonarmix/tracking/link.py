"""Link detections from frame to frame into tracks.

Each live track has a constant-velocity Kalman filter on each axis, in metres and seconds, and a running average of its
appearance. Bodies that run together share one detection until they part. `stitch` later corrects these tracks with
hindsight.
"""

import math
from typing import Any

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.detections import CUT_LEFT, CUT_RIGHT, Detections
from sonarmix.tracking.jit import as_int, helper

# SDs across the fan (with the river) and along it: of a new target's speed, and of its change in one second.
SPEED_SD = (0.9, 0.3)
SWERVE_SD = (0.35, 0.18)
# A squared distance, in SDs, beyond which a detection cannot be the track's.
GATE = 13.0

# Each axis of `state` holds position, speed, and their covariance.
POSITION, SPEED, PP, PS, SS = 0, 1, 2, 3, 4
# `hits` counts the frames in which it was seen alone, and `alone_s` is the last. `match` is its detection now.
LIVE_TRACK = np.dtype(
    [(name, "i8") for name in ("id", "hits", "frame", "match")]
    + [(name, "f8") for name in ("seen_s", "alone_s", "length_m", "width_m", "depth_m", "area_m2", "contrast")]
)
# An array of LIVE_TRACK, or one of its records.
Live = Any

MAX_TRACKS = 1024
# A track unseen for this long is closed; `stitch` may still carry it on. A newborn one gets less grace.
MAX_GAP_S, NEWBORN_GAP_S = 1.3, 0.45
MAX_COST = 11.0
# A track may share a detection once it is this well known, and for this long.
SHARER_HITS, SHARER_M, MAX_SHARE_S = 3, 0.22, 6.0
# A shared detection is larger than the largest of its bodies by this much of the next.
SHARED_AREA = 0.3
MAX_SHARERS = 3
NO_MATCH = -1

# Slots of `counts`.
LIVE, NEXT_ID = 0, 1


@helper
def _area_m2(detection: Detections) -> float:
    return float(detection["cells"]) * float(detection["beam_m"]) * float(detection["cell_m"])


@helper
def _predict(state: FloatArray, index: int, axis: int, dt: float) -> tuple[float, float, float, float]:
    """Return the position after `dt` seconds, and the three terms of the covariance of position and speed."""
    pp, ps, ss, swerve = state[index, axis, PP], state[index, axis, PS], state[index, axis, SS], SWERVE_SD[axis] ** 2
    return (
        state[index, axis, POSITION] + dt * state[index, axis, SPEED],
        pp + dt * (2 * ps + dt * (ss + dt * swerve / 3)),
        ps + dt * (ss + dt * swerve / 2),
        ss + dt * swerve,
    )


@helper
def _centre_variance(detection: Detections, length_m: float, axis: int) -> float:
    """Return the variance of a centre, which slides along the body when part is hidden or out of the fan."""
    if detection["shared"]:
        return (0.2 * length_m) ** 2 if axis == 0 else (0.1 * length_m) ** 2
    seen = float(detection["length_m"])
    slide = 0.06 * length_m + 0.35 * abs(seen - length_m) + (0.12 * seen if detection["cut"] else 0.0)
    if axis == 0:
        return 0.02**2 + (0.3 * float(detection["beam_m"])) ** 2 + (slide * math.cos(detection["axis_rad"])) ** 2
    return 0.02**2 + (0.03 * seen) ** 2 + (slide * math.sin(detection["axis_rad"])) ** 2


@helper
def _cost(track: Live, state: FloatArray, index: int, detection: Detections) -> float:
    """Return twice the negative log likelihood that the detection is the track's, or infinity outside the gate."""
    dt, distance, spread = detection["clock_s"] - track["seen_s"], 0.0, 1.0
    for axis in range(2):
        position, pp, _, _ = _predict(state, index, axis, dt)
        variance = pp + _centre_variance(detection, track["length_m"], axis)
        distance += (float(detection["y_m"] if axis else detection["x_m"]) - position) ** 2 / variance
        spread *= variance / 0.1**2
    if distance > GATE:
        return math.inf
    size = math.log((float(detection["length_m"]) + 0.1) / (track["length_m"] + 0.1)) / (
        0.8 if detection["cut"] else 0.4
    )
    level = math.log(float(detection["contrast"]) / track["contrast"]) / 0.3
    # Big targets are rare, so one near where a big target was expected is unlikely to be another.
    rarity = 4 * math.log(1 + min(float(detection["length_m"]), track["length_m"]) / 0.2)
    return distance + math.log(spread) + size**2 + min(level**2, 9.0) - rarity + 4 / math.sqrt(track["hits"])


@helper
def _update_appearance(track: Live, detection: Detections) -> None:
    """Move the track's usual size and contrast towards the detection's.

    A body often shows less than its whole self, so a longer detection is believed sooner than a shorter one.
    """
    track["hits"] += 1
    gain = max(1 / track["hits"], 0.5 if detection["length_m"] > track["length_m"] else 0.25)
    track["length_m"] += gain * (float(detection["length_m"]) - track["length_m"])
    track["width_m"] += gain * (float(detection["x_max_m"]) - float(detection["x_min_m"]) - track["width_m"])
    track["depth_m"] += gain * (float(detection["y_max_m"]) - float(detection["y_min_m"]) - track["depth_m"])
    track["area_m2"] += gain * (_area_m2(detection) - track["area_m2"])
    track["contrast"] += gain * (float(detection["contrast"]) - track["contrast"])
    track["alone_s"] = detection["clock_s"]


@helper
def _update(track: Live, state: FloatArray, index: int, detection: Detections) -> None:
    """Correct the track's filter with a detection, and label the detection with the track's id."""
    for axis in range(2):
        seen = float(detection["y_m"] if axis else detection["x_m"])
        if track["hits"] == 0:
            position, speed, pp, ps, ss = seen, 0.0, 100.0, 0.0, SPEED_SD[axis] ** 2
        else:
            position, pp, ps, ss = _predict(state, index, axis, detection["clock_s"] - track["seen_s"])
            speed = state[index, axis, SPEED]
        variance = pp + _centre_variance(detection, track["length_m"], axis)
        state[index, axis, POSITION] = position + pp / variance * (seen - position)
        state[index, axis, SPEED] = speed + ps / variance * (seen - position)
        state[index, axis, PP], state[index, axis, PS] = pp - pp * pp / variance, ps - pp * ps / variance
        state[index, axis, SS] = ss - ps * ps / variance
    if not detection["shared"]:
        _update_appearance(track, detection)
    track["frame"], track["seen_s"], detection["track"] = detection["frame"], detection["clock_s"], track["id"]


@helper
def _retire(tracks: Live, state: FloatArray, live: int, frame: int, clock_s: float) -> int:
    """Drop the tracks that have gone unseen too long, move the rest to the front, and return their number."""
    kept = 0
    for index in range(live):
        track = tracks[index]
        grace_s = MAX_GAP_S if track["hits"] > 2 else NEWBORN_GAP_S
        if clock_s - track["seen_s"] <= (2 * MAX_GAP_S if frame - track["frame"] <= 2 else grace_s):
            track["match"] = NO_MATCH
            tracks[kept] = track
            for axis in range(2):
                for slot in range(5):
                    state[kept, axis, slot] = state[index, axis, slot]
            kept += 1
    return kept


@helper
def _match(seen: Detections, tracks: Live, state: FloatArray, pairs: IntArray, costs: FloatArray) -> None:
    """Give each detection to one track, the likeliest pair first."""
    count = 0
    for index in range(len(tracks)):
        y, variance, _, _ = _predict(state, index, as_int(1), seen[0]["clock_s"] - tracks[index]["seen_s"])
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
        tracks[index]["match"] = other
        for pair in range(count):
            if pairs[pair, 0] != index and pairs[pair, 1] != other:
                pairs[kept, 0], pairs[kept, 1], costs[kept] = pairs[pair, 0], pairs[pair, 1], costs[pair]
                kept += 1
        count = kept


@helper
def _expected(track: Live, state: FloatArray, index: int, clock_s: float) -> tuple[float, float]:
    """Return the x and y at which the track is expected at this time."""
    dt = clock_s - track["seen_s"]
    return _predict(state, index, as_int(0), dt)[0], _predict(state, index, as_int(1), dt)[0]


@helper
def _may_share(track: Live, clock_s: float) -> bool:
    return track["hits"] >= SHARER_HITS and track["length_m"] > SHARER_M and clock_s - track["alone_s"] < MAX_SHARE_S


@helper
def _covers(detection: Detections, x: float, y: float) -> bool:
    """Return whether the point lies on the detection's body, or just beside it."""
    dx, dy = x - float(detection["x_m"]), y - float(detection["y_m"])
    cosine, sine = math.cos(detection["axis_rad"]), math.sin(detection["axis_rad"])
    within_length = abs(dx * cosine + dy * sine) < float(detection["chord_m"]) / 2 + 0.05
    return within_length and abs(dy * cosine - dx * sine) < float(detection["thickness_m"]) / 2 + 0.1


@helper
def _share_detection(seen: Detections, tracks: Live, state: FloatArray, index: int) -> None:
    """Let a track that found no detection share one that covers its place and is too large for its owner alone."""
    track, clock_s = tracks[index], seen[0]["clock_s"]
    x, y = _expected(track, state, index, clock_s)
    for match in range(len(seen)):
        if abs(float(seen[match]["y_m"]) - y) > seen[match]["chord_m"] or not _covers(seen[match], x, y):
            continue
        sharers, larger, smaller = 0, track["area_m2"], track["area_m2"]
        for other in range(len(tracks)):
            if tracks[other]["match"] == match:
                sharers += 1 if _may_share(tracks[other], clock_s) else MAX_SHARERS
                larger, smaller = max(larger, tracks[other]["area_m2"]), min(smaller, tracks[other]["area_m2"])
        if sharers < MAX_SHARERS and _area_m2(seen[match]) > larger + SHARED_AREA * smaller:
            track["match"], seen[match]["shared"] = match, 1
            return


@helper
def _fit_inside(expected: float, size: float, low: float, high: float) -> float:
    """Return the nearest place at which a body of this size lies between `low` and `high`."""
    return min(max(expected, low + size / 2), high - size / 2) if high - low > size else (low + high) / 2


@helper
def _take_share(track: Live, x: float, y: float, detection: Detections) -> None:
    """Shrink a copy of a shared detection to the part where this track is expected."""
    width, depth = track["width_m"], track["depth_m"]
    left = float(detection["x_min_m"]) - (width / 2 if detection["cut"] & CUT_LEFT else 0.0)
    right = float(detection["x_max_m"]) + (width / 2 if detection["cut"] & CUT_RIGHT else 0.0)
    x, y = (
        _fit_inside(x, width, left, right),
        _fit_inside(y, depth, float(detection["y_min_m"]), float(detection["y_max_m"])),
    )
    detection["x_m"], detection["x_min_m"], detection["x_max_m"] = x, x - width / 2, x + width / 2
    detection["y_m"], detection["y_min_m"], detection["y_max_m"] = y, y - depth / 2, y + depth / 2
    detection["length_m"], detection["contrast"] = track["length_m"], track["contrast"]


@helper
def _link_frame(seen: Detections, tracks: Live, state: FloatArray, counts: IntArray, linked: Detections) -> int:
    """Move the tracks that have a match, and start one for each detection left over. Returns the rows of `linked`."""
    count, clock_s = 0, seen[0]["clock_s"]
    for index in range(counts[LIVE]):
        track = tracks[index]
        if track["match"] != NO_MATCH:
            seen[track["match"]]["track"] = track["id"]
            linked[count] = seen[track["match"]]
            if linked[count]["shared"]:
                x, y = _expected(track, state, index, clock_s)
                _take_share(track, x, y, linked[count])
            _update(track, state, index, linked[count])
            count += 1
    for index in range(len(seen)):
        if seen[index]["track"] == 0 and counts[LIVE] < len(tracks):
            counts[NEXT_ID] += 1
            track = tracks[counts[LIVE]]
            track["id"], track["hits"], track["length_m"] = counts[NEXT_ID], 0, seen[index]["length_m"]
            linked[count] = seen[index]
            _update(track, state, counts[LIVE], linked[count])
            counts[LIVE], count = counts[LIVE] + 1, count + 1
    return count


def link(detections: Detections, tracks: Live, state: FloatArray, counts: IntArray, linked: Detections) -> int:
    """Copy each detection into `linked` once for each of its tracks, with the track's id. Returns the rows filled.

    `tracks`, `state` and `counts` carry over from call to call.
    """
    pairs, costs = np.empty((4 * MAX_TRACKS, 2), np.int64), np.empty(4 * MAX_TRACKS)
    first, filled = 0, 0
    while first < len(detections):
        end = first + 1
        while end < len(detections) and detections[end]["frame"] == detections[first]["frame"]:
            end += 1
        seen, clock_s = detections[first:end], detections[first]["clock_s"]
        counts[LIVE] = _retire(tracks, state, counts[LIVE], seen[0]["frame"], clock_s)
        live = tracks[: counts[LIVE]]
        _match(seen, live, state, pairs, costs)
        for index in range(len(live)):
            if live[index]["match"] == NO_MATCH and _may_share(live[index], clock_s):
                _share_detection(seen, live, state, index)
        filled += _link_frame(seen, tracks, state, counts, linked[filled:])
        first = end
    return filled
