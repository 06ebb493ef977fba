"""Drawing frames as fans, for people: the sonar at the bottom, and one scale across and along."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from sonarmix.arrays import ByteArray, FloatArray
from sonarmix.recordings.recording import Geometry


class Extent(NamedTuple):
    """Bounds a rectangle of water: x to the right of the sonar's axis, y along it."""

    left_m: float
    right_m: float
    near_m: float
    far_m: float


def _edges_deg(geometry: Geometry) -> FloatArray:
    """Return the beam centres, with the outer edge of the first beam before them and of the last after."""
    angles = geometry.angles_deg
    return np.r_[1.5 * angles[0] - 0.5 * angles[1], angles, 1.5 * angles[-1] - 0.5 * angles[-2]]


def whole_fan(geometry: Geometry) -> Extent:
    """Return the rectangle that just holds the fan."""
    widest = np.radians(np.abs(_edges_deg(geometry)).max())
    half_m = float(geometry.range_end_m * np.sin(widest))
    return Extent(-half_m, half_m, float(geometry.range_start_m * np.cos(widest)), geometry.range_end_m)


class FanView:
    """Draws `extent`, or the whole fan, in a picture whose longer side is `size_px`. Pixel 0 covers 0 to 1."""

    def __init__(self, geometry: Geometry, extent: Extent | None = None, size_px: int = 900) -> None:
        self.geometry, self.extent = geometry, extent or whole_fan(geometry)
        left_m, right_m, near_m, far_m = self.extent
        self.pixel_m = max(right_m - left_m, far_m - near_m) / size_px
        # Video codecs need even sizes.
        self.width_px, self.height_px = (
            2 * max(int(np.ceil(side_m / self.pixel_m / 2 - 1e-9)), 1) for side_m in (right_m - left_m, far_m - near_m)
        )
        x_m = left_m + (np.arange(self.width_px) + 0.5) * self.pixel_m
        y_m = far_m - (np.arange(self.height_px)[:, None] + 0.5) * self.pixel_m
        rows = (np.hypot(x_m, y_m) - geometry.range_start_m) / geometry.sample_m
        edges = _edges_deg(geometry)
        order, places = np.argsort(edges), np.r_[0, np.arange(geometry.beams), geometry.beams - 1]
        columns = np.interp(np.degrees(np.arctan2(x_m, y_m)), edges[order], places[order], left=-9, right=-9)
        rows = np.where((rows >= -0.5) & (rows <= geometry.samples), np.clip(rows, 0, geometry.samples - 1), -9)
        self._maps = cv2.convertMaps(columns.astype(np.float32), rows.astype(np.float32), cv2.CV_16SC2)
        # Where a pixel spans several samples, skipping some could skip a thin fish.
        self._samples_per_px = int(self.pixel_m / geometry.sample_m) | 1

    def draw(self, frame: ByteArray) -> ByteArray:
        """Return a grey picture of one (samples, beams) frame."""
        smooth = cv2.blur(frame, (1, self._samples_per_px)) if self._samples_per_px > 1 else frame
        return np.asarray(cv2.remap(smooth, *self._maps, cv2.INTER_LINEAR), np.uint8)

    def to_pixels(self, points_m: ArrayLike) -> FloatArray:
        """Return rows of (column, row) for rows of (x, y) in metres."""
        return (np.asarray(points_m, float) - self._corner_m) * [1, -1] / self.pixel_m

    def to_metres(self, points_px: ArrayLike) -> FloatArray:
        """Return rows of (x, y) in metres for rows of (column, row)."""
        return self._corner_m + np.asarray(points_px, float) * [1, -1] * self.pixel_m

    @property
    def _corner_m(self) -> FloatArray:
        return np.array([self.extent.left_m, self.extent.far_m])
