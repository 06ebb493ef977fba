"""Frames painted as sums of waves, which is what makes them look like a real sonar's.

The bed, the water and each body add complex amplitudes, and a sample is the logarithm of their sum's power. Three
things seen in real salmon runs follow from that alone: the bed has a fixed speckle, a shadow wipes that speckle out,
and a fish breaks into glints.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from sonarmix.arrays import ByteArray, FloatArray, IntArray
from sonarmix.recordings.recording import FrameBlock, Geometry
from sonarmix.simulate.jit import inner, kernel
from sonarmix.simulate.scene import Scene
from sonarmix.simulate.swimming import Poses
from sonarmix.simulate.truth import clock

LEVELS_PER_DB = 255 / 80
_BLOCK_FRAMES = 32
_MAX_SCATTERERS = 160
_BANK_ROWS = 4096
# An amplitude's Gaussian is cut off here, 34 dB down.
_REACH_SD = 2.8
# From a beam's width at half power to the SD of its amplitude.
_AMPLITUDE_SD_PER_WIDTH = math.sqrt(2) / 2.355


class Acoustics(NamedTuple):
    """How a site returns sound. Decibels are over the water's own reverberation, and the defaults follow a real run."""

    # The level of open water at the near and far edges, and how much is lost at the fan's sides.
    near_level: float = 125.0
    far_level: float = 100.0
    edge_db: float = 5.0
    # The bed, where the beam meets it: between these shares of the window.
    bed_db: float = 12.0
    bed_from: float = 0.2
    bed_to: float = 1.2
    # The SD of the bed's patches, the share of it that is stones, and how far those stand out.
    patch_db: float = 2.0
    stones: float = 0.02
    stone_db: float = 8.0
    # The share of the bed's power that changes from frame to frame.
    bed_unrest: float = 0.1
    # A 600 mm fish, side on; and its losses at the tail and end on.
    fish_db: float = 21.0
    tail_db: float = 8.0
    aspect_db: float = 8.0
    # The share of a body's power that is one smooth reflection, and the SD of its glints along the body.
    smooth: float = 0.4
    glint_db: float = 3.0
    # The share of the amplitude that a shadow takes from the bed, and from the water and bodies in it.
    opacity: float = 0.92
    dimming: float = 0.3
    # The beam's width as a multiple of the nominal one, and the pulse's SD in samples.
    beam_blur: float = 1.2
    pulse_samples: float = 0.6
    # How much weaker than a body is the arc that it throws across all beams.
    arc_db: float = 28.0


class _Site(NamedTuple):
    """A geometry and its still picture, in the form that the kernels take. Complex arrays have two planes."""

    range_start_m: float
    sample_m: float
    angles_rad: FloatArray
    beam_sd_rad: float
    bed: FloatArray
    bed_unrest: FloatArray
    water_level: FloatArray
    noise: FloatArray
    draws: FloatArray


class _Canvas(NamedTuple):
    """Working space, reused from frame to frame."""

    echo: FloatArray
    light: FloatArray
    row_power: FloatArray
    midline: FloatArray
    weights: FloatArray
    cover: FloatArray
    power: FloatArray
    power_bits: IntArray


def _speckle(rng: np.random.Generator, rows: int, beams: int, sd_beams: float, sd_rows: float) -> FloatArray:
    """Return complex noise of unit power, blurred as the sonar blurs."""
    planes = [
        cv2.GaussianBlur(rng.standard_normal((rows, beams), np.float32), (0, 0), sd_beams, sigmaY=sd_rows)
        for _ in range(2)
    ]
    return np.array([plane / (math.sqrt(2) * plane.std()) for plane in planes], np.float32)


@lru_cache(maxsize=64)
def _noise_bank(beams: int, sd_beams: float, sd_rows: float) -> FloatArray:
    return _speckle(np.random.default_rng(beams), _BANK_ROWS, beams, sd_beams, sd_rows)


def _patches(rng: np.random.Generator, geometry: Geometry, across_m: float, along_m: float) -> FloatArray:
    """Return a smooth random surface of SD near 1, with features of this size on the bed."""
    ranges_m, angles = geometry.ranges_m[:, None], np.radians(geometry.angles_deg)
    x, y = ranges_m * np.sin(angles) / across_m, ranges_m * np.cos(angles) / along_m
    knots = rng.standard_normal((127, 61), np.float32)
    surface = cv2.remap(knots, x.astype(np.float32), y.astype(np.float32), cv2.INTER_LINEAR, None, cv2.BORDER_WRAP)
    return 1.5 * np.asarray(surface, np.float32)


