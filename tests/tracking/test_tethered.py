from dataclasses import replace

import pytest

from sonarmix.simulate import Clutter, Swimmer, scene_blocks
from sonarmix.tracking import measure_tethered

TETHERED = Swimmer(true_mm=700, time_s=0, range_m=5, behaviour="tethered")


@pytest.mark.parametrize(("true_mm", "range_m"), [(480, 3.5), (700, 5), (950, 7)])
def test_a_tethered_fish_is_found_and_measured(river, true_mm, range_m):
    scene = river(fish=[replace(TETHERED, true_mm=true_mm, range_m=range_m)], clutter=Clutter(specks_per_min=10))
    length = measure_tethered(scene_blocks(scene))
    assert length.sonar_mm == pytest.approx(true_mm, abs=50)
    assert length.range_m == pytest.approx(range_m, abs=0.15)


def test_a_range_picks_one_of_two(river):
    scene = river(fish=[TETHERED, replace(TETHERED, true_mm=500, range_m=7)])
    assert measure_tethered(scene_blocks(scene), range_m=7).sonar_mm == pytest.approx(500, abs=60)


@pytest.mark.parametrize("fish", [[], [replace(TETHERED, time_s=10, behaviour="pass")]], ids=["empty", "passing"])
def test_no_length_is_given_without_a_fish_that_stays(river, fish):
    assert measure_tethered(scene_blocks(river(fish=fish))) is None
