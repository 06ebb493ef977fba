"""What each track is: a fish, or one of the things that look like one.

The track network judges looks and behaviour. To that is added what the rest of the recording says: the current, and the
company that a track keeps. In a flood with no salmon it takes more to be one, and where no other fish has a second echo
it takes more to be that.
"""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray
from sonarmix.tracking.current import keeps_pace
from sonarmix.tracking.examine import KINDS, Findings
from sonarmix.tracking.networks import Weights, shipped_weights

FISH, DEBRIS = KINDS.index("fish"), KINDS.index("debris")
# Tracks that cross and are at least this long show what else is in the river.
SIZEABLE_M = 0.35
# A drifter shows the current if it goes downstream at least this fast and that far.
DRIFT_M_S, DRIFT_M = 0.1, 0.5
# Before a recording says otherwise: how many fish and how many of each impostor to expect.
EXPECTED_FISH, EXPECTED_IMPOSTORS = 1.0, 0.6
# Sticks come with lesser drift: how many to expect in clear water, and how many more for each thing that drifts.
EXPECTED_STICKS, STICKS_PER_DRIFTER = 0.06, 0.03
# Downstream swimmers for each fish that went up, and for each that went down, which may be debris itself.
PER_UPSTREAM, PER_DOWNSTREAM = 0.2, 0.1
# The weights were fitted on short recordings, so company counts for no more than these odds either way.
MOST_COMPANY = 60.0
ROUNDS = 3


@dataclass(frozen=True)
class Setting:
    """Each track's place in its recording.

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


def setting_of(findings: Findings, upstream: int) -> Setting:
    motion, log_odds = findings.motion, findings.log_odds - findings.log_odds[:, [FISH]]
    downstream_m_s, downstream = -upstream * motion.velocity_x, motion.side == -upstream
    drifters = (log_odds.argmax(axis=1) == DEBRIS) & (downstream_m_s > DRIFT_M_S) & (motion.travel_m > DRIFT_M)
    pace, support = keeps_pace(downstream_m_s, np.hypot(motion.x_m, motion.y_m), drifters, downstream)
    # Nothing outruns the water by drifting, but a stick may drag on the bed.
    paces = np.stack([np.ones_like(pace), _ramp(pace, 0.1, 0.45), _ramp(pace, -0.15, -0.8)], axis=1)
    sizeable = (motion.side != 0) & (findings.lengths.length_m > SIZEABLE_M)
    return Setting(
        log_odds, paces * (support / (support + 0.5))[:, None], int(drifters.sum()), downstream_m_s > 0, sizeable
    )


def company(setting: Setting, chances: FloatArray) -> FloatArray:
    """The log ratio of each kind to fish, among the recording's other tracks."""

    def others(chance: FloatArray) -> FloatArray:
        return np.maximum(setting.sizeable @ chance - chance * setting.sizeable[:, None], 0)

    counts, went_down = others(chances), others(chances[:, [FISH]] * setting.downstream[:, None])[:, 0]
    fish = EXPECTED_FISH + counts[:, FISH]
    ratios = (EXPECTED_IMPOSTORS + counts) / fish[:, None]
    sticks = EXPECTED_STICKS + STICKS_PER_DRIFTER * setting.drifters + counts[:, DEBRIS]
    ratios[:, DEBRIS] = sticks / (PER_UPSTREAM * (fish - went_down) + PER_DOWNSTREAM * went_down)
    return np.log(np.clip(ratios, 1 / MOST_COMPANY, MOST_COMPANY))


def weigh(setting: Setting, kept: FloatArray, weights: Weights) -> FloatArray:
    """The chance of each kind, given the company kept."""
    base, of_looks, of_company = weights["kinds"]
    log_odds = base + of_looks * setting.log_odds + of_company * kept
    log_odds[:, DEBRIS] = np.where(setting.downstream, log_odds[:, DEBRIS] + setting.pace @ weights["pace"], -np.inf)
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def chances_of_kinds(setting: Setting, weights: Weights | None = None) -> FloatArray:
    """(tracks, KINDS)."""
    weights = weights or shipped_weights()
    chances = weigh(setting, np.zeros_like(setting.log_odds), weights)
    for _ in range(ROUNDS):
        chances = weigh(setting, company(setting, chances), weights)
    return chances
