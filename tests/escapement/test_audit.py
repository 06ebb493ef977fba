import pandas as pd
import pytest

from sonarmix.escapement.audit import audit_rates, hourly_interval, share_interval


def test_share_intervals_match_published_exact_limits():
    assert share_interval(2, 10) == pytest.approx((0.2, 0.0252, 0.5561), abs=1e-4)
    assert share_interval(0, 20) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 20)))


def test_hourly_intervals_match_published_poisson_limits():
    assert hourly_interval(3, 2) == pytest.approx((1.5, 0.6187 / 2, 8.7673 / 2), abs=1e-4)
    assert hourly_interval(0, 1) == pytest.approx((0, 0, 3.6889), abs=1e-4)


def test_misses_are_a_share_of_real_fish_and_false_fish_of_the_trackers():
    audit = pd.DataFrame(
        {"station": ["a", "b"], "files": [6, 0], "hours": [2.0, 0], "found": [6, 0], "false": [4, 0], "missed": [2, 0]}
    )
    rates = audit_rates(audit)
    assert set(rates["station"]) == {"a"}
    assert dict(zip(rates["rate"], rates["estimate"], strict=True)) == {
        "missed": 0.25,
        "false": 0.4,
        "false per hour": 2,
    }


def test_audited_files_with_no_fish_say_nothing_of_the_miss_rate():
    audit = pd.DataFrame({"station": ["a"], "files": [3], "hours": [1.0], "found": [0], "false": [0], "missed": [0]})
    missed = audit_rates(audit).iloc[0]
    assert pd.isna(missed["estimate"]) and (missed["lower95"], missed["upper95"]) == (0, 1)
