"""What lies near a sighting in its frame.

Sound that returns by way of the surface or the bed repeats a target, fainter and farther off, with exactly its bearing
and its beat. A companion has those only roughly, and a piece of the same body lies in line with it.
"""

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.groups import Groups, pairs_in_spans
from sonarmix.tracking.length import wrapped
from sonarmix.tracking.networks import columns, soft
from sonarmix.tracking.sightings import Sightings

# A second echo lies up to this far behind its target. A companion may be that far behind the fish.
FARTHEST_SOURCE_M, FARTHEST_COMPANION_M = 2.5, 0.7
SMALLEST_M = 0.15


class Neighbours:
    def __init__(self, sightings: Sightings, tracks: Groups, velocity: FloatArray) -> None:
        self.sightings, self.velocity = sightings, velocity
        self.lasting = np.log(tracks.sizes.clip(max=60))[tracks.of]
        self.range_m = np.hypot(sightings["x_m"], sightings["y_m"])
        self.bearing = np.arctan2(sightings["x_m"], sightings["y_m"])
        self.place = 1000.0 * sightings["frame"] + self.range_m
        sizeable = np.flatnonzero(sightings["length_m"] > SMALLEST_M)
        self.sizeable = sizeable[np.argsort(self.place[sizeable], kind="stable")]
        self.places = self.place[self.sizeable]

    def _compared(self, own: IntArray, other: IntArray, heading: FloatArray) -> FloatArray:
        seen = self.sightings
        return columns(
            np.ones(len(own)),
            soft(self.range_m[own] - self.range_m[other], 0.15),
            soft(heading * (self.bearing[own] - self.bearing[other]) * self.range_m[own], 0.06),
            *(np.log(seen[name][own] / seen[name][other]) for name in ("contrast", "length_m", "thickness_m")),
            soft(np.abs(wrapped(seen["axis_rad"][own] - seen["axis_rad"][other])), 0.04),
            soft(np.abs(seen["bend_m"][own] - seen["bend_m"][other]), 0.008),
            soft(np.abs(self.velocity[own] - self.velocity[other]), 0.07),
            self.lasting[other] - self.lasting[own],
            seen["shared"][other],
        )

    def of(self, rows: IntArray, heading: FloatArray) -> FloatArray:
        """For each sighting: the likeliest source if it is an echo, the nearest body, and how many are near."""
        length_m, contrast = self.sightings["length_m"], self.sightings["contrast"]
        spans = (np.searchsorted(self.places, self.place[rows] + m) for m in (-FARTHEST_SOURCE_M, FARTHEST_COMPANION_M))
        which, other = pairs_in_spans(*spans)
        own, other = rows[which], self.sizeable[other]
        behind_m, aside_m = self.range_m[own] - self.range_m[other], np.abs(self.bearing[own] - self.bearing[other])
        aside_m *= self.range_m[own]
        slip, apart_m = aside_m / np.maximum(length_m[own], length_m[other]), np.hypot(behind_m, aside_m / 3)
        in_front = (behind_m > 0) & (slip < 0.5) & (length_m[other] > 0.6 * length_m[own])
        near = (own != other) & (apart_m < FARTHEST_COMPANION_M)
        parts = []
        for likely, cost in (
            (in_front, slip + 0.3 * contrast[own] / contrast[other] + 0.05 * behind_m),
            (near, apart_m),
        ):
            best = np.flatnonzero(likely)[Groups(which[likely]).argmin(cost[likely])]
            compared = self._compared(own[best], other[best], heading[which[best]])
            parts.append(np.zeros((len(rows), compared.shape[1]), np.float32))
            parts[-1][which[best]] = compared
        return columns(*parts, np.log1p(np.bincount(which[near], minlength=len(rows))))
