"""The cells that the tracker works in: every beam, by a few samples of range."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.recordings.recording import Geometry

# A cell is as near to this as whole samples allow: well under a salmon's thickness.
CELL_M = 0.024
MAX_SAMPLES_PER_CELL = 16
# The blur that smoothing and sampling add, as an SD in cells.
SMOOTHING_SD = 0.76
# Near the sonar a fish spans dozens of beams, so those rows are smoothed further, for as long as the blur's SD stays
# under this. Each further pass reaches twice as many beams.
MAX_SMOOTHING_M, WIDE_STEPS = 0.035, (2, 4)
STEPS_PER_BEAM = 32


class Fan(NamedTuple):
    """Says where cells lie in the water, in the plain form that compiled kernels take."""

    near_m: float
    cell_m: float
    sines: FloatArray
    cosines: FloatArray
    # The fractional beam at even steps of sine, from the first beam to the last.
    columns: FloatArray
    # For each row, the SD in beams of the tracker's own smoothing.
    smoothing_beams: FloatArray
    spacing_rad: float
    beam_width_rad: float


def _smoothing(beam_m: FloatArray, beams: int) -> tuple[tuple[int, ...], FloatArray]:
    """Return how many rows each wide pass may smooth, and the resulting SD in beams of every row."""
    sd_beams, wide_rows = np.full(len(beam_m), SMOOTHING_SD), []
    for step in WIDE_STEPS:
        wider = np.hypot(sd_beams[0], step / np.sqrt(2))
        wide_rows.append(int(np.count_nonzero(wider * beam_m < MAX_SMOOTHING_M)) if beams >= 8 * step else 0)
        sd_beams[: wide_rows[-1]] = wider
    return tuple(wide_rows), sd_beams


@dataclass(frozen=True, eq=False)
class Grid:
    """Says how a geometry's samples are averaged into cells and smoothed.

    `wide_rows` says how many of the nearest rows each of `WIDE_STEPS` smooths.
    """

    geometry: Geometry
    samples_per_cell: int
    wide_rows: tuple[int, ...]
    rows: int
    fan: Fan

    @classmethod
    def of(cls, geometry: Geometry) -> "Grid":
        """Return the grid for frames of this geometry."""
        samples = int(np.clip(round(CELL_M / geometry.sample_m), 1, MAX_SAMPLES_PER_CELL))
        samples = min(samples, max(geometry.samples // 4, 1))
        angles = np.radians(np.asarray(geometry.angles_deg, dtype=np.float64))
        across = (np.sin(angles) - np.sin(angles[0])) / (np.sin(angles[-1]) - np.sin(angles[0]))
        rows, cell_m = geometry.samples // samples, float(geometry.sample_m * samples)
        near_m = float(geometry.range_start_m + geometry.sample_m * (samples - 1) / 2)
        spacing_rad = float(np.ptp(angles) / max(len(angles) - 1, 1))
        wide_rows, smoothing_beams = _smoothing((near_m + cell_m * np.arange(rows)) * spacing_rad, len(angles))
        fan = Fan(
            near_m=near_m,
            cell_m=cell_m,
            sines=np.sin(angles),
            cosines=np.cos(angles),
            columns=np.interp(np.linspace(0, 1, STEPS_PER_BEAM * len(angles)), across, np.arange(len(angles))),
            smoothing_beams=smoothing_beams,
            spacing_rad=spacing_rad,
            beam_width_rad=float(np.radians(geometry.beam_width_deg)),
        )
        return cls(geometry, samples, wide_rows, rows, fan)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.geometry.beams

    def fits(self, geometry: Geometry) -> bool:
        """Return whether frames of this geometry show the same water, to within half a cell."""
        own = self.geometry
        return geometry is own or (
            geometry.samples == own.samples
            and np.array_equal(geometry.angles_deg, own.angles_deg)
            and abs(geometry.range_start_m - own.range_start_m) < self.fan.cell_m / 2
            and abs(geometry.range_end_m - own.range_end_m) < self.fan.cell_m / 2
        )
