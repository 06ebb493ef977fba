"""The signs by which a track is told from each kind of thing that looks like a fish.

A cue is a physical quantity, scaled over the range in which it is informative: 0 is like a fish, 1 like the impostor.
"""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.tracking.current import keeps_pace
from sonarmix.tracking.echoes import Likeness, likeness_of
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import Lengths
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.sightings import Sightings
from sonarmix.tracking.traits import Looks, Stroke, looks_of, stroke_of

Cues = dict[str, FloatArray]

# Anything shorter is not examined for a second echo or against the current.
SMALLEST_EXAMINED_M = 0.15
# Tracks that cross and are at least this long show what else is in the river.
SIZEABLE_M = 0.35
# A body whose beat is less than this is taken to drift with the current.
RIGID_M = 0.005


@dataclass(frozen=True)
class Evidence:
    """`cues` holds, for each kind of impostor, its cues for every track.

    `pace` is the log of a track's downstream speed over the current's, and `drifters` how many others vouch for that.
    `all_drifters` counts everything that drifted by, however small.
    """

    cues: dict[str, Cues]
    pace: FloatArray
    drifters: FloatArray
    all_drifters: int
    downstream: BoolArray
    sizeable: BoolArray


def ramp(values: FloatArray, at_0: float, at_1: float) -> FloatArray:
    return np.clip((values - at_0) / (at_1 - at_0), 0, 1)


def _log_ramp(values: FloatArray, at_0: float, at_1: float) -> FloatArray:
    return ramp(np.log(np.maximum(values, 1e-9)), np.log(at_0), np.log(at_1))


def _faint(looks: Looks, motion: Motion) -> Cues:
    return {
        "dim": _log_ramp(looks.clarity, 4, 1.3),
        "fitful": ramp(looks.presence, 1, 0.4),
        "brief": _log_ramp(looks.alone, 40, 2),
        "short path": ramp(motion.travel_m / motion.fan_m, 0.8, 0.1),
        "restless": ramp(looks.restlessness, 0.1, 0.5),
        "jitter": ramp(looks.jitter_m, 0.04, 0.2),
        "stout": ramp(looks.stoutness, 0.15, 0.35),
    }


def _stationary(looks: Looks, motion: Motion, lengths: Lengths) -> Cues:
    return {
        "little travel": _log_ramp(motion.travel_m / np.minimum(lengths.length_m, 0.4 * motion.fan_m), 3, 0.4),
        "little headway": _log_ramp(motion.travel_m / np.maximum(motion.seconds, 0.01), 0.25, 0.02),
        "loose ends": ramp(motion.loose_ends, 0.2, 1.6),
        "haunting": ramp(looks.haunting, 0.1, 0.8),
        "dim": _log_ramp(looks.clarity, 4, 1.3),
        "too long": ramp(lengths.length_m, 1.1, 1.6),
    }


def _school(looks: Looks, stroke: Stroke, motion: Motion) -> Cues:
    return {
        "shapeless": _log_ramp(stroke.noise_m, 0.012, 0.05),
        "crowd": _log_ramp(looks.crowd, 0.3, 8),
        "restless": ramp(looks.restlessness, 0.1, 0.5),
        "stout": ramp(looks.stoutness, 0.15, 0.35),
        "jitter": ramp(looks.jitter_m, 0.04, 0.2),
        "dim": _log_ramp(looks.clarity, 6, 2),
        "loose ends": ramp(motion.loose_ends, 0.2, 1.6),
    }


def _second_echo(looks: Looks, likeness: Likeness) -> Cues:
    """Fish that swim abreast share a bearing and an axis too, so those count only against the fainter one."""
    behind = ramp(likeness.behind, 0.4, 1.0)
    same_stroke = _log_ramp(likeness.twist_rad, 0.09, 0.035)
    suspect = behind * ramp(likeness.brightness, 0.95, 0.7)
    return {
        "much fainter": behind * ramp(likeness.brightness, 0.8, 0.4),
        "same bearing": suspect * _log_ramp(likeness.slip, 0.3, 0.04),
        "same axis": suspect * _log_ramp(likeness.twist_rad, 0.25, 0.03),
        "exact copy": ramp(likeness.brightness, 1.0, 0.85) * behind * same_stroke * _log_ramp(likeness.slip, 0.2, 0.06),
        "fitful": suspect * ramp(looks.presence, 1, 0.5),
    }


def _debris(looks: Looks, stroke: Stroke, lengths: Lengths) -> Cues:
    """A stick may rock, and noise may seem to bend it, but only a swimmer both yaws and flexes."""
    seen = _log_ramp(stroke.frames, 2, 6) * ramp(stroke.aspect_rad, 1.3, 0.7)
    beat_m = np.minimum(stroke.yaw_m, stroke.flex_m)
    rigid = {
        "no beat": _log_ramp(beat_m, 0.02, 0.0015),
        "beat within noise": _log_ramp(beat_m / stroke.noise_m, 3, 0.3),
        "no yaw": _log_ramp(stroke.yaw_m, 0.04, 0.003),
        "yaw within noise": _log_ramp(stroke.yaw_m / stroke.noise_m, 5, 0.4),
        "crooked": _log_ramp(stroke.crook_m / stroke.flex_m, 0.2, 2),
    }
    return {
        # A body seen whole in too few frames, or end on, shows neither a beat nor the lack of one.
        **{name: 0.5 + seen * (cue - 0.5) for name, cue in rigid.items()},
        "crab": _log_ramp(stroke.crab_rad, 0.12, 0.7),
        "blurred": _log_ramp(stroke.blur_m, 0.02, 0.12),
        "dim": _log_ramp(looks.clarity, 10, 2),
        "stout": ramp(looks.stoutness, 0.2, 0.4),
        "too long": ramp(lengths.length_m, 1.0, 1.4),
    }


def gather_evidence(sightings: Sightings, tracks: Groups, motion: Motion, lengths: Lengths, upstream: int) -> Evidence:
    looks, stroke = looks_of(sightings, tracks), stroke_of(sightings, tracks, lengths)
    examined = (motion.side != 0) & (lengths.length_m > SMALLEST_EXAMINED_M)
    downstream_m_s = -upstream * motion.velocity_x
    rigid = (lengths.length_m < 0.25) | (np.minimum(stroke.yaw_m, stroke.flex_m) < RIGID_M) | (stroke.crab_rad > 0.5)
    drifters = rigid & (downstream_m_s > 0.1) & (tracks.sizes >= 4) & (motion.travel_m > 0.5) & (looks.crowd < 3)
    cues = {
        "faint": _faint(looks, motion),
        "stationary": _stationary(looks, motion, lengths),
        "school": _school(looks, stroke, motion),
        "second echo": _second_echo(looks, likeness_of(sightings, tracks, examined)),
        "debris": _debris(looks, stroke, lengths),
    }
    pace, support = keeps_pace(downstream_m_s, np.hypot(motion.x_m, motion.y_m), drifters, examined)
    return Evidence(
        cues, pace, support, int(drifters.sum()), motion.side == -upstream, examined & (lengths.length_m > SIZEABLE_M)
    )
