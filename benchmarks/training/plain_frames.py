"""Render the second simulator's scenes. A body is a plain shape, even or tapering, blurred across the beams."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from benchmarks.training.plain_scenes import PlainScene, Style
from sonarmix.arrays import FloatArray
from sonarmix.recordings.recording import FrameBlock
from sonarmix.simulate.jit import inner, kernel

OUTLINES = ("rod", "ellipse", "fish")
# The columns of a table of bodies in one frame.
X, Y, HEADING, PHASE, LENGTH, GAIN, HALF_WIDTH, TAPERED, BEAT, BEND, SNOUT, REAR = range(12)
# Stations along a body, from snout to tail.
_STATIONS = 25
# Bodies are drawn this many times finer than the beams, and then blurred.
_FINER = 3
_RANGE_BLUR_SAMPLES = 0.6


class Pen(NamedTuple):
    """Holds a geometry and a `Style`, in the units of the kernels."""

    ranges_m: FloatArray
    angles_rad: FloatArray
    outline: int
    soft: bool
    blur_beams: float
    head: float
    tail: float
    beads: float
    beading: float
    echo: float
    echo_rows: int
    shadow: float
    shadow_rows: int


@inner
def _trace_spine(body: FloatArray, spine: FloatArray) -> None:
    """How far each station lies behind the snout and to the side, in lengths. The curve's own length is 1."""
    for station in range(_STATIONS):
        along = station / (_STATIONS - 1)
        wave = math.sin(2 * math.pi * (body[PHASE] - along))
        spine[1, station] = body[BEAT] * (0.15 + 0.85 * along**2) * wave + body[BEND] * (2 * along - 1) ** 2
        rise = spine[1, station] - spine[1, max(station - 1, 0)]
        step = math.sqrt(max(1 / (_STATIONS - 1) ** 2 - rise**2, 1e-6))
        spine[0, station] = spine[0, station - 1] + step if station else 0.0


@inner
def _brightness(body: FloatArray, spine: FloatArray, pen: Pen, behind: float, aside: float) -> float:
    """At a place given in lengths from the snout."""
    if not 0 <= behind <= spine[0, -1] or abs(aside) * body[LENGTH] > 0.3 * body[LENGTH] + 3 * body[HALF_WIDTH]:
        return 0.0
    station = min(int(behind * (_STATIONS - 1)), _STATIONS - 2)
    while station < _STATIONS - 2 and spine[0, station + 1] < behind:
        station += 1
    share = (behind - spine[0, station]) / (spine[0, station + 1] - spine[0, station])
    along, width = (station + share) / (_STATIONS - 1), 1.0
    off_m = abs(aside - (1 - share) * spine[1, station] - share * spine[1, station + 1]) * body[LENGTH]
    if body[TAPERED] and pen.outline == 1:
        width = math.sqrt(max(1 - (2 * along - 1) ** 2, 0.0))
    elif body[TAPERED] and pen.outline == 2:
        width = 0.2 + 0.8 * math.sin(math.pi * along**0.65)
    width_m = max(body[HALF_WIDTH] * width, 0.6 * (pen.ranges_m[1] - pen.ranges_m[0]))
    across = math.exp(-((off_m / width_m) ** 2)) if pen.soft else 1.0 * (off_m < width_m)
    fading = (1 - (1 - pen.tail) * along**2) * (1 - (1 - pen.head) * max(1 - along / 0.35, 0.0) ** 2)
    fading *= 1 - pen.beading * math.sin(math.pi * pen.beads * along) ** 2
    fading *= 1 - body[SNOUT] * min(max(2.5 - 10 * along, 0.0), 1.0) - body[REAR] * min(max(5 * along - 2.5, 0.0), 1.0)
    return across * body[GAIN] * (fading if body[TAPERED] else 1.0)


@inner
def _span(values: FloatArray, low: float, high: float) -> tuple[int, int]:
    start, stop = len(values), 0
    for index in range(len(values)):
        if low < values[index] < high:
            start, stop = min(start, index), index + 1
    return start, stop


