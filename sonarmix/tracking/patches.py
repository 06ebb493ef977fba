"""Cut out what the detector's networks see: a small picture in metres around each place, in three frames.

A patch lies along the body, is scaled to the body's own contrast, and is mirrored if it is left of the centre line.
So it looks the same whatever the sonar's beams, gain or bank. Its four layers are the excess over the background now,
a moment before and a moment after, and the background's own texture.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from sonarmix.arrays import BoolArray, ByteArray, FloatArray, IntArray
from sonarmix.tracking.detections import PROFILE_M, UNSEEN
from sonarmix.tracking.grid import STEPS_PER_BEAM, Fan
from sonarmix.tracking.jit import helper, kernel

LAYERS = 4
# Patches are stored as bytes: this is one unit, and that marks water outside the picture.
UNIT, OUTSIDE = 40.0, -100
# The frames before and after are those nearest to this far off: about half a tail beat.
LAG_S = 0.2
# Beyond the patch, a few beams are read in bands of range: in front for the body of which this may be a second echo,
# and behind for its shadow.
RAYS_M = (-0.5, -0.34, -0.2, -0.07, 0.07, 0.2, 0.34, 0.5)
_BANDS_M = np.array([-2.5, -1.6, -1.1, -0.75, -0.5, -0.3, -0.14, 0.14, 0.35, 0.6, 1.0, 1.5, 2.2, 3.2])
RAY_INPUTS = len(RAYS_M) * (len(_BANDS_M) - 2)
SETTING = (
    *("clarity", "restlessness", "spread", "beam", "beam_width", "cell", "smoothing", "range", "aspect_sine"),
    *("aspect_cosine", "to_edge", "to_far_edge", "lag_before", "lag_after", "step_along", "step_across", "length"),
)
EXTRAS = RAY_INPUTS + len(SETTING)
_HALF_BEAM = np.float32(STEPS_PER_BEAM / 2)


def _spaced(count: int, finest_m: float, reach_m: float) -> FloatArray:
    """Return offsets that are `finest_m` apart in the middle and spread out to `reach_m` either way."""
    steps = np.arange(count) - (count - 1) / 2
    return (finest_m * steps + (reach_m - finest_m * steps[-1]) * (steps / steps[-1]) ** 3).astype(np.float32)


class Shape(NamedTuple):
    """Says where a patch's points lie, along the body and across it. `points_m` has both for every point."""

    along_m: FloatArray
    across_m: FloatArray
    points_m: FloatArray

    @classmethod
    def of(cls, along_m: FloatArray, across_m: FloatArray) -> "Shape":
        return cls(along_m, across_m, np.array(np.meshgrid(along_m, across_m, indexing="ij")).reshape(2, -1))

    @property
    def size(self) -> int:
        return len(self.along_m) * len(self.across_m) * LAYERS


COARSE = Shape.of(_spaced(16, 0.075, 0.8), _spaced(14, 0.032, 0.42))
FINE = Shape.of(_spaced(32, 0.042, 0.76), _spaced(14, 0.024, 0.27))
# A profile is read along four lines in the body, and one in the water on either side.
PROFILE = Shape.of(PROFILE_M, np.array([-0.15, -0.045, -0.015, 0.015, 0.045, 0.15], np.float32))


class Frames(NamedTuple):
    """Holds a segment's cells between those of the segments `before` and `after` it, and the times of all their frames.

    `searched` says in which of the segment's own frames bodies are sought.
    """

    before: ByteArray
    cells: ByteArray
    after: ByteArray
    times_s: FloatArray
    searched: BoolArray
    background: ByteArray
    noise: FloatArray
    row_noise: FloatArray
    spread: FloatArray


class _Work(NamedTuple):
    """Holds working space, with an entry for each point of a patch."""

    cells: IntArray
    corners: IntArray
    row_share: FloatArray
    beam_share: FloatArray
    level: FloatArray
    bed: FloatArray


@register_jitable
def _work_for(shape: Shape) -> _Work:
    whole, real = np.empty((2, shape.points_m.shape[1]), np.int32), np.empty((4, shape.points_m.shape[1]), np.float32)
    return _Work(whole[0], whole[1], real[0], real[1], real[2], real[3])