def _site(scene: Scene, acoustics: Acoustics) -> _Site:
    geometry, rng = scene.sonar.geometry, scene.random("coherent bed")
    spacing_deg = float(np.median(np.abs(np.diff(geometry.angles_deg))))
    sd_deg = max(geometry.beam_width_deg, spacing_deg) * acoustics.beam_blur * _AMPLITUDE_SD_PER_WIDTH
    grain = round(max(0.8 * sd_deg / spacing_deg, 0.3) * 5) / 5, round(max(acoustics.pulse_samples, 0.3) * 3) / 3
    out = np.linspace(0, 1, geometry.samples)[:, None]
    banks, size_m = _patches(rng, geometry, 1.5, 0.9), rng.uniform(0.06, 0.25)
    inside = np.minimum(out - acoustics.bed_from, acoustics.bed_to - out) + 0.04 * banks
    rise = _patches(rng, geometry, 1.5 * size_m, size_m) + 0.3 * banks
    stones = np.clip(2 * (rise - np.quantile(rise[::4], 1 - acoustics.stones)), 0, 1)
    bed_db = acoustics.bed_db + acoustics.patch_db * (0.7 * banks + 0.7 * _patches(rng, geometry, 0.3, 0.15))
    bed_db += acoustics.stone_db * stones - 25 * np.clip(-inside / rng.uniform(0.05, 0.3), 0, 1)
    amplitude = 10 ** (bed_db / 20)
    bed = amplitude * math.sqrt(1 - acoustics.bed_unrest) * _speckle(rng, geometry.samples, geometry.beams, *grain)
    side = np.abs(geometry.angles_deg / np.abs(geometry.angles_deg).max()) ** rng.uniform(2, 4)
    water_level = acoustics.near_level + (acoustics.far_level - acoustics.near_level) * np.sqrt(out)
    water_level = water_level - LEVELS_PER_DB * acoustics.edge_db * side + rng.normal(0, 1, geometry.beams)
    return _Site(
        range_start_m=float(geometry.range_start_m),
        sample_m=float(geometry.sample_m),
        angles_rad=np.radians(geometry.angles_deg).astype(np.float32),
        beam_sd_rad=math.radians(sd_deg),
        bed=bed.astype(np.float32),
        bed_unrest=(acoustics.bed_unrest * amplitude**2).astype(np.float32),
        water_level=water_level.astype(np.float32),
        noise=_noise_bank(geometry.beams, *grain),
        draws=rng.standard_normal(2**14 + 4 * _MAX_SCATTERERS, np.float32),
    )


@inner
def _trace_midline(pose: np.void, midline: FloatArray, count: int) -> None:
    """Fill `midline` with the x, y and direction of `count` equal pieces, head first.

    A tapered body beats its tail. An even one, such as an eel, bends all along, in a wave and a half.
    """
    step_m, taper = pose["length_m"] / count, pose["taper"]
    x_m = y_m = mean_x = mean_y = 0.0
    for index in range(count):
        along = (index + 0.5) / count
        swing = pose["beat_rad"] * (1 - 0.8 * taper * (1 - along * along))
        wave = swing * math.cos(pose["phase_rad"] - math.pi * (3 - taper) * along)
        angle = pose["heading_rad"] + pose["bend_rad"] * (0.5 - along) + wave
        dx_m, dy_m = step_m * math.cos(angle), step_m * math.sin(angle)
        midline[index, 0], midline[index, 1], midline[index, 2] = x_m - dx_m / 2, y_m - dy_m / 2, angle
        mean_x, mean_y = mean_x + midline[index, 0] / count, mean_y + midline[index, 1] / count
        x_m, y_m = x_m - dx_m, y_m - dy_m
    for index in range(count):
        midline[index, 0] += pose["x_m"] - mean_x
        midline[index, 1] += pose["y_m"] - mean_y


@inner
def _beam_weights(angles: FloatArray, bearing: float, sd_rad: float, weights: FloatArray) -> tuple[int, int]:
    """Fill in how strongly each beam hears a point, and return the span of beams that hear it at all."""
    start, stop, centre, gain = len(weights), 0, np.float32(bearing), np.float32(1 / sd_rad)
    for beam in range(len(weights)):
        weights[beam] = (angles[beam] - centre) * gain
        heard = abs(weights[beam]) < np.float32(_REACH_SD)
        start, stop = min(start, beam if heard else len(weights)), max(stop, beam + 1 if heard else 0)
    for beam in range(start, stop):
        weights[beam] = math.exp(np.float32(-0.5) * weights[beam] * weights[beam])
    return start, stop


