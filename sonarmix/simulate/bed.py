"""Paint the river bed as the sonar sees it, and the noise on it."""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np
from scipy.special import ndtri

from sonarmix.arrays import ByteArray, FloatArray, IntArray
from sonarmix.recordings.recording import Geometry
from sonarmix.simulate.jit import kernel
from sonarmix.simulate.scene import Scene, Trouble
from sonarmix.simulate.swimming import wander

# The SD of the noise bank's values.
BANK_SD = 16.0

# Small enough to stay in the processor's cache.
_BANK_SIZE = 2**20
_RECEIVER_LEVEL = 22.0


class Bed(NamedTuple):
    """Holds the still picture, as (samples, beams) arrays of int16."""

    levels: IntArray
    # Noise is the sum of two draws from the bank, times this, over 128.
    noise_scale: IntArray
    # The smooth level at each range, against which an echo's power is reckoned.
    floor: IntArray


class BedChanges(NamedTuple):
    """Holds what changes in the bed from frame to frame."""

    bank_offsets: IntArray  # (frames, 2)
    beam_levels: IntArray  # (frames, beams)
    row_levels: IntArray  # (frames, samples)
    row_shift: IntArray  # (frames,)


@kernel
def paint_beds(pixels: ByteArray, bed: Bed, changes: BedChanges, bank: IntArray) -> None:
    """Fill each frame of `pixels` with the bed, its changes, and noise from the bank, all in integers."""
    frames, samples, beams = pixels.shape
    for frame in range(frames):
        first, second = changes.bank_offsets[frame, 0], changes.bank_offsets[frame, 1]
        beam_levels = changes.beam_levels[frame]
        for row in range(samples):
            source = min(max(row + changes.row_shift[frame], 0), samples - 1)
            one, two = bank[first + row * beams :], bank[second + row * beams :]
            levels, scale, out = bed.levels[source], bed.noise_scale[source], pixels[frame, row]
            row_level = changes.row_levels[frame, row]
            for beam in range(beams):
                noise = np.int16(np.int16(one[beam] + two[beam]) * scale[beam] + 64) >> 7
                level = np.int16(levels[beam] + noise + beam_levels[beam] + row_level)
                out[beam] = min(max(level, np.int16(0)), np.int16(255))


def noise_bank(scene: Scene, geometry: Geometry) -> IntArray:
    """Return the run of speckle from which frames of this geometry take their noise."""
    return _bank(scene.imaging.noise_looks, geometry.beams, max(_BANK_SIZE, 4 * geometry.samples * geometry.beams))


@lru_cache(maxsize=16)
def _bank(looks: int, beams: int, size: int) -> IntArray:
    """Return speckle in levels: the logarithm of a few averaged echoes, slightly alike from sample to sample.

    A frame sums two stretches of it, taken at random, so frames do not repeat although the bank is small.
    """
    speckle = np.log(np.random.default_rng(looks).standard_gamma(looks, size + beams, np.float32) + 1e-6)
    speckle = speckle[beams:] + 0.15 * speckle[:-beams]
    return np.clip(np.rint((speckle - speckle.mean()) * BANK_SD / speckle.std()), -127, 127).astype(np.int8)


