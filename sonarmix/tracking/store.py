"""Keep what later stages need of each track, so that hours of drifting specks do not fill the memory."""

import numpy as np

from sonarmix.arrays import BoolArray, IntArray
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.sightings import CLEAR, Sightings, joined

# One or two sightings of something small or faint are noise, not a track.
FEWEST_SIGHTINGS = 3
SMALL_M, TINY_M = 0.3, 0.15
SIGHTINGS_KEPT_OF_A_SPECK = 6
BATCH = 20_000


def is_track(sightings: Sightings, tracks: Groups) -> BoolArray:
    clear = tracks.mean(sightings["contrast"] / sightings["floor"]) > CLEAR
    return (tracks.sizes >= FEWEST_SIGHTINGS) | ((tracks.mean(sightings["length_m"]) > SMALL_M) & clear)


class TrackStore:
    def __init__(self) -> None:
        self.open: list[Sightings] = []
        self.closed: list[Sightings] = []
        self.added = 0

    def add(self, sightings: Sightings, live: IntArray) -> None:
        self.open.append(sightings)
        self.added += len(sightings)
        if self.added > BATCH:
            self._close(live)

    def finish(self) -> Sightings:
        """Every sighting kept, track by track and in time order within each."""
        self._close(np.empty(0, np.int64))
        return joined(self.closed)

    def _close(self, live: IntArray) -> None:
        pending = joined(self.open)
        still_open = np.isin(pending["track"], live)
        self.open, self.added = [pending.compress(still_open)], 0
        done = np.flatnonzero(~still_open & (pending["track"] > 0))
        done = pending.take(done[np.argsort(pending["track"][done], kind="stable")])
        tracks = Groups(done["track"])
        stride = np.where(tracks.mean(done["length_m"]) < TINY_M, -(-tracks.sizes // SIGHTINGS_KEPT_OF_A_SPECK), 1)
        keep = tracks.rank % stride[tracks.of] == 0
        keep[tracks.last] = True
        self.closed.append(done.compress(keep & is_track(done, tracks)[tracks.of]))
