"""Find the places in each frame that are worth a closer look: thin ridges that stand above the bed, or in a shadow.

This is generous on purpose. Most of a fish's glints give a candidate, and so do noise and the edges of shadows; the
detector's networks sort them out.
"""

from typing import NamedTuple

import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, FloatArray, IntArray
from sonarmix.tracking.grid import Fan
from sonarmix.tracking.jit import helper, kernel

# A ridge is averaged over this far across the beams, and must stand this many SDs of that average above its flanks.
RIDGE_M, MIN_SCORE = 0.2, 3.9
# The flanks of a ridge lie from the first to the last of these distances, nearer and farther.
FLANKS_M = (0.1, 0.16, 0.22)
# Candidates are at least this far apart: across the beams, and in range.
APART_M, APART_RANGE_M = 0.2, 0.05
# Flanks are in shadow if they lie this many noise SDs under the lit bed. They are sought behind a ridge of that score.
SHADE_SDS, CASTER_SCORE = 1.3, 6.0
# Frames that have more candidates keep their strongest. Only smolts or a moving stand give so many.
MAX_PER_FRAME = 120
# Noise gives weak candidates that stand alone. Under this score, one needs another this near, within so many frames.
LONE_SCORE, COMPANY_M, COMPANY_RANGE_M, COMPANY_FRAMES = 5.5, 0.7, 0.2, 2
_FIXED_POINT, _THIRD = 256, np.float32(1 / 3)

CANDIDATE = np.dtype([("index", "i4"), ("row", "f4"), ("beam", "f4"), ("score", "f4")])


class View(NamedTuple):
    """Holds frames, with what is needed to search them.

    `offsets` is the glow of each beam in each frame, and `hot` marks the rows in which something stands out.
    `noise` is each cell's SD, and `spread` the SD at each range of a ridge's average, in units of that noise.
    """

    cells: ByteArray
    background: ByteArray
    offsets: IntArray
    hot: BoolArray
    seed: ByteArray
    noise: FloatArray
    spread: FloatArray


@helper
def _beams_in(fan: Fan, row: int, width_m: float) -> int:
    return int(width_m / (max(fan.near_m + row * fan.cell_m, 0.3) * fan.spacing_rad) + 0.5)


@helper
def _average(values: FloatArray, reach: int, sums: IntArray, out: FloatArray) -> None:
    """Average over `reach` places either way. Beyond the ends, half the weight of the missing places is kept.

    The running `sums` are whole numbers, which add far faster one after another. They need twice the room of `values`.
    """
    size, start, width, total = np.uint64(len(values)), np.uint64(reach + 1), np.uint64(2 * reach + 1), np.int32(0)
    for place in range(len(sums)):
        sums[place] = 0
    for place in range(size):
        sums[start + place] = np.int32(values[place] * np.float32(_FIXED_POINT))
    for place in range(size + width):
        total = np.int32(total + sums[place])
        sums[place] = total
    for place in range(size):
        out[place] = np.float32(np.int32(sums[place + width] - sums[place])) * np.float32(1 / (_FIXED_POINT * width))
    for edge in range(reach):
        gain = np.sqrt(np.float32(width) / np.float32(reach + edge + 1))
        out[edge] *= gain
        out[len(values) - 1 - edge] *= gain


