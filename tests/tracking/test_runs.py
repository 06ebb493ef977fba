"""Salmon among shadows and in company, and the caution that a hard recording carries."""

from dataclasses import replace

import numpy as np
import pytest

from sonarmix.simulate import Clutter, Scene, SonarSettings, Swimmer
from sonarmix.simulate.coherent import Acoustics
from sonarmix.simulate.display import Display
from sonarmix.simulate.runs import Run
from sonarmix.tracking import caution
from sonarmix.tracking.link import clear_winners

SONAR = SonarSettings(samples=400, range_start_m=2, range_end_m=10, frame_rate=6)
SALMON = Swimmer(true_mm=700, time_s=10, range_m=4)


@pytest.fixture
def track_run(track):
    def run(fish, change=None, seconds=20, **scene):
        run = Run(Scene(sonar=SONAR, seconds=seconds, fish=fish, **scene), Acoustics(fish_db=26), Display())
        poses = run.poses()
        return track(run.scene, blocks=run.blocks(change(poses) if change else poses))

    return run


def long_shadows(poses):
    poses["shadow_gap_m"], poses["shadow_m"] = 0.5, 5.0
    return poses


def test_a_fish_that_swims_in_anothers_shadow_is_counted_and_measured(track_run):
    behind = replace(SALMON, true_mm=600, range_m=6.5, speed_m_s=SALMON.speed_m_s * 6.5 / 4)
    fish = track_run([SALMON, behind], long_shadows).fish.query("counted").sort_values("range_m")
    assert fish["range_m"].tolist() == pytest.approx([4, 6.5], abs=0.1)
    assert fish["sonar_mm"].tolist() == pytest.approx([700, 600], abs=80)


def test_lit_bed_between_shadows_is_no_fish(track_run):
    file = [replace(SALMON, time_s=time_s, range_m=3 + index % 2 / 2) for index, time_s in enumerate(range(3, 18, 2))]
    fish = track_run(file, long_shadows).fish
    assert fish["counted"].sum() == 8
    assert not (fish.query("range_m > 4.2")["confidence"] > 0.05).any()


@pytest.mark.parametrize("slant_deg", [-40, 40])
def test_a_steep_path_is_followed(track_run, slant_deg):
    assert track_run([replace(SALMON, range_m=6, slant_deg=slant_deg)]).fish["counted"].sum() == 1


def test_a_salmon_that_is_lost_with_its_head_over_the_line_counts(track_run):
    fish = track_run([replace(SALMON, range_m=7)], lambda poses: poses[poses["x_m"] > 0.1]).fish
    assert fish[fish["counted"]]["direction"].tolist() == ["up"]


def test_a_salmon_that_is_lost_short_of_the_line_is_pointed_out(track_run):
    fish = track_run([replace(SALMON, range_m=7)], lambda poses: poses[poses["x_m"] > 0.5]).fish
    (lost,) = fish[fish["confidence"] > 0].itertuples()
    assert (lost.counted, lost.flags) == (False, "no crossing;may have crossed")


def test_a_few_plain_salmon_carry_no_caution(track_run):
    result = track_run([SALMON, replace(SALMON, time_s=15, range_m=7)], clutter=Clutter(specks_per_min=10))
    assert (result.fish["counted"].sum(), result.caution) == (2, "")


def test_a_crush_of_salmon_carries_a_caution(track_run):
    places = np.random.default_rng(0).uniform([0, 5], [12, 7], (50, 2))
    crush = [replace(SALMON, time_s=time_s, range_m=range_m) for time_s, range_m in places]
    assert caution.CROWDED in track_run(crush, seconds=12).caution


def test_a_link_is_left_open_unless_it_clearly_beats_its_rivals():
    earlier, later, odds = np.array([0, 0, 1, 2, 3]), np.array([5, 6, 7, 7, 8]), np.array([6.0, 1.0, 4.0, 3.5, 2.0])
    assert clear_winners(earlier, later, odds, lead=2).tolist() == [True, False, False, False, True]