@inner
def _profile(draws: FloatArray, key: int, along: float) -> float:
    """Return a smooth random profile along a body, of SD near 1."""
    knot, share = key + int(6 * along), 6 * along - int(6 * along)
    return ((1 - share) * draws[knot] + share * draws[knot + 1]) / 0.82


@inner
def _add_body(pose: np.void, site: _Site, acoustics: Acoustics, canvas: _Canvas) -> None:
    """Add a body's echo as a chain of scatterers, and note in `cover` how much of each beam it blocks."""
    midline, weights, echo, draws = canvas.midline, canvas.weights, canvas.echo, site.draws
    beam_sd_m = site.beam_sd_rad * math.hypot(pose["x_m"], pose["y_m"])
    count = min(_MAX_SCATTERERS, int(pose["length_m"] / min(max(1.3 * beam_sd_m, 0.012), 0.03)) + 1)
    _trace_midline(pose, midline, count)
    step_m, own = pose["length_m"] / count, abs(np.int64(pose["body"])) % 2**14
    now = (own + 7919 * np.int64(pose["frame"] + 1)) * 48271 % 2147483647 % 2**14
    for index in range(count):
        along = (index + 0.5) / count
        # A fish is thickest and brightest over its swim bladder.
        head, tail = max(0.0, 1 - along / 0.35), max(0.0, (along - 0.35) / 0.65)
        thickness = 1 - pose["taper"] * (0.55 * head * head + 0.7 * tail * tail)
        range_m = math.sqrt(midline[index, 0] ** 2 + midline[index, 1] ** 2)
        bearing = math.atan2(midline[index, 0], midline[index, 1])
        end_on, girth_m = math.sin(midline[index, 2] + bearing) ** 2, pose["girth_m"] * thickness
        across_m = math.sqrt((site.beam_sd_rad * range_m) ** 2 + girth_m**2 * end_on + (0.3 * step_m) ** 2)
        depth_m = math.sqrt((acoustics.pulse_samples * site.sample_m) ** 2 + girth_m**2 * (1 - end_on))
        first, stop = _beam_weights(site.angles_rad, bearing, across_m / range_m, weights)
        blocked = thickness * step_m * math.sqrt((1.02 - end_on) / (2 * math.pi)) / across_m
        for beam in range(first, stop):
            canvas.cover[beam] += blocked * weights[beam]
        # Scaled so that a long even body has its stated power along its ridge, whichever way it lies.
        share = min(step_m * math.sqrt(((1 - end_on) / across_m**2 + end_on / depth_m**2) / (2 * math.pi)), 1.0)
        gain_db = acoustics.fish_db + pose["gain_db"] - acoustics.aspect_db * math.sqrt(end_on)
        gain_db -= pose["taper"] * acoustics.tail_db * (0.5 * head * head + tail * math.sqrt(tail))
        gain_db += acoustics.glint_db * (0.6 * _profile(draws, own, along) + 0.8 * _profile(draws, now, along))
        amplitude, rough = math.exp(gain_db * math.log(10) / 20), math.sqrt(0.7 * share * (1 - acoustics.smooth))
        real = amplitude * (math.sqrt(acoustics.smooth) * share + rough * draws[now + 8 + 3 * index])
        imaginary = amplitude * rough * draws[now + 9 + 3 * index]
        range_m += pose["delay_m"] + 0.5 * girth_m * draws[now + 10 + 3 * index]
        row, sd = (range_m - site.range_start_m) / site.sample_m, depth_m / site.sample_m
        for sample in range(max(0, int(row - _REACH_SD * sd) + 1), min(echo.shape[1], int(row + _REACH_SD * sd) + 1)):
            part = math.exp(np.float32(-0.5 * ((sample - row) / sd) ** 2))
            canvas.row_power[sample] += (part * amplitude) ** 2 * blocked * (stop > first) / 12
            for beam in range(np.uint64(first), np.uint64(max(stop, first))):
                echo[0, sample, beam] += np.float32(part * real) * weights[beam]
                echo[1, sample, beam] += np.float32(part * imaginary) * weights[beam]


