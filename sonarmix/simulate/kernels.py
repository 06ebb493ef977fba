"""Numba kernels that paint frames: the noisy bed in integers, then echoes only where there are bodies."""

from typing import NamedTuple

import numpy as np
from numba import njit

from sonarmix.arrays import ByteArray, FloatArray, IntArray
from sonarmix.simulate.poses import Poses

# The SD of the noise bank's values.
BANK_SD = 16.0
_MAX_POINTS = 400
_LN_PER_DB = np.log(10) / 10
# Echoes below this share of the bed's power move no level.
_FAINTEST = 0.01


class Bed(NamedTuple):
    """The still picture, as (samples, beams) arrays of int16."""

    levels: IntArray
    # Noise is the sum of two draws from the bank, times this, over 128.
    noise_scale: IntArray
    # The smooth level at each range, against which an echo's power is reckoned.
    floor: IntArray


class Unrest(NamedTuple):
    """What changes in the bed from frame to frame."""

    bank_offsets: IntArray  # (frames, 2)
    beam_levels: IntArray  # (frames, beams)
    row_levels: IntArray  # (frames, samples)
    row_shift: IntArray  # (frames,)


class Optics(NamedTuple):
    """A geometry and an `Imaging`, in the units of the kernels."""

    range_start_m: float
    sample_m: float
    angles_rad: FloatArray
    beam_sd_rad: float
    pulse_sd_m: float
    ping_lag_s: FloatArray
    beam_gain: FloatArray
    arc_gain: FloatArray
    # Levels for each factor of e in power, and the power of a 600 mm fish over the bed's.
    levels_per_ln: float
    power: float
    speckle_levels: float
    tail_db: float
    aspect_db: float
    patch_db: float
    shadow_levels: float


@njit(cache=True, nogil=True)
def paint_beds(pixels: ByteArray, bed: Bed, unrest: Unrest, bank: IntArray) -> None:
    frames, samples, beams = pixels.shape
    for frame in range(frames):
        first, second = unrest.bank_offsets[frame, 0], unrest.bank_offsets[frame, 1]
        beam_levels = unrest.beam_levels[frame]
        for row in range(samples):
            source = min(max(row + unrest.row_shift[frame], 0), samples - 1)
            one, two = bank[first + row * beams :], bank[second + row * beams :]
            levels, scale, out = bed.levels[source], bed.noise_scale[source], pixels[frame, row]
            row_level = unrest.row_levels[frame, row]
            for beam in range(beams):
                noise = np.int16(np.int16(one[beam] + two[beam]) * scale[beam] + 64) >> 7
                level = np.int16(levels[beam] + noise + beam_levels[beam] + row_level)
                out[beam] = min(max(level, np.int16(0)), np.int16(255))


@njit(cache=True, nogil=True, fastmath=True)
def trace_midline(pose: np.void, points: FloatArray) -> None:
    """Fill `points` with x, y and the tangent's angle at the middles of equal pieces, head first."""
    count = len(points)
    step_m = pose["length_m"] / count
    x_m = y_m = 0.0
    for index in range(count):
        along = (index + 0.5) / count
        wave = pose["beat_rad"] * (0.2 + 0.8 * along**2) * np.cos(pose["phase_rad"] - 2 * np.pi * along)
        angle = pose["heading_rad"] + pose["bend_rad"] * (0.5 - along) + wave
        dx_m, dy_m = step_m * np.cos(angle), step_m * np.sin(angle)
        points[index, 0], points[index, 1], points[index, 2] = x_m - dx_m / 2, y_m - dy_m / 2, angle
        x_m, y_m = x_m - dx_m, y_m - dy_m
    points[:, 0] += pose["x_m"] - points[:, 0].mean()
    points[:, 1] += pose["y_m"] - points[:, 1].mean()


@njit(cache=True, nogil=True, fastmath=True)
def _patch(bank: IntArray, key: int, along: float) -> float:
    """A smooth random profile along a body, of SD near 1."""
    knot = int(5 * along)
    start, share = key % (len(bank) - 8) + knot, 5 * along - knot
    return ((1 - share) * bank[start] + share * bank[start + 1]) / (0.82 * BANK_SD)