@helper
def _partner(frames: Frames, index: int, sense: int) -> tuple[int, float]:
    """Return the frame nearest to `LAG_S` before or after, and the seconds to it; or this frame, if there is none."""
    times_s, own = frames.times_s, index + len(frames.before)
    other = own
    while 0 <= other + sense < len(times_s):
        now_s, next_s = abs(times_s[other] - times_s[own]), abs(times_s[other + sense] - times_s[own])
        if next_s > 1.0 or (other != own and now_s + next_s > 1.98 * LAG_S):
            break
        other += sense
    return other - len(frames.before), times_s[other] - times_s[own]


@helper
def _column(fan: Fan, sine: float) -> float:
    """Return the fractional beam at a bearing of this sine, or -1 outside the fan."""
    steps = len(fan.columns) - 1
    place = (sine - fan.sines[0]) / (fan.sines[-1] - fan.sines[0]) * steps
    return fan.columns[min(max(int(place + 0.5), 0), steps)] if -_HALF_BEAM <= place <= steps + _HALF_BEAM else -1.0


@helper
def _locate(fan: Fan, shape: Shape, place: tuple, size: tuple, work: _Work) -> None:
    """Fill in the first cell of the four round each point, or -1, and the shares between them.

    The one look-up has a loop to itself, so that the others can work on many points at once.
    """
    x, y, mirror, cosine, sine = (np.float32(place[0]), np.float32(place[1]), *place[2:])
    rows, beams, steps = np.int32(size[0]), np.int32(size[1]), np.float32(len(fan.columns) - 1)
    near, per_m, first = np.float32(fan.near_m), np.float32(1 / fan.cell_m), np.float32(fan.sines[0])
    per_sine, zero = steps / np.float32(fan.sines[-1] - fan.sines[0]), np.float32(0)
    cells, row_share, beam_share, last_row = work.cells, work.row_share, work.beam_share, np.float32(rows - 1)
    for point in range(len(cells)):
        x_m = x + mirror * (shape.points_m[0, point] * cosine - shape.points_m[1, point] * sine)
        y_m = y + shape.points_m[0, point] * sine + shape.points_m[1, point] * cosine
        range_m = np.sqrt(x_m * x_m + y_m * y_m) + np.float32(1e-6)
        row, step = (range_m - near) * per_m, (x_m / range_m - first) * per_sine
        inside = (row >= zero) & (row <= last_row) & (step >= -_HALF_BEAM) & (step <= steps + _HALF_BEAM)
        row_share[point] = row if inside else np.float32(-1)
        cells[point] = np.int32(min(max(step + np.float32(0.5), zero), steps))
    for point in range(len(cells)):
        beam_share[point] = fan.columns[np.uint32(cells[point])]
    for point in range(len(cells)):
        row, beam = row_share[point], beam_share[point]
        low_row, low_beam = min(np.floor(row), last_row - np.float32(1)), min(np.floor(beam), np.float32(beams - 2))
        cells[point] = np.int32(low_row * np.float32(beams) + low_beam if row >= zero else np.float32(-1))
        row_share[point], beam_share[point] = row - low_row, beam - low_beam


@helper
def _read(picture: ByteArray, work: _Work, out: FloatArray) -> None:
    """Fill `out` with the picture's level at each point. The four bytes are fetched first, and then blended at once."""
    flat, beams, one = picture.reshape(picture.size), np.uint64(picture.shape[1]), np.uint64(1)
    cells, corners, row_share, beam_share = work.cells, work.corners, work.row_share, work.beam_share
    for point in range(len(cells)):
        cell = np.uint64(max(cells[point], 0))
        near = flat[cell] | np.uint32(flat[cell + one]) << 8
        corners[point] = near | (flat[cell + beams] | np.uint32(flat[cell + beams + one]) << 8) << 16
    for point in range(len(cells)):
        four, share = corners[point], beam_share[point]
        near, far = np.float32(np.int32(four & 255)), np.float32(np.int32(four >> 16 & 255))
        near += share * (np.float32(np.int32(four >> 8 & 255)) - near)
        far += share * (np.float32(np.int32(four >> 24 & 255)) - far)
        out[point] = near + row_share[point] * (far - near)


@helper
def _squeezed(value: np.float32) -> np.int32:
    """Return a byte that is nearly linear up to one unit, and never overflows."""
    return np.int32(np.float32(UNIT) * value / (np.float32(1) + np.float32(0.33) * abs(value)))


