"""Finding a sonar's fan in somebody else's picture of it."""

from dataclasses import dataclass

import cv2
import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, FloatArray

_EDGE_TOLERANCE_PX = 1.5
_HALF_FIELDS_DEG = (3, 40)


@dataclass(frozen=True)
class Fan:
    """A sector, in pixels, of the picture after `turns` quarter turns anticlockwise put the sonar at the bottom."""

    turns: int
    apex_x: float
    apex_y: float
    half_deg: float
    near_px: float
    far_px: float

    def grid(self, radii_px: FloatArray, angles_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Picture x and y, with a row for each radius and a column for each angle."""
        angles = np.radians(angles_deg)
        x, y = self.apex_x + np.outer(radii_px, np.sin(angles)), self.apex_y - np.outer(radii_px, np.cos(angles))
        return x.astype(np.float32), y.astype(np.float32)


def find_fan(pictures: list[ByteArray]) -> Fan | None:
    """From a few grey frames, spread over the clip."""
    found = [
        fit
        for mask in _masks(np.stack(pictures))
        for turns in range(4)
        if (fit := _fit(np.ascontiguousarray(np.rot90(mask, turns)), turns))
    ]
    return max(found, key=lambda fit: fit[0])[1] if found else None


def _masks(stack: ByteArray) -> list[BoolArray]:
    """Two guesses at the fan's pixels: those unlike the surround, and those that flicker, as speckle does.

    The first fails on a patterned surround, and the second on a still picture.
    """
    mean = stack.mean(axis=0, dtype=np.float32)
    rim = np.concatenate([mean[0], mean[-1], mean[:, 0], mean[:, -1]])
    surround = np.bincount(np.round(rim).astype(int)).argmax()
    flicker = np.zeros_like(mean)
    for picture in stack:
        flicker += np.abs(picture - mean) / len(stack)
    return [_solid(np.abs(mean - surround)), _solid(flicker)]


def _solid(evidence: FloatArray) -> BoolArray:
    """The large patches of strong evidence, without lettering, tick marks or the ringing of compression."""
    present = evidence[evidence > 0.5]
    if not len(present):
        return np.zeros(evidence.shape, bool)
    # Blurred edges lie where the evidence is half that of the fan's faint parts.
    mask = (evidence > max(0.5 * float(np.percentile(present, 35)), 0.5)).astype(np.uint8)
    width = max(round(max(mask.shape) / 110), 3) | 1
    cleaned = cv2.morphologyEx(cv2.medianBlur(mask, 3), cv2.MORPH_OPEN, np.ones((width, width), np.uint8))
    _, labels, stats, _ = cv2.connectedComponentsWithStats(cleaned)
    areas = np.r_[0, stats[1:, cv2.CC_STAT_AREA]]
    return (areas > 0.03 * areas.max())[labels]


def _fit(mask: BoolArray, turns: int) -> tuple[float, Fan] | None:
    """The sector that fits a mask, and its score: the overlap, weighted by how much of its sides was seen."""
    rows = np.flatnonzero(mask.any(axis=1))
    left, right = mask[rows].argmax(axis=1), mask.shape[1] - 1 - mask[rows, ::-1].argmax(axis=1)
    # A side that the picture's border cuts off says nothing about the fan.
    seen_left, seen_right = left > 0, right < mask.shape[1] - 1
    one, other = _side(rows[seen_left], left[seen_left] - 0.5, 1), _side(rows[seen_right], right[seen_right] + 0.5, -1)
    if one is None or other is None:
        return None
    (left_slope, left_x, left_rows), (right_slope, right_x, right_rows) = one, other
    left_deg, right_deg = np.degrees(np.arctan([left_slope, -right_slope]))
    if abs(left_deg - right_deg) > 2:
        return None
    apex_y = (right_x - left_x) / (left_slope - right_slope)
    wedge = Fan(turns, left_x + left_slope * apex_y, apex_y, float(left_deg + right_deg) / 2, 0, 0)
    fan, overlap = _with_ends(wedge, mask)
    sides_seen = min(left_rows, right_rows) / len(rows)
    return (overlap * (1 + sides_seen), fan) if overlap > 0.7 and sides_seen > 0.15 else None


def _side(y: np.ndarray, x: FloatArray, inward: int) -> tuple[float, float, int] | None:
    """Slope, intercept and support of the line x(y) that most of the outline follows, closing in towards the bottom."""
    if len(y) < 16:
        return None
    picks = np.unique(np.linspace(0, len(y) - 1, 32).astype(int))
    first, second = (picks[index] for index in np.triu_indices(len(picks), 3))
    slopes = (x[second] - x[first]) / (y[second] - y[first])
    least, most = np.tan(np.radians(_HALF_FIELDS_DEG))
    leaning = (inward * slopes > least) & (inward * slopes < most)
    if not leaning.any():
        return None
    slopes, first = slopes[leaning], first[leaning]
    near = np.abs(x - x[first, None] - slopes[:, None] * (y - y[first, None])) < _EDGE_TOLERANCE_PX
    on_line = near[near.sum(axis=1).argmax()]
    slope, intercept = np.polyfit(y[on_line], x[on_line], 1)
    return (float(slope), float(intercept), int(on_line.sum())) if inward * slope > least else None


def _with_ends(wedge: Fan, mask: BoolArray) -> tuple[Fan, float]:
    """The wedge cut at the nearest and farthest arcs that hold the mask, and the share of the mask inside it."""
    radii = np.arange(max(wedge.apex_y - mask.shape[0], 0), max(wedge.apex_y * 1.05 + 2, 2), dtype=np.float64)
    x, y = wedge.grid(radii, np.linspace(-0.9, 0.9, 61) * wedge.half_deg)
    filled = cv2.remap(mask.astype(np.uint8), x, y, cv2.INTER_NEAREST).mean(axis=1) > 0.4
    if filled.sum() < 16:
        return wedge, 0.0
    near, far = radii[filled][[0, -1]].tolist()
    fan = Fan(wedge.turns, wedge.apex_x, wedge.apex_y, wedge.half_deg, max(near - 0.5, 0), far + 0.5)
    rows, columns = np.nonzero(mask[::2, ::2])
    across, along = 2 * columns - fan.apex_x, fan.apex_y - 2 * rows
    radius = np.hypot(across, along)
    inside = (np.abs(across) <= along * np.tan(np.radians(fan.half_deg)) + 2) & (radius > near - 2) & (radius < far + 2)
    return fan, float(inside.mean())
