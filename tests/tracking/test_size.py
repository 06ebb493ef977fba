import numpy as np
import pytest

from sonarmix.tracking.count import long_enough


def chance_among(others_mm, passed=1.0):
    """For a fish that measures exactly the minimum and is sure of it, beside others that measure this much more."""
    spare_mm = np.array([0.0, *others_mm])
    return long_enough(spare_mm, np.full(len(spare_mm), 1e-6), np.full(len(spare_mm), passed))[0]


@pytest.mark.parametrize(
    ("others_mm", "expected"),
    [([], 1 / 2), ([-150] * 3, 1 / 5), ([200] * 3, 4 / 5), ([-150, 200], 1 / 2), ([-350] * 9, 1 / 2)],
    ids=["alone", "among grayling", "among salmon", "among both", "among smolts"],
)
def test_a_fish_at_the_minimum_is_judged_by_the_other_fish(others_mm, expected):
    assert chance_among(others_mm) == pytest.approx(expected)


def test_tracks_that_are_not_passing_fish_do_not_sway_it():
    assert chance_among([-150] * 9, passed=0.0) == pytest.approx(1 / 2)


def test_no_crowd_of_small_fish_hides_a_plain_salmon():
    spare_mm = np.array([150.0] + [-150.0] * 5000)
    assert long_enough(spare_mm, np.full(5001, 30.0), np.ones(5001))[0] > 0.99


def test_a_very_unsure_length_counts_only_among_salmon():
    alone = long_enough(np.array([60.0]), np.array([160.0]), np.ones(1))
    among = long_enough(np.array([60.0, 250, 250]), np.array([160.0, 20, 20]), np.ones(3))
    assert alone[0] < 0.5 < among[0]
