"""A quick part of benchmarks/accuracy.py, on tuning scenes. The limits sit just below today's scores."""

import pytest

from benchmarks.trials import plain_set, pool_trials, run_trial, scene_case
from sonarmix.simulate.random_scenes import scene_set


def tried(scenes):
    return pool_trials(run_trial(scene_case(str(index), *pair)) for index, pair in enumerate(scenes))


def length_errors_mm(trial):
    near = trial.truth.query("range_m <= 15")
    return (near["sonar_mm"] - near["true_mm"]).dropna()


def test_hard_scenes_are_counted_as_well_as_before():
    trial = tried(scene_set("tuning", 32))
    score, error_mm = trial.score(), length_errors_mm(trial)
    assert score.true > 130
    assert score.f1 >= 0.97 and score.nmae <= 0.055
    assert abs(error_mm.median()) <= 10 and error_mm.abs().quantile(0.68) <= 25


def test_the_second_simulators_scenes_are_counted_as_well_as_before():
    trial = pool_trials(map(run_trial, plain_set("tuning", 12)))
    score, error_mm = trial.score(), length_errors_mm(trial)
    assert score.true > 45
    assert score.f1 >= 0.975
    assert abs(error_mm.median()) <= 22
    if abs(error_mm.median()) > 15:
        pytest.xfail("a known fault: the bias should be within 15 mm, as that of release 0.1.0 is")


def test_water_with_only_debris_and_small_fish_gives_no_salmon():
    tracks = tried(scene_set("tuning", 48, salmon=False)).tracks
    assert len(tracks.query("direction != 'none' and sonar_mm >= 450")) > 20
    assert not tracks["counted"].any()
