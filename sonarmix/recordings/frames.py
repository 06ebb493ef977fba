"""Frames in beam-sample space, and where their samples lie in the water."""

from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import ByteArray, FloatArray, TimeArray


@dataclass(frozen=True, eq=False)
class Geometry:
    """Row `s` lies at `range_start_m + s * sample_m`; column `b` looks along `angles_deg[b]`.

    Angles are positive to the right of the picture, sonar at the bottom, so x = r sin(angle) and y = r cos(angle).
    They are monotonic but unevenly spaced, and follow the stored column order (descending on most sonars), which
    spares a flip of every frame.
    """

    range_start_m: float
    sample_m: float
    samples: int
    angles_deg: FloatArray
    # The nominal two-way width of one beam, which blurs a target across the fan.
    beam_width_deg: float

    @property
    def beams(self) -> int:
        return len(self.angles_deg)

    @property
    def range_end_m(self) -> float:
        return self.range_start_m + self.samples * self.sample_m

    @property
    def ranges_m(self) -> FloatArray:
        return self.range_start_m + self.sample_m * np.arange(self.samples)


@dataclass(frozen=True, eq=False)
class FrameBlock:
    """Consecutive frames that share one geometry.

    `pixels` is C-contiguous, (frames, samples, beams). A reader may reuse it for the next block: copy what you keep.
    `times` are microseconds on the camp's clock.
    """

    first_frame: int
    pixels: ByteArray
    times: TimeArray
    geometry: Geometry
