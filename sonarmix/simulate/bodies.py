"""Numba kernels that draw bodies: each casts a shadow, and adds a chain of blurred spots to the bed as power.

The loops are written out because array expressions take Numba several times as long to compile.
"""

import math
from typing import NamedTuple

import numpy as np

from sonarmix.arrays import ByteArray, FloatArray, IntArray
from sonarmix.simulate.bed import BANK_SD
from sonarmix.simulate.jit import inner, kernel
from sonarmix.simulate.swimming import Poses

MAX_SPOTS = 400
_LN_PER_DB = math.log(10) / 10
# Crosstalk follows the power summed over this many beams, about a salmon's span.
_ARC_BEAMS = 16
# A shadow this deep leaves nothing of a stone.
_FULL_SHADOW_LEVELS = 30.0
# A Gaussian is cut off here, 31 dB down.
_REACH_SD = 3.8
# The top 16 bits of a float32 give its logarithm to a thirtieth of a dB.
LOG_SHIFT = 16


class Optics(NamedTuple):
    """Holds a geometry and an `Imaging`, in the units of the kernels."""

    range_start_m: float
    sample_m: float
    angles_rad: FloatArray
    beam_sd_rad: float
    pulse_sd_m: float
    ping_lag_s: FloatArray
    beam_gain: FloatArray
    arc_gain: FloatArray
    # Look-up tables: levels over the floor (from -255) to power, a bank value (from -128) to gain, power to levels.
    level_power: FloatArray
    speckle_gain: FloatArray
    power_level: IntArray
    # As shares of the bed's power: an echo too faint to move a level, and that of a 600 mm fish.
    faintest: float
    power: float
    tail_db: float
    aspect_db: float
    patch_db: float
    shadow_levels: float


class Canvas(NamedTuple):
    """Holds working space, reused from frame to frame."""

    power: FloatArray  # (samples, beams)
    lit: ByteArray  # (samples,), marking rows that hold any power
    cover: FloatArray  # (bodies, 2, beams): how much of each beam a body blocks, and that times its range
    spots: FloatArray  # (MAX_SPOTS, 3)
    weights: FloatArray  # (beams,), float32
    weight_bits: IntArray  # the same memory as int32


@inner
def _trace_midline(pose: np.void, spots: FloatArray, count: int) -> None:
    """Fill `spots` with x, y and the tangent's angle at the middles of `count` equal pieces, head first."""
    step_m = pose["length_m"] / count
    x_m = y_m = sum_x = sum_y = 0.0
    for index in range(count):
        along = (index + 0.5) / count
        wave = pose["beat_rad"] * (0.2 + 0.8 * along * along) * math.cos(pose["phase_rad"] - 2 * math.pi * along)
        angle = pose["heading_rad"] + pose["bend_rad"] * (0.5 - along) + wave
        dx_m, dy_m = step_m * math.cos(angle), step_m * math.sin(angle)
        spots[index, 0], spots[index, 1], spots[index, 2] = x_m - dx_m / 2, y_m - dy_m / 2, angle
        sum_x, sum_y = sum_x + spots[index, 0], sum_y + spots[index, 1]
        x_m, y_m = x_m - dx_m, y_m - dy_m
    for index in range(count):
        spots[index, 0] += pose["x_m"] - sum_x / count
        spots[index, 1] += pose["y_m"] - sum_y / count


@inner
def _patch(bank: IntArray, key: int, along: float) -> float:
    """Return a point on a smooth random profile of brightness along a body, of SD near 1."""
    knot = int(5 * along)
    start, share = key % (len(bank) - 8) + knot, 5 * along - knot
    return ((1 - share) * bank[start] + share * bank[start + 1]) / (0.82 * BANK_SD)


