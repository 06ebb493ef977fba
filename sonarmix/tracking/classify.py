"""What each track is: a fish, or one of the things that look like one.

Each kind of impostor has a few cues, each a physical quantity clipped to the range in which it is informative, and a
weight for each. The weighted sum is the log odds that the track is that impostor rather than a fish.
"""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.tracking.current import keeps_pace
from sonarmix.tracking.echoes import echo_evidence
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import Lengths
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.sightings import Sightings
from sonarmix.tracking.traits import Looks, Stroke, looks_of, stroke_of
from sonarmix.tracking.weights import WEIGHTS

Cues = dict[str, FloatArray]

# Anything shorter is not examined for a second echo or against the current.
SMALLEST_EXAMINED_M = 0.15
# Before a recording says otherwise: downstream swimmers for each upstream one, and how many of either kind to expect.
DOWNSTREAM_SHARE, EXPECTED_SWIMMERS, EXPECTED_DEBRIS = 0.1, 0.15, 0.4


@dataclass(frozen=True)
class Evidence:
    """`cues` holds, for each kind of impostor, its cues for every track."""

    cues: dict[str, Cues]
    downstream: BoolArray
    sizeable: BoolArray


def _log(values: FloatArray, low: float, high: float) -> FloatArray:
    """From 0 at `low` to 1 at `high`, on a logarithmic scale."""
    return np.log(np.clip(values, low, high) / low) / np.log(high / low)


def _ramp(values: FloatArray, low: float, high: float) -> FloatArray:
    return np.clip((values - low) / (high - low), 0, 1)


def _sigmoid(log_odds: FloatArray) -> FloatArray:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def _debris_cues(
    looks: Looks, stroke: Stroke, motion: Motion, lengths: Lengths, pace: tuple[FloatArray, FloatArray]
) -> Cues:
    ratio, support = pace[0], pace[1] / (pace[1] + 0.5)
    seen = _log(stroke.frames, 2, 8)
    return {
        "flex over noise": (_log(stroke.flex_m / stroke.flex_noise_m, 0.5, 3.0) - 0.4) * seen,
        "flex": (_log(stroke.flex_m / lengths.length_m, 0.005, 0.025) - 0.6) * seen,
        "yaw": (_log(stroke.yaw_rad, 0.015, 0.07) - 0.6) * seen,
        "seen": seen,
        "crab": _ramp(stroke.crab_rad, 0.15, 0.6),
        "stout": _ramp(looks.stoutness, 0.2, 0.4),
        "too long": _ramp(lengths.length_m, 0.9, 1.4),
        "surge": _log(motion.surge_m, 0.02, 0.12),
        "clarity": _log(looks.clarity, 2, 5),
        "with the current": support,
        "faster": support * _ramp(ratio, 0.1, 0.45),
        "slower": support * _ramp(-ratio, 0.15, 0.8),
    }


def gather_evidence(sightings: Sightings, tracks: Groups, motion: Motion, lengths: Lengths, upstream: int) -> Evidence:
    looks, stroke = looks_of(sightings, tracks), stroke_of(sightings, tracks, motion, lengths)
    examined = (motion.side != 0) & (lengths.length_m > SMALLEST_EXAMINED_M)
    shadowed, echo_ratio, slip = echo_evidence(sightings, tracks, examined)
    downstream_m_s = -upstream * motion.velocity_x
    rigid = (lengths.length_m < 0.25) | (stroke.flex_m < 0.01 * lengths.length_m) | (stroke.crab_rad > 0.5)
    drifters = rigid & (downstream_m_s > 0.1) & (tracks.sizes >= 4) & (motion.travel_m > 0.5) & (looks.crowd < 3)
    pace = keeps_pace(downstream_m_s, np.hypot(motion.x_m, motion.y_m), drifters, examined)
    clarity, loose = _log(looks.clarity, 1.3, 4), _ramp(motion.loose_ends, 0.2, 1.6)
    restless, jitter = _ramp(looks.restlessness, 0.1, 0.5), _ramp(looks.jitter_m, 0.04, 0.2)
    cues = {
        "faint": {
            "clarity": clarity,
            "presence": _ramp(looks.presence, 0.4, 1),
            "sightings": _log(tracks.sizes, 2, 12),
            "loose ends": loose,
            "restless": restless,
            "jitter": jitter,
        },
        "stationary": {
            "travel": _log(motion.travel_m / np.minimum(lengths.length_m, 0.4 * motion.fan_m), 0.4, 3),
            "headway": _log(motion.travel_m / np.maximum(motion.seconds, 0.01), 0.02, 0.25),
            "loose ends": loose,
            "clarity": clarity,
            "too long": _ramp(lengths.length_m, 1.1, 1.6),
        },
        "school": {
            "crowd": _log(looks.crowd, 0.7, 10),
            "patchy": _ramp(1 - looks.evenness, 0.03, 0.15),
            "restless": restless,
            "stout": _ramp(looks.stoutness, 0.15, 0.35),
            "jitter": jitter,
            "clarity": _log(looks.clarity, 2, 6),
        },
        "second echo": {
            "behind a target": _ramp(shadowed, 0.3, 0.95),
            "brightness": _ramp(echo_ratio, 0.6, 1.0),
            "slip": _ramp(slip, 0.05, 0.25),
        },
        "debris": _debris_cues(looks, stroke, motion, lengths, pace),
    }
    return Evidence(cues, motion.side == -upstream, (motion.side != 0) & (lengths.length_m > 0.35))


def doubts(evidence: Evidence) -> dict[str, FloatArray]:
    """For each kind of impostor, the chance that each track is one."""
    log_odds = {
        kind: WEIGHTS[kind]["base"] + sum(WEIGHTS[kind][name] * values for name, values in cues.items())
        for kind, cues in evidence.cues.items()
    }
    chances = {kind: _sigmoid(odds) for kind, odds in log_odds.items() if kind != "debris"}
    solid = np.prod([1 - chance for chance in chances.values()], axis=0) * evidence.sizeable
    return chances | {"debris": _debris_chance(log_odds["debris"], solid, evidence.downstream)}


def _debris_chance(log_ratio: FloatArray, solid: FloatArray, downstream: BoolArray) -> FloatArray:
    """Weigh each track's own evidence by what else came down: in a flood with no salmon, it takes more to be one."""
    swimmers = EXPECTED_SWIMMERS + DOWNSTREAM_SHARE * solid[~downstream].sum()
    weight, chance = solid * downstream, _sigmoid(log_ratio)
    for _ in range(4):
        debris, fish = weight * chance, weight * (1 - chance)
        odds = (EXPECTED_DEBRIS + debris.sum() - debris) / (swimmers + 0.5 * (fish.sum() - fish))
        chance = _sigmoid(log_ratio + np.log(odds))
    return chance * downstream
