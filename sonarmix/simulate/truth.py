"""What really happened in a scene."""

import numpy as np
import pandas as pd

from sonarmix.arrays import TimeArray
from sonarmix.schemas import SCENE_TRUTH
from sonarmix.simulate.clutter import clutter_poses
from sonarmix.simulate.scene import Scene, Swimmer
from sonarmix.simulate.swimming import Course, Poses, plot_course, swim


def clock(scene: Scene, seconds: np.ndarray) -> TimeArray:
    """Return the times that lie these seconds after the scene's start."""
    return np.datetime64(scene.start_time, "us") + np.rint(seconds * 1e6).astype("timedelta64[us]")


def fish_course(scene: Scene, index: int) -> Course:
    """Return the course of the scene's fish of this index."""
    return plot_course(scene, scene.fish[index], scene.random("course", index))


def scene_poses(scene: Scene) -> Poses:
    """Return the pose of every body in every frame, in frame order."""
    fish = [swim(scene, one, fish_course(scene, i), scene.random("beat", i)) for i, one in enumerate(scene.fish)]
    poses = np.concatenate([*fish, *clutter_poses(scene)])
    return poses[np.argsort(poses["frame"], kind="stable")]


def _passage(scene: Scene, fish: Swimmer, course: Course) -> tuple:
    """Return one fish's row of the truth.

    A fish has passed if it ends the recording on the other side of the centre line from where it began.
    """
    recorded = (course.times_s >= -1e-9) & (course.times_s <= (scene.frames - 1) / scene.sonar.frame_rate)
    upstream_m = scene.upstream_sign * course.x_m[recorded]
    # A fish exactly on the line has just arrived from the side it set out on.
    is_upstream = upstream_m >= 0 if fish.direction == "up" else upstream_m > 0
    crossings = np.flatnonzero(np.diff(is_upstream)) + 1
    direction = "none"
    if len(crossings) % 2 and fish.behaviour != "tethered":
        direction = "up" if is_upstream[-1] else "down"
    times_s = course.times_s[recorded][crossings] if len(crossings) else np.array([fish.time_s])
    range_m = course.y_m[recorded][crossings[0]] if len(crossings) else fish.range_m
    window = scene.sonar_at(times_s[0]).geometry
    hidden = not window.range_start_m <= range_m <= window.range_end_m or scene.outage_at(times_s[0]) is not None
    frame = round(times_s[0] * scene.sonar.frame_rate)
    return clock(scene, times_s)[0], frame, direction, range_m, fish.true_mm, fish.behaviour, hidden


def scene_truth(scene: Scene) -> pd.DataFrame:
    """Return what each of a scene's fish really did.

    Args:
        scene: The scene, which need not have been rendered.

    Returns:
        A row for each fish, in the order given, with its `true_mm` and `behaviour`. `direction` is `up`, `down` or
        `none`: its net passage during the recording. `time`, `frame` and `range_m` are those of its first crossing of
        the centre line. `hidden` marks a fish that crossed during an outage or outside the range window.

    Example:
        >>> fish = [Swimmer(true_mm=700, time_s=10, range_m=5, behaviour=way) for way in ("pass", "tethered")]
        >>> scene_truth(Scene(fish=fish))["direction"].tolist()
        ['up', 'none']
    """
    rows = [_passage(scene, fish, fish_course(scene, index)) for index, fish in enumerate(scene.fish)]
    return SCENE_TRUTH.from_rows(rows)
