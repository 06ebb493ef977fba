"""Move simulated fish: a path over the ground, a heading through the water and a tail beat to match.

The result is poses. A pose is one body in one frame, with all that the kernels need to draw it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.simulate.scene import Scene, Swimmer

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

_STEP_S = 0.05
# Fish keep near the bed, where the water is slower.
_SHELTER = 0.6


def make_poses(kind: str, frame: IntArray, **fields: Any) -> Poses:
    """Return poses from arrays or scalars by field name, less those wholly outside any fan."""
    poses = np.zeros(len(frame), POSE)
    poses["kind"], poses["frame"] = KINDS.index(kind), frame
    for name, values in fields.items():
        poses[name] = values
    return poses[np.abs(poses["x_m"]) - poses["y_m"] * np.tan(HALF_FAN_RAD) < poses["length_m"] + 0.3]


def reach_m(range_m: Any, tilt_rad: Any) -> Any:
    """Return how far from the centre line a path, tilted from square, is sure to have left the fan."""
    return range_m * np.sin(HALF_FAN_RAD) / np.cos(HALF_FAN_RAD + np.abs(tilt_rad)) + 1.2


def river_to_fan(scene: Scene, upstream_m: FloatArray, across_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Turn a displacement along and across the river into the picture's x and y."""
    cos, sin = np.cos(np.radians(scene.skew_deg)), np.sin(np.radians(scene.skew_deg))
    along_m = scene.upstream_sign * upstream_m
    return along_m * cos - across_m * sin, along_m * sin + across_m * cos


def current_at(scene: Scene, range_m: Any) -> Any:
    """Return the current's speed in m/s at this range. It quickens away from the bank."""
    return scene.current_m_s * (range_m / 7.0) ** 0.2


def wander(rng: np.random.Generator, times_s: FloatArray, period_s: float, bodies: IntArray | int = 0) -> FloatArray:
    """Return a smooth random wave of SD 1, separate for each of `bodies`."""
    shape = (3, int(np.max(bodies, initial=0)) + 1)
    rates = 2 * np.pi / period_s * rng.uniform(0.5, 1.5, shape)
    phases = rng.uniform(0, 2 * np.pi, shape)
    waves = (np.sin(rate[bodies] * times_s + phase[bodies]) for rate, phase in zip(rates, phases, strict=True))
    return np.sqrt(2 / 3) * sum(waves)


def shadow_fields(rng: np.random.Generator, range_m: Any, depth_m: Any) -> dict[str, Any]:
    """Return the fields that place a shadow: a body's height and depth, projected from a sonar 0.5 m up."""
    stretch = np.clip(range_m / 0.5, 2.0, 8.0)
    return {"shadow_gap_m": rng.uniform(0.02, 0.15, np.shape(range_m)) * stretch, "shadow_m": depth_m * stretch}


@dataclass(frozen=True)
class Course:
    """Holds a fish's centre at fine steps of time, which may start before the recording and end after it."""

    times_s: FloatArray
    x_m: FloatArray
    y_m: FloatArray