@njit(cache=True, nogil=True, fastmath=True)
def _body_profile(pose: np.void, along: float, optics: Optics) -> tuple[float, float]:
    """Thickness (1 at most) and loss in dB. A fish is thickest and brightest over its swim bladder."""
    head, tail = max(0.0, 1 - along / 0.35), max(0.0, (along - 0.35) / 0.65)
    thickness = 1 - pose["taper"] * (0.55 * head**2 + 0.65 * tail**2)
    return thickness, pose["taper"] * optics.tail_db * (0.5 * head**2 + tail**1.5)


@njit(cache=True, nogil=True, fastmath=True)
def _add_spot(power: FloatArray, lit: ByteArray, row: float, row_sd: float, weights: FloatArray, start: int) -> None:
    """Add an echo that is Gaussian in range, and spread over the beams from `start` by `weights`."""
    for sample in range(max(0, int(row - 3.6 * row_sd) + 1), min(len(power), int(row + 3.6 * row_sd) + 1)):
        share = np.exp(-0.5 * ((sample - row) / row_sd) ** 2)
        lit[sample] = 1
        for beam in range(len(weights)):
            power[sample, start + beam] += share * weights[beam]


@njit(cache=True, nogil=True, fastmath=True)
def _beam_weights(optics: Optics, bearing: float, turn_rad_s: float, sd_rad: float, weights: FloatArray) -> tuple:
    """Fill in how strongly each beam hears a point, and return the span of beams that hear it at all."""
    start, stop = len(weights), 0
    for beam in range(len(weights)):
        weights[beam] = (optics.angles_rad[beam] - bearing - turn_rad_s * optics.ping_lag_s[beam]) / sd_rad
    for beam in range(len(weights)):
        if abs(weights[beam]) < 3.8:
            start, stop = min(start, beam), beam + 1
    for beam in range(start, stop):
        weights[beam] = np.exp(-0.5 * weights[beam] ** 2)
    return start, stop


@njit(cache=True, nogil=True, fastmath=True)
def _add_body(
    power: FloatArray, lit: ByteArray, cover: FloatArray, pose: np.void, optics: Optics, bank: IntArray
) -> None:
    """Add one body's echo to `power`. `cover` gets, for each beam, how much of it is blocked, and that times range."""
    beam_sd_m = optics.beam_sd_rad * np.hypot(pose["x_m"], pose["y_m"])
    finest_m = max(min(beam_sd_m, np.hypot(optics.pulse_sd_m, pose["girth_m"])), 0.4 * pose["girth_m"])
    count = min(_MAX_POINTS, int(pose["length_m"] / (1.3 * finest_m)) + 1)
    points, weights = np.empty((count, 3)), np.empty(len(optics.angles_rad), np.float32)
    trace_midline(pose, points)
    step_m = pose["length_m"] / count
    glint = (np.int64(pose["body"]) + 7919 * np.int64(pose["frame"] + 1)) * 48271 % 2147483647
    for index in range(count):
        along = (index + 0.5) / count
        range_m, bearing = np.hypot(points[index, 0], points[index, 1]), np.arctan2(points[index, 0], points[index, 1])
        thickness, loss_db = _body_profile(pose, along, optics)
        end_on = np.sin(points[index, 2] + bearing) ** 2
        girth_m2 = (pose["girth_m"] * thickness) ** 2
        across_sd_m = np.sqrt((optics.beam_sd_rad * range_m) ** 2 + girth_m2 * end_on)
        range_sd_m = np.sqrt(optics.pulse_sd_m**2 + girth_m2 * (1 - end_on))
        start, stop = _beam_weights(optics, bearing, pose["vx_m_s"] / range_m, across_sd_m / range_m, weights)
        if stop <= start:
            continue
        for beam in range(start, stop):
            blocked = weights[beam] * thickness * step_m * np.sqrt((1 - end_on) / (2 * np.pi)) / across_sd_m
            cover[0, beam] += blocked
            cover[1, beam] += blocked * range_m
        # Scaled so that the spots of a long even body sum to its power along the ridge, whichever way it lies.
        share = step_m * np.sqrt(((1 - end_on) / across_sd_m**2 + end_on / range_sd_m**2) / (2 * np.pi))
        patch = 0.5 * _patch(bank, pose["body"], along) + 0.87 * _patch(bank, glint, along)
        gain_db = pose["gain_db"] - loss_db - optics.aspect_db * end_on**0.75 + optics.patch_db * patch
        weights[start:stop] *= optics.power * share * np.exp(_LN_PER_DB * gain_db)
        row = (range_m + pose["delay_m"] - optics.range_start_m) / optics.sample_m
        _add_spot(power, lit, row, range_sd_m / optics.sample_m, weights[start:stop], start)


