"""Finding a sonar's fan in somebody else's picture of it.

Ranges are scaled from the apex and the far edge, so a wrong fan gives wrong ranges and lengths that look right. A fan
is therefore taken only if its edges are seen as straight, sharp steps, or if its echoes leave little room for doubt.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import cv2
import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, FloatArray

_EDGE_TOLERANCE_PX = 1.5
_HALF_FIELDS_DEG = (3, 40)
# Where the sides are dark, only the field of a standard ARIS or DIDSON lens, 28 to 30 degrees, is believed.
_STANDARD_HALF_FIELDS_DEG = (12.5, 15.5)
_STANDARD_FIELD_DEG = 28.4
# A smaller tilt is error in the fit.
_MIN_TILT_DEG = 1.0
_MIN_DEPTH_PX = 16
# The least share of an edge's length that must be a sharp step for the edge to count as seen.
_MIN_SHARP_SHARE = 0.4
# Over this share, an edge is plain to see.
_PLAIN_SHARE = 0.8
# The most that a far edge which was not seen may be out by, as a share of its range.
_MAX_FAR_DOUBT = 0.04


@dataclass(frozen=True)
class Fan:
    """Describes a sector of a picture, in pixels whose centres are at whole numbers.

    Attributes:
        turns: The quarter turns anticlockwise that put the sonar at the bottom. All else is of the turned picture.
        apex_x: The sonar's column.
        apex_y: Its row, which may be below the picture.
        half_deg: Half the field of view.
        near_px: The radius of the near edge.
        far_px: The radius of the far edge.
        tilt_deg: How far the axis leans to the right.
        dark: Whether its edges were too dark to see, and were inferred from its echoes.
        cropped: Whether the picture ends before the fan does, so that `far_px` is the picture's edge.
    """

    turns: int
    apex_x: float
    apex_y: float
    half_deg: float
    near_px: float
    far_px: float
    tilt_deg: float = 0.0
    dark: bool = False
    cropped: bool = False

    def pixels(self, radius_px: FloatArray, bearing_deg: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        """Return the columns and rows of points given by radius and by bearing from the axis, which broadcast."""
        angle = np.radians(bearing_deg + self.tilt_deg)
        return self.apex_x + radius_px * np.sin(angle), self.apex_y - radius_px * np.cos(angle)

    def polar(self, x_px: np.ndarray, y_px: np.ndarray) -> tuple[FloatArray, FloatArray]:
        """Return the radii and the bearings in degrees of points given by column and row."""
        across, along = x_px - self.apex_x, self.apex_y - y_px
        return np.hypot(across, along), np.degrees(np.arctan2(across, along)) - self.tilt_deg

    def radii_in(self, shape: tuple[int, ...]) -> FloatArray:
        """Return the radii, a pixel apart, at which some of the wedge lies in a turned picture of this shape."""
        corners = self.polar(np.array([0, shape[1]] * 2), np.repeat([0, shape[0]], 2))[0]
        radii = np.arange(max(self.apex_y - shape[0], 0), corners.max())
        x, y = self.pixels(radii[:, None], np.linspace(-1, 1, 21) * self.half_deg)
        return radii[((x > -1) & (x < shape[1]) & (y > -1) & (y < shape[0])).any(axis=1)]


class _Line(NamedTuple):
    """The ends of a straight stretch of an outline, each as (column, row)."""

    start: FloatArray
    end: FloatArray


def _upright_wedge(apex: FloatArray, axis: FloatArray, half_deg: float, shape: tuple[int, ...]) -> Fan:
    """Return a fan with no ends yet, from its apex and the direction of its axis in a picture of this shape."""
    heading_deg = float(np.degrees(np.arctan2(axis[0], -axis[1])))
    turns = round(heading_deg / 90)
    (x, y), (height, width) = apex.tolist(), shape[:2]
    for _ in range(turns % 4):
        x, y, height, width = y, width - 1 - x, width, height
    tilt_deg = heading_deg - 90 * turns
    return Fan(turns % 4, x, y, half_deg, 0, 0, tilt_deg if abs(tilt_deg) >= _MIN_TILT_DEG else 0.0)


def stated_fan(fan_px: tuple[float, ...], shape: tuple[int, ...]) -> Fan | None:
    """Return the fan that `Scale.fan_px` describes, from its nearest part in the picture, or None if it misses it."""
    apex, far = np.array(fan_px[:2], float), np.array(fan_px[2:4], float)
    fan = _upright_wedge(apex, far - apex, (fan_px[4] if len(fan_px) > 4 else _STANDARD_FIELD_DEG) / 2, shape)
    far_px, radii = float(np.hypot(*far - apex)), fan.radii_in(shape[1::-1] if fan.turns % 2 else shape)
    shown = radii[radii < far_px]
    if len(shown) < _MIN_DEPTH_PX or shown[-1] < far_px / 2:
        return None
    return replace(fan, near_px=float(shown[0]), far_px=far_px)


def find_fan(pictures: list[ByteArray]) -> Fan | None:
    """Return the fan in a few grey frames spread over a clip, or None if there is none or it is in doubt."""
    stack = np.stack(pictures)
    mean = stack.mean(axis=0, dtype=np.float32)
    rim = np.concatenate([mean[0], mean[-1], mean[:, 0], mean[:, -1]])
    surround = int(np.bincount(np.round(rim).astype(int)).argmax())
    flicker = np.zeros_like(mean)
    for picture in stack:
        flicker += np.abs(picture - mean) / len(stack)
    contrast = np.abs(mean - surround)
    echoes = _echoes(stack, contrast, 12)
    # Contrast with the surround fails where that is patterned, and flicker fails on a still picture.
    fits = [
        fit
        for evidence in (contrast, flicker)
        for mask in (_bright(evidence), _locally_bright(evidence))
        for wedge in _wedges(_straight_edges(mask), mask.shape)
        if (fit := _fit_lit(wedge, mask, evidence, echoes))
    ]
    # The masks come in order of how exactly they place an edge, so the first that fits about as well as any is taken.
    best = max((score for score, _ in fits), default=0)
    lit = next((fan for score, fan in fits if score >= 0.97 * best), None)
    # In a picture that compression has left clean, fainter echoes reach farther towards the edges.
    return lit or _fit_dark(echoes) or _fit_dark(_echoes(stack, contrast, 3))


def _bright(evidence: FloatArray) -> BoolArray:
    """Return where the evidence is over half that of the fan's faint parts, which is where a blurred edge lies."""
    present = evidence[evidence > 0.5]
    return _solid(evidence > max(0.5 * float(np.percentile(present, 35)) if len(present) else 0, 0.5))


