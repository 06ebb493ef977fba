"""Draw a scene as a sonar would show it. No real pixel is used.

Echoes add as power, in units of the noise floor, and are then shown in decibels. A shadow takes the bed's echo away
and leaves the floor, so it has no fixed speckle, and a fish inside it still shows.
"""

from collections.abc import Iterator
from functools import cache

import cv2
import numpy as np
from numba import njit

from benchmarks.independent.scenes import Body, Scene
from sonarmix.arrays import ByteArray, FloatArray
from sonarmix.recordings import FrameBlock

START = np.datetime64("2024-07-15T06:00:00", "us")
BLOCK_FRAMES = 64
POINTS = 40
# From snout to tail: a fish's depth as a share of its greatest, and its echo as a share of its flank's.
ALONG = (np.arange(POINTS) + 0.5) / POINTS
FISH_DEPTH = np.interp(ALONG, [0, 0.12, 0.35, 0.6, 0.87, 1], [0.2, 0.7, 1, 0.9, 0.35, 0.6])
FISH_ECHO = np.interp(ALONG, [0, 0.1, 0.3, 0.6, 0.85, 1], [0.4, 0.8, 1, 0.85, 0.35, 0.25])
# The top bits of a float32 are nearly its logarithm, so they index a table of display levels.
LEVEL_SHIFT = 18


def draw(scene: Scene) -> Iterator[FrameBlock]:
    """Yield the scene's frames. The same scene always gives the same bytes."""
    rng = np.random.default_rng(scene.seed)
    geometry = scene.geometry
    bed, usual_power = _bed(scene, rng)
    levels = _display_levels(rng)
    # Gain that does not quite make up for range, and beams that weaken towards the fan's sides.
    fall_db = rng.uniform(0, 12) * np.linspace(0, 1, geometry.samples)[:, None]
    fall_db = fall_db + rng.uniform(0, 5) * np.linspace(-1, 1, geometry.beams) ** 2
    gain = (10 ** (-fall_db / 10)).astype(np.float32)
    salmon_power = usual_power * 10 ** (rng.uniform(1.25, 1.7))
    beam_sd_rad = np.radians(geometry.beam_width_deg) * rng.uniform(1.0, 1.5) / 2.355
    # A far fish fills little of a wide beam. Make up for that, or nobody could see it against the bed.
    salmon_power *= np.maximum(1, 2.355 * beam_sd_rad * geometry.ranges_m / 0.07)
    pulse_sd_m = max(0.7 * geometry.sample_m, rng.uniform(0.015, 0.045))
    shimmer, flicker, crosstalk = rng.uniform(0.08, 0.3), rng.uniform(0, 0.08), 10 ** rng.uniform(-4.5, -3.2)
    smoothed = rng.random() < 0.35
    spots, starts = _spots(scene, rng)
    angles = np.radians(geometry.angles_deg)
    for first in range(0, scene.frames, BLOCK_FRAMES):
        count = min(BLOCK_FRAMES, scene.frames - first)
        pixels = np.empty((count, geometry.samples, geometry.beams), np.uint8)
        offsets = rng.integers(0, _noise().shape[1] - geometry.beams, (count, geometry.samples))
        beam_gains = rng.lognormal(0, flicker, (count, geometry.beams)).astype(np.float32)
        echo, light = np.zeros_like(bed), np.ones_like(bed)
        for index in range(count):
            here = spots[starts[first + index] : starts[first + index + 1]]
            if len(here):
                window = (angles, geometry.range_start_m, geometry.sample_m, beam_sd_rad)
                _cast_shadows(light, here, *window)
                _add_echoes(echo, light, here, salmon_power, pulse_sd_m, crosstalk, *window)
            _show(pixels[index], bed, light, echo, gain, beam_gains[index], shimmer, _noise(), offsets[index], levels)
        if smoothed:
            # As in footage that has been resampled: neighbouring samples share their noise.
            pixels = np.stack([cv2.GaussianBlur(frame, (3, 3), sigmaX=0.45, sigmaY=0.9) for frame in pixels])
        micros = np.round(1e6 * (first + np.arange(count)) / scene.frame_rate_hz).astype("timedelta64[us]")
        yield FrameBlock(first, pixels, START + micros, geometry)