@njit(cache=True, nogil=True, fastmath=True)
def _mix_row(out: ByteArray, power: FloatArray, floor: int, speckle: IntArray, optics: Optics, tables: tuple) -> None:
    """Add echoes to the bed as powers, and store the sum's logarithm, as a sonar does."""
    level_power, speckle_gain = tables
    arc = power.max()
    for beam in range(len(out)):
        echo = power[beam] * optics.beam_gain[beam] + arc * optics.arc_gain[beam]
        power[beam] = 0.0
        if echo > _FAINTEST:
            total = level_power[255 + out[beam] - floor] + echo * speckle_gain[128 + speckle[beam]]
            out[beam] = min(max(floor + optics.levels_per_ln * np.log(total) + 0.5, 0.0), 255.0)


@njit(cache=True, nogil=True, fastmath=True)
def _cast_shadow(frame: ByteArray, cover: FloatArray, pose: np.void, optics: Optics) -> None:
    for beam in range(frame.shape[1]):
        blocked = min(cover[0, beam], 1.0)
        if blocked > 0.05:
            near_m = cover[1, beam] / cover[0, beam] + pose["shadow_gap_m"] - optics.range_start_m
            half = 0.5 * pose["shadow_m"] / optics.sample_m
            middle, reach = near_m / optics.sample_m + half, half * (0.4 + 0.6 * blocked)
            for row in range(max(0, int(middle - reach) + 1), min(len(frame), int(middle + reach) + 1)):
                depth = optics.shadow_levels * blocked * (1 - ((row - middle) / reach) ** 4)
                frame[row, beam] = min(max(frame[row, beam] - depth + 0.5, 0.0), 255.0)


@njit(cache=True, nogil=True, fastmath=True)
def paint_bodies(
    pixels: ByteArray,
    poses: Poses,
    starts: IntArray,
    floor: IntArray,
    optics: Optics,
    bank: IntArray,
    offsets: IntArray,
) -> None:
    """Draw `poses[starts[i]:starts[i + 1]]` over frame `i`, speckled from the bank at `offsets[i]`."""
    frames, samples, beams = pixels.shape
    power, lit = np.zeros((samples, beams), np.float32), np.zeros(samples, np.uint8)
    level_power = np.exp(np.arange(-255, 256) / optics.levels_per_ln)
    speckle_gain = np.exp(np.arange(-128, 128) / BANK_SD * optics.speckle_levels / optics.levels_per_ln)
    for frame in range(frames):
        bodies = poses[starts[frame] : starts[frame + 1]]
        covers = np.zeros((len(bodies), 2, beams))
        for index in range(len(bodies)):
            _add_body(power, lit, covers[index], bodies[index], optics, bank)
        for row in range(samples):
            if lit[row]:
                speckle = bank[offsets[frame] + row * beams :]
                _mix_row(pixels[frame, row], power[row], floor[row], speckle, optics, (level_power, speckle_gain))
                lit[row] = 0
        for index in range(len(bodies)):
            if bodies[index]["shadow_m"] > 0:
                _cast_shadow(pixels[frame], covers[index], bodies[index], optics)
