"""What each track is: a fish, or one of the things that look like one.

A track's weighted cues give the log likelihood ratio of each kind of impostor to a fish. The prior odds come from the
rest of the same recording: in a flood with no salmon it takes more to be one, and where no other fish has a second
echo it takes more to be that.
"""

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.tracking.cues import Evidence, ramp
from sonarmix.tracking.weights import WEIGHTS

# Before a recording says otherwise: how many fish and how many of each impostor to expect.
EXPECTED_FISH, EXPECTED_IMPOSTORS = 1.0, 0.3
# Downstream swimmers for each upstream one.
DOWNSTREAM_SHARE = 0.15
# The tracks of one recording are not independent, so the odds among them are tempered by this power.
TEMPERING = 0.7
ROUNDS = 4
# Log odds of debris for keeping pace with the current, and what is taken off for being much faster or slower.
IN_PACE, OUT_OF_PACE = 1.0, 3.5


def _pace_log_odds(evidence: Evidence) -> FloatArray:
    """Nothing outruns the water by drifting, but a stick may drag on the bed."""
    astray = ramp(evidence.pace, 0.1, 0.45) + 0.7 * ramp(evidence.pace, -0.15, -0.8)
    return (IN_PACE - OUT_OF_PACE * astray) * evidence.drifters / (evidence.drifters + 0.5)


def _others(chance: FloatArray) -> FloatArray:
    return np.maximum(chance.sum() - chance, 0)


def doubts(evidence: Evidence) -> dict[str, FloatArray]:
    """For each kind of impostor, the chance that each track is one. What is left over is the chance of a fish."""
    log_ratios = {
        kind: WEIGHTS[kind]["base"] + sum(WEIGHTS[kind][name] * cue for name, cue in cues.items())
        for kind, cues in evidence.cues.items()
    }
    ratios = {kind: np.exp(log_ratio) for kind, log_ratio in log_ratios.items()}
    ratios["debris"] *= np.exp(_pace_log_odds(evidence)) * evidence.downstream
    odds = ratios
    for _ in range(ROUNDS):
        is_fish = evidence.sizeable / (1 + sum(odds.values()))
        fish = EXPECTED_FISH + _others(is_fish)
        going_down = DOWNSTREAM_SHARE * fish + 0.5 * _others(is_fish * evidence.downstream)
        priors = {
            kind: (EXPECTED_IMPOSTORS + _others(odds[kind] * is_fish)) / (going_down if kind == "debris" else fish)
            for kind in odds
        }
        odds = {kind: ratios[kind] * priors[kind] ** TEMPERING for kind in odds}
    return {kind: own / (1 + sum(odds.values())) for kind, own in odds.items()}