def _waypoints(fish: Swimmer, far_m: float, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Return the times, and distances past the centre line, at which the fish turns or pauses."""
    side_m = 0.22 * fish.range_m
    over_m, back_m = np.clip(rng.uniform(0.25, 0.9, 2) * side_m, 0.15, 1.5)
    stop_m = rng.uniform(-0.3, 0.7) * min(side_m, 1.5)
    places_m = np.array(
        {
            "pass": [-far_m, far_m],
            "hold": [-far_m, stop_m, stop_m + 0.02, far_m],
            "mill": [-far_m, over_m, -back_m, far_m],
            "turn back": [-far_m, stop_m, -far_m],
        }[fish.behaviour]
    )
    legs_s = np.abs(np.diff(places_m)) / fish.speed_m_s
    if fish.behaviour in ("hold", "mill"):
        legs_s[1] += rng.uniform(2.0, 8.0) if fish.behaviour == "hold" else rng.uniform(0.8, 2.5)
    return np.concatenate([[0.0], np.cumsum(legs_s)]), places_m


def plot_course(scene: Scene, fish: Swimmer, rng: np.random.Generator) -> Course:
    """Draw a course that suits the fish's behaviour, and reaches the centre line at its time and range."""
    if fish.behaviour == "tethered":
        times_s = np.arange(-1.0, scene.seconds + 1.0, _STEP_S)
        return Course(times_s, 0.06 * wander(rng, times_s, 6.0), fish.range_m + 0.1 * wander(rng, times_s, 5.0))
    far_m = reach_m(fish.range_m, np.radians(abs(scene.skew_deg) + abs(fish.slant_deg)))
    turns_s, places_m = _waypoints(fish, far_m, rng)
    clock_s = np.arange(0.0, turns_s[-1], _STEP_S)
    # Running the clock unevenly gives bursts and glides.
    ahead_m = PchipInterpolator(turns_s, places_m)(clock_s + rng.uniform(0.04, 0.14) * wander(rng, clock_s, 4.0))
    across_m = np.tan(np.radians(fish.slant_deg)) * ahead_m + rng.uniform(0.02, 0.09) * wander(rng, clock_s, 6.0)
    for turn_s in turns_s[1:-1]:
        across_m += rng.uniform(-0.2, 0.2) * np.tanh(clock_s - turn_s)
    x_m, y_m = river_to_fan(scene, ahead_m if fish.direction == "up" else -ahead_m, across_m)
    arrival = int(np.argmax(ahead_m >= min(0.0, ahead_m.max())))
    x_m -= x_m[arrival] if ahead_m.max() >= 0 else 0.0
    return Course(clock_s - clock_s[arrival] + fish.time_s, x_m, y_m - y_m[arrival] + fish.range_m)


def swim(scene: Scene, fish: Swimmer, course: Course, rng: np.random.Generator, kind: str = "fish") -> Poses:
    """Return the fish's pose in each frame of its course."""
    length_m = fish.true_mm / 1000
    vx, vy = np.gradient(course.x_m, _STEP_S), np.gradient(course.y_m, _STEP_S)
    stem_x, stem_y = river_to_fan(scene, _SHELTER * current_at(scene, fish.range_m), np.zeros(1))
    water_x, water_y = vx + stem_x, vy + stem_y
    heading = _turn_gradually(np.unwrap(np.arctan2(water_y, water_x)))
    lengths_per_s = np.hypot(water_x, water_y) / length_m
    # Bainbridge's (1958) relation of speed to tail beat, which loses amplitude when the fish idles.
    beat_hz = 4 / 3 * (lengths_per_s + 1) * rng.uniform(0.75, 1.1)
    beat_rad = rng.uniform(0.4, 0.65) * np.clip(0.45 + 0.5 * lengths_per_s, 0.0, 1.0)
    phase = rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.cumsum(beat_hz) * _STEP_S

    rate = scene.sonar.frame_rate
    first, last = np.ceil(course.times_s[0] * rate), np.floor(course.times_s[-1] * rate)
    frames = np.arange(max(0, int(first)), min(scene.frames, int(last) + 1))
    moving = {
        "x_m": course.x_m,
        "y_m": course.y_m,
        "vx_m_s": vx,
        "heading_rad": heading + 0.06 * wander(rng, course.times_s, 2.5),
        "bend_rad": np.clip(0.5 * np.gradient(heading, _STEP_S), -1.5, 1.5),
        "beat_rad": beat_rad,
        "phase_rad": phase,
        "gain_db": fish.gain_db
        + 10 * np.log10(length_m / 0.6)
        + scene.imaging.fade_db * wander(rng, course.times_s, 4),
    }
    return make_poses(
        kind,
        frames,
        **{name: np.interp(frames / rate, course.times_s, values) for name, values in moving.items()},
        body=rng.integers(2**31),
        length_m=length_m,
        girth_m=length_m * scene.imaging.girth * rng.uniform(0.85, 1.15),
        taper=1.0,
        **shadow_fields(rng, fish.range_m, 0.2 * length_m),
    )


def _turn_gradually(heading_rad: FloatArray) -> FloatArray:
    """Smooth a heading, since no fish spins on the spot when its speed through the water passes zero."""
    window = np.hanning(17)
    return np.convolve(np.pad(heading_rad, 8, mode="edge"), window / window.sum(), mode="valid")
