"""Things that move and must not count: drift, small fish, weed and weir panels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.simulate.scene import Scene, Swimmer
from sonarmix.simulate.swimming import (
    Poses,
    current_at,
    make_poses,
    plot_course,
    reach_m,
    river_to_fan,
    shadow_fields,
    swim,
    wander,
)

# Things that cross this long before or after the recording may still be in view during it.
_MARGIN_S = 15.0


@dataclass(frozen=True)
class _Drift:
    """Holds the spans from which one kind of drifting thing is drawn."""

    length_m: tuple[float, float]
    girth_m: tuple[float, float]
    gain_db: tuple[float, float]
    casts_shadow: bool = False


_DRIFT = {
    "speck": _Drift((0.02, 0.12), (0.004, 0.012), (-9.0, 1.0)),
    "stick": _Drift((0.2, 1.6), (0.006, 0.025), (-6.0, 3.0), casts_shadow=True),
    "plume": _Drift((0.3, 1.2), (0.06, 0.18), (-15.0, -9.0)),
}


def clutter_poses(scene: Scene) -> Iterator[Poses]:
    """Yield the poses of all the scene's clutter, one kind or one body at a time."""
    clutter = scene.clutter
    yield _drift(scene, "speck", clutter.specks_per_min)
    yield _drift(scene, "stick", clutter.sticks_per_min)
    yield _drift(scene, "plume", clutter.plumes_per_min)
    yield from _small_fish(scene)
    yield from _schools(scene)
    for index in range(clutter.weeds):
        yield from _weed(scene, scene.random("weed", index))
    for index in range(clutter.weir_panels):
        yield _weir_panel(scene, scene.random("weir panel", index))