def _locally_bright(evidence: FloatArray) -> BoolArray:
    """Return where the evidence is near the strongest close by, which outlines a fan whose edges are dim."""
    smooth = cv2.medianBlur(evidence, 5)
    return _solid(smooth > np.maximum(0.4 * cv2.dilate(smooth, np.ones((17, 17), np.uint8)), 1))


def _solid(mask: BoolArray) -> BoolArray:
    """Return a mask's large patches, without lettering, tick marks or the ringing of compression."""
    width = max(round(max(mask.shape) / 110), 3) | 1
    smooth = cv2.medianBlur(mask.astype(np.uint8), 3)
    cleaned = cv2.morphologyEx(smooth, cv2.MORPH_OPEN, np.ones((width, width), np.uint8))
    _, labels, stats, _ = cv2.connectedComponentsWithStats(cleaned)
    areas = np.r_[0, stats[1:, cv2.CC_STAT_AREA]]
    return (areas > 0.03 * areas.max())[labels]


def _echoes(stack: ByteArray, contrast: FloatArray, min_change: int) -> BoolArray:
    """Return the pixels that ever change by more than `min_change` levels, away from any lettering."""
    change = np.ptp(stack, axis=0)
    steady = (contrast > 90) & (change < 0.25 * contrast) & ~_solid(contrast > 90)
    lettering = cv2.dilate(steady.astype(np.uint8), np.ones((15, 15), np.uint8)) > 0
    changed = ((change > min_change) & ~lettering).astype(np.uint8)
    # A lone pixel is noise.
    return (changed > 0) & (cv2.boxFilter(changed, -1, (3, 3), normalize=False) >= 4)


