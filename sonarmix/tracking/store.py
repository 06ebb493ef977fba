"""Keep what later stages need of each track, so that hours of drifting specks do not fill the memory."""

import numpy as np

from sonarmix.arrays import IntArray
from sonarmix.tracking.groups import Groups
from sonarmix.tracking.sightings import CLEAR, SIGHTING, Sightings

# One or two sightings of something small or faint are noise, not a track.
FEWEST_SIGHTINGS = 3
SMALL_M, TINY_M = 0.3, 0.15
SIGHTINGS_KEPT_OF_A_SPECK = 6
BATCH = 20_000


def _joined(parts: list[Sightings]) -> Sightings:
    # As raw bytes, which NumPy copies far faster than field by field.
    return np.concatenate([part.view(np.uint8) for part in parts] or [np.empty(0, np.uint8)]).view(SIGHTING)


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
        return _joined(self.closed)

    def _close(self, live: IntArray) -> None:
        pending = _joined(self.open)
        still_open = np.isin(pending["track"], live)
        self.open, self.added = [pending.compress(still_open)], 0
        done = np.flatnonzero(~still_open & (pending["track"] > 0))
        done = done[np.argsort(pending["track"][done], kind="stable")]
        tracks = Groups(pending["track"][done])
        length_m = tracks.mean(pending["length_m"][done])
        clarity = tracks.mean(pending["contrast"][done] / pending["floor"][done])
        is_track = (tracks.sizes >= FEWEST_SIGHTINGS) | ((length_m > SMALL_M) & (clarity > CLEAR))
        stride = np.where(length_m < TINY_M, -(-tracks.sizes // SIGHTINGS_KEPT_OF_A_SPECK), 1)
        keep = tracks.rank % stride[tracks.of] == 0
        keep[tracks.last] = True
        self.closed.append(pending.take(done[keep & is_track[tracks.of]]))
