"""What really happened in a scene."""

import numpy as np
import pandas as pd

from sonarmix.arrays import TimeArray
from sonarmix.simulate.clutter import clutter_poses
from sonarmix.simulate.scene import Scene, Swimmer
from sonarmix.simulate.swimming import Course, Poses, plot_course, swim

_ON_THE_LINE_M = 0.1
_COLUMNS = {
    "time": "datetime64[us]",
    "frame": "int64",
    "direction": "str",
    "range_m": "float64",
    "true_mm": "float64",
    "behaviour": "str",
    "hidden": "bool",
}


def clock(scene: Scene, seconds: np.ndarray) -> TimeArray:
    return np.datetime64(scene.start_time, "us") + np.rint(seconds * 1e6).astype("timedelta64[us]")


def _course(scene: Scene, index: int) -> Course:
    return plot_course(scene, scene.fish[index], scene.random("course", index))


def scene_poses(scene: Scene) -> Poses:
    """Every body in every frame, in frame order."""
    fish = [swim(scene, one, _course(scene, i), scene.random("beat", i)) for i, one in enumerate(scene.fish)]
    poses = np.concatenate([*fish, *clutter_poses(scene)])
    return poses[np.argsort(poses["frame"], kind="stable")]


def _passage(scene: Scene, fish: Swimmer, course: Course) -> tuple:
    """A fish has passed if it ends the recording on the other side of the centre line from where it began."""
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
    """A row for each of the scene's fish, in the order given.

    `direction` is `up`, `down` or `none`: the fish's net passage during the recording. `time`, `frame` and `range_m`
    are those of its first crossing of the centre line. `hidden` marks a fish that crossed during an outage or
    outside the range window.
    """
    rows = [_passage(scene, fish, _course(scene, index)) for index, fish in enumerate(scene.fish)]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def lingering(scene: Scene) -> pd.DataFrame:
    """The times and ranges between which each fish's centre was about the line, any of which is a fair crossing.

    A fish is `undecided` if it was on the line in the first or last frame, when nobody could say that it had passed.
    """
    spans = np.zeros((len(scene.fish), 5))
    for index, span in enumerate(spans):
        course = _course(scene, index)
        near = np.abs(course.x_m) <= np.abs(course.x_m).min() + _ON_THE_LINE_M
        ends_m = np.abs(np.interp(scene.frame_times_s[[0, -1]], course.times_s, course.x_m))
        span[:] = *course.times_s[near][[0, -1]], course.y_m[near].min(), course.y_m[near].max(), ends_m.min()
    times = {"time_from": clock(scene, spans[:, 0]), "time_to": clock(scene, spans[:, 1])}
    ranges = {"range_m_from": spans[:, 2], "range_m_to": spans[:, 3]}
    return pd.DataFrame(times | ranges).assign(undecided=spans[:, 4] < _ON_THE_LINE_M)