@inner
def _cast_shadow(pose: np.void, site: _Site, opacity: float, canvas: _Canvas) -> None:
    """Darken the beams in `cover`, and wipe it. A shadow has the body's outline, stretched along the beams."""
    cover, light = canvas.cover, canvas.light
    half = 0.5 * pose["shadow_m"] / site.sample_m
    near_m = math.hypot(pose["x_m"], pose["y_m"]) + pose["shadow_gap_m"] - site.range_start_m
    middle, first, stop = near_m / site.sample_m + half, len(cover), 0
    for beam in range(len(cover)):
        if cover[beam] > 0.03:
            first, stop = min(first, beam), beam + 1
    for row in range(max(0, int(middle - half) + 1), min(len(light), int(middle + half) + 1) if stop else 0):
        # The far end of a shadow is narrower than the near one, and its edge is softer.
        out = (row - middle) / half
        height, sharpness = np.float32(out * out if out < 0 else out), np.float32(4.0 if out < 0 else 2.8)
        for beam in range(np.uint64(first), np.uint64(stop)):
            dark = min(max(sharpness * (cover[beam] - np.float32(0.9) * height), np.float32(0)), np.float32(1))
            light[row, beam] *= np.float32(1) - np.float32(opacity) * dark
    for beam in range(len(cover)):
        cover[beam] = 0


@inner
def _record(frame: ByteArray, site: _Site, acoustics: Acoustics, canvas: _Canvas, offsets: IntArray) -> None:
    """Store the logarithm of the summed waves' power, as a sonar does, and wipe the canvas."""
    echo, light, power, one = canvas.echo, canvas.light, canvas.power, np.float32(1)
    dimming, arc = np.float32(acoustics.dimming), 10 ** (-acoustics.arc_db / 10)
    # The bits of a float32 are its logarithm, to within a quarter of a decibel.
    scale = np.float32(LEVELS_PER_DB * 10 * math.log10(2) / 2**23)
    for row in range(len(frame)):
        first, second = (offsets[0] + row) % _BANK_ROWS, (offsets[1] + row) % _BANK_ROWS
        glow = np.float32(arc * canvas.row_power[row])
        for beam in range(frame.shape[1]):
            lit = light[row, beam]
            dim = one - dimming * (one - lit)
            unrest = math.sqrt(dim + glow + lit * lit * site.bed_unrest[row, beam])
            real = lit * site.bed[0, row, beam] + dim * echo[0, row, beam] + unrest * site.noise[0, first, beam]
            imaginary = lit * site.bed[1, row, beam] + dim * echo[1, row, beam] + unrest * site.noise[1, second, beam]
            power[beam] = real * real + imaginary * imaginary + np.float32(0.03)
        for beam in range(frame.shape[1]):
            level = site.water_level[row, beam] + scale * np.float32(canvas.power_bits[beam] - np.int32(127 << 23))
            frame[row, beam] = np.int32(min(max(level, np.float32(0)), np.float32(255)))
        for beam in range(frame.shape[1]):
            light[row, beam] = 1
        for plane in range(2 if canvas.row_power[row] else 0):
            for beam in range(frame.shape[1]):
                echo[plane, row, beam] = 0
        canvas.row_power[row] = 0


@kernel
def _paint(pixels: ByteArray, poses: Poses, starts: IntArray, offsets: IntArray, tools: tuple) -> None:
    site, acoustics, canvas = tools
    for frame in range(len(pixels)):
        for index in range(starts[frame], starts[frame + 1]):
            _add_body(poses[index], site, acoustics, canvas)
            _cast_shadow(poses[index], site, acoustics.opacity, canvas)
        _record(pixels[frame], site, acoustics, canvas, offsets[frame])


def coherent_blocks(scene: Scene, poses: Poses, acoustics: Acoustics) -> Iterator[FrameBlock]:
    """Yield the frames of the scene's sonar with these bodies in view. `poses` must be in frame order."""
    geometry, acoustics = scene.sonar.geometry, Acoustics(*map(float, acoustics))
    shape, power = (geometry.samples, geometry.beams), np.zeros(geometry.beams, np.float32)
    canvas = _Canvas(
        echo=np.zeros((2, *shape), np.float32),
        light=np.ones(shape, np.float32),
        row_power=np.zeros(geometry.samples),
        midline=np.zeros((_MAX_SCATTERERS, 3)),
        weights=np.zeros_like(power),
        cover=np.zeros_like(power),
        power=power,
        power_bits=power.view(np.int32),
    )
    tools = _site(scene, acoustics), acoustics, canvas
    starts = np.searchsorted(poses["frame"], np.arange(scene.frames + 1))
    offsets, times = scene.random("speckle").integers(_BANK_ROWS, size=(scene.frames, 2)), scene.frame_times_s
    for first in range(0, scene.frames, _BLOCK_FRAMES):
        part = slice(first, first + _BLOCK_FRAMES)
        pixels = np.empty((len(times[part]), *shape), np.uint8)
        _paint(pixels, poses, starts[first:], offsets[part], tools)
        yield FrameBlock(first, pixels, clock(scene, times[part]), geometry)
