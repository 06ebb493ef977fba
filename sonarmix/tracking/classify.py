"""Classify each track as a fish or as one of the things that look like one.

The track network judges each track's features (`judge_features`). To that is added what the rest of the recording says
(`classify_tracks`): the current's speed, from what drifts with it, and a class prior from the other tracks. In a flood
with no salmon it takes more to be one, and where no other fish has a second echo it takes more to be that.
"""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.tracking.detections import Detections
from sonarmix.tracking.features import track_features
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import Lengths, measure_lengths
from sonarmix.tracking.motion import Motion, measure_motion
from sonarmix.tracking.networks import Inputs, Weights, answers

# The network's classes of track, in the order of its answers.
CLASSES = ("fish", "faint", "stationary", "school", "second echo", "fragment", "debris")
FISH, DEBRIS = CLASSES.index("fish"), CLASSES.index("debris")

# Drifters vouch for the current at ranges within about this factor of their own.
RANGE_SCALE = 0.45
MAX_DRIFTERS = 300
# Tracks that cross and are at least this long show what else is in the river.
SIZEABLE_M = 0.35
# A drifter shows the current if it goes downstream at least this fast and that far.
DRIFT_M_S, DRIFT_M = 0.1, 0.5
# Before a recording says otherwise: how many fish and how many of each impostor to expect.
EXPECTED_FISH, EXPECTED_IMPOSTORS = 1.0, 0.6
# Sticks come with lesser drift: how many to expect in clear water, and how many more for each thing that drifts.
EXPECTED_STICKS, STICKS_PER_DRIFTER = 0.06, 0.03
# Downstream swimmers for each fish that went up, and for each that went down, which may be debris itself.
PER_UPSTREAM, PER_DOWNSTREAM = 0.2, 0.5
# The weights were fitted on short recordings, so the class prior counts for no more than these odds either way.
MAX_PRIOR_ODDS = 1000.0
# The class prior and the probabilities depend on each other, so they are worked out in turn this many times.
ROUNDS = 3


@dataclass(frozen=True)
class Findings:
    """Holds each track's motion, length and features, and what the track network makes of those features.

    `log_odds` is shaped (track, class). `lost` is the chance that the track is of a fish that crossed unseen.
    """

    motion: Motion
    lengths: Lengths
    features: Inputs
    log_odds: FloatArray
    lost: FloatArray


def judge_features(features: Inputs, weights: Weights) -> tuple[FloatArray, FloatArray]:
    """Return each track's log odds of each of CLASSES, and its chance of having crossed unseen, by its features."""
    said = answers(weights, "track", features).astype(np.float64)
    return said[:, :-1], 1 / (1 + np.exp(-said[:, -1]))


def examine(detections: Detections, tracks: Groups, seconds: float, weights: Weights) -> Findings:
    """Measure each track, and judge it by its features.

    `detections` are in order of track and then time, and `seconds` is the recording's length.
    """
    motion, lengths = measure_motion(detections, tracks), measure_lengths(detections, tracks, weights)
    features = track_features(detections, tracks, motion, lengths, seconds)
    return Findings(motion, lengths, features, *judge_features(features, weights))


