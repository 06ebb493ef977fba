"""Drawing an echogram: a whole recording as range against frame, showing what is brighter than the bed."""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import ByteArray
from sonarmix.recordings.recording import FrameBlock, Geometry, Recording

_ROWS = 400
_BACKGROUND_FRAMES = 200
# This many levels above a range's usual noise is drawn white.
_WHITE_LEVELS = 40


@dataclass(frozen=True, eq=False)
class Echogram:
    """Holds an echogram. The far range is its top row, and column `c` starts at frame `c * frames_per_column`."""

    pixels: ByteArray
    frames_per_column: int
    range_start_m: float
    range_end_m: float

    def to_pixels(self, frame: np.ndarray, range_m: np.ndarray) -> np.ndarray:
        """Return rows of (column, row) for points given by frame and range."""
        down = (self.range_end_m - range_m) / (self.range_end_m - self.range_start_m)
        return np.column_stack([(frame + 0.5) / self.frames_per_column, down * len(self.pixels)])


class EchogramBuilder:
    """Builds the echogram of a recording of `frames` frames as its blocks stream past, in bounded memory."""

    def __init__(self, frames: int, max_columns: int = 4000) -> None:
        self._frames_per_column = -(-frames // max_columns)
        columns = -(-frames // self._frames_per_column)
        self._peaks = np.zeros((columns, _ROWS), np.uint8)
        self._windows_m = np.full((columns, 2), np.nan)
        self._geometry: Geometry | None = None
        self._background, self._seen = np.zeros(0, np.float32), 0

    def add(self, block: FrameBlock) -> None:
        """Draw a block of frames into its columns."""
        from sonarmix.recordings.echogram_kernel import peaks_above

        frames, samples, beams = block.pixels.shape
        # Summing about a body's thickness of samples lifts a fish out of the speckle.
        depth = min(-(-samples // _ROWS), 100)
        rows = samples // depth
        if block.geometry is not self._geometry:
            totals = peaks_above(block.pixels, np.zeros((rows, beams), np.int16), depth)[1]
            self._geometry, self._background, self._seen = block.geometry, (totals / frames).astype(np.float32), 0
        sums, totals = peaks_above(block.pixels, self._background.astype(np.int16), depth)
        self._seen = min(self._seen + frames, max(_BACKGROUND_FRAMES, frames))
        self._background += (totals.astype(np.float32) - frames * self._background) / self._seen
        peaks = (sums // depth).astype(np.uint8)[:, np.arange(_ROWS) * rows // _ROWS]
        columns = (block.first_frame + np.arange(frames)) // self._frames_per_column
        starts = np.flatnonzero(np.diff(columns, prepend=-1))
        columns = columns[starts]
        self._peaks[columns] = np.maximum(self._peaks[columns], np.maximum.reduceat(peaks, starts))
        start_m = block.geometry.range_start_m
        self._windows_m[columns] = start_m, start_m + rows * depth * block.geometry.sample_m

    def finish(self) -> Echogram:
        """Return the echogram, over every range window that it had. Frames that were never added stay black."""
        windows = np.unique(self._windows_m[~np.isnan(self._windows_m[:, 0])], axis=0)
        start_m, end_m = float(windows[:, 0].min()), float(windows[:, 1].max())
        ranges_m = end_m - (np.arange(_ROWS) + 0.5) / _ROWS * (end_m - start_m)
        pixels = np.zeros((_ROWS, len(self._peaks)), np.uint8)
        for window in windows:
            columns = np.flatnonzero((self._windows_m == window).all(axis=1))
            peaks = self._peaks[columns].astype(np.float32)
            # Noise differs from range to range, and the whole picture's level drifts with time.
            peaks -= np.median(peaks, axis=0)
            peaks -= np.median(peaks, axis=1, keepdims=True)
            shades = np.clip(24 + peaks * 231 / _WHITE_LEVELS, 8, 255)
            places = np.floor((ranges_m - window[0]) / (window[1] - window[0]) * _ROWS).astype(int)
            inside = np.flatnonzero((places >= 0) & (places < _ROWS))
            pixels[np.ix_(inside, columns)] = shades[:, places[inside]].T
        return Echogram(pixels, self._frames_per_column, start_m, end_m)


def echogram(recording: Recording, max_columns: int = 4000) -> Echogram:
    """Read a whole recording and return its echogram, at most `max_columns` wide."""
    builder = EchogramBuilder(recording.frames, max_columns)
    for block in recording.blocks():
        builder.add(block)
    return builder.finish()