@kernel
def ridge_spread(cells: ByteArray, background: ByteArray, noise: FloatArray, fan: Fan) -> FloatArray:
    """Return the SD of a ridge's average at each range. It is larger where neighbouring beams share their noise."""
    frames, rows, beams = cells.shape
    spread, line, mean = np.zeros(rows), np.empty(beams, np.float32), np.empty(beams, np.float32)
    sums = np.empty(2 * beams, np.int32)
    apart = min(int(FLANKS_M[1] / fan.cell_m) + 1, rows // 2)
    for row in range(rows):
        frame, other = row % frames, row + apart if row + apart < rows else row - apart
        for beam in range(beams):
            here = np.float32(cells[frame, row, beam]) - np.float32(background[row, beam])
            there = np.float32(cells[frame, other, beam]) - np.float32(background[other, beam])
            line[beam] = (here - there) / noise[row, beam]
        _average(line, min(_beams_in(fan, row, RIDGE_M / 2), beams // 4), sums, mean)
        for beam in range(beams):
            spread[row] += min(abs(mean[beam]), 2.5) * (0.886 / beams)
    return spread


@helper
def _is_shaded(view: View, frame: int, row: int) -> np.bool_:
    dark, levels, bed, seed = np.uint8(0), view.cells[frame, row], view.background[row], view.seed[row]
    for beam in range(len(levels)):
        dark = np.uint8(dark + (np.uint8(max(bed[beam], levels[beam]) - levels[beam]) > seed[beam]))
    return dark >= 3


@helper
def _flank(view: View, frame: int, row: int, step: float, level: FloatArray, excess: FloatArray) -> None:
    """Fill in the mean level of the rows to one side, and its excess over the background."""
    cells, background, last = view.cells[frame], view.background, len(view.background) - 1
    one = np.uint64(min(max(row + round(FLANKS_M[0] * step), 0), last))
    two = np.uint64(min(max(row + round(FLANKS_M[1] * step), 0), last))
    three = np.uint64(min(max(row + round(FLANKS_M[2] * step), 0), last))
    # A loop that reads more arrays than these is not compiled to work on many beams at once.
    for beam in range(len(level)):
        level[beam] = np.float32(np.int32(np.int32(cells[one, beam]) + cells[two, beam] + cells[three, beam])) * _THIRD
    for beam in range(len(level)):
        lit = np.int32(np.int32(background[one, beam]) + background[two, beam] + background[three, beam])
        excess[beam] = level[beam] - np.float32(lit) * _THIRD


@helper
def _score_row(view: View, fan: Fan, frame: int, row: int, space: tuple, scores: FloatArray) -> np.float32:
    """Fill in one row's ridge scores, and return the highest."""
    (work, sums), beams, zero = space, len(scores), np.float32(0)
    _flank(view, frame, row, -1 / fan.cell_m, work[0], work[1])
    _flank(view, frame, row, 1 / fan.cell_m, work[2], work[3])
    line, gain, raised = work[4], np.float32(1 / view.spread[row]), np.int32(0)
    levels, bed, noises = view.cells[frame, row], view.background[row], view.noise[row]
    for beam in range(beams):
        level, noise = np.float32(levels[beam]), noises[beam]
        # Lit bed between shadows is as bright on its flanks, and so is a glowing beam.
        over_bed = level - np.float32(bed[beam]) - max(min(work[1, beam], work[3, beam]), zero)
        over_shade = level - max(work[0, beam], work[2, beam])
        shaded = max(work[1, beam], work[3, beam]) < np.float32(-SHADE_SDS) * noise
        line[beam] = (max(over_bed, over_shade) if shaded else over_bed) * gain / noise
    for beam in range(beams):
        raised = np.int32(raised + (line[beam] > zero))
    _average(line, min(_beams_in(fan, row, RIDGE_M / 2), beams // 4), sums, scores)
    top = np.int32(0)
    for beam in range(beams):
        top = max(top, np.int32(scores[beam] * np.float32(_FIXED_POINT)))
    peak = np.float32((top + 1) / _FIXED_POINT)
    if peak < MIN_SCORE or raised < 0.75 * beams:
        return peak
    # A bright target throws an arc across all beams at its range.
    arc, dim = zero, 0
    for beam in range(beams):
        if 2 * scores[beam] < peak:
            arc, dim = arc + scores[beam], dim + 1
    arc = max(arc / dim, zero) if 4 * dim >= beams else zero
    for beam in range(beams):
        scores[beam] -= arc
    return peak - arc


@helper
def _is_peak(scores: FloatArray, peaks: FloatArray, row: int, beam: int, rows: int, beams: int) -> bool:
    score = scores[row, beam]
    for near_row in range(max(row - rows, 0), min(row + rows + 1, len(peaks))):
        if peaks[near_row] > score:
            for near in range(max(beam - beams, 0), min(beam + beams + 1, scores.shape[1])):
                if scores[near_row, near] > score:
                    return False
    return True


@helper
def _add_peaks(fan: Fan, frame: int, scores: FloatArray, peaks: FloatArray, found: np.ndarray) -> int:
    """Store the frame's local maxima in `found`, the strongest if it is too short for all. Return how many."""
    count, last = 0, scores.shape[1] - 1
    for row in range(len(peaks)):
        for beam in range(last + 1 if peaks[row] >= MIN_SCORE else 0):
            score = scores[row, beam]
            if score < MIN_SCORE or score < scores[row, max(beam - 1, 0)] or score < scores[row, min(beam + 1, last)]:
                continue
            rows, beams = int(APART_RANGE_M / fan.cell_m + 0.5), _beams_in(fan, row, APART_M)
            if not _is_peak(scores, peaks, row, beam, max(rows, 1), max(beams, 1)):
                continue
            slot = count
            if count == len(found):
                slot = 0
                for other in range(count):
                    slot = other if found[other]["score"] < found[slot]["score"] else slot
                if found[slot]["score"] > score:
                    continue
            count = max(count, slot + 1)
            found[slot]["index"], found[slot]["row"], found[slot]["beam"] = frame, row, beam
            found[slot]["score"] = score
    return count


@helper
def _has_company(fan: Fan, found: np.ndarray, index: int) -> bool:
    own = found[index]
    beam_m = (fan.near_m + own["row"] * fan.cell_m) * fan.spacing_rad
    for sense in (-1, 1):
        other = index + sense
        while 0 <= other < len(found) and abs(found[other]["index"] - own["index"]) <= COMPANY_FRAMES:
            near = abs(found[other]["row"] - own["row"]) * fan.cell_m < COMPANY_RANGE_M
            if near and abs(found[other]["beam"] - own["beam"]) * beam_m < COMPANY_M:
                return True
            other += sense
    return False


@kernel
def find_candidates(view: View, fan: Fan, scores: FloatArray, found: np.ndarray, shaded: FloatArray) -> int:
    """Fill `found` with each frame's candidates and return how many. `shaded` gets its share of rows with a shadow."""
    frames, rows, beams = view.cells.shape
    space = np.empty((5, beams), np.float32), np.empty(2 * beams, np.int32)
    peaks, count = np.empty(rows, np.float32), 0
    flank = round(FLANKS_M[1] / fan.cell_m)
    for frame in range(frames):
        best, dark_rows = np.float32(0), 0
        for row in range(rows):
            dark = best > CASTER_SCORE and _is_shaded(view, frame, max(row - flank, 0))
            dark_rows += 1 if dark else 0
            peaks[row] = _score_row(view, fan, frame, row, space, scores[row]) if dark or view.hot[frame, row] else 0
            best = max(best, peaks[row])
        shaded[frame] = dark_rows / rows
        if best >= MIN_SCORE:
            count += _add_peaks(fan, frame, scores, peaks, found[count : count + MAX_PER_FRAME])
    worthy, kept = np.empty(count, np.bool_), 0
    for index in range(count):
        worthy[index] = found[index]["score"] >= LONE_SCORE or _has_company(fan, found[:count], index)
    for index in range(count):
        found[kept] = found[index]
        kept += worthy[index]
    return kept
