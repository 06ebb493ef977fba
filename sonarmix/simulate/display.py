"""What happens to frames between the sonar and a video of it: a curve of greys, a drawn fan and compression."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from sonarmix.arrays import ByteArray
from sonarmix.recordings.recording import FrameBlock, Geometry

# A fan picture is read back onto this many beams, whatever the sonar had.
_VIDEO_BEAMS = 96


@dataclass(frozen=True, kw_only=True)
class Display:
    """Says how frames are shown. The defaults change nothing.

    Levels from `black` to `white` fill the greys, on a curve of power `gamma`. With a `pixel_m`, frames are drawn as a
    fan of that resolution, stored as JPEG of that `quality`, and read back. A video codec also leaves unchanged any
    pixel that moves by less than `still_levels`.
    """

    black: float = 0.0
    white: float = 255.0
    gamma: float = 1.0
    pixel_m: float | None = None
    quality: int = 100
    still_levels: int = 0


class _Video:
    """Draws frames of one geometry as a fan, and reads them back."""

    def __init__(self, geometry: Geometry, pixel_m: float, quality: int) -> None:
        self.source, self.quality, angles = geometry, quality, geometry.angles_deg
        half_deg, near_m, far_m = float(np.abs(angles).max()), geometry.range_start_m, geometry.range_end_m
        half_m, order = far_m * np.sin(np.radians(half_deg)), np.argsort(angles)
        x_m, y_m = np.meshgrid(np.arange(-half_m, half_m, pixel_m), np.arange(0.95 * near_m, far_m, pixel_m))
        columns = np.asarray(np.interp(np.degrees(np.arctan2(x_m, y_m)), angles[order], order))
        self.draw = self._maps(columns, (np.hypot(x_m, y_m) - near_m) / geometry.sample_m)
        self.samples_per_pixel = round(pixel_m / geometry.sample_m) | 1
        beam_deg = 2 * half_deg / _VIDEO_BEAMS
        even_deg = (np.arange(_VIDEO_BEAMS) + 0.5) * beam_deg - half_deg
        self.geometry = Geometry(near_m, pixel_m, int((far_m - near_m) / pixel_m), even_deg, beam_deg)
        ranges_m, even = self.geometry.ranges_m[:, None], np.radians(even_deg)
        self.read = self._maps(
            (ranges_m * np.sin(even) + half_m) / pixel_m, (ranges_m * np.cos(even) - 0.95 * near_m) / pixel_m
        )

    @staticmethod
    def _maps(columns: np.ndarray, rows: np.ndarray) -> tuple:
        return cv2.convertMaps(columns.astype(np.float32), rows.astype(np.float32), cv2.CV_16SC2)

    def __call__(self, frame: ByteArray) -> ByteArray:
        smooth = cv2.blur(frame, (1, self.samples_per_pixel))
        fan = cv2.remap(smooth, self.draw[0], self.draw[1], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        if self.quality < 100:
            stored = cv2.imencode(".jpg", fan, [cv2.IMWRITE_JPEG_QUALITY, self.quality])[1]
            fan = np.asarray(cv2.imdecode(stored, cv2.IMREAD_GRAYSCALE))
        return np.asarray(cv2.remap(fan, self.read[0], self.read[1], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE))


def displayed(blocks: Iterable[FrameBlock], display: Display) -> Iterator[FrameBlock]:
    """Yield the frames as they would be read from this display."""
    shares = np.clip((np.arange(256) - display.black) / (display.white - display.black), 0, 1)
    greys, video, shown = np.rint(255 * shares**display.gamma).astype(np.uint8), None, None
    for block in blocks:
        frames, geometry = [np.asarray(cv2.LUT(frame, greys)) for frame in block.pixels], block.geometry
        if display.pixel_m:
            if video is None or video.source is not geometry:
                video = _Video(geometry, display.pixel_m, display.quality)
            frames, geometry = [video(frame) for frame in frames], video.geometry
        for frame in frames if display.still_levels else []:
            if shown is not None and shown.shape == frame.shape:
                cv2.copyTo(shown, (cv2.absdiff(frame, shown) < display.still_levels).view(np.uint8), frame)
            shown = frame
        yield replace(block, pixels=np.array(frames), geometry=geometry)
