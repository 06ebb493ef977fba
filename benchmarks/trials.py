"""Scenes from either simulator, in the one form in which the tracker is tried on them.

Run the tracker on scenes and set what it found beside the truth.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.training.plain_frames import plain_blocks
from benchmarks.training.plain_scenes import CONDITIONS as PLAIN_CONDITIONS
from benchmarks.training.plain_scenes import PlainScene
from sonarmix.arrays import BoolArray, TimeArray
from sonarmix.recordings.recording import FrameBlock
from sonarmix.simulate.render import scene_blocks
from sonarmix.simulate.scene import Scene
from sonarmix.simulate.swimming import KINDS, Poses
from sonarmix.simulate.truth import clock, lingering, scene_poses, scene_truth
from sonarmix.tracking import TrackSettings, track_frames
from sonarmix.tracking.scoring import CountScore, match_fish, match_tracks, score_counts
from sonarmix.tracking.settings import Side

_FIRST_PLAIN_SEED = {"tuning": 0, "test": 5_000_000}


@dataclass(frozen=True)
class Case:
    """`blocks` can be read once. `times` and `outage` have an entry for each frame."""

    name: str
    condition: str
    description: str
    upstream: Side
    frame_rate: float
    blocks: Iterable[FrameBlock]
    truth: pd.DataFrame
    poses: Callable[[], Poses]
    times: TimeArray
    outage: BoolArray


def scene_case(name: str, condition: str, scene: Scene, blocks: Iterable[FrameBlock] | None = None) -> Case:
    """`blocks` stands in for the scene's own frames."""
    return Case(
        name=name,
        condition=condition,
        description=f"{scene.sonar}\n{scene.imaging}",
        upstream=scene.upstream,
        frame_rate=scene.sonar.frame_rate,
        blocks=scene_blocks(scene) if blocks is None else blocks,
        truth=scene_truth(scene).join(lingering(scene)),
        poses=partial(scene_poses, scene),
        times=clock(scene, scene.frame_times_s),
        outage=np.array([scene.outage_at(time_s) is not None for time_s in scene.frame_times_s]),
    )


def plain_case(seed: int, *, seconds: float = 60.0, salmon: bool = True) -> Case:
    """Conditions take turns with the seed."""
    condition = PLAIN_CONDITIONS[seed % len(PLAIN_CONDITIONS)]
    scene = PlainScene(seed, condition, seconds=seconds, salmon=salmon)
    return Case(
        name=str(seed),
        condition=condition,
        description=f"{scene.sonar}\n{scene.style}",
        upstream="right" if scene.upstream_sign > 0 else "left",
        frame_rate=scene.sonar.frame_rate,
        blocks=plain_blocks(scene),
        truth=scene.truth(),
        poses=scene.poses,
        times=scene.times,
        outage=np.zeros(len(scene.times_s), bool),
    )


def plain_set(name: str, count: int, *, seconds: float = 60.0, salmon: bool = True) -> Iterator[Case]:
    """The first `count` plain scenes of the `tuning` or `test` set."""
    return (plain_case(_FIRST_PLAIN_SEED[name] + index, seconds=seconds, salmon=salmon) for index in range(count))


# How near to the true crossing a track's must be.
WITHIN = {"within_s": 2.0, "within_m": 0.5}


@dataclass(frozen=True)
class Trial:
    """`truth` has the salmon that could be seen to pass, with the `counted`, `sonar_mm` and `flags` of their tracks.

    `tracks` has every track, with `correct` if it is one of those salmon; a false fish has the `nearest` body.
    `scenes` has a row for each, with its seconds of outage and how many of those, and of the rest, were distrusted.
    """

    truth: pd.DataFrame
    tracks: pd.DataFrame
    scenes: pd.DataFrame

    def score(self, conditions: Sequence[str] | None = None) -> CountScore:
        truth, counted = self.truth, self.tracks[self.tracks["counted"]]
        if conditions:
            truth, counted = (fish[fish["condition"].isin(conditions)] for fish in (truth, counted))
        return score_counts(truth, counted, int(truth["counted"].sum()))


def _nearest_body(poses: Poses, frame: int, range_m: float) -> str:
    poses = poses[poses["frame"] == frame]
    # A long body is the likelier cause, even if a speck is a little nearer.
    apart_m = np.hypot(poses["x_m"], poses["y_m"] - range_m) - poses["length_m"] / 2
    if not len(poses) or apart_m.min() > 1.0:
        return "nothing"
    pose = poses[apart_m.argmin()]
    return f"{KINDS[pose['kind']]} of {1000 * pose['length_m']:.0f} mm at {np.hypot(pose['x_m'], pose['y_m']):.2f} m"


def run_trial(case: Case) -> Trial:
    """Track one scene with default settings."""
    result = track_frames(case.blocks, TrackSettings(case.upstream))
    labels = {"source": case.name, "condition": case.condition}
    truth = case.truth.assign(**labels)
    tracks = result.fish.assign(**labels).reset_index(drop=True)
    unfair = truth["hidden"] | truth["undecided"]
    excused = match_fish(
        truth[unfair].assign(direction="any"), tracks[tracks["counted"]].assign(direction="any"), **WITHIN
    )
    truth = truth[(truth["direction"] != "none") & ~unfair]
    pairs = match_tracks(truth, tracks, **WITHIN)
    tracks = tracks.drop(excused[~excused.isin(pairs)])
    own = tracks.loc[pairs, ["sonar_mm", "sonar_sd_mm", "flags"]].set_axis(pairs.index)
    truth = truth.join(own).assign(counted=truth.index.isin(pairs.index[tracks.loc[pairs, "counted"]]))
    tracks = tracks.assign(correct=tracks.index.isin(pairs), nearest="")
    false = tracks[tracks["counted"] & ~tracks["correct"]]
    if len(false):
        poses = case.poses()
        tracks.loc[false.index, "nearest"] = [_nearest_body(poses, t.frame, t.range_m) for t in false.itertuples()]

    times, out = case.times, case.outage
    distrusted = np.full(len(times), result.status != "ok")
    for stretch in result.untrusted:
        distrusted |= (times >= stretch.start) & (times <= stretch.end)
    frames = {"seconds": len(out), "outage_s": out.sum(), "caught_s": (out & distrusted).sum()}
    frames["wasted_s"] = (~out & distrusted).sum()
    seconds = {key: count / case.frame_rate for key, count in frames.items()}
    return Trial(truth, tracks, pd.DataFrame([{**labels, "frames": len(times), **seconds}]))


def pool_trials(trials: Iterable[Trial]) -> Trial:
    parts = zip(*((trial.truth, trial.tracks, trial.scenes) for trial in trials), strict=True)
    return Trial(*(pd.concat(tables, ignore_index=True) for tables in parts))