@helper
def _contrast(shape: Shape, excess: FloatArray, cells: IntArray) -> float:
    """Return the height of the patch's middle over its surroundings, which may be in shadow."""
    across, peak, total, count = len(shape.across_m), -255.0, 0.0, 1
    for along in range(len(shape.along_m)):
        for aside in range(across if abs(shape.along_m[along]) < 0.22 else 0):
            point = along * across + aside
            if cells[point] >= 0:
                total, count = total + excess[point], count + 1
                peak = max(peak, excess[point]) if abs(shape.across_m[aside]) < 0.06 else peak
    return peak - min(total / count, 0.0)


@helper
def _read_rays(frames: Frames, fan: Fan, body: np.void, gain: np.float32, out: IntArray) -> None:
    """Store the brightest excess in each band in front, and the mean excess in each band behind."""
    cells, background = frames.cells[body["index"]], frames.background
    range_m, bearing = math.hypot(body["x_m"], body["y_m"]) + 1e-6, math.atan2(body["x_m"], body["y_m"])
    slot, stride, per_m = 0, np.uint64(max(int(0.06 / fan.cell_m), 1)), 1 / fan.cell_m
    for ray_m in RAYS_M:
        column = _column(fan, math.sin(bearing + (-ray_m if body["x_m"] < 0 else ray_m) / range_m))
        beam = np.uint64(max(column, 0) + 0.5)
        for band in range(len(_BANDS_M) - 1):
            if _BANDS_M[band] < 0 < _BANDS_M[band + 1]:
                continue
            row = np.uint64(max((range_m + _BANDS_M[band] - fan.near_m) * per_m + 1, 0))
            stop = np.uint64(min(max((range_m + _BANDS_M[band + 1] - fan.near_m) * per_m + 1, 0), len(cells)))
            peak = total = count = 0
            while row < stop and column >= 0:
                excess = np.int64(cells[row, beam]) - background[row, beam]
                peak, total, count, row = max(peak, excess), total + excess, count + 1, row + stride
            out[slot] = _squeezed(np.float32(gain * (peak if _BANDS_M[band] < 0 else 2 * total / max(count, 1))))
            slot += 1


@helper
def _store_setting(frames: Frames, fan: Fan, body: np.void, seen: tuple, out: IntArray) -> None:
    """Store the figures named in SETTING, each scaled to about one unit."""
    row, beam, clarity, axis, before_s, after_s = seen
    range_m, bearing = max(math.hypot(body["x_m"], body["y_m"]), 0.1), abs(math.atan2(body["x_m"], body["y_m"]))
    half_fan = math.asin(max(abs(fan.sines[0]), abs(fan.sines[-1])))
    outward_m_s = -body["vx_m_s"] if body["x_m"] < 0 else body["vx_m_s"]
    values = (
        math.log(clarity / 8),
        2 * math.log(frames.noise[row, beam] / frames.row_noise[row]),
        2 * math.log(frames.spread[row] / 0.7),
        math.log(range_m * fan.spacing_rad / 0.04),
        2 * math.log(fan.beam_width_rad / fan.spacing_rad),
        3 * math.log(fan.cell_m / 0.025),
        2 * math.log(fan.smoothing_beams[row] * range_m * fan.spacing_rad / 0.035),
        math.log(range_m / 6),
        2 * math.sin(axis + bearing),
        2 * math.cos(axis + bearing) - 1,
        min(2 * range_m * (half_fan - bearing), 2.0),
        min(2 * range_m * (half_fan + bearing), 2.0),
        4.0 * before_s,
        4 * after_s,
        np.float64(outward_m_s * math.cos(axis) + body["vy_m_s"] * math.sin(axis)),
        np.float64(body["vy_m_s"] * math.cos(axis) - outward_m_s * math.sin(axis)),
        2.0 * body["length_m"],
    )
    for slot in range(len(values)):
        out[slot] = round(min(max(UNIT * values[slot], -127.0), 127.0))


