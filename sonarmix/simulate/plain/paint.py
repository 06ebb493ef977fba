"""Plain scenes to frames."""

from collections.abc import Iterator

import cv2
import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.recordings.frames import FrameBlock
from sonarmix.simulate.plain.scene import Body, PlainScene, Style

# Stations along a body, from snout to tail.
_ALONG = np.linspace(0, 1, 25)
# Bodies are drawn this many times finer than the beams, and then blurred.
_FINER = 3


def _spine(body: Body, time_s: float) -> tuple[FloatArray, FloatArray]:
    """How far each station lies behind the snout and to the side, in lengths. The curve's own length is 1."""
    wave = np.sin(2 * np.pi * (body.beat_hz * time_s - _ALONG))
    aside = body.beat * (0.15 + 0.85 * _ALONG**2) * wave + body.bend * (2 * _ALONG - 1) ** 2
    steps = np.sqrt(np.maximum(_ALONG[1] ** 2 - np.diff(aside) ** 2, 1e-6))
    return np.concatenate([[0], np.cumsum(steps)]), aside


def _width(outline: str, along: FloatArray) -> FloatArray | float:
    if outline == "ellipse":
        return np.sqrt(np.maximum(1 - (2 * along - 1) ** 2, 0))
    return 0.2 + 0.8 * np.sin(np.pi * along**0.65) if outline == "fish" else 1.0


def _stamp(scene: PlainScene, body: Body, frame: int) -> tuple[slice, slice, FloatArray] | None:
    """The rows and beams that a body touches, and its brightness there. Places are complex numbers, x + iy."""
    geometry, style = scene.sonar.geometry, scene.style
    behind, aside = _spine(body, scene.times_s[frame])
    to_river = body.length_m * np.exp(1j * body.heading_rad[frame])
    spine = (behind.mean() - behind + 1j * aside) * to_river + body.x_m[frame] + 1j * body.y_m[frame]
    ranges_m, bearings, angles = np.abs(spine), np.arctan2(spine.real, spine.imag), np.radians(geometry.angles_deg)
    margin = 0.1 / ranges_m.min() + 4 * abs(angles[1] - angles[0])
    rows = np.flatnonzero((geometry.ranges_m > ranges_m.min() - 0.15) & (geometry.ranges_m < ranges_m.max() + 0.15))
    beams = np.flatnonzero((angles > bearings.min() - margin) & (angles < bearings.max() + margin))
    if len(rows) < 2 or len(beams) < 2:
        return None
    fine = np.interp((np.arange(_FINER * len(beams)) - 1) / _FINER, np.arange(len(beams)), angles[beams])
    local = (geometry.ranges_m[rows, None] * (np.sin(fine) + 1j * np.cos(fine)) - spine[0]) / to_river
    along = np.interp(-local.real, behind, _ALONG)
    off_m = np.abs(local.imag - np.interp(along, _ALONG, aside - aside[0])) * body.length_m
    width_m = np.maximum(
        body.half_width_m * _width(style.outline if body.tapered else "rod", along), 0.6 * geometry.sample_m
    )
    across = np.exp(-((off_m / width_m) ** 2)) if style.soft else off_m < width_m
    inside = (local.real <= 0) & (local.real >= -behind[-1])
    lit = inside * across * body.gain * (1 - body.tapered * (1 - style.tail) * along**2)
    blurred = cv2.GaussianBlur(lit.astype(np.float32), (0, 0), _FINER * style.blur_beams, sigmaY=0.6)
    return slice(rows[0], rows[-1] + 1), slice(beams[0], beams[-1] + 1), np.asarray(blurred, np.float32)[:, 1::_FINER]


def _echo_and_light(scene: PlainScene, frame: int) -> tuple[FloatArray, FloatArray]:
    """The bodies with their second echoes and arcs, and the share of the bed's level that shadows leave."""
    geometry, style = scene.sonar.geometry, scene.style
    echo = np.zeros((geometry.samples, geometry.beams), np.float32)
    light = np.ones_like(echo)
    for body in scene.bodies:
        in_view = abs(body.x_m[frame]) < 0.28 * body.y_m[frame] + body.length_m
        stamp = _stamp(scene, body, frame) if in_view else None
        if stamp is None:
            continue
        rows, beams, lit = stamp
        echo[rows, beams] = np.maximum(echo[rows, beams], lit)
        if body.length_m > 0.2:
            later, shaded = int(style.echo_m / geometry.sample_m), int(style.shadow_m / geometry.sample_m)
            again = echo[rows.start + later : rows.stop + later, beams]
            np.maximum(again, style.echo * lit[: len(again)], out=again)
            light[rows.stop - 1 : rows.stop - 1 + shaded, beams] *= 1 - style.shadow * np.minimum(lit.max(axis=0), 1)
    if style.arc:
        echo += style.arc * np.minimum(echo.sum(axis=1, keepdims=True) / 12, 1)
    return echo, light


def _blend(style: Style, bed: FloatArray, level: FloatArray, echo: FloatArray, bodies: FloatArray) -> FloatArray:
    if style.blend == "cover":
        return bed + bodies + np.minimum(echo, 1) * (level - bed)
    if style.blend == "max":
        return np.maximum(bed, np.minimum(3 * echo, 1) * level + bodies)
    return bed + bodies


def plain_blocks(scene: PlainScene) -> Iterator[FrameBlock]:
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
    bed = np.maximum(level + style.texture * texture / texture.std() * (0.4 if linear else 1), 2)
    # Each frame takes its noise from a random place in these, which is far faster than drawing afresh.
    normal, rayleigh = rng.normal(size=4 * size).astype(np.float32), rng.rayleigh(0.8, 4 * size).astype(np.float32)
    for frame, time in enumerate(scene.times):
        echo, light = _echo_and_light(scene, frame)
        one, two = (slice(start, start + size) for start in rng.integers(3 * size, size=2))
        bodies = style.contrast * echo * (1 + style.speckle * normal[one].reshape(shape))
        picture = _blend(style, bed * light, level, echo, bodies)
        if linear:
            picture *= rayleigh[two].reshape(shape)
        else:
            picture += style.noise * normal[two].reshape(shape)
        picture += style.flicker * rng.normal(size=shape[1]) * rng.choice([0.2, 2], shape[1], p=[0.9, 0.1])
        yield FrameBlock(frame, np.clip(picture, 0, 255).astype(np.uint8)[None], np.array([time]), geometry)
