"""The Numba kernel that paints the noisy bed, in integers."""

from typing import NamedTuple

import numpy as np
from numba import njit

from sonarmix.arrays import ByteArray, IntArray

# The SD of the noise bank's values.
BANK_SD = 16.0


class Bed(NamedTuple):
    """The still picture, as (samples, beams) arrays of int16."""

    levels: IntArray
    # Noise is the sum of two draws from the bank, times this, over 128.
    noise_scale: IntArray
    # The smooth level at each range, against which an echo's power is reckoned.
    floor: IntArray


class Unrest(NamedTuple):
    """What changes in the bed from frame to frame."""

    bank_offsets: IntArray  # (frames, 2)
    beam_levels: IntArray  # (frames, beams)
    row_levels: IntArray  # (frames, samples)
    row_shift: IntArray  # (frames,)


@njit(cache=True, nogil=True)
def paint_beds(pixels: ByteArray, bed: Bed, unrest: Unrest, bank: IntArray) -> None:
    frames, samples, beams = pixels.shape
    for frame in range(frames):
        first, second = unrest.bank_offsets[frame, 0], unrest.bank_offsets[frame, 1]
        beam_levels = unrest.beam_levels[frame]
        for row in range(samples):
            source = min(max(row + unrest.row_shift[frame], 0), samples - 1)
            one, two = bank[first + row * beams :], bank[second + row * beams :]
            levels, scale, out = bed.levels[source], bed.noise_scale[source], pixels[frame, row]
            row_level = unrest.row_levels[frame, row]
            for beam in range(beams):
                noise = np.int16(np.int16(one[beam] + two[beam]) * scale[beam] + 64) >> 7
                level = np.int16(levels[beam] + noise + beam_levels[beam] + row_level)
                out[beam] = min(max(level, np.int16(0)), np.int16(255))
