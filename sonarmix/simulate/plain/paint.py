"""Plain scenes to frames."""

from collections.abc import Iterator

import cv2
import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.recordings.frames import FrameBlock
from sonarmix.simulate.plain.scene import PlainScene, Style
from sonarmix.simulate.plain.shapes import GAIN, OUTLINES, REAR, SNOUT, Pen, draw_bodies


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
    """(frames, bodies, the columns that `draw_bodies` reads)."""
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
