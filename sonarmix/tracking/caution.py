"""Say when a recording is beyond what the tracker can count well, from what the recording itself shows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sonarmix.tracking.classify import Findings
from sonarmix.tracking.networks import Weights, strangeness
from sonarmix.tracking.visibility import Visibility

# A count is in doubt if the tracker's own confidences expect this many errors, and that share of the count.
MIN_DOUBTFUL, MIN_DOUBTFUL_SHARE = 1.6, 0.07
# Crowding and shade can spoil the count only of a recording with this many salmon.
MIN_SALMON = 5
MAX_IN_VIEW, MAX_SHADED = 5.0, 0.35
# Small fish hide salmon if they are this many in a frame, for that share of the time.
SWARM, MAX_SWARMING = 15, 0.5
# The tracks of at least this length are compared with those that the networks were trained on.
SIZEABLE_M, MAX_STRANGENESS, MIN_COMPARED = 0.3, 0.03, 3

DOUBTFUL = "much of what moved may or may not be salmon"
CROWDED = "the fish are crowded"
SHADED = "shadows cover much of the view"
SWARMING = "small fish or drift fill the view"
STRANGE = "the imagery is unlike any that the tracker was trained on"


class Strain(NamedTuple):
    """Holds the measures by which a recording may be hard to count.

    Attributes:
        salmon: How many were counted.
        doubtful: How many tracks were wrongly counted or left out, if their confidences are right.
        in_view: How many salmon are in view, on average, as one of them crosses.
        shaded: The share of the ranges at which a shadow lies, on average, as one of them crosses.
        swarming: The share of the time for which the view is thick with targets that are not salmon.
        strangeness: The share of a sizeable track's features that lie beyond those of the training scenes.
    """

    salmon: int
    doubtful: float
    in_view: float
    shaded: float
    swarming: float
    strangeness: float


def measure_strain(fish: pd.DataFrame, findings: Findings, visibilities: list[Visibility], weights: Weights) -> Strain:
    """Return a recording's strain. `fish` has a row for each track of `findings`, in the same order."""
    counted, confidence = fish["counted"].to_numpy(), fish["confidence"].to_numpy()
    first, crossing, last = (np.sort(fish[name].to_numpy()[counted]) for name in ("first_frame", "frame", "last_frame"))
    in_view = np.searchsorted(first, crossing, side="right") - np.searchsorted(last, crossing)
    starts_us, shaded, targets = np.array([(one.start_us, one.shaded, one.targets_per_frame) for one in visibilities]).T
    order = np.argsort(starts_us)
    segment = order[(np.searchsorted(starts_us[order], findings.motion.time_us[counted], side="right") - 1).clip(0)]
    sizeable = (findings.lengths.length_m > SIZEABLE_M) & (findings.motion.side != 0)
    strange = strangeness(weights, "track", findings.features)[sizeable]
    salmon, usual_in_view = int(counted.sum()), float(in_view.sum() / max(len(in_view), 1))
    return Strain(
        salmon=salmon,
        doubtful=float(np.abs(counted - confidence).sum()),
        in_view=usual_in_view,
        shaded=float(shaded[segment].sum() / max(salmon, 1)),
        swarming=float(np.mean(targets > SWARM + 2 * usual_in_view)),
        strangeness=float(np.median(strange)) if len(strange) >= MIN_COMPARED else 0.0,
    )


def caution_for(strain: Strain) -> str:
    """Return why a recording's count may be well off, as short phrases joined by "; ", or "" if there is no reason."""
    many = strain.salmon >= MIN_SALMON
    reasons = {
        CROWDED: many and strain.in_view > MAX_IN_VIEW,
        SHADED: many and strain.shaded > MAX_SHADED,
        SWARMING: strain.swarming > MAX_SWARMING,
        STRANGE: strain.strangeness > MAX_STRANGENESS,
        DOUBTFUL: strain.doubtful > max(MIN_DOUBTFUL, MIN_DOUBTFUL_SHARE * strain.salmon),
    }
    return "; ".join(reason for reason, holds in reasons.items() if holds)
