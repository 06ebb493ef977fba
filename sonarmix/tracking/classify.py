"""What each track is: a fish, or one of the things that look like one.

A track's weighted cues give the log odds of each kind of impostor against a fish. One cue is the company it keeps in
the same recording: in a flood with no salmon it takes more to be one, and where no other fish has a second echo it
takes more to be that.
"""

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.tracking.cues import Evidence, ramp
from sonarmix.tracking.weights import WEIGHTS

# For each kind of impostor, a figure for every track; and a weight for every cue.
ByKind = dict[str, FloatArray]
Weights = dict[str, dict[str, float]]

# Before a recording says otherwise: how many fish and how many of each impostor to expect.
EXPECTED_FISH, EXPECTED_IMPOSTORS = 1.0, 0.6
# Sticks come with lesser drift: how many to expect in clear water, and how many more for each thing that drifts.
EXPECTED_STICKS, STICKS_PER_DRIFTER = 0.06, 0.03
# Downstream swimmers for each fish that went up, and for each that went down, which may be debris itself.
PER_UPSTREAM, PER_DOWNSTREAM = 0.2, 0.1
# The weights were fitted on short recordings, so company counts for no more than these odds either way.
MOST_COMPANY = 60.0
ROUNDS = 4
# Log odds of debris for keeping pace with the current, and what is taken off for being much faster or slower.
IN_PACE, OUT_OF_PACE = 1.0, 3.5


def pace_log_odds(evidence: Evidence) -> FloatArray:
    """Nothing outruns the water by drifting, but a stick may drag on the bed."""
    astray = ramp(evidence.pace, 0.1, 0.45) + 0.7 * ramp(evidence.pace, -0.15, -0.8)
    return (IN_PACE - OUT_OF_PACE * astray) * evidence.drifters / (evidence.drifters + 0.5)


def company(evidence: Evidence, chances: ByKind) -> ByKind:
    """The log ratio of each kind of impostor to fish, among the recording's other tracks."""

    def others(chance: FloatArray) -> FloatArray:
        return np.maximum(chance @ evidence.sizeable - chance * evidence.sizeable, 0)

    is_fish = chance_of_fish(chances)
    fish = EXPECTED_FISH + others(is_fish)
    ratios = {kind: (EXPECTED_IMPOSTORS + others(chance)) / fish for kind, chance in chances.items()}
    sticks = EXPECTED_STICKS + STICKS_PER_DRIFTER * evidence.all_drifters + others(chances["debris"])
    went_down = others(is_fish * evidence.downstream)
    ratios["debris"] = sticks / (PER_UPSTREAM * (fish - went_down) + PER_DOWNSTREAM * went_down)
    return {kind: np.log(np.clip(ratio, 1 / MOST_COMPANY, MOST_COMPANY)) for kind, ratio in ratios.items()}


def chance_of_fish(chances: ByKind) -> FloatArray:
    return np.maximum(1 - np.sum(list(chances.values()), axis=0), 0)


def doubts(evidence: Evidence, weights: Weights = WEIGHTS) -> ByKind:
    """For each kind of impostor, the chance that each track is one."""
    own = {
        kind: weights[kind]["base"] + np.sum([weights[kind][name] * cue for name, cue in cues.items()], axis=0)
        for kind, cues in evidence.cues.items()
    }
    own["debris"] = np.where(evidence.downstream, own["debris"] + pace_log_odds(evidence), -np.inf)

    def chances_from(log_odds: ByKind) -> ByKind:
        odds = {kind: np.exp(values) for kind, values in log_odds.items()}
        total = 1 + sum(odds.values())
        return {kind: values / total for kind, values in odds.items()}

    chances = chances_from(own)
    for _ in range(ROUNDS):
        kept = company(evidence, chances)
        chances = chances_from({kind: own[kind] + weights[kind]["company"] * kept[kind] for kind in own})
    return chances
