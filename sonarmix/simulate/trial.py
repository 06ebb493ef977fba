"""Run the tracker on scenes and set what it found beside the truth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sonarmix.simulate.cases import Case
from sonarmix.simulate.poses import KINDS, Poses
from sonarmix.tracking import TrackSettings, track_frames
from sonarmix.tracking.scoring import CountScore, match_fish, match_tracks, score_counts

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
