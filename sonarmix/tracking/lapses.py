"""Single frames that are not searched, because they show nothing new or nothing true."""

import numpy as np

from sonarmix.arrays import BoolArray, IntArray
from sonarmix.tracking.sparse.view import View

# A frame that changes by less than this share of the usual is a copy.
COPY_SHARE = 0.2
# A moved bed lights at least this share of the rows, and both brightens and darkens that share of the cells.
MOVED_ROWS, MOVED_CELLS = 0.5, 0.02


def repeated(change: IntArray) -> BoolArray:
    """Frames that only repeat the one before, as videos do. The first has nothing to be compared with."""
    same = change <= COPY_SHARE * sorted(change.tolist())[len(change) * 9 // 10]
    same[0] = False
    return same


def blinded(view: View) -> BoolArray:
    """Frames that match the background nowhere: a dropout, or the stand on the move."""
    glance, rows = view.background[::32], view.hot.shape[1]
    blind = view.offsets.max(axis=1) < -0.5 * int(glance.sum(dtype=np.uint32)) / glance.size
    if np.count_nonzero(view.hot) <= MOVED_ROWS * rows:
        return blind
    for frame in np.flatnonzero(np.count_nonzero(view.hot, axis=1) > MOVED_ROWS * rows):
        # A school lights many rows too, but only a moved bed darkens as much as it brightens.
        excess = view.cells[frame, ::4] - view.offsets[frame] - view.background[::4].astype(np.int16)
        seed = view.seed[::4].astype(np.int16)
        dark, bright = np.count_nonzero(excess < -seed), np.count_nonzero(excess > seed)
        blind[frame] |= min(dark, bright) > MOVED_CELLS * excess.size and dark < 1.5 * bright < 2.25 * dark
    return blind