def _field(rng: np.random.Generator, across: FloatArray, along: FloatArray) -> FloatArray:
    """Return a smooth random surface of SD near 1, with features one unit wide, fixed to the bed."""
    knots = rng.standard_normal((251, 127), np.float32)
    columns, rows = (np.asarray(axis, np.float32) for axis in np.broadcast_arrays(across, along))
    surface = cv2.remap(knots, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
    # Interpolating between knots shrinks their SD to two thirds.
    return 1.5 * np.asarray(surface, np.float32)


def edge_loss_db(scene: Scene, geometry: Geometry) -> FloatArray:
    """Return each beam's loss of sensitivity, which is greatest at the fan's edges."""
    return scene.imaging.edge_db * (geometry.angles_deg / np.abs(geometry.angles_deg).max()) ** 4


def _bed(levels: FloatArray, noise_levels: FloatArray | float, floor: FloatArray) -> Bed:
    scale = np.broadcast_to(np.clip(128 * noise_levels / (np.sqrt(2) * BANK_SD), 0, 127), levels.shape)
    return Bed(*(np.ascontiguousarray(np.rint(part), np.int16) for part in (levels, scale, floor)))


def river_bed(scene: Scene, geometry: Geometry, moved: float = 0.0) -> Bed:
    """Return a bed of gravel, banks of stones and dark hollows. `moved` runs from 0 to 1 as the stand is shifted."""
    imaging, rng = scene.imaging, scene.random("bed")
    shift_m, pan_deg, tilt_levels = moved * rng.uniform([0.1, 1.0, 3.0], [0.6, 5.0, 12.0]) * rng.choice([-1, 1], 3)
    ranges_m = geometry.ranges_m[:, None]
    angles_deg = geometry.angles_deg + pan_deg
    x_m, y_m = ranges_m * np.sin(np.radians(angles_deg)), ranges_m * np.cos(np.radians(angles_deg)) + shift_m

    near, far = np.sqrt([scene.sonar.geometry.range_start_m, scene.sonar.geometry.range_end_m])
    out = (np.sqrt(ranges_m) - near) / (far - near)
    floor = np.maximum(imaging.near_level + (imaging.far_level - imaging.near_level) * out, _RECEIVER_LEVEL)
    floor = floor + tilt_levels * (2 * out - 1)

    size_m = rng.uniform(0.05, 0.15)
    banks = _field(rng, x_m / 1.5, y_m / 1.2)
    grain = _field(rng, angles_deg / geometry.beam_width_deg, (ranges_m + shift_m) / max(0.02, geometry.sample_m))
    gravel = _field(rng, x_m / 0.3, y_m / 0.12)
    rise = 0.7 * banks + 0.7 * _field(rng, x_m / (2.5 * size_m), y_m / size_m) - ndtri(1 - max(imaging.stones, 1e-9))
    stones = rng.uniform(25, 50) * np.clip(2 * rise, 0, 1)
    stones = cv2.GaussianBlur(stones.astype(np.float32), (3, 1), 0.6)
    texture = imaging.texture_levels * (0.6 * banks + 0.55 * gravel + 0.6 * grain * (1 + stones / 40))
    beam_levels = rng.normal(0, 1.5, geometry.beams) - 3.19 * edge_loss_db(scene, geometry)
    # A strong steady echo flickers less than the water's reverberation.
    return _bed(floor + texture + stones + beam_levels, imaging.noise_levels / (1 + stones / 80), floor[:, 0])


def outage_bed(scene: Scene, geometry: Geometry, kind: Trouble) -> Bed:
    """Return the picture in an outage: a bright obstacle with darkness behind it, or a lens ringing in air."""
    rng = scene.random("outage")
    depth_m = geometry.ranges_m[:, None] - geometry.range_start_m
    if kind == "blocked":
        face_m = rng.uniform(0.1, 0.6) + 0.05 * _field(rng, geometry.angles_deg / 4, depth_m * 0)
        echo = rng.uniform(130, 190) * np.exp(-np.maximum(depth_m - face_m, 0) / rng.uniform(0.2, 0.6))
    else:
        echo = rng.uniform(20, 70) * np.exp(-depth_m / 0.5) * (1 + 0.5 * np.cos(depth_m / 0.02))
    levels = _RECEIVER_LEVEL * rng.uniform(0.4, 1.4) + echo + rng.normal(0, 1.5, geometry.beams)
    return _bed(levels, rng.uniform(5, scene.imaging.noise_levels + 5), levels.mean(axis=1))


class BedMotion:
    """Draws the bed's changes for the whole scene at once, so that they do not depend on block size."""

    def __init__(self, scene: Scene, geometry: Geometry) -> None:
        imaging, rng, times_s = scene.imaging, scene.random("unrest"), scene.frame_times_s
        self._scene = scene
        self._bank = noise_bank(scene, geometry)
        self._offsets = rng.integers(0, len(self._bank) - geometry.samples * geometry.beams, (scene.frames, 2))
        self._gain = 0.6 * wander(rng, times_s, 90.0) + rng.normal(0, 0.25, scene.frames)
        self._shake_m = imaging.shake_m * wander(rng, times_s, 1.5)
        # A few beams flicker all the time, and now and then interference lights many at once.
        self._flicker = np.where(rng.random(geometry.beams) < 0.06, imaging.flicker_levels, 0.7)
        self._burst = imaging.flicker_levels * (rng.random(scene.frames) < 0.02)
        self._ripple_phase = rng.uniform(0, 2 * np.pi)

    def during(self, frames: IntArray, geometry: Geometry) -> BedChanges:
        """Return the changes in these frames."""
        offsets = self._offsets[frames]
        draws = self._bank[offsets[:, :1] // 2 + np.arange(geometry.beams)] / -BANK_SD
        beam_levels = self._gain[frames, None] + draws * (self._flicker + self._burst[frames, None])
        row_levels = np.zeros((len(frames), geometry.samples), np.int16)
        if shimmer := self._scene.imaging.shimmer_levels:
            # Waves on the surface send bands of light and dark across the bed.
            ranges_m = geometry.ranges_m.astype(np.float32)
            times_s = (frames[:, None] / self._scene.sonar.frame_rate).astype(np.float32)
            bands = np.sin(5.0 * ranges_m - 2.3 * times_s) + np.sin(2.1 * ranges_m + 1.1 * times_s + self._ripple_phase)
            row_levels[:] = np.rint(shimmer * bands)
        row_shift = np.rint(self._shake_m[frames] / geometry.sample_m).astype(np.int64)
        return BedChanges(offsets, np.rint(beam_levels).astype(np.int16), row_levels, row_shift)
