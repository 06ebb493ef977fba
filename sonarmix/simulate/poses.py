"""A pose is one body in one frame: all that the kernels need to draw it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.simulate.scene import Scene

KINDS = ("fish", "small fish", "school", "speck", "stick", "plume", "weed", "weir panel")
# No fan is wider than this on either side of the centre line.
HALF_FAN_RAD = np.radians(15.5)

POSE = np.dtype(
    [
        ("frame", "i4"),
        ("kind", "i4"),  # index into KINDS
        ("body", "i4"),  # picks the bright patches that a body keeps from frame to frame
        ("x_m", "f4"),
        ("y_m", "f4"),
        ("vx_m_s", "f4"),
        ("heading_rad", "f4"),  # from tail to head, anticlockwise from +x
        ("length_m", "f4"),
        ("girth_m", "f4"),
        ("taper", "f4"),  # 1 narrows and fades towards the tail; 0 is even, like a stick
        ("bend_rad", "f4"),
        ("beat_rad", "f4"),  # the greatest angle of the tail
        ("phase_rad", "f4"),
        ("gain_db", "f4"),
        ("delay_m", "f4"),  # extra path of a second echo
        ("shadow_gap_m", "f4"),
        ("shadow_m", "f4"),
    ]
)
Poses = NDArray[np.void]


def make_poses(kind: str, frame: IntArray, **fields: Any) -> Poses:
    """Poses from arrays or scalars by field name, less those wholly outside any fan."""
    poses = np.zeros(len(frame), POSE)
    poses["kind"], poses["frame"] = KINDS.index(kind), frame
    for name, values in fields.items():
        poses[name] = values
    return poses[np.abs(poses["x_m"]) - poses["y_m"] * np.tan(HALF_FAN_RAD) < poses["length_m"] + 0.3]


def reach_m(range_m: Any, tilt_rad: Any) -> Any:
    """How far from the centre line a path, tilted from square, is sure to have left the fan."""
    return range_m * np.sin(HALF_FAN_RAD) / np.cos(HALF_FAN_RAD + np.abs(tilt_rad)) + 1.2


def river_to_fan(scene: Scene, upstream_m: FloatArray, across_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Turn a displacement along and across the river into the picture's x and y."""
    cos, sin = np.cos(np.radians(scene.skew_deg)), np.sin(np.radians(scene.skew_deg))
    along_m = scene.upstream_sign * upstream_m
    return along_m * cos - across_m * sin, along_m * sin + across_m * cos


def current_at(scene: Scene, range_m: Any) -> Any:
    """The current quickens away from the bank."""
    return scene.current_m_s * (range_m / 7.0) ** 0.2


def wander(rng: np.random.Generator, times_s: FloatArray, period_s: float, bodies: IntArray | int = 0) -> FloatArray:
    """A smooth random wave of SD 1, separate for each of `bodies`."""
    shape = (3, int(np.max(bodies, initial=0)) + 1)
    rates = 2 * np.pi / period_s * rng.uniform(0.5, 1.5, shape)
    phases = rng.uniform(0, 2 * np.pi, shape)
    waves = (np.sin(rate[bodies] * times_s + phase[bodies]) for rate, phase in zip(rates, phases, strict=True))
    return np.sqrt(2 / 3) * sum(waves)


def shadow_fields(rng: np.random.Generator, range_m: Any, depth_m: Any) -> dict[str, Any]:
    """Where a body's shadow falls: its height and depth, projected along a ray from a sonar half a metre up."""
    stretch = np.clip(range_m / 0.5, 2.0, 8.0)
    return {"shadow_gap_m": rng.uniform(0.02, 0.15, np.shape(range_m)) * stretch, "shadow_m": depth_m * stretch}
