import numpy as np
import pandas as pd
import pytest

from sonarmix.escapement.coho import count_coho
from sonarmix.escapement.composition import carcasses_needed, compose, sample_adequacy, total_age
from sonarmix.escapement.variance import Estimate, product
from sonarmix.escapement.weighted_composition import time_strata
from sonarmix.tables.carcasses import read_carcasses

CHENA = Estimate(0.708, 0.018)


def sample(*groups):
    rows = [(sex, age, length) for sex, age, lengths in groups for length in lengths]
    return pd.DataFrame(rows, columns=["sex", "age", "length_mm"]).astype({"age": "str", "length_mm": float})


ELEVEN = sample(
    ("female", "1.4", [800, 820, 840]), ("female", "1.3", [700]), ("female", None, [750]), ("male", "1.3", [600] * 6)
)


def test_goodmans_variance_matches_the_hand_calculation():
    assert product(Estimate(3, 0.5), Estimate(10, 4)) == (30, 9 * 4 + 100 * 0.5 - 2)


def test_a_product_of_two_wild_guesses_keeps_a_positive_variance():
    assert product(Estimate(1, 9), Estimate(1, 9)).variance == 9 + 9 + 81


def test_sex_and_age_follow_the_hand_calculation():
    rows = compose(ELEVEN, Estimate(1000, 10_000), CHENA).set_index(["sex", "age"])
    # p = 5/11 with V = 0.0247934; pf = 0.3218182 with V = 0.0037190 + 0.0124280 - 0.0004463 = 0.0157008.
    assert rows.loc[("female", "all"), ["proportion", "proportion_se"]].tolist() == pytest.approx(
        [0.3218182, 0.1253027]
    )
    # V(N_f) = 1035.67 + 15700.76 - 157.01 and V(N_m) = 4599.31 + 15700.76 - 157.01.
    assert rows.loc[("female", "all"), "se"] ** 2 == pytest.approx(16579.42, rel=1e-5)
    assert rows.loc[("male", "all"), "se"] ** 2 == pytest.approx(20143.06, rel=1e-5)
    # Three of the four aged females: p = 0.75, V = 0.0625; V(N) = 9325.92 + 6472.93 - 1036.21.
    oldest = rows.loc["female", "1.4"]
    assert (oldest["estimate"], oldest["se"] ** 2) == pytest.approx((241.3636, 14762.64), rel=1e-5)
    assert (oldest["total_age"], oldest["mean_length_mm"]) == (6, 820)
    assert oldest["mean_length_se_mm"] ** 2 == pytest.approx(800 / 6)
    assert rows.loc["all", "estimate"].sum() == pytest.approx(1000)


def test_the_standard_error_of_an_age_over_both_sexes_matches_resampling():
    rng = np.random.default_rng(0)
    counts = [("female", "1.3", 30), ("female", "1.4", 120), ("male", "1.3", 200), ("male", "1.4", 50)]
    carcasses = sample(*((sex, age, [700] * n) for sex, age, n in counts))
    young_f, old_f, young_m, old_m = rng.multinomial(400, [n / 400 for *_, n in counts], 50_000).T
    female = (young_f + old_f) / 400 * rng.normal(0.708, 0.018**0.5, 50_000)
    young = female * young_f / (young_f + old_f) + (1 - female) * young_m / (young_m + old_m)
    row = compose(carcasses, Estimate(1000, 0), CHENA).set_index(["sex", "age"]).loc["all", "1.3"]
    assert (row["proportion"], row["proportion_se"]) == pytest.approx((young.mean(), young.std()), rel=0.02)


def test_ages_of_a_sex_with_no_readable_scale_stay_unknown():
    rows = compose(sample(("female", "1.4", [800, 810]), ("male", None, [600, 610])), Estimate(100, 1), None)
    assert rows.loc[rows["sex"] == "all", "estimate"].isna().tolist() == [True]


def test_the_objective_takes_thompsons_sample_sizes():
    assert carcasses_needed() == 416
    assert carcasses_needed(points=5, unreadable=0) == pytest.approx(510, abs=1)
    assert sample_adequacy(sample(("male", "1.3", [600] * 354)))["objective_met"]
    short = sample_adequacy(sample(("male", "1.3", [600] * 300), ("male", None, [600] * 300)))
    assert (short["objective_met"], short["carcasses_needed"]) == (False, 708)


def test_total_age_counts_the_winter_in_the_gravel():
    assert [total_age(age) for age in ("0.3", "1.3", "2.4")] == [4, 5, 7]


def test_the_takotna_samples_give_their_own_tallies(reference_data):
    path = reference_data / "asl" / "Takotna_asl.csv"
    raw = pd.read_csv(path).query("year == 2002 and species == 'Chinook' and sex in ['male', 'female']")
    females = raw[raw["sex"] == "female"].dropna(subset=["fw_age", "sw_age"])
    carcasses = read_carcasses(path)[0].query("year == 2002 and species == 'chinook'").dropna(subset="sex")
    rows = compose(carcasses, Estimate(326, 0), None).set_index(["sex", "age"])
    assert rows.loc[("female", "all"), "estimate"] == pytest.approx(326 * (raw["sex"] == "female").mean())
    oldest = females.query("fw_age == 1 and sw_age == 4")
    assert rows.loc[("female", "1.4"), "proportion"] == pytest.approx(len(oldest) / len(females))
    assert rows.loc[("female", "1.4"), "mean_length_mm"] == pytest.approx(oldest["length"].mean())


def survey(*rows):
    table = pd.DataFrame(rows, columns=["date", "section", "live", "dead"])
    return table.assign(date=pd.to_datetime(table["date"]))


def test_coho_sections_add_over_a_survey_of_two_days():
    coho = count_coho(
        survey(("2024-10-20", "1", 3000, 5), ("2024-10-21", "2", 2500, 0)), ["1", "2"], "D", (5200, 17000)
    )
    assert (coho.minimum, coho.status, coho.not_surveyed) == (5505, "within", [])


def test_repeated_coho_surveys_are_not_added():
    coho = count_coho(survey(("2024-10-10", "1", 3000, 0), ("2024-10-20", "1", 4000, 0)), ["1"], "D", (5200, 17000))
    assert (coho.minimum, coho.status) == (4000, "below")


def test_a_short_count_with_a_section_missed_does_not_show_that_the_goal_was_missed():
    coho = count_coho(survey(("2024-10-10", "1", 3000, 0)), ["1", "2"], "D", (5200, 17000))
    assert (coho.status, coho.not_surveyed) == ("not shown", ["2"])


def test_a_thin_fortnight_joins_the_nearest_sampled_and_days_go_with_their_nearest_sample():
    days = pd.date_range("2025-07-01", "2025-08-10")
    sampled = pd.Series(pd.to_datetime(["2025-07-07"] * 20 + ["2025-07-21"] * 20 + ["2025-08-05"] * 3))
    assert time_strata(days, sampled).tolist() == [0] * 14 + [1] * 27
