"""What can be said of each track's looks and behaviour, in units that mean the same on any sonar."""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import Lengths
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.sightings import Sightings


@dataclass(frozen=True)
class Looks:
    """`clarity` is contrast over the noise floor. `presence` is the share of its frames in which the track was seen.

    `stoutness` is thickness over length, `evenness` is 1 for a body without gaps, and `crowd` counts blobs nearby.
    `restlessness` is the change of length from frame to frame, as a share, and `jitter_m` that of the path in range.
    """

    clarity: FloatArray
    presence: FloatArray
    stoutness: FloatArray
    evenness: FloatArray
    crowd: FloatArray
    restlessness: FloatArray
    jitter_m: FloatArray


@dataclass(frozen=True)
class Stroke:
    """`flex_m` is how much the midline changes shape, and `flex_noise_m` how much noise alone would change it.

    `yaw_rad` is the body's swing about a steady turn, and `crab_rad` its usual angle to its own path.
    """

    flex_m: FloatArray
    flex_noise_m: FloatArray
    frames: FloatArray
    yaw_rad: FloatArray
    crab_rad: FloatArray


def _wrapped(angle_rad: FloatArray) -> FloatArray:
    return (angle_rad + np.pi / 2) % np.pi - np.pi / 2


def looks_of(sightings: Sightings, tracks: Groups) -> Looks:
    length_m, clock_s = sightings["length_m"], sightings["clock_s"]
    # A long gap is a fish holding still or hidden, which says nothing of how well it was seen otherwise.
    frames = tracks.sum(np.minimum(tracks.steps(sightings["frame"]), 6)) + 1
    whole = (sightings["cut"] == 0) + 0.01
    step_s = np.maximum(tracks.steps(clock_s), 1e-3)
    swerve_m = np.abs(tracks.steps(tracks.steps(sightings["y_m"]) / step_s)) * np.minimum(step_s, 0.4)
    return Looks(
        clarity=tracks.mean(sightings["contrast"] / sightings["floor"], length_m),
        presence=tracks.sizes / frames,
        stoutness=tracks.sum(sightings["thickness_m"]) / tracks.sum(length_m),
        evenness=tracks.mean(sightings["evenness"], length_m),
        crowd=tracks.mean(sightings["crowd"]),
        restlessness=tracks.mean(np.abs(tracks.steps(length_m)), whole) / tracks.mean(length_m, whole),
        jitter_m=tracks.mean(np.minimum(swerve_m, 0.3), tracks.rank > 1),
    )


def stroke_of(sightings: Sightings, tracks: Groups, motion: Motion, lengths: Lengths) -> Stroke:
    """Only frames that show the whole body are used: a bent stick changes shape too when part of it is hidden."""
    size_m = 2 * sightings["half_m"]
    uncut = (sightings["cut"] == 0) | lengths.partial[tracks.of]
    (usual_m,) = tracks.quantiles(size_m, uncut, 0.6)
    whole = uncut & (np.abs(size_m - usual_m[tracks.of]) < 0.25 * usual_m[tracks.of])
    weights = whole + 1e-6
    swing = [tracks.line(sightings["clock_s"], sightings[name], weights)[1] for name in ("bend_m", "wave_m")]
    frames = tracks.sum(whole)
    # Fitting a line to a few frames takes up some of their scatter.
    unfit = np.sqrt(np.maximum(frames, 3) / np.maximum(frames - 2, 1))
    flex_m = np.nan_to_num(tracks.median(np.hypot(*swing), whole)) * unfit
    noise_m = sightings["thickness_m"] * (sightings["floor"] / sightings["contrast"] + 0.15)
    noise_m = noise_m / np.sqrt(np.maximum(size_m / sightings["beam_m"], 1))
    turned = np.cumsum(_wrapped(tracks.steps(sightings["axis_rad"])) * (whole & np.roll(whole, 1)))
    _, yaw = tracks.line(sightings["clock_s"], turned, weights)
    path_rad = np.arctan2(motion.velocity_y, motion.velocity_x)
    return Stroke(
        flex_m=flex_m,
        flex_noise_m=tracks.mean(noise_m, weights),
        frames=frames,
        yaw_rad=tracks.mean(np.abs(yaw), weights) * unfit,
        crab_rad=tracks.mean(np.abs(_wrapped(sightings["axis_rad"] - path_rad[tracks.of])), weights),
    )