def _straight_edges(mask: BoolArray) -> list[_Line]:
    """Return up to four straight stretches of a mask's outline, by RANSAC. The picture's own border is not one."""
    from skimage.measure import LineModelND, find_contours, ransac

    filled = np.zeros(mask.shape, np.uint8)
    cv2.drawContours(filled, cv2.findContours(mask.astype(np.uint8), cv2.RETR_EXTERNAL, 1)[0], -1, (1,), cv2.FILLED)
    points = np.concatenate([np.empty((0, 2)), *find_contours(filled, 0.5)])[:, ::-1]
    points = points[:: len(points) // 600 + 1]
    lines: list[_Line] = []
    min_points = max(0.06 * len(points), 8)
    while len(lines) < 4 and len(points) >= 2 * min_points:
        with warnings.catch_warnings(action="ignore"):
            near = ransac(points, LineModelND, 2, _EDGE_TOLERANCE_PX, max_trials=150, stop_probability=0.999, rng=0)[1]
        if near is None or near.sum() < min_points:
            break
        # Refitting takes in the whole edge, so that the result does not depend on the two points that were drawn.
        for _ in range(3):
            centre = points[near].mean(axis=0)
            along, across = np.linalg.svd(points[near] - centre, full_matrices=False)[2]
            off = np.abs((points - centre) @ across)
            near = off < _EDGE_TOLERANCE_PX
        lines.append(_Line(*(centre + np.outer(np.percentile((points[near] - centre) @ along, [10, 90]), along))))
        points = points[off > 2 * _EDGE_TOLERANCE_PX]
    return lines


def _wedges(lines: list[_Line], shape: tuple[int, ...]) -> Iterator[Fan]:
    """Yield the wedge between each two lines that meet, beyond their ends, at an angle that a sonar could have."""
    for one, other in combinations(lines, 2):
        directions = np.column_stack([one.end - one.start, other.start - other.end])
        if abs(np.linalg.det(directions)) < 1:
            continue
        shares = np.linalg.solve(directions, other.start - one.start)
        if ((shares > 0.05) & (shares < 0.95)).any():
            continue
        apex = one.start + shares[0] * directions[:, 0]
        left, right = (ray / np.hypot(*ray) for ray in ((line.start + line.end) / 2 - apex for line in (one, other)))
        half_deg = float(np.degrees(np.arccos(np.clip(left @ right, -1, 1)))) / 2
        if _HALF_FIELDS_DEG[0] < half_deg < _HALF_FIELDS_DEG[1]:
            yield _upright_wedge(apex, left + right, half_deg, shape)


def _sample(image: np.ndarray, fan: Fan, radius_px: FloatArray, bearing_deg: FloatArray) -> FloatArray:
    """Return an image's values at a grid of points of a fan, with NaN outside the picture."""
    x, y = (np.round(axis).astype(int) for axis in fan.pixels(radius_px, bearing_deg))
    inside = (x >= 0) & (x < image.shape[1]) & (y >= 0) & (y < image.shape[0])
    return np.where(inside, image[y * inside, x * inside], np.nan)


def _steps_px(fan: Fan) -> FloatArray:
    """Return how far inside an edge to look, as a column: three points outside it, three just in, three well in."""
    return np.array([-6, -4.5, -3, 2, 3.5, 5, 10, 14, 18])[:, None] * max(fan.far_px / 700, 1)


def _sharp_share(across: FloatArray) -> float:
    """Return the share of an edge at which values taken at `_steps_px` drop at once, and do not merely fade."""
    outer, inner, deep = across.reshape(3, 3, -1).mean(axis=1)
    seen = np.isfinite(outer + inner + deep)
    sharp = inner - outer > np.maximum(0.4 * np.maximum(inner, deep), 0.5)
    return float(sharp[seen].mean()) if seen.mean() > 0.15 else 0.0


def _fit_lit(wedge: Fan, mask: BoolArray, evidence: FloatArray, echoes: BoolArray) -> tuple[float, Fan] | None:
    """Return a score and the wedge cut to a mask, if its sides are seen and its far edge is seen or narrowly bound."""
    mask, echoes = np.rot90(mask, wedge.turns), np.rot90(echoes, wedge.turns)
    evidence = np.rot90(evidence, wedge.turns)
    radii, bearings = wedge.radii_in(mask.shape), np.linspace(-0.9, 0.9, 61) * wedge.half_deg
    inside = _sample(mask, wedge, radii[:, None], bearings)
    filled = radii[(inside == 1).sum(axis=1) > 0.4 * np.maximum(np.isfinite(inside).sum(axis=1), 30)]
    if len(filled) < _MIN_DEPTH_PX:
        return None
    fan = replace(wedge, near_px=max(float(filled[0]) - 0.5, 0), far_px=float(filled[-1]) + 0.5)
    flat = _is_cut_flat(fan, np.where(inside == 1, radii[:, None], 0).max(axis=0), bearings)
    sides, arc, held = _sides_seen(fan, evidence), 0 if flat else _arc_seen(fan, evidence), _share_inside(fan, mask)
    standard = _STANDARD_HALF_FIELDS_DEG[0] - 1 < fan.half_deg < _STANDARD_HALF_FIELDS_DEG[1]
    if sides < (_MIN_SHARP_SHARE if standard else _PLAIN_SHARE) or held < 0.7 or (fan.tilt_deg and not standard):
        return None
    # Echoes around a lit patch show that it is only part of a fan whose edges are dark. Around a plain one of the
    # usual width, they are captions and the like.
    plain = standard and min(sides, arc) > _PLAIN_SHARE
    if not plain and (_share_inside(fan, echoes) < 0.7 or (sides < _PLAIN_SHARE and _share_beside(fan, echoes) > 0.05)):
        return None
    beyond = np.nansum(_sample(echoes, fan, radii[radii > fan.far_px + 10, None], bearings))
    if plain or (arc >= _MIN_SHARP_SHARE and beyond < 30):
        return held * (2 + sides + arc), fan
    room_px = _room_px(fan, mask.shape)
    # The outer sides of two fans make a wedge too, but with a gap in it.
    solid = np.nanmean(inside[(radii > fan.near_px) & (radii < fan.far_px)]) > 0.85
    if fan.far_px > room_px - 5 and fan.half_deg < 20 and solid:
        # A fan drawn to fill its picture touches the border on its axis alone. One that was cropped is cut flat.
        return held * (1 + sides), replace(fan, cropped=flat)
    bounded = _with_dark_far_edge(fan, echoes | mask) if standard and sides > 0.6 else None
    return (held * sides, bounded) if bounded else None


def _is_cut_flat(fan: Fan, ends_px: FloatArray, bearings_deg: FloatArray) -> bool:
    """Return whether the fan's last radius at each bearing follows a straight line more nearly than an arc."""
    outer, middle = np.abs(bearings_deg) > 0.65 * fan.half_deg, np.abs(bearings_deg) < 0.3 * fan.half_deg
    line_px = fan.far_px / np.cos(np.radians(bearings_deg))
    seen, straight = (np.median(radii[outer]) - np.median(radii[middle]) for radii in (ends_px, line_px))
    return bool(seen > max(0.65 * straight, 2))


def _along_sides_px(fan: Fan) -> FloatArray:
    return np.linspace(max(fan.near_px, 0.1 * fan.far_px), fan.far_px, 100)


def _sides_seen(fan: Fan, evidence: FloatArray) -> float:
    """Return the share of the fainter side that is a sharp step."""
    radii = _along_sides_px(fan)
    bearings = fan.half_deg - np.degrees(_steps_px(fan) / radii)
    return min(_sharp_share(_sample(evidence, fan, radii, side * bearings)) for side in (-1, 1))


def _arc_seen(fan: Fan, evidence: FloatArray) -> float:
    """Return the share of the far edge that is a sharp step."""
    bearings = np.linspace(-0.9, 0.9, 61) * fan.half_deg
    across = _sample(evidence, fan, fan.far_px - _steps_px(fan), bearings)
    whole = _sample(evidence, fan, _along_sides_px(fan)[:, None], bearings)
    edge, usual = (float(np.median(np.nan_to_num(levels))) for levels in (across[3:6], whole))
    share = _sharp_share(across)
    # With much empty picture beyond it, a faint or ragged arc may only be where the echoes fade to black.
    doubtful = edge < min(8, 0.5 * usual) or share < 0.6
    return 0.0 if doubtful and _room_px(fan, evidence.shape) > 1.1 * fan.far_px else share


def _share_beside(fan: Fan, echoes: BoolArray) -> float:
    """Return the share of a strip just outside each side that holds echoes."""
    radii = _along_sides_px(fan)
    bearings = fan.half_deg + np.degrees((8 - _steps_px(fan)[:3]) / radii)
    return float((_sample(echoes, fan, radii, np.stack([-bearings, bearings])) == 1).mean())


def _share_inside(fan: Fan, mask: BoolArray) -> float:
    """Return the share of a mask that lies in the fan: all of it, if it is empty."""
    rows, columns = np.nonzero(mask[::2, ::2])
    if not len(rows):
        return 1.0
    radius, bearing = fan.polar(2 * columns, 2 * rows)
    beside_px = radius * np.radians(np.abs(bearing) - fan.half_deg)
    return float(((beside_px < 2) & (radius > fan.near_px - 2) & (radius < fan.far_px + 2)).mean())


def _room_px(fan: Fan, shape: tuple[int, ...]) -> float:
    """Return the radius at which the fan's axis leaves the picture."""
    radii = fan.radii_in(shape)
    on_axis = np.isfinite(_sample(np.broadcast_to(0, shape), fan, radii, np.zeros(1)))
    return float(radii[on_axis].max(initial=0))


def _with_dark_far_edge(fan: Fan, echoes: BoolArray) -> Fan | None:
    """Return the fan ended midway between its farthest echo and the picture's border, if the two are close."""
    radius, bearing = fan.polar(*np.nonzero(echoes)[::-1])
    radius = np.sort(radius[np.abs(bearing) < fan.half_deg])
    if len(radius) < 100:
        return None
    # A few stray pixels are not echoes.
    farthest, room = float(radius[-5]), _room_px(fan, echoes.shape)
    far_px = (farthest + max(room, farthest)) / 2
    # An apex far behind the nearest echo is too long a guess from sides that are barely seen.
    if far_px - farthest > _MAX_FAR_DOUBT * far_px or radius[4] > far_px / 2:
        return None
    return replace(fan, near_px=fan.near_px or float(radius[4]), far_px=far_px, dark=True)


def _fit_dark(echoes: BoolArray) -> Fan | None:
    """Return a fan whose sides show only here and there, where they cut an echo short.

    Every echo lies inside the fan, so such sides are edges of the echoes' convex hull. Two are believed if echoes run
    along both, and they make an upright wedge of a standard lens's width.
    """
    reach = max(echoes.shape) // 25 | 1
    _, groups = cv2.connectedComponents(cv2.dilate(echoes.astype(np.uint8), np.ones((reach, reach), np.uint8)))
    if echoes.sum() < 100:
        return None
    points = np.argwhere(echoes & (groups == np.bincount(groups[echoes]).argmax()))[:, ::-1]
    hull = cv2.approxPolyDP(cv2.convexHull(points.astype(np.int32)), _EDGE_TOLERANCE_PX, closed=True)[:, 0]
    size_px = np.ptp(points, axis=0).max()
    edges = [_Line(*ends) for ends in np.stack([hull, np.roll(hull, 1, axis=0)], axis=1).astype(float)]
    fits = []
    for wedge in _wedges([edge for edge in edges if np.hypot(*edge.end - edge.start) > 0.2 * size_px], echoes.shape):
        if wedge.tilt_deg or not _STANDARD_HALF_FIELDS_DEG[0] < wedge.half_deg < _STANDARD_HALF_FIELDS_DEG[1]:
            continue
        turned = np.rot90(echoes, wedge.turns)
        radius, bearing = wedge.polar(*np.nonzero(turned)[::-1])
        touching = np.abs(radius * np.radians(np.abs(bearing) - wedge.half_deg)) < 2
        contact_px = min(len(np.unique(radius[touching & (side * bearing > 0)].round())) for side in (-1, 1))
        if contact_px > 0.08 * size_px and (fan := _with_dark_far_edge(wedge, turned)):
            fits += [(contact_px, fan)] if _share_inside(fan, turned) > 0.7 else []
    return max(fits, key=lambda fit: fit[0])[1] if fits else None
