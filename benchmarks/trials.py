"""Run the tracker on scenes from either simulator, and set what it found beside the truth."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.training.plain_frames import plain_blocks
from benchmarks.training.plain_scenes import CONDITIONS as PLAIN_CONDITIONS
from benchmarks.training.plain_scenes import PlainScene
from sonarmix.arrays import BoolArray, FloatArray, TimeArray
from sonarmix.recordings.recording import FrameBlock
from sonarmix.simulate.render import scene_blocks
from sonarmix.simulate.runs import Run
from sonarmix.simulate.scene import Scene
from sonarmix.simulate.swimming import KINDS, Poses
from sonarmix.simulate.truth import clock, fish_course, scene_poses, scene_truth
from sonarmix.tracking import TrackSettings, track_frames
from sonarmix.tracking.scoring import CountScore, match_fish, match_tracks, score_counts
from sonarmix.tracking.settings import Side

_FIRST_PLAIN_SEED = {"tuning": 0, "test": 5_000_000}
# A fish whose centre is this near to the centre line may fairly be said to be crossing it.
_ON_THE_LINE_M = 0.1

# How near to the true crossing a track's must be.
WITHIN = {"within_s": 2.0, "within_m": 0.5}


@dataclass(frozen=True)
class Case:
    """Holds a scene of either simulator, in the one form in which the tracker is tried on it.

    `blocks` can be read once. `times` and `outage` have an entry for each frame.
    """

    name: str
    condition: str
    description: str
    upstream: Side
    frame_rate: float
    beams: int
    blocks: Iterable[FrameBlock]
    truth: pd.DataFrame
    poses: Callable[[], Poses]
    times: TimeArray
    outage: BoolArray


def lingering(scene: Scene) -> pd.DataFrame:
    """Return the times and ranges between which each fish was about the centre line, any being a fair crossing.

    A fish is `undecided` if it was on the line in the first or last frame, when nobody could say that it had passed.
    """
    spans = np.zeros((len(scene.fish), 5))
    for index, span in enumerate(spans):
        course = fish_course(scene, index)
        near = np.abs(course.x_m) <= np.abs(course.x_m).min() + _ON_THE_LINE_M
        ends_m = np.abs(np.interp(scene.frame_times_s[[0, -1]], course.times_s, course.x_m))
        span[:] = *course.times_s[near][[0, -1]], course.y_m[near].min(), course.y_m[near].max(), ends_m.min()
    times = {"time_from": clock(scene, spans[:, 0]), "time_to": clock(scene, spans[:, 1])}
    ranges = {"range_m_from": spans[:, 2], "range_m_to": spans[:, 3]}
    return pd.DataFrame(times | ranges).assign(undecided=spans[:, 4] < _ON_THE_LINE_M)


def scene_case(name: str, condition: str, scene: Scene, blocks: Iterable[FrameBlock] | None = None) -> Case:
    """Return a scene of the package's simulator as a case. `blocks` stands in for its own frames."""
    return Case(
        name=name,
        condition=condition,
        description=f"{scene.sonar}\n{scene.imaging}",
        upstream=scene.upstream,
        frame_rate=scene.sonar.frame_rate,
        beams=scene.sonar.beams,
        blocks=scene_blocks(scene) if blocks is None else blocks,
        truth=scene_truth(scene).join(lingering(scene)),
        poses=partial(scene_poses, scene),
        times=clock(scene, scene.frame_times_s),
        outage=np.array([scene.outage_at(time_s) is not None for time_s in scene.frame_times_s]),
    )


def run_case(name: str, condition: str, run: Run) -> Case:
    """Return a salmon run, with its speckled bed and long shadows, as a case."""
    case = scene_case(name, condition, run.scene, run.blocks())
    return replace(case, description=f"{run.scene.sonar}\n{run.acoustics}\n{run.display}")


def plain_case(seed: int, *, seconds: float = 60.0, salmon: bool = True) -> Case:
    """Return a scene of the second simulator as a case. Conditions take turns with the seed."""
    condition = PLAIN_CONDITIONS[seed % len(PLAIN_CONDITIONS)]
    scene = PlainScene(seed, condition, seconds=seconds, salmon=salmon)
    return Case(
        name=str(seed),
        condition=condition,
        description=f"{scene.sonar}\n{scene.style}",
        upstream="right" if scene.upstream_sign > 0 else "left",
        frame_rate=scene.sonar.frame_rate,
        beams=scene.sonar.beams,
        blocks=plain_blocks(scene),
        truth=scene.truth(),
        poses=scene.poses,
        times=scene.times,
        outage=np.zeros(len(scene.times_s), bool),
    )


def plain_set(name: str, count: int, *, seconds: float = 60.0, salmon: bool = True) -> Iterator[Case]:
    """Yield the first `count` of the second simulator's scenes in the `tuning` or `test` set."""
    return (plain_case(_FIRST_PLAIN_SEED[name] + index, seconds=seconds, salmon=salmon) for index in range(count))


@dataclass(frozen=True)
class Trial:
    """Holds the tracker's results on some cases, beside their truth.

    `truth` has the salmon that could be seen to pass, with the `counted`, `sonar_mm` and `flags` of their tracks.

    `tracks` has every track, with `correct` if it is one of those salmon; a false fish has the `nearest` body. `scenes`
    has a row for each, with its seconds of outage and how many of those, and of the rest, were distrusted.
    """

    truth: pd.DataFrame
    tracks: pd.DataFrame
    scenes: pd.DataFrame

    def score(self, conditions: Sequence[str] | None = None) -> CountScore:
        """Score the counts, under all conditions or those given."""
        truth, counted = self.truth, self.tracks[self.tracks["counted"]]
        if conditions:
            truth, counted = (fish[fish["condition"].isin(conditions)] for fish in (truth, counted))
        return score_counts(truth, counted, int(truth["counted"].sum()))


def _nearest_body(poses: Poses, frame: int, range_m: float) -> str:
    """Describe the simulated body nearest to a false fish's crossing."""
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
    truth = case.truth.assign(**labels, beams=case.beams)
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
    return Trial(truth, tracks, pd.DataFrame([{**labels, "frames": len(times), "caution": result.caution, **seconds}]))


def pool_trials(trials: Iterable[Trial]) -> Trial:
    """Return several trials as one."""
    parts = zip(*((trial.truth, trial.tracks, trial.scenes) for trial in trials), strict=True)
    return Trial(*(pd.concat(tables, ignore_index=True) for tables in parts))


def reliability(confidence: FloatArray, correct: BoolArray) -> pd.DataFrame:
    """Return, for each band of confidence with tracks: their number, mean confidence, and the share right."""
    edges = np.array([0.0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1.0])
    tracks = pd.DataFrame({"confidence": np.asarray(confidence, float), "correct": np.asarray(correct, bool)}).dropna()
    band = np.searchsorted(edges[1:-1], tracks["confidence"], side="right")
    curve = tracks.groupby(band).agg(
        tracks=("correct", "size"), confidence=("confidence", "mean"), correct=("correct", "mean")
    )
    curve.insert(0, "from", edges[curve.index])
    curve.insert(1, "to", edges[curve.index + 1])
    return curve.reset_index(drop=True)