def _arrivals(scene: Scene, per_min: float, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Draw when, and at what range, things cross the centre line."""
    count = rng.poisson(per_min * (scene.seconds + 2 * _MARGIN_S) / 60)
    times_s = rng.uniform(-_MARGIN_S, scene.seconds + _MARGIN_S, count)
    return times_s, rng.uniform(scene.sonar.geometry.range_start_m + 0.2, scene.sonar.geometry.range_end_m, count)


def _drift(scene: Scene, kind: str, per_min: float) -> Poses:
    """Return rigid bodies that the current carries, turning slowly. One in six drags on the bed and is slower."""
    rng, spread, rate = scene.random(kind), _DRIFT[kind], scene.sonar.frame_rate
    crossing_s, range_m = _arrivals(scene, per_min, rng)
    count = len(range_m)
    drag = np.where(rng.random(count) < 1 / 6, rng.uniform(0.6, 0.9, count), 1.0)
    speed_m_s = current_at(scene, range_m) * drag * rng.lognormal(0.0, 0.08, count)
    half_s = reach_m(range_m, np.radians(scene.skew_deg)) / speed_m_s
    first, stop = np.clip(np.ceil((crossing_s + np.outer([-1, 1], half_s)) * rate), 0, scene.frames).astype(int)
    body = np.repeat(np.arange(count), stop - first)
    frame = np.arange(len(body)) + (stop - np.cumsum(stop - first))[body]
    since_s = frame / rate - crossing_s[body]

    upstream_m = -speed_m_s[body] * (since_s + 0.04 * wander(rng, since_s, 4.0, body))
    across_m = rng.normal(0, 0.04, count)[body] * upstream_m + 0.03 * wander(rng, since_s, 6.0, body)
    x_m, y_m = river_to_fan(scene, upstream_m, across_m)
    # Half lie along the current, as a fish would.
    lie_rad = np.radians(scene.skew_deg) + rng.normal(0, 1, count) * rng.choice([0.2, 1.5], count)
    fixed = {
        "body": rng.integers(2**31, size=count),
        "vx_m_s": -scene.upstream_sign * speed_m_s,
        "length_m": np.exp(rng.uniform(np.log(spread.length_m[0]), np.log(spread.length_m[1]), count)),
        "girth_m": rng.uniform(*spread.girth_m, count) * scene.imaging.girth / 0.022,
        "taper": rng.uniform(0.0, 0.6, count),
        "bend_rad": rng.normal(0, 0.4, count),
        "gain_db": rng.uniform(*spread.gain_db, count),
        **(shadow_fields(rng, range_m, rng.uniform(0.0, 0.08, count)) if spread.casts_shadow else {}),
    }
    return make_poses(
        kind,
        frame,
        x_m=x_m,
        y_m=y_m + range_m[body],
        heading_rad=lie_rad[body] + rng.normal(0, 0.12, count)[body] * since_s,
        **{name: values[body] for name, values in fixed.items()},
    )


def _small_fish(scene: Scene) -> Iterator[Poses]:
    """Yield grayling and whitefish, which do all that a salmon does."""
    rng = scene.random("small fish")
    for time_s, range_m in zip(*_arrivals(scene, scene.clutter.small_fish_per_min, rng), strict=True):
        fish = Swimmer(
            true_mm=rng.uniform(120, 380),
            time_s=time_s,
            range_m=range_m,
            direction="up" if rng.random() < 0.6 else "down",
            behaviour=rng.choice(["pass", "pass", "pass", "hold", "mill", "turn back"]),
            speed_m_s=rng.uniform(0.2, 0.8),
            slant_deg=rng.uniform(-20, 20),
            gain_db=rng.normal(0, 2),
        )
        yield swim(scene, fish, plot_course(scene, fish, rng), rng, "small fish")


def _schools(scene: Scene) -> Iterator[Poses]:
    """Yield schools of smolts or fry that follow one course, close enough to run into one echo at range."""
    rng = scene.random("school")
    for time_s, range_m in zip(*_arrivals(scene, scene.clutter.schools_per_min, rng), strict=True):
        leader = Swimmer(
            true_mm=rng.uniform(70, 180),
            time_s=time_s,
            range_m=range_m,
            direction="up" if rng.random() < 0.4 else "down",
            speed_m_s=rng.uniform(0.3, 0.9),
            slant_deg=rng.uniform(-15, 15),
        )
        lead = swim(scene, leader, plot_course(scene, leader, rng), rng, "school")
        size = rng.integers(8, 50)
        member = np.repeat(np.arange(size), len(lead))
        school = np.tile(lead, size)
        times_s = school["frame"] / scene.sonar.frame_rate
        # Members trail the leader in time, so that each comes in from beyond the fan's edge.
        school["frame"] += np.rint(rng.normal(0, rng.uniform(0.5, 2), size) * scene.sonar.frame_rate).astype(int)[
            member
        ]
        school["x_m"] += rng.uniform(-0.1, 0.1, size)[member] + 0.05 * wander(rng, times_s, 3.0, member)
        school["y_m"] += rng.normal(0, rng.uniform(0.1, 0.5), size)[member] + 0.04 * wander(rng, times_s, 3.0, member)
        school["phase_rad"] += rng.uniform(0, 2 * np.pi, size)[member]
        school["length_m"] *= rng.uniform(0.85, 1.15, size)[member]
        school["body"] = rng.integers(2**31, size=size)[member]
        school["shadow_m"] = 0.0
        yield school[(school["frame"] >= 0) & (school["frame"] < scene.frames)]


def _anchor(scene: Scene, rng: np.random.Generator) -> tuple[float, float]:
    """Draw a place on the bed; half are by the centre line, where they can do most harm."""
    y_m = rng.uniform(scene.sonar.geometry.range_start_m + 0.5, scene.sonar.geometry.range_end_m)
    return rng.uniform(-1, 1) * rng.choice([0.3, 0.22 * y_m]), y_m


def _weed(scene: Scene, rng: np.random.Generator) -> Iterator[Poses]:
    """Yield fronds that stream from a root and ripple much as a fish does."""
    root_x, root_y = _anchor(scene, rng)
    times_s = scene.frame_times_s
    upstream_rad = np.radians(scene.skew_deg) + (np.pi if scene.upstream == "left" else 0.0)
    for _ in range(rng.integers(1, 4)):
        length_m = rng.uniform(0.25, 0.9)
        heading = upstream_rad + rng.normal(0, 0.2) + rng.uniform(0.08, 0.3) * wander(rng, times_s, rng.uniform(2, 6))
        trail_m = length_m / 2 + rng.uniform(0.02, 0.1) * wander(rng, times_s, rng.uniform(2, 6))
        yield make_poses(
            "weed",
            np.arange(scene.frames),
            body=rng.integers(2**31),
            x_m=root_x - trail_m * np.cos(heading),
            y_m=root_y - trail_m * np.sin(heading),
            heading_rad=heading,
            length_m=length_m,
            girth_m=rng.uniform(0.008, 0.025),
            taper=rng.uniform(0, 1),
            beat_rad=rng.uniform(0.3, 0.8),
            phase_rad=2 * np.pi * rng.uniform(0.3, 1.2) * times_s + wander(rng, times_s, 5.0),
            gain_db=rng.uniform(-7, 1) + 2 * wander(rng, times_s, 7.0),
        )


def _weir_panel(scene: Scene, rng: np.random.Generator) -> Poses:
    """Return a long bright edge that rocks in the current."""
    x_m, y_m = _anchor(scene, rng)
    times_s = scene.frame_times_s
    return make_poses(
        "weir panel",
        np.arange(scene.frames),
        body=rng.integers(2**31),
        x_m=x_m + rng.uniform(0.0, 0.04) * wander(rng, times_s, 3.0),
        y_m=y_m + rng.uniform(0.005, 0.04) * wander(rng, times_s, rng.uniform(1, 4)),
        heading_rad=rng.uniform(-1.2, 1.2) + 0.015 * wander(rng, times_s, 2.0),
        length_m=rng.uniform(0.8, 2.5),
        girth_m=0.015,
        gain_db=rng.uniform(0, 7),
    )
