"""What each track is: a fish, or something that only looks like one."""

from sonarmix.arrays import FloatArray
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.length import Lengths
from sonarmix.tracking.motion import Motion
from sonarmix.tracking.sightings import Sightings


def doubts(
    sightings: Sightings, tracks: Groups, motion: Motion, lengths: Lengths, upstream: int
) -> dict[str, FloatArray]:
    """For each way of not being a fish, the chance that it applies to each track."""
    return {"brief": 1.0 * (tracks.sizes < 3), "stationary": 1.0 * (motion.sweep_m < 0.3)}
