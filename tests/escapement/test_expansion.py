import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sonarmix import InputError, expand
from sonarmix.escapement.rules import preset

DAY = pd.Timestamp("2024-07-10")


def hourly(counts, day=DAY, **columns):
    return pd.DataFrame({"time": day + pd.to_timedelta(range(len(counts)), unit="h"), "count": counts, **columns})


def in_slots(counts):
    times = DAY + pd.to_timedelta([20 * slot for slot in counts], unit="min")
    return pd.DataFrame({"time": times, "count": list(counts.values())})


def test_a_full_day_matches_the_hand_calculation():
    # Shift 1: 24/8 * 4 = 12; squared differences (1-0)^2 + (3-1)^2 + (0-3)^2 = 14, so s2 = 14/14 = 1.
    # Its variance is (1 - 8/24) * 24^2 * 1/8 = 48. The other shifts are constant.
    day = expand(hourly([0, 1, 3, 0, 0, 0, 0, 0] + [2] * 8 + [0] * 8)).iloc[0]
    assert (day["periods"], day["raw"], day["estimate"]) == (24, 20, 60)
    assert day["variance"] == pytest.approx(48)


def test_two_shifts_add_the_variance_between_shifts():
    # Y = 12 and 48: N = 3 * 30, s1 = 648, V = (1/3) * 9 * 648 / 2 + (3/2) * 48 = 1044.
    day = expand(hourly([0, 1, 3, 0, 0, 0, 0, 0] + [2] * 8)).iloc[0]
    assert (day["estimate"], day["variance"]) == pytest.approx((90, 1044))


def test_a_shift_of_three_periods_is_dropped_but_stays_in_the_raw_count():
    day = expand(hourly([1] * 16 + [9, 9, 9])).iloc[0]
    assert (day["shifts"], day["raw"], day["estimate"]) == (2, 43, 72)


def test_a_blank_is_no_count_and_a_zero_is_one():
    assert expand(hourly([2, np.nan] * 12))["estimate"].item() == 144
    assert expand(hourly([2, 0] * 12))["estimate"].item() == 72


def test_one_shift_borrows_the_mean_cv_under_the_plan_and_is_unused_by_the_agency():
    periods = pd.concat([hourly([0, 1, 3, 0, 0, 0, 0, 0] + [2] * 8), hourly([1] * 8, DAY + pd.Timedelta(days=1))])
    thin = expand(periods).iloc[1]
    assert (thin["estimate"], thin["variance"]) == pytest.approx((72, 1044 / 90**2 * 72**2))
    assert np.isnan(expand(periods, preset("agency")).iloc[1]["estimate"])


def test_one_shift_with_no_cv_to_borrow_has_an_unknown_variance():
    assert np.isnan(expand(hourly([1] * 8))["variance"].item())


def test_the_agency_takes_differences_only_between_the_same_slot_of_adjacent_hours():
    # In time order the first shift is 1, 5, 2, 7 (squares 16 + 9 + 25); only slots 0 and 3 are an hour apart (1).
    quiet = dict.fromkeys(range(24, 72, 3), 0)
    periods = in_slots({0: 1, 1: 5, 3: 2, 9: 7} | quiet)
    scale = (1 - 4 / 24) * 24**2 / 4 / (2 * 3)
    assert expand(periods)["variance"].item() == pytest.approx(50 * scale)
    assert expand(periods, preset("agency"))["variance"].item() == pytest.approx(1 * scale)


def test_the_variance_of_the_species_split_is_expanded_with_the_counts():
    # (3/2)^2 * (24/8)^2 * 16 periods * 0.5
    day = expand(hourly([1] * 16, variance=0.5)).iloc[0]
    assert (day["species_variance"], day["variance"]) == pytest.approx((162, 162))


def test_two_counts_for_one_period_are_refused():
    with pytest.raises(InputError, match="2024-07-10 00:00 has two counts"):
        expand(pd.concat([hourly([1]), hourly([2])]))


def test_intervals_hold_the_passage_of_simulated_days():
    rng = np.random.default_rng(1)
    fish = rng.poisson(8 + 4 * np.sin(np.arange(72) / 11), size=(300, 72))
    times = pd.date_range(DAY, periods=fish.size, freq="20min")
    days = expand(pd.DataFrame({"time": times[::3], "count": fish.ravel()[::3]}))
    error = days["estimate"] - fish.sum(axis=1)
    assert abs(error.mean()) < 0.01 * fish.sum(axis=1).mean()
    assert 0.9 < (error.abs() < 1.96 * np.sqrt(days["variance"])).mean() < 0.99


sampled = st.dictionaries(st.integers(0, 71), st.integers(-5, 200), min_size=25)
methods = st.sampled_from(["plan", "agency"])


@given(sampled, methods, st.integers(2, 9))
def test_scaling_the_counts_scales_the_estimate_and_its_standard_error(counts, method, factor):
    periods = in_slots(counts)
    once = expand(periods, preset(method))
    scaled = expand(periods.assign(count=factor * periods["count"]).iloc[::-1], preset(method))
    np.testing.assert_allclose(scaled["estimate"], factor * once["estimate"], atol=1e-6)
    np.testing.assert_allclose(scaled["variance"], factor**2 * once["variance"], atol=1e-6)
    assert not (once["variance"] < 0).any()


@given(sampled, st.integers(0, 50))
def test_species_expanded_apart_add_up_to_the_salmon(counts, others):
    periods = in_slots(counts)
    together = expand(periods.assign(count=periods["count"] + others))["estimate"].item()
    assert together == pytest.approx(expand(periods)["estimate"].item() + 72 * others, abs=1e-6)


@given(st.lists(st.integers(-5, 200), min_size=72, max_size=72))
def test_a_census_is_its_own_estimate_with_no_variance(counts):
    day = expand(in_slots(dict(enumerate(counts)))).iloc[0]
    assert (day["estimate"], day["variance"]) == pytest.approx((sum(counts), 0), abs=1e-6)


def alternating(**columns):
    return pd.DataFrame({"time": pd.date_range("2024-07-15", periods=24, freq="h"), "count": [1, 3] * 12, **columns})


def test_a_ten_minute_count_is_expanded_by_six_with_its_own_variance():
    day = expand(alternating(minutes=10)).iloc[0]
    # Each shift has n = 8 of N = 48 counts, and s2 = 2.
    assert (day["estimate"], day["variance"]) == pytest.approx((6 * 48, 3 * (1 - 8 / 48) * 48**2 * 2 / 8))


def test_parts_that_rise_and_fall_together_have_the_variance_of_their_sum():
    one, both = expand(alternating()), expand(pd.concat([alternating(part="left"), alternating(part="right")]))
    assert both["variance"].item() == pytest.approx(4 * one["variance"].item())


def test_a_part_that_was_never_counted_is_not_taken_for_empty():
    banks = pd.concat([alternating(part="left"), alternating(part="right").assign(count=float("nan"))])
    assert expand(banks)["estimate"].isna().all()


@pytest.mark.parametrize("minutes", [-5, None, 0, 90])
def test_a_count_of_no_length_or_one_that_overlaps_the_next_is_refused(minutes):
    with pytest.raises(InputError, match=r"`minutes`|two counts"):
        expand(alternating(minutes=minutes))
