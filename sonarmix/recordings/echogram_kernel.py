"""The echogram's pass over every sample. It runs beside the tracker on each of a camp's files, so it is compiled."""

import numpy as np
from numba import njit

from sonarmix.arrays import ByteArray, IntArray


@njit(cache=True, nogil=True)
def peaks_above(pixels: ByteArray, background: IntArray, depth: int) -> tuple[IntArray, IntArray]:
    """Sums each `depth` samples into a row. Gives the most by which a beam tops the background, for each frame and row;
    and the total of the rows over the frames.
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