@helper
def _copy(source: IntArray, target: IntArray) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@kernel
def cut_patches(frames: Frames, fan: Fan, shape: Shape, bodies: np.ndarray, out: IntArray) -> None:
    """Fill a row of `out` for each body: its patch, strip by strip along the body, then its rays and its setting.

    The frames before and after are read where the body's velocity puts it. Each body's `clarity`, `contrast` and
    `lag_s` are filled in too.
    """
    points, size = len(shape.along_m) * len(shape.across_m), frames.background.shape
    work, packed = _work_for(shape), np.empty(points, np.int32)
    cells, level, bed, patch = work.cells, work.level, work.bed, packed.view(np.int8)
    for index in range(len(bodies)):
        body = bodies[index]
        mirror = np.float32(-1 if body["x_m"] < 0 else 1)
        axis, range_m = mirror * body["axis_rad"], math.hypot(body["x_m"], body["y_m"]) + 1e-6
        turn = mirror, np.float32(math.cos(axis)), np.float32(math.sin(axis))
        row = min(max(round((range_m - fan.near_m) / fan.cell_m), 0), size[0] - 1)
        edge = max(abs(fan.sines[0]), abs(fan.sines[-1]))
        beam = max(round(_column(fan, min(max(body["x_m"] / range_m, -edge), edge))), 0)
        _locate(fan, shape, (body["x_m"], body["y_m"], *turn), size, work)
        _read(frames.background, work, bed)
        _read(frames.cells[body["index"]], work, level)
        total, inside = np.int32(0), np.int32(0)
        for point in range(points):
            level[point] -= bed[point]
            total = np.int32(total + (np.int32(bed[point]) if cells[point] >= 0 else 0))
            inside = np.int32(inside + (cells[point] >= 0))
        noise, usual = frames.row_noise[row], np.float32(total / max(int(inside), 1))
        contrast = max(_contrast(shape, level, cells), 3 * noise)
        gain = np.float32(2 / contrast)
        for point in range(points):
            # A point's four layers are the four bytes of one number, lowest first.
            both = _squeezed(gain * level[point]) & 255 | _squeezed(np.float32(0.6) * gain * (bed[point] - usual)) << 24
            packed[point] = both if cells[point] >= 0 else OUTSIDE << 24
        before, after = _partner(frames, body["index"], -1), _partner(frames, body["index"], 1)
        for layer in range(1, 3):
            other, lag_s = before if layer == 1 else after
            if body["vx_m_s"] or body["vy_m_s"]:
                moved = body["x_m"] + lag_s * body["vx_m_s"], body["y_m"] + lag_s * body["vy_m_s"]
                _locate(fan, shape, (*moved, *turn), size, work)
                _read(frames.background, work, bed)
            segment = frames.before if other < 0 else frames.cells if other < len(frames.cells) else frames.after
            _read(segment[other if other < len(frames.cells) else other - len(frames.cells)], work, level)
            for point in range(points):
                byte = _squeezed(gain * (level[point] - bed[point])) & 255
                packed[point] |= np.int32(byte << np.int32(8 * layer)) if cells[point] >= 0 else np.int32(0)
        _copy(patch, out[index])
        body["contrast"], body["clarity"] = contrast, contrast / noise
        body["lag_s"] = max(-before[1], after[1], 0.05)
        _read_rays(frames, fan, body, 0.5 * gain, out[index, LAYERS * points :])
        seen = row, beam, contrast / noise, axis, before[1], after[1]
        _store_setting(frames, fan, body, seen, out[index, LAYERS * points + RAY_INPUTS :])


@kernel
def read_profiles(frames: Frames, fan: Fan, shape: Shape, bodies: np.ndarray) -> None:
    """Fill in each body's `profile`: its excess over the background, or over the shadow that it lies in."""
    across, size = len(shape.across_m), frames.background.shape
    work = _work_for(shape)
    cells, level, bed = work.cells, work.level, work.bed
    for index in range(len(bodies)):
        body = bodies[index]
        turn = np.float32(1), np.float32(math.cos(body["axis_rad"])), np.float32(math.sin(body["axis_rad"]))
        _locate(fan, shape, (body["x_m"], body["y_m"], *turn), size, work)
        _read(frames.background, work, bed)
        _read(frames.cells[body["index"]], work, level)
        for along in range(len(shape.along_m)):
            first, last, excess = along * across, (along + 1) * across - 1, 0.0
            for point in range(first + 1, last):
                excess += (level[point] - bed[point]) / (across - 2)
            seen = cells[first + 1] >= 0 and cells[last - 1] >= 0
            if cells[first] >= 0 and cells[last] >= 0:
                excess -= min(max(level[first] - bed[first], level[last] - bed[last]), 0)
            body["profile"][along] = min(max(100 * excess / body["contrast"], -127), 127) if seen else UNSEEN
