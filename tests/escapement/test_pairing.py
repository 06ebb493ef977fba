import numpy as np
import pandas as pd
import pytest

from sonarmix.escapement.pairing import compare, disagreement, ratio_interval


def test_a_single_pair_of_counts_gets_the_exact_binomial_interval():
    # Clopper and Pearson's limits for 15 of 20 are 0.5090 and 0.9134.
    interval = ratio_interval(pd.Series([5.0]), pd.Series([15.0]))
    assert interval == pytest.approx((3, 0.5090 / 0.4910, 0.9134 / 0.0866), rel=1e-3)


def test_a_tower_that_saw_nothing_still_gives_a_lower_limit():
    ratio, lower, upper = ratio_interval(pd.Series([0.0, 0.0]), pd.Series([12.0, 8.0]))
    assert (ratio, upper) == (np.inf, np.inf)
    assert lower == pytest.approx(0.8316 / 0.1684, rel=1e-3)


def test_the_interval_holds_the_ratio_when_it_wanders_from_day_to_day():
    rng = np.random.default_rng(0)
    held = []
    for _ in range(400):
        fish = rng.gamma(4, 10, 12)
        tower, sonar = rng.poisson(fish), rng.poisson(fish * rng.gamma(10, 0.2, 12))
        _, lower, upper = ratio_interval(pd.Series(tower), pd.Series(sonar))
        held.append(lower < 2 < upper)
    assert 0.92 < np.mean(held) < 0.99


@pytest.mark.parametrize(("sonar", "warnings"), [(3.0, 0), (6.0, 1)])
def test_only_a_real_difference_is_warned_of(sonar, warnings):
    times = pd.date_range("2024-07-01", periods=96, freq="h")
    pairs = pd.DataFrame({"time": times, "species": "chinook", "clarity": 2.0, "tower": 3.0, "sonar": sonar})
    assert len(disagreement("Salcha", compare(pairs))) == warnings
