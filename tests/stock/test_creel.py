import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sonarmix.errors import InputError
from sonarmix.stock import creel

TRIPS = [(1, 1), (3, 1)]


def survey(counts, trips, days=4):
    """`counts` and `trips` map (date, angler type) to the day's counts and its (hours, harvest) pairs."""
    day = ["stratum", "date", "angler_type"]
    return {
        "strata": pd.DataFrame({"stratum": ["a"], "days": days, "day_hours": 10}),
        "counts": pd.DataFrame(
            [("a", *key, *count) for key, seen in counts.items() for count in enumerate(seen)],
            columns=[*day, "time", "anglers"],
        ),
        "interviews": pd.DataFrame(
            [("a", *key, *trip) for key, made in trips.items() for trip in made], columns=[*day, "hours", "harvest"]
        ),
    }


def figure(result, quantity, angler_type="all"):
    return result.totals.set_index(["quantity", "stratum", "angler_type"]).loc[quantity, "all", angler_type]


@pytest.fixture
def two_days():
    counts = {(1, "bank"): [2, 6, 4], (2, "bank"): [8, 8, 8]}
    return survey(counts, {(1, "bank"): TRIPS, (2, "bank"): [(2, 1), (4, 2)]})


def test_two_days_of_four_match_a_hand_calculation(two_days):
    # Day 1: E = 40 with variance 100 (16 + 4) / 12. The rate is 1/2, and 1/3 or 1 without a trip: c* = 1/3, V = 1/9.
    # Day 2: E = 80 and c* = 1/2, both without variance.
    within = 40**2 / 9 + (500 / 3) / 9 - (500 / 3) / 9
    between = (40 - 40 / 3) ** 2 / 2
    two_days["counts"] = two_days["counts"].iloc[[1, 5, 0, 2, 4, 3]]
    result = creel(**two_days)
    effort, harvest = figure(result, "effort_hours"), figure(result, "harvest")
    assert (effort["estimate"], effort["se"] ** 2) == pytest.approx((240, 0.5 * 16 * 800 / 2 + 2 * 500 / 3))
    assert (harvest["estimate"], harvest["se"] ** 2) == pytest.approx((2 * (40 / 3 + 40), 4 * between + 2 * within))


def test_a_type_without_interviews_borrows_a_scaled_rate_and_shares_its_error():
    counts = {(1, "bank"): [4, 4], (1, "boat"): [1, 1], (2, "bank"): [4, 4], (2, "boat"): [3, 3]}
    trips = {(1, "bank"): [(2, 1), (4, 2)], (1, "boat"): [(1, 1), (2, 2)], (2, "bank"): TRIPS}
    result = creel(**survey(counts, trips, days=2), reference_type="bank")
    # Boats catch twice as fast. Day 2 is then (40 + 2 x 30) hours at a rate of 1/3 with variance 1/9.
    assert figure(result, "harvest", "boat")["estimate"] == pytest.approx(10 + 60 / 3)
    assert figure(result, "harvest")["se"] == pytest.approx(100 / 3)
    assert result.notes[0].code == "catch-rate-borrowed"
    assert "take a scaled bank rate" in result.notes[0].message


def test_simulated_surveys_are_unbiased_and_their_errors_are_as_stated():
    """Each stratum is a fresh survey of one fishery, whose two angler types are busy on the same days."""
    rng, surveys, days, sampled = np.random.default_rng(5), 600, 20, 4
    anglers = np.outer(stats.gamma.ppf(np.arange(0.5, days) / days, 3, scale=1 / 3), [40, 30])
    counts, trips = [], []
    for stratum in range(surveys):
        for day in rng.choice(days, sampled, replace=False):
            for kind in (0, 1):
                counts += [(stratum, day, kind, *seen) for seen in enumerate(rng.poisson(anglers[day, kind], 3))]
                hours = rng.uniform(1, 6, 20)
                trips += [(stratum, day, kind, *trip) for trip in zip(hours, rng.poisson(0.4 * hours), strict=True)]
    day = ["stratum", "date", "angler_type"]
    totals = creel(
        strata=pd.DataFrame({"stratum": range(surveys), "days": days, "day_hours": 10}),
        counts=pd.DataFrame(counts, columns=[*day, "time", "anglers"]),
        interviews=pd.DataFrame(trips, columns=[*day, "hours", "harvest"]),
    ).totals.query("quantity == 'harvest' and angler_type == 'all' and stratum != 'all'")
    spread = totals["estimate"].std()
    assert totals["estimate"].mean() == pytest.approx(0.4 * 10 * anglers.sum(), abs=4 * spread / surveys**0.5)
    assert np.sqrt(np.mean(totals["se"] ** 2)) == pytest.approx(spread, rel=0.12)
    assert np.sqrt(np.mean(totals["se_types_independent"] ** 2)) < 0.85 * spread


def test_a_day_without_anglers_needs_no_interviews():
    result = creel(**survey({(1, "bank"): [3, 3], (2, "bank"): [0, 0]}, {(1, "bank"): TRIPS}))
    assert figure(result, "harvest")["estimate"] == pytest.approx(4 * (10 + 0) / 2)


def test_the_example_expands_its_counts(cli, tmp_path, example):
    assert cli("stock", "creel", "--example", "made-up-creel", "--out", tmp_path).status == 0
    anglers = 2 * example("made-up-creel", "counts").groupby("stratum")["anglers"].mean()
    season = pd.read_csv(tmp_path / "totals.csv").query("stratum == 'all' and angler_type == 'all'")
    assert season["quantity"].tolist() == ["effort_hours", "harvest", "catch"]
    assert season["estimate"].iloc[0] == pytest.approx(12 * (10 * anglers["weekday"] + 4 * anglers["weekend"]))


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        ("strata", lambda rows: rows.assign(days=1), "days sampled .2. cannot be more than days"),
        ("strata", lambda rows: rows.assign(day_hours=30), "at most 24"),
        ("counts", lambda rows: rows[:4], "only count"),
        ("counts", lambda rows: rows[:3], "Only one day was sampled"),
        ("interviews", lambda rows: rows[:3], "under two were interviewed"),
        ("interviews", lambda rows: rows.assign(date=9), "No count has this stratum, date"),
        ("interviews", lambda rows: rows.assign(catch=0), "harvest .1. cannot be more than catch"),
        ("interviews", lambda rows: rows.assign(hours=0), "hours is 0"),
    ],
)
def test_a_survey_that_cannot_be_expanded_is_refused_with_the_cause(two_days, table, change, cause):
    with pytest.raises(InputError, match=cause):
        creel(**two_days | {table: change(two_days[table])})
