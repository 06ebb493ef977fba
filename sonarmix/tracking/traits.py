"""What can be said of each track's looks and behaviour, in units that mean the same on any sonar."""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray, IntArray
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import Lengths, wrapped
from sonarmix.tracking.sightings import Sightings, is_whole

# Weed haunts one patch of water, this large both ways, in spell after spell of this length.
PATCH_M, SPELL_S = 0.4, 8.0
# The direction of a path is taken over this many frames either way.
PATH_FRAMES = 4
# A salmon's tail beats about twice a second.
HALF_BEAT_S = 0.25


@dataclass(frozen=True)
class Looks:
    """`clarity` is contrast over the noise floor. `presence` is the share of its frames in which the track was seen.

    `alone` counts the frames in which it had a sighting to itself.
    `stoutness` is thickness over length, and `crowd` counts small or faint blobs nearby.
    `restlessness` is the change of length from frame to frame, as a share, and `jitter_m` that of the path in range.
    `haunting` is the share of the recording for which something shows along its path.
    """

    clarity: FloatArray
    presence: FloatArray
    alone: FloatArray
    stoutness: FloatArray
    crowd: FloatArray
    restlessness: FloatArray
    jitter_m: FloatArray
    haunting: FloatArray


@dataclass(frozen=True)
class Stroke:
    """How a body moves in the `frames` that show all of it.

    `yaw_m` is the quick swing of its ends, and `flex_m` the change in its bend. No body changes in
    thickness, so `noise_m`, the apparent change in that, says how much of either is only noise. `crook_m` is a bend
    that never straightens. `crab_rad` is the body's angle to its own path.
    """

    frames: FloatArray
    yaw_m: FloatArray
    flex_m: FloatArray
    noise_m: FloatArray
    crook_m: FloatArray
    crab_rad: FloatArray


def _haunting(sightings: Sightings, tracks: Groups) -> FloatArray:
    sizeable = sightings["length_m"] > PATCH_M / 2
    column, row = (np.floor(sightings[name][sizeable] / PATCH_M).astype(np.int64) for name in ("x_m", "y_m"))
    spell = (sightings["clock_s"][sizeable] / SPELL_S).astype(np.int64)
    spells = spell.max(initial=0) + 1
    _, patch = np.unique(row * 1000 + column, return_inverse=True)
    visits = np.zeros(len(sightings))
    # A passing fish may fall in two spells by itself.
    visits[sizeable] = np.maximum(np.bincount(np.unique(patch * spells + spell) // spells)[patch] - 2, 0)
    return tracks.mean(visits, sizeable) / max(spells - 2, 3)


def looks_of(sightings: Sightings, tracks: Groups) -> Looks:
    length_m, clock_s, alone = sightings["length_m"], sightings["clock_s"], sightings["shared"] == 0
    # A long gap is a fish holding still or hidden, which says nothing of how well it was seen otherwise.
    frames = tracks.sum(np.minimum(tracks.steps(sightings["frame"]), 6)) + 1
    whole, own_m = is_whole(sightings) + 0.01, length_m * (alone + 0.01)
    step_s = np.maximum(tracks.steps(clock_s), 1e-3)
    swerve_m = np.abs(tracks.steps(tracks.steps(sightings["y_m"]) / step_s)) * np.minimum(step_s, 0.4)
    return Looks(
        clarity=tracks.mean(sightings["contrast"] / sightings["floor"], own_m),
        presence=tracks.sizes / frames,
        alone=tracks.sum(alone),
        stoutness=tracks.mean(sightings["thickness_m"] / length_m, own_m),
        crowd=tracks.mean(sightings["crowd"]),
        restlessness=tracks.mean(np.abs(tracks.steps(length_m)), whole) / tracks.mean(length_m, whole),
        jitter_m=tracks.mean(np.minimum(swerve_m, 0.3), tracks.rank > 1),
        haunting=_haunting(sightings, tracks),
    )


def _tamed_rms(tracks: Groups, off: FloatArray, used: BoolArray, lost: int) -> FloatArray:
    """With wild frames reined in, and `lost` degrees of freedom."""
    limit = 3 * np.nan_to_num(tracks.median(np.abs(off), used))
    squares = tracks.sum(used * np.minimum(np.abs(off), limit[tracks.of]) ** 2)
    return np.sqrt(squares / np.maximum(tracks.sum(used) - lost, 1)) + 1e-4


def _swing(tracks: Groups, clock_s: FloatArray, values: FloatArray, used: BoolArray) -> FloatArray:
    """The RMS about a straight line in time."""
    return _tamed_rms(tracks, tracks.line(clock_s, values, used + 1e-9)[1], used, lost=2)


def beat_lag(sightings: Sightings, tracks: Groups) -> IntArray:
    """For each track, the sightings in half a tail beat."""
    step_s = tracks.median(tracks.steps(sightings["clock_s"]), ~tracks.starts)
    return np.maximum(np.rint(HALF_BEAT_S / np.nan_to_num(step_s, nan=1.0)), 1).astype(np.int64)


def _quick_swing(tracks: Groups, clock_s: FloatArray, values: FloatArray, used: BoolArray, lag: IntArray) -> FloatArray:
    """As `_swing`, less any sway that is too slow for a tail beat. A stick rocks in the current, but slowly."""
    before, after = tracks.flanks(np.arange(len(values)), lag)
    flanked = used & used[before] & used[after] & (after - before == 2 * lag)
    quick = _tamed_rms(tracks, values - (values[before] + values[after]) / 2, flanked, lost=0)
    return np.minimum(_swing(tracks, clock_s, values, used), np.where(tracks.sum(flanked) >= 3, quick, np.inf))


def stroke_of(sightings: Sightings, tracks: Groups, lengths: Lengths, lag: IntArray) -> Stroke:
    """Only frames that show the whole body are used: a bent stick changes shape too when part of it is hidden."""
    half_m, clock_s = np.maximum(sightings["half_m"], 1e-3), sightings["clock_s"]
    uncut = is_whole(sightings) | (lengths.partial[tracks.of] & (sightings["shared"] == 0))
    (usual_m,) = tracks.quantiles(half_m, uncut, 0.6)
    used = uncut & (np.abs(half_m - usual_m[tracks.of]) < 0.25 * usual_m[tracks.of])
    heading_rad = sightings["axis_rad"] + sightings["tilt_m"] / half_m
    heading_rad[used] = np.cumsum(wrapped(np.diff(heading_rad[used], prepend=0)))
    step_x, step_y = (tracks.advance(sightings[name], PATH_FRAMES) for name in ("x_m", "y_m"))
    crab_rad = np.abs(wrapped(sightings["axis_rad"] - np.arctan2(step_y, step_x)))
    weights = used + 1e-6
    return Stroke(
        frames=tracks.sum(used),
        yaw_m=_quick_swing(tracks, clock_s, heading_rad, used, lag[tracks.of]) * tracks.mean(half_m, weights),
        flex_m=_swing(tracks, clock_s, sightings["bend_m"], used),
        noise_m=_swing(tracks, clock_s, sightings["thickness_m"], used),
        crook_m=np.abs(tracks.mean(sightings["bend_m"], weights)),
        crab_rad=tracks.mean(crab_rad, weights * (step_x**2 + step_y**2)),
    )