@inner
def _beam_weights(angles: FloatArray, lags_s: FloatArray, spot: tuple, weights: FloatArray) -> tuple[int, int]:
    """Fill in how strongly each beam hears a spot, and return the span of beams that hear it at all."""
    bearing, turn_rad_s, sd_rad = np.float32(spot[0]), np.float32(spot[1]), np.float32(spot[2])
    start, stop = len(weights), 0
    for beam in range(len(weights)):
        weights[beam] = (angles[beam] - bearing - turn_rad_s * lags_s[beam]) / sd_rad
        heard = abs(weights[beam]) < np.float32(_REACH_SD)
        start, stop = min(start, beam if heard else len(weights)), max(stop, beam + 1 if heard else 0)
    for beam in range(start, stop):
        weights[beam] = math.exp(np.float32(-0.5) * weights[beam] * weights[beam])
    return start, stop


@inner
def _add_spot(power: FloatArray, lit: ByteArray, weights: FloatArray, beams: tuple, spot: tuple) -> None:
    """Add an echo that is Gaussian in range, and spread over a span of beams by `weights`."""
    row, sd, peak = spot
    for sample in range(max(0, int(row - _REACH_SD * sd) + 1), min(len(lit), int(row + _REACH_SD * sd) + 1)):
        offset = np.float32((sample - row) / sd)
        share = np.float32(peak) * math.exp(np.float32(-0.5) * offset * offset)
        lit[sample] = 1
        for beam in range(np.uint64(beams[0]), np.uint64(beams[1])):
            power[sample, beam] += share * weights[beam]


@inner
def _add_body(canvas: Canvas, slot: int, pose: np.void, optics: Optics, bank: IntArray) -> None:
    """Add one body's echo to the canvas, and record in its `slot` how much of each beam it blocks."""
    spots, weights, cover = canvas.spots, canvas.weights, canvas.cover
    beam_sd_m = optics.beam_sd_rad * math.hypot(pose["x_m"], pose["y_m"])
    finest_m = min(beam_sd_m, math.hypot(optics.pulse_sd_m, pose["girth_m"]))
    count = min(MAX_SPOTS, int(pose["length_m"] / (1.5 * finest_m)) + 1)
    _trace_midline(pose, spots, count)
    step_m = pose["length_m"] / count
    glint = (np.int64(pose["body"]) + 7919 * np.int64(pose["frame"] + 1)) * 48271 % 2147483647
    for index in range(count):
        along = (index + 0.5) / count
        # A fish is thickest and brightest over its swim bladder.
        head, tail = max(0.0, 1 - along / 0.35), max(0.0, (along - 0.35) / 0.65)
        thickness = 1 - pose["taper"] * (0.55 * head * head + 0.65 * tail * tail)
        loss_db = pose["taper"] * optics.tail_db * (0.5 * head * head + tail * math.sqrt(tail))
        range_m = math.sqrt(spots[index, 0] ** 2 + spots[index, 1] ** 2)
        bearing = math.atan2(spots[index, 0], spots[index, 1])
        end_on = math.sin(spots[index, 2] + bearing) ** 2
        girth_m2 = (pose["girth_m"] * thickness) ** 2
        across_sd_m = math.sqrt((optics.beam_sd_rad * range_m) ** 2 + girth_m2 * end_on)
        range_sd_m = math.sqrt(optics.pulse_sd_m**2 + girth_m2 * (1 - end_on))
        across = (bearing, pose["vx_m_s"] / range_m, across_sd_m / range_m)
        beams = _beam_weights(optics.angles_rad, optics.ping_lag_s, across, weights)
        if beams[1] <= beams[0]:
            continue
        blocked = thickness * step_m * math.sqrt((1 - end_on) / (2 * math.pi)) / across_sd_m
        for beam in range(beams[0], beams[1]):
            cover[slot, 0, beam] += blocked * weights[beam]
            cover[slot, 1, beam] += blocked * weights[beam] * range_m
        # Scaled so that the spots of a long even body sum to its power along the ridge, whichever way it lies.
        share = step_m * math.sqrt(((1 - end_on) / across_sd_m**2 + end_on / range_sd_m**2) / (2 * math.pi))
        patch = 0.5 * _patch(bank, np.int64(pose["body"]), along) + 0.87 * _patch(bank, glint, along)
        gain_db = pose["gain_db"] - loss_db - optics.aspect_db * end_on**0.75 + optics.patch_db * patch
        row = (range_m + pose["delay_m"] - optics.range_start_m) / optics.sample_m
        peak = optics.power * share * math.exp(_LN_PER_DB * gain_db)
        _add_spot(canvas.power, canvas.lit, weights, beams, (row, range_sd_m / optics.sample_m, peak))


