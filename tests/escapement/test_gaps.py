import numpy as np
import pandas as pd
import pytest

from sonarmix.escapement.gaps import choose_source, long_outage, moving_average
from sonarmix.escapement.plan.modelled_days import heavy_tail_notes
from sonarmix.escapement.totals import chance_of_goal
from sonarmix.escapement.variance import Estimate

GAP = np.nan


def counted(estimates, cv=0.1):
    estimate = np.array(estimates, dtype=float)
    dates = pd.date_range("2024-07-01", periods=len(estimate), unit="us")
    variance = (cv * estimate) ** 2
    return pd.DataFrame(
        {"date": dates, "shifts": 3, "estimate": estimate, "sampling_variance": variance, "variance": variance}
    )


def averaged(estimates, **options):
    table = counted(estimates)
    return moving_average(choose_source({"tower": table}, pd.DatetimeIndex(table["date"])), 2, **options)


def test_the_tower_outranks_the_sonar_even_with_a_zero():
    tower, sonar = counted([0, GAP, GAP]), counted([84, 7, GAP])
    days = choose_source({"tower": tower, "sonar": sonar}, pd.DatetimeIndex(tower["date"]))
    assert days["source"].tolist() == ["tower", "sonar", "missing"]
    np.testing.assert_equal(days["estimate"].to_numpy(), [0, 7, GAP])


def test_a_gap_of_k_days_averages_the_counted_days_within_k():
    days = averaged([10, 20, GAP, 40, 50, 60, GAP, GAP, 100, 110])
    assert days["estimate"].iloc[[2, 6, 7]].tolist() == pytest.approx([30, 70, 90])
    assert days["variance"].iloc[2] == pytest.approx(3**2)
    assert set(days["source"].iloc[[2, 6, 7]]) == {"average"}


def test_long_gaps_and_the_ends_of_the_season_are_not_averaged():
    assert averaged([GAP, 5, GAP, GAP, GAP, 5, GAP])["estimate"].isna().sum() == 5


def test_the_agency_leaves_a_day_whose_window_holds_another_gap():
    days = averaged([10, GAP, 30, GAP, GAP, 60, 90], needs_window=True)
    np.testing.assert_equal(days["estimate"].to_numpy(), [10, 20, 30, GAP, 60, 60, 90])


def test_an_average_takes_the_towers_cv_when_both_sources_have_one():
    tower, sonar = counted([10, GAP, GAP], cv=0.5), counted([GAP, GAP, 30], cv=0.1)
    days = moving_average(choose_source({"tower": tower, "sonar": sonar}, pd.DatetimeIndex(tower["date"])), 2)
    assert days["variance"].iloc[1] == pytest.approx((0.5 * 20) ** 2)


@pytest.mark.parametrize(
    ("days", "long"),
    [
        ("c" + "." * 10 + "c", False),
        ("c" + "." * 11 + "c", True),
        ("c......." * 3 + "c", True),
        ("." * 30 + "c", False),
    ],
)
def test_an_outage_is_long_beyond_ten_days_running_or_twenty_in_all(days, long):
    assert long_outage(pd.Series([day == "." for day in days]), (10, 20)) is long


def test_a_standard_error_that_one_wild_draw_sets_is_warned_of_with_the_bulk_of_the_draws():
    draws = pd.DataFrame({"first": np.linspace(0, 100, 1001), "second": np.linspace(0, 300, 1001)})
    assert heavy_tail_notes("Chena Chinook", draws) == []
    draws.loc[1000, "second"] = 1e6
    (note,) = heavy_tail_notes("Chena Chinook", draws)
    assert "10 to 390 fish" in note.message


def test_the_chance_of_a_goal_follows_the_bulk_of_the_modelled_draws_not_their_variance():
    # The goal is 1.96 SE above the count alone, level with it after one draw, and far below it after the wild one.
    chance = chance_of_goal(Estimate(1000, 100**2), np.array([0, 0, 196, 1e7]), 1196)
    assert chance == pytest.approx((0.025 + 0.025 + 0.5 + 1) / 4, abs=1e-4)