@cache
def _noise() -> FloatArray:
    """Return a pool of in-phase noise, quadrature noise and fading, from which each row of a frame takes a stretch."""
    rng, size = np.random.default_rng(0), 2**17
    return np.vstack([rng.normal(0, 0.5**0.5, (2, size)), rng.gamma(4, 1 / 4, size)]).astype(np.float32)


def _bed(scene: Scene, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Return the bed's amplitude in each cell, and the usual power of bed and floor at each range."""
    geometry = scene.geometry
    shape = (geometry.samples, geometry.beams)

    def texture(range_m: float, beams: float) -> FloatArray:
        rough = rng.standard_normal(shape).astype(np.float32)
        smooth = cv2.GaussianBlur(rough, (0, 0), sigmaX=beams, sigmaY=max(0.4, range_m / geometry.sample_m))
        return (smooth - smooth.mean()) / smooth.std()

    patches = texture(0.6, geometry.beams / 10)
    if scene.bed == "gravel":
        bed_db = rng.uniform(6, 11) + 1.2 * patches + 3.5 * texture(0.025, 1.0)
    elif scene.bed == "boulders":
        stones = texture(0.06, geometry.beams / 80)
        tops = rng.uniform(13, 19) / (1 + np.exp(-3 * (stones - 0.9)))
        bed_db = rng.uniform(4, 9) + 2 * patches + tops - 0.4 * np.roll(tops, round(0.25 / geometry.sample_m), 0)
    else:
        bed_db = rng.uniform(1, 5) + 8 * np.tanh(1.3 * patches) + 4 * texture(0.03, 1.2)
    # The beam may meet the bed only some way out.
    touch_m = geometry.range_start_m + rng.uniform(-1.5, 0.15 * geometry.range_end_m)
    bed_db = bed_db - 14 / (1 + np.exp((geometry.ranges_m[:, None] - touch_m) / 0.4))
    power = 10 ** (bed_db / 10) * (texture(0.008, 0.5) ** 2 + texture(0.008, 0.5) ** 2) / 2
    usual = cv2.GaussianBlur(np.log(1 + power).mean(1, keepdims=True), (1, 0), 1, sigmaY=0.7 / geometry.sample_m)
    return np.sqrt(power).astype(np.float32), np.exp(usual[:, 0])


def _display_levels(rng: np.random.Generator) -> ByteArray:
    """Return the level shown for each power, under a random gain, contrast and gamma."""
    bits = (np.arange(0x7F800000 >> LEVEL_SHIFT, dtype=np.uint32) << LEVEL_SHIFT) + (1 << LEVEL_SHIFT - 1)
    decibels = 10 * np.log10(bits.view(np.float32).astype(float))
    level = np.clip(rng.uniform(55, 115) + rng.uniform(3.0, 4.8) * decibels, 0, 255)
    return np.round(255 * (level / 255) ** rng.uniform(0.75, 1.3)).astype(np.uint8)


# Each point of a body in a frame: where it is, its echo, and the ranges between which it shades the bed.
RANGE, ANGLE, POWER, WIDTH, SHADOW_FROM, SHADOW_TO, OPACITY, SECOND_M, SECOND_POWER = range(9)


def _spots(scene: Scene, rng: np.random.Generator) -> tuple[FloatArray, np.ndarray]:
    """Return every body's points, shaped (body in a frame, point, column), and where each frame's rows start."""
    sonar_height_m, glint_db = 0.35 * 3.5 ** rng.random(), rng.uniform(2.5, 6.5)
    second_share, second_m = rng.choice([0, 0.2, 0.7]), rng.uniform(0.25, 1.2)
    spots, frames = [np.empty((0, POINTS, 9), np.float32)], [np.empty(0, int)]
    for body in scene.bodies:
        points = _body_points(body, scene.frame_rate_hz, rng, sonar_height_m, glint_db)
        if body.kind == "salmon" and rng.random() < second_share:
            points[..., SECOND_M] = second_m * rng.uniform(0.7, 1.3)
            points[..., SECOND_POWER] = 10 ** rng.uniform(-1.6, -0.9)
        spots.append(points)
        frames.append(body.frames)
    frame = np.concatenate(frames)
    order = np.argsort(frame, kind="stable")
    return np.concatenate(spots)[order], np.searchsorted(frame[order], np.arange(scene.frames + 1))


def _body_points(
    body: Body, frame_rate_hz: float, rng: np.random.Generator, sonar_height_m: float, glint_db: float
) -> FloatArray:
    """Return one body's points in each of its frames."""
    time_s = (body.frames / frame_rate_hz)[:, None]
    # A wave runs down the body and grows towards the tail. Summing steps along it keeps the true length.
    wave = np.sin(2 * np.pi * (0.9 * ALONG - body.beat_hz * time_s + rng.random()))
    tangent = body.swing_rad * (0.15 + 0.85 * ALONG**2) * wave + body.crook_rad * (rng.uniform(0.3, 0.7) < ALONG)
    tangent += body.heading_rad[:, None]
    step_m = body.length_m / POINTS
    x_m, y_m = -step_m * np.cumsum(np.cos(tangent), 1), -step_m * np.cumsum(np.sin(tangent), 1)
    x_m += body.x_m[:, None] - x_m.mean(1, keepdims=True)
    y_m += body.y_m[:, None] - y_m.mean(1, keepdims=True)
    range_m, angle = np.hypot(x_m, y_m), np.arctan2(x_m, y_m)

    is_fish = body.kind in ("salmon", "small fish")
    broadside = np.abs(np.cos(tangent + angle))
    # Glints are partly fixed on the body, and partly new in each frame.
    knots = 0.6 * rng.standard_normal(8) + 0.8 * rng.standard_normal((len(time_s), 8))
    spread = np.maximum(0, 1 - np.abs(7 * ALONG - np.arange(8)[:, None]))
    echo_db = body.strength_db + glint_db * (knots @ spread - 0.5) + rng.normal(0, 1.5, time_s.shape)
    if is_fish:
        # A glint comes from the near flank, the swim bladder or the back, so the outline is ragged in range.
        range_m += glint_db / 6 * 0.04 * body.length_m * FISH_DEPTH * (rng.standard_normal(knots.shape) @ spread)

    # A body at a share of the sonar's height shades the bed where the rays that graze it come down.
    height = (
        rng.uniform(0.1, 0.3) + 0.05 / sonar_height_m + 0.02 * np.sin(rng.uniform(0.3, 1) * time_s + rng.uniform(0, 7))
    )
    half_depth = (0.1 * body.length_m * FISH_DEPTH if is_fish else 0.012) / sonar_height_m
    points = np.zeros((len(time_s), POINTS, 9), np.float32)
    points[..., RANGE], points[..., ANGLE] = range_m, angle
    points[..., POWER] = 10 ** (echo_db / 10) * (0.2 + 0.8 * broadside**6) * (FISH_ECHO if is_fish else 0.7)
    points[..., WIDTH] = step_m * np.maximum(broadside, 0.3) / range_m
    points[..., SHADOW_FROM] = range_m / (1 - np.maximum(height - half_depth, 0.04))
    points[..., SHADOW_TO] = range_m / (1 - np.minimum(height + half_depth, 0.8))
    points[..., OPACITY] = {"salmon": rng.uniform(0.85, 1), "small fish": 0.6, "stick": 0.6, "weed": 0.3}.get(
        body.kind, 0
    )
    return points


@njit(cache=True, fastmath=True, error_model="numpy")
def _beam_shares(angles: FloatArray, angle: float, width: float, beam_sd: float, shares: FloatArray) -> int:
    """Fill `shares` with how much of each nearby beam a point fills, and return the first of those beams."""
    first = round((angles[0] - angle) / (angles[0] - angles[-1]) * (len(angles) - 1)) - len(shares) // 2
    sd = np.sqrt(beam_sd**2 + width**2 / 4)
    for index in range(len(shares)):
        shares[index] = 0
        if 0 <= first + index < len(angles):
            offset = (angles[first + index] - angle) / sd
            if abs(offset) < 3.5:
                shares[index] = width / (2.5066 * sd) * np.exp(-0.5 * offset**2)
    return first


@njit(cache=True, fastmath=True, error_model="numpy")
def _cast_shadows(
    light: FloatArray, spots: FloatArray, angles: FloatArray, start_m: float, sample_m: float, beam_sd: float
) -> None:
    """Lower `light`, the share of the bed's amplitude that is left, behind each body."""
    samples, beams = light.shape
    shares = np.empty(7)
    for body in spots:
        if body[0, OPACITY] == 0:
            continue
        cover, near, far = np.zeros(beams), np.zeros(beams), np.zeros(beams)
        for point in body:
            first = _beam_shares(angles, point[ANGLE], point[WIDTH], beam_sd, shares)
            for beam in range(max(first, 0), min(first + len(shares), beams)):
                cover[beam] += shares[beam - first]
                near[beam] += shares[beam - first] * point[SHADOW_FROM]
                far[beam] += shares[beam - first] * point[SHADOW_TO]
        for beam in range(beams):
            if cover[beam] <= 0.02:
                continue
            top = (near[beam] / cover[beam] - start_m) / sample_m
            bottom = (far[beam] / cover[beam] - start_m) / sample_m
            soft = max(0.1 / sample_m, 0.08 * (bottom - top))
            depth = min(cover[beam], 1.0) * body[0, OPACITY]
            for row in range(max(0, int(top - soft) + 1), min(samples, int(bottom + soft))):
                light[row, beam] *= 1 - depth * min(1.0, (min(row - top, bottom - row) + soft) / (2 * soft))


@njit(cache=True, fastmath=True, error_model="numpy")
def _add_echoes(
    echo: FloatArray,
    light: FloatArray,
    spots: FloatArray,
    salmon_power: FloatArray,
    pulse_sd_m: float,
    crosstalk: float,
    angles: FloatArray,
    start_m: float,
    sample_m: float,
    beam_sd: float,
) -> None:
    """Add each body's echo, its second echo, and the arc that they leak into all beams."""
    samples, beams = echo.shape
    shares, leak = np.empty(7), np.zeros(samples, np.float32)
    for body in spots:
        for point in body:
            first = _beam_shares(angles, point[ANGLE], point[WIDTH], beam_sd, shares)
            own_row = int((point[RANGE] - start_m) / sample_m)
            if not 0 <= own_row < samples or first <= -len(shares) or first >= beams:
                continue
            lit = light[own_row, min(max(first + len(shares) // 2, 0), beams - 1)]
            power = point[POWER] * salmon_power[own_row] * (0.4 + 0.6 * lit)
            for copy in range(2 if point[SECOND_POWER] > 0 else 1):
                centre = (point[RANGE] + copy * point[SECOND_M] - start_m) / sample_m
                sd = pulse_sd_m * (1 + 0.6 * copy) / sample_m
                for row in range(max(0, int(centre - 3.2 * sd) + 1), min(samples, int(centre + 3.2 * sd) + 1)):
                    here = power * (point[SECOND_POWER] if copy else 1) * np.exp(-0.5 * ((row - centre) / sd) ** 2)
                    for beam in range(max(first, 0), min(first + len(shares), beams)):
                        echo[row, beam] += here * shares[beam - first]
                        leak[row] += crosstalk * here * shares[beam - first]
    for leaking in np.flatnonzero(leak):
        echo[leaking] += leak[leaking]


@njit(cache=True, fastmath=True, error_model="numpy")
def _show(
    pixels: ByteArray,
    bed: FloatArray,
    light: FloatArray,
    echo: FloatArray,
    gain: FloatArray,
    beam_gains: FloatArray,
    shimmer: float,
    noise: FloatArray,
    offsets: np.ndarray,
    levels: ByteArray,
) -> None:
    """Fill one frame with display levels, and clear `light` and `echo` for the next."""
    samples, beams = bed.shape
    power = np.empty(beams, np.float32)
    bits, share = power.view(np.uint32), np.float32(shimmer)
    for row in range(samples):
        stretch = slice(offsets[row], offsets[row] + beams)
        in_phase, quadrature, fading = noise[0][stretch], noise[1][stretch], noise[2][stretch]
        for beam in range(beams):
            steady = bed[row, beam] * light[row, beam]
            sd = np.sqrt(np.float32(1) + share * steady * steady)
            real, imaginary = steady + sd * in_phase[beam], sd * quadrature[beam]
            total = real * real + imaginary * imaginary + echo[row, beam] * fading[beam]
            power[beam] = total * gain[row, beam] * beam_gains[beam]
        for beam in range(beams):
            pixels[row, beam] = levels[bits[beam] >> np.uint32(LEVEL_SHIFT)]
        for beam in range(beams):
            light[row, beam], echo[row, beam] = 1, 0