@inner
def _blur(source: FloatArray, target: FloatArray, sd: float, stride: int) -> None:
    """A Gaussian along the second axis, of which one place in `stride` is kept."""
    reach, last = int(3.5 * sd) + 1, source.shape[1] - 1
    for offset in range(-reach, reach + 1):
        weight = math.exp(-0.5 * (offset / sd) ** 2) / (sd * math.sqrt(2 * math.pi))
        for line in range(len(source)):
            for place in range(target.shape[1]):
                target[line, place] += weight * source[line, min(max(stride * place + stride // 2 + offset, 0), last)]


@inner
def _stamp(body: FloatArray, pen: Pen) -> tuple[int, int, FloatArray]:
    """The first row and beam that a body touches, and its brightness from there on."""
    spine, angles = np.zeros((2, _STATIONS)), pen.angles_rad
    _trace_spine(body, spine)
    cosine, sine, middle = math.cos(body[HEADING]), math.sin(body[HEADING]), spine[0].mean()
    near, far, left, right = math.inf, 0.0, math.inf, -math.inf
    for station in range(_STATIONS):
        ahead, aside = (middle - spine[0, station]) * body[LENGTH], spine[1, station] * body[LENGTH]
        x, y = body[X] + ahead * cosine - aside * sine, body[Y] + ahead * sine + aside * cosine
        near, far = min(near, math.hypot(x, y)), max(far, math.hypot(x, y))
        left, right = min(left, math.atan2(x, y)), max(right, math.atan2(x, y))
    margin = 0.1 / near + (2 + 2 * pen.blur_beams) * abs(angles[1] - angles[0])
    (row, row_end), (beam, beam_end) = (
        _span(pen.ranges_m, near - 0.15, far + 0.15),
        _span(angles, left - margin, right + margin),
    )
    rows, beams = max(row_end - row, 0), max(beam_end - beam, 0)
    fine, lines, lit = np.zeros((rows, _FINER * beams)), np.zeros((rows, beams)), np.zeros((beams, rows))
    for column in range(_FINER * beams):
        own, lean = beam + column // _FINER, column % _FINER - _FINER // 2
        angle = angles[own] + abs(lean) / _FINER * (angles[min(max(own + lean, 0), len(angles) - 1)] - angles[own])
        sine_of_beam, cosine_of_beam = math.sin(angle), math.cos(angle)
        for line in range(rows):
            x = (pen.ranges_m[row + line] * sine_of_beam - body[X]) / body[LENGTH]
            y = (pen.ranges_m[row + line] * cosine_of_beam - body[Y]) / body[LENGTH]
            fine[line, column] = _brightness(body, spine, pen, middle - x * cosine - y * sine, y * cosine - x * sine)
    _blur(fine, lines, _FINER * pen.blur_beams, _FINER)
    _blur(lines.T, lit, _RANGE_BLUR_SAMPLES, 1)
    return row, beam, lit


@kernel
def draw_bodies(bodies: FloatArray, pen: Pen, echo: FloatArray, light: FloatArray) -> None:
    """Put the bodies and their second echoes in `echo`, and take their shadows out of `light`."""
    for body in bodies:
        if abs(body[X]) > 0.28 * body[Y] + body[LENGTH]:
            continue
        row, first_beam, lit = _stamp(body, pen)
        large, rows = body[LENGTH] > 0.2, lit.shape[1]
        for column in range(len(lit) if rows else 0):
            beam, brightest = first_beam + column, 0.0
            for line in range(rows):
                level, again = lit[column, line], row + line + pen.echo_rows
                echo[row + line, beam], brightest = max(echo[row + line, beam], level), max(brightest, level)
                if large and again < len(echo):
                    echo[again, beam] = max(echo[again, beam], pen.echo * level)
            for behind in range(row + rows - 1, min(row + rows - 1 + large * pen.shadow_rows, len(light))):
                light[behind, beam] *= 1 - pen.shadow * min(brightest, 1.0)


def _pen(scene: PlainScene) -> Pen:
    geometry, style = scene.sonar.geometry, scene.style
    return Pen(
        ranges_m=geometry.ranges_m,
        angles_rad=np.radians(geometry.angles_deg),
        outline=OUTLINES.index(style.outline),
        soft=bool(style.soft),
        blur_beams=float(style.blur_beams),
        head=float(style.head),
        tail=float(style.tail),
        beads=float(style.beads),
        beading=float(style.beading),
        echo=float(style.echo),
        echo_rows=int(style.echo_m / geometry.sample_m),
        shadow=float(style.shadow),
        shadow_rows=int(style.shadow_m / geometry.sample_m) if style.shadow else 0,
    )


def _table(scene: PlainScene) -> FloatArray:
    """Return the bodies as an array of (frames, bodies, the columns that `draw_bodies` reads)."""
    table = np.empty((len(scene.times_s), len(scene.bodies), 12))
    for index, body in enumerate(scene.bodies):
        pose = body.x_m, body.y_m, body.heading_rad, body.beat_hz * scene.times_s
        looks = body.length_m, body.gain, body.half_width_m, body.tapered, body.beat, body.bend
        table[:, index, :SNOUT] = np.stack(np.broadcast_arrays(*pose, *looks), axis=1)
    rng = np.random.default_rng(len(scene.bodies))
    turns = np.cumsum(rng.normal(0, rng.uniform(0.2, 2), (3, *table.shape[:2])), axis=1)
    whole, snout, rear = scene.style.glint * np.sin(turns + rng.uniform(0, np.pi, (3, 1, table.shape[1]))) ** 2
    table[..., GAIN] *= 1 - 0.5 * (whole - scene.style.glint / 2)
    table[..., SNOUT], table[..., REAR] = snout * rng.random(), rear
    return table


def _blend(style: Style, bed: FloatArray, level: FloatArray, echo: FloatArray, bodies: FloatArray) -> FloatArray:
    if style.blend == "cover":
        return bed + bodies + np.minimum(echo, 1) * (level - bed)
    if style.blend == "max":
        return np.maximum(bed, np.minimum(3 * echo, 1) * level + bodies)
    return bed + bodies


def plain_blocks(scene: PlainScene) -> Iterator[FrameBlock]:
    """Yield the scene's frames, one to a block."""
    geometry, style, rng = scene.sonar.geometry, scene.style, np.random.default_rng(1)
    shape, size, linear = (
        (geometry.samples, geometry.beams),
        geometry.samples * geometry.beams,
        style.blend == "rayleigh",
    )
    grain = scene.rng.normal(size=shape).astype(np.float32)
    texture = np.asarray(cv2.GaussianBlur(grain, (0, 0), 1.2, sigmaY=scene.rng.uniform(1.5, 6)), np.float32)
    level = np.linspace(scene.rng.uniform(50, 135), scene.rng.uniform(30, 65), shape[0], dtype=np.float32)[:, None]
    level *= 0.35 if linear else 1
    bed = np.maximum(level + float(style.texture) * texture / texture.std() * (0.4 if linear else 1), 2)
    # Each frame takes its noise from a random place in these, which is far faster than drawing afresh.
    normal, rayleigh = rng.normal(size=4 * size).astype(np.float32), rng.rayleigh(0.8, 4 * size).astype(np.float32)
    pen, table = _pen(scene), _table(scene)
    for frame, time in enumerate(scene.times):
        echo, light = np.zeros(shape, np.float32), np.ones(shape, np.float32)
        draw_bodies(table[frame], pen, echo, light)
        if style.arc:
            echo += np.float32(style.arc) * np.minimum(echo.sum(axis=1, keepdims=True) / 12, 1)
        one, two = (slice(start, start + size) for start in rng.integers(3 * size, size=2))
        bodies = float(style.contrast) * echo * (1 + float(style.speckle) * normal[one].reshape(shape))
        picture = _blend(style, bed * light, level, echo, bodies)
        if linear:
            picture *= rayleigh[two].reshape(shape)
        else:
            picture += float(style.noise) * normal[two].reshape(shape)
        flicker = style.flicker * rng.normal(size=shape[1]) * np.where(rng.random(shape[1]) < 0.1, 2, 0.2)
        picture += flicker.astype(np.float32)
        yield FrameBlock(frame, np.clip(picture, 0, 255).astype(np.uint8)[None], np.array([time]), geometry)
