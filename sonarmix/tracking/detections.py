"""The record of one body in one frame, which every stage after the detector reads."""

from typing import Any

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray

# What the detector may take a body for, from three frames alone.
LOOKS = ("nothing", "fish", "school", "debris", "stationary", "second echo")

# A profile is a body's brightness at these distances along its axis, in hundredths of its contrast, or else UNSEEN.
PROFILE_M, UNSEEN = np.linspace(-0.8, 0.8, 33, dtype=np.float32), -128

_MEASURES = [
    # The middle of the body, its axis from +x, its length along the midline, and its velocity.
    *("x_m", "y_m", "axis_rad", "length_m", "vx_m_s", "vy_m_s"),
    # The midline's offsets from the axis, as Legendre terms of order 2 and 3; and the log odds that the head leads +x.
    *("bend_m", "wave_m", "head"),
    # The detector's own mean errors: of each end along the axis, of the length, across the axis, and of the velocity.
    *("left_error_m", "right_error_m", "length_error_m", "across_error_m", "speed_error_m_s"),
    # Its height over the background in levels and in noise SDs, and how dark the bed is behind it, in its contrasts.
    *("contrast", "clarity", "shadow"),
    # How many small bodies are near it, and the seconds to the frames that it was compared with.
    *("crowd", "lag_s"),
    # The picture at this range: the beam's width, the fan's width, and the distance to the near or far edge.
    *("beam_width_m", "fan_m", "range_margin_m"),
    # The log odds that it shows the same body as its track's detection before.
    "affinity",
]
# `index` is the frame's place in its segment. `step` counts the frames searched, and like `clock_s` it only ever runs
# forward, even if the recording's own numbers and times do not. `looks` has the log probability of each of LOOKS.
DETECTION = np.dtype(
    [("frame", "i8"), ("time_us", "i8"), ("clock_s", "f8"), ("step", "i4"), ("index", "i4"), ("track", "i4")]
    + [(name, "f4") for name in _MEASURES]
    + [("looks", "f4", len(LOOKS)), ("profile", "i1", len(PROFILE_M))],
    align=True,
)

# An array of DETECTION, or one of its records.
Detections = Any


def joined(parts: list[Detections]) -> Detections:
    """Return the parts as one array. They are copied as raw bytes, which is far faster than field by field."""
    if not parts:
        return np.empty(0, DETECTION)
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def wrapped(angle_rad: FloatArray) -> FloatArray:
    """Return the angle within a right angle either way, since an axis has no head or tail."""
    return (angle_rad + np.pi / 2) % np.pi - np.pi / 2


def aspect_rad(detections: Detections) -> FloatArray:
    """Return each body's angle from broadside."""
    return wrapped(detections["axis_rad"] + np.arctan2(detections["x_m"], detections["y_m"]))


def half_width_m(detections: Detections) -> FloatArray:
    """Return how far each body reaches to either side of its middle."""
    return detections["length_m"] / 2 * np.abs(np.cos(detections["axis_rad"]))


def edge_margin_m(detections: Detections) -> FloatArray:
    """Return how far inside the side of the fan each body's outer end is; under zero if it is cut off."""
    return detections["fan_m"] / 2 - np.abs(detections["x_m"]) - half_width_m(detections)


def is_whole(detections: Detections) -> BoolArray:
    """Return which detections show all of a body."""
    return (edge_margin_m(detections) > 0) & (detections["range_margin_m"] > 0)


def looks_of(detections: Detections) -> dict[str, FloatArray]:
    """Return the log probability of each of LOOKS by name, with a floor under which the differences mean nothing."""
    return dict(zip(LOOKS, np.maximum(detections["looks"], np.float32(-9)).T, strict=True))


def boxes_m(detections: Detections) -> dict[str, FloatArray]:
    """Return the edges of the box that holds each body."""
    girth_m = 0.02 + 0.05 * detections["length_m"]
    half_x = np.hypot(half_width_m(detections), girth_m)
    half_y = detections["length_m"] / 2 * np.abs(np.sin(detections["axis_rad"])) + girth_m
    x_m, y_m = detections["x_m"], detections["y_m"]
    return {"x_min_m": x_m - half_x, "x_max_m": x_m + half_x, "y_min_m": y_m - half_y, "y_max_m": y_m + half_y}