def _pace_against_current(
    speed: FloatArray, range_m: FloatArray, drifters: BoolArray, asked: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return the log of each asked track's downstream speed over the current's, and the support for that.

    The current is the median speed of the other drifters, weighted by nearness in range. The support is the sum of
    those weights. Both results are zero for a track that was not asked about.
    """
    pace, support = np.zeros(len(speed)), np.zeros(len(speed))
    asked_at, known = np.flatnonzero(asked), np.flatnonzero(drifters)
    known = known[:: len(known) // MAX_DRIFTERS + 1]
    if not len(known):
        return pace, support
    known = known[np.argsort(speed[known])]
    apart = np.log(range_m[asked_at, None] / range_m[known]) / RANGE_SCALE
    weights = np.cumsum((asked_at[:, None] != known) / (1 + apart**2) ** 2, axis=1)
    current = speed[known][(weights >= weights[:, -1:] / 2).argmax(axis=1)]
    pace[asked_at], support[asked_at] = np.log(np.maximum(speed[asked_at], 0.02) / current), weights[:, -1]
    return pace, support


@dataclass(frozen=True)
class Context:
    """Holds what classifying needs to know of each track and of the recording around it.

    `log_odds` are the network's, against a fish. `pace` has columns for keeping pace with the current, outrunning it
    and lagging behind it, each as sure as the current is. `drifters` counts everything that drifted by, however small.
    """

    log_odds: FloatArray
    pace: FloatArray
    drifters: int
    downstream: BoolArray
    sizeable: BoolArray


def _ramp(values: FloatArray, at_0: float, at_1: float) -> FloatArray:
    return np.clip((values - at_0) / (at_1 - at_0), 0, 1)


def context_of(findings: Findings, upstream: int) -> Context:
    """Return the tracks' context. `upstream` is 1 if upstream fish swim to the right, and -1 if to the left."""
    motion, log_odds = findings.motion, findings.log_odds - findings.log_odds[:, [FISH]]
    downstream_m_s, downstream = -upstream * motion.velocity_x, motion.side == -upstream
    drifters = (log_odds.argmax(axis=1) == DEBRIS) & (downstream_m_s > DRIFT_M_S) & (motion.travel_m > DRIFT_M)
    pace, support = _pace_against_current(downstream_m_s, np.hypot(motion.x_m, motion.y_m), drifters, downstream)
    # Nothing outruns the water by drifting, but a stick may drag on the bed.
    paces = np.stack([np.ones_like(pace), _ramp(pace, 0.1, 0.45), _ramp(pace, -0.15, -0.8)], axis=1)
    sizeable = (motion.side != 0) & (findings.lengths.length_m > SIZEABLE_M)
    return Context(
        log_odds, paces * (support / (support + 0.5))[:, None], int(drifters.sum()), downstream_m_s > 0, sizeable
    )


def log_class_prior(context: Context, probabilities: FloatArray) -> FloatArray:
    """Return the log ratio of each class to fish among the recording's other tracks, shaped (track, class)."""

    def others(chance: FloatArray) -> FloatArray:
        return np.maximum(context.sizeable @ chance - chance * context.sizeable[:, None], 0)

    counts, went_down = others(probabilities), others(probabilities[:, [FISH]] * context.downstream[:, None])[:, 0]
    fish = EXPECTED_FISH + counts[:, FISH]
    ratios = (EXPECTED_IMPOSTORS + counts) / fish[:, None]
    sticks = EXPECTED_STICKS + STICKS_PER_DRIFTER * context.drifters + counts[:, DEBRIS]
    ratios[:, DEBRIS] = sticks / (PER_UPSTREAM * (fish - went_down) + PER_DOWNSTREAM * went_down)
    return np.log(np.clip(ratios, 1 / MAX_PRIOR_ODDS, MAX_PRIOR_ODDS))


def class_probabilities(context: Context, log_prior_ratio: FloatArray, weights: Weights) -> FloatArray:
    """Return each track's probability of each class, shaped (track, class).

    Adjusts the network's log odds by the class prior, and those of debris by the track's pace against the current.
    Nothing that moves upstream is debris.
    """
    bias, network_weights, prior_weights = weights["classes"]
    log_odds = bias + network_weights * context.log_odds + prior_weights * log_prior_ratio
    log_odds[:, DEBRIS] = np.where(context.downstream, log_odds[:, DEBRIS] + context.pace @ weights["pace"], -np.inf)
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def classify_tracks(context: Context, weights: Weights) -> FloatArray:
    """Return each track's probability of each of CLASSES, with the class prior estimated from the tracks."""
    probabilities = class_probabilities(context, np.zeros_like(context.log_odds), weights)
    for _ in range(ROUNDS):
        probabilities = class_probabilities(context, log_class_prior(context, probabilities), weights)
    return probabilities