@inner
def _mix(frame: ByteArray, canvas: Canvas, floor: IntArray, speckle: IntArray, optics: Optics) -> None:
    """Add the canvas to the bed as power and store the sum's logarithm, as a sonar does. Wipes the canvas."""
    power, lit, echoes, bits = canvas.power, canvas.lit, canvas.weights, canvas.weight_bits
    level_power, speckle_gain, power_level = optics.level_power, optics.speckle_gain, optics.power_level
    beam_gain, arc_gain, beams = optics.beam_gain, optics.arc_gain, frame.shape[1]
    for row in range(len(lit)):
        if not lit[row]:
            continue
        lit[row], arc = 0, np.float32(0.0)
        for beam in range(beams):
            arc += power[row, beam] * np.float32(1 / _ARC_BEAMS)
        for beam in range(beams):
            echoes[beam] = power[row, beam] * beam_gain[beam] + arc * arc_gain[beam]
            power[row, beam] = 0.0
        for beam in range(beams):
            if echoes[beam] > optics.faintest:
                echoes[beam] *= speckle_gain[np.uint64(128 + speckle[np.uint64(row * beams + beam)])]
                echoes[beam] += level_power[np.uint64(255 + frame[row, beam] - floor[row])]
                frame[row, beam] = min(max(floor[row] + power_level[np.uint64(bits[beam] >> LOG_SHIFT)], 0), 255)


@inner
def _cast_shadow(frame: ByteArray, canvas: Canvas, slot: int, pose: np.void, shade: tuple) -> None:
    """Darken the frame and the canvas behind one body.

    A shadow takes most from the bed's brightest stones, and dims other bodies, which may be only partly in it.
    """
    floor, optics = shade
    cover, power = canvas.cover[slot], canvas.power
    for beam in range(frame.shape[1]):
        blocked = min(cover[0, beam], 1.0)
        if blocked > 0.05 and pose["shadow_m"] > 0:
            near_m = cover[1, beam] / cover[0, beam] + pose["shadow_gap_m"] - optics.range_start_m
            half = 0.5 * pose["shadow_m"] / optics.sample_m
            middle, reach = near_m / optics.sample_m + half, half * (0.4 + 0.6 * blocked)
            for row in range(max(0, int(middle - reach) + 1), min(len(frame), int(middle + reach) + 1)):
                depth = optics.shadow_levels * blocked * (1 - ((row - middle) / reach) ** 4)
                share = min(depth / _FULL_SHADOW_LEVELS, 1.0)
                stone = max(frame[row, beam] - floor[row], 0)
                frame[row, beam] = max(frame[row, beam] - int(depth + share * stone + 0.5), 0)
                power[row, beam] *= 1 - 0.85 * share
        cover[0, beam] = cover[1, beam] = 0.0


@kernel
def paint_bodies(pixels: ByteArray, poses: Poses, starts: IntArray, offsets: IntArray, tools: tuple) -> None:
    """Draw `poses[starts[i]:starts[i + 1]]` over frame `i`, speckled from the noise bank at `offsets[i]`."""
    optics, canvas, floor, bank = tools
    for frame in range(len(pixels)):
        first, count = starts[frame], starts[frame + 1] - starts[frame]
        for slot in range(count):
            _add_body(canvas, slot, poses[first + slot], optics, bank)
        for slot in range(count):
            _cast_shadow(pixels[frame], canvas, slot, poses[first + slot], (floor, optics))
        _mix(pixels[frame], canvas, floor, bank[offsets[frame] :], optics)
