"""The echogram's compiled pass over every sample. It is apart so that Numba loads only when one is drawn."""

import numpy as np

from sonarmix.arrays import ByteArray, IntArray
from sonarmix.kernel_cache import cached_njit


@cached_njit(nogil=True)
def peaks_above(pixels: ByteArray, background: IntArray, depth: int) -> tuple[IntArray, IntArray]:
    """Return the most by which any beam tops the background, by frame and row, and the rows summed over frames.

    A row is the sum of `depth` samples.
    """
    rows, beams = background.shape
    peaks = np.empty((len(pixels), rows), np.int16)
    totals = np.zeros((rows, beams), np.int32)
    sums = np.empty(beams, np.int16)
    for frame in range(len(pixels)):
        for row in range(rows):
            sums[:] = 0
            for sample in range(row * depth, (row + 1) * depth):
                for beam in range(beams):
                    sums[beam] += pixels[frame, sample, beam]
            peak = np.int16(0)
            for beam in range(beams):
                totals[row, beam] += sums[beam]
                peak = max(peak, np.int16(sums[beam] - background[row, beam]))
            peaks[frame, row] = peak
    return peaks, totals
