import numpy as np
import pandas as pd
import pytest

from benchmarks.trials import reliability
from sonarmix.tracking.scoring import cfc_direction, match_fish, score_counts, score_lengths

NOON = pd.Timestamp("2024-07-15 12:00")
WITHIN = {"within_s": 2, "within_m": 0.5}


def fish(*rows):
    table = pd.DataFrame(rows, columns=["source", "time", "direction", "range_m"])
    return table.assign(time=NOON + pd.to_timedelta(table["time"], unit="s"))


def score(truth, counted):
    return score_counts(truth, counted, len(match_fish(truth, counted, **WITHIN)))


def test_errors_in_different_files_or_directions_do_not_cancel():
    truth = fish(("a", 5, "up", 4), ("a", 20, "up", 6), ("b", 5, "up", 4), ("b", 30, "down", 9))
    counted = fish(("a", 5, "up", 4), ("b", 5, "up", 4), ("b", 30, "up", 9), ("c", 1, "up", 3))
    result = score(truth, counted)
    # a is one short; b has one too many up and one too few down; c has one too many.
    assert (result.nmae, result.matched, result.missed, result.false, result.f1) == (1.0, 2, 2, 2, 0.5)


def test_a_miss_and_a_false_fish_cancel_in_nmae_but_not_in_f1():
    result = score(fish(("a", 5, "up", 4)), fish(("a", 40, "up", 4)))
    assert (result.nmae, result.f1) == (0, 0)


def test_a_fish_counted_twice_is_matched_once():
    result = score(fish(("a", 5, "up", 4)), fish(("a", 5, "up", 4), ("a", 5, "up", 4.3)))
    assert (result.matched, result.false) == (1, 1)


def test_as_many_are_paired_as_can_be_even_if_the_nearest_pair_must_part():
    truth, found = fish(("a", 5, "up", 4), ("a", 6.5, "up", 4)), fish(("a", 5.1, "up", 4), ("a", 3.5, "up", 4))
    assert match_fish(truth, found, **WITHIN).to_dict() == {0: 1, 1: 0}


def test_a_milling_fish_matches_at_any_of_its_crossings():
    truth = fish(("a", 5, "up", 4)).assign(time_to=NOON + pd.Timedelta(seconds=15))
    assert score(truth, fish(("a", 16, "up", 4))).matched == 1
    assert score(truth, fish(("a", 18, "up", 4))).matched == 0


def test_with_no_true_fish_nmae_is_unknown_and_not_zero():
    result = score(fish(), fish(("a", 5, "up", 4)))
    assert np.isnan(result.nmae) and result.false == 1


def test_length_errors_have_a_bias_an_sd_and_a_trend():
    result = score_lengths([500, 600, 700, 800], [500, 610, 720, np.nan], [2, 4, 6, 8])
    assert (result.fish, result.bias_mm, result.sd_mm, result.trend_mm_per_m) == pytest.approx((3, 10, 10, 5))


def test_reliability_sets_stated_confidence_beside_the_share_that_was_right():
    curve = reliability([0.6, 0.6, 0.6, 0.6, 1.0], [True, False, False, False, True])
    assert curve.to_numpy().tolist() == [[0.5, 0.7, 4, 0.6, 0.25], [0.98, 1.0, 1, 1.0, 1.0]]


@pytest.mark.parametrize(
    ("path", "side"),
    [
        ([(0.2, 0.5), (0.9, 0.5), (0.6, 0.5)], "right"),
        ([(0.52, 0.5), (0.48, 0.5)], None),
        ([(0.52, 0.5), (0.48, 0.54)], "left"),
        ([(0.2, 0.5), (0.9, 0.5), (0.4, 0.5)], None),
    ],
)
def test_a_cfc_track_counts_if_its_ends_are_across_the_middle_and_apart(path, side):
    assert cfc_direction(np.array(path)) == side
