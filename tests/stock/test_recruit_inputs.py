import numpy as np
import pytest

from sonarmix.errors import InputError
from sonarmix.stock import RecruitSettings, recruit
from sonarmix.stock.recruitment.inputs import prepare


@pytest.fixture
def years(example):
    return example("kenai-chinook", "years")


@pytest.fixture
def ages(example):
    return example("kenai-chinook", "ages")


def said(notes, code):
    return [f"{note.kind}: {note.message}" for note in notes if note.code == code]


def prepared(years, ages, **settings):
    data, notes = prepare(years, ages, RecruitSettings(**{"indices": {"ccpue": "run"}} | settings))
    return data, notes


def test_broods_run_from_the_oldest_age_before_to_the_youngest_before_the_end(years, ages):
    assert prepared(years[::-1], ages)[0].broods.tolist() == list(range(1979, 2010))


def test_large_samples_and_shares_are_scaled_to_the_effective_size_and_small_samples_are_not(years, ages):
    ages = ages.astype(float)
    ages.iloc[:4, 1:] = [[0, 100, 100, 200, 0], [0, 5, 5, 10, 0], [0, 0.25, 0.25, 0.5, 0], [np.nan] * 5]
    data, notes = prepared(years, ages)
    assert data.age_counts[:4, 3].tolist() == [50, 10, 50, 0]
    assert said(notes, "ages-missing") == ["check: No ages in 1989: the model infers them."]


def test_an_effective_size_that_changes_nothing_is_warned_of(years, ages):
    assert said(prepared(years, ages, effective_sample_size=200)[1], "age-samples-small")


def test_a_blank_harvest_is_unknown_and_a_zero_is_a_closed_fishery(years, ages):
    years["harvest_above"] = [np.nan, 0, *years["harvest_above"][2:]]
    data, notes = prepared(years, ages)
    above = data.series["harvest_above"]
    assert (above.known[:3].tolist(), above.closed[:3].tolist()) == ([False, False, True], [False, True, False])
    assert said(notes, "harvest-unknown")[0].startswith("warning: harvest_above is unknown in 1986,")


def test_a_standard_error_serves_for_a_cv_and_an_exact_count_gets_the_least_cv(years, ages):
    years = years.assign(escapement=1000.0, escapement_se=[0] + [200] * 26)
    sd = prepared(years, ages)[0].series["escapement"].sd
    assert sd[:2] == pytest.approx([0.01, np.sqrt(np.log(1.04))], rel=1e-4)


def test_sonar_alone_needs_its_detection_fixed(years, ages):
    sonar_only = years.drop(columns="inriver")
    with pytest.raises(InputError, match="fix the share"):
        prepared(sonar_only, ages)
    assert prepared(sonar_only, ages, detection=1)[0].detection == 1


def test_a_short_series_is_warned_of_and_its_other_years_are_listed(years, ages):
    notes = prepared(years, ages, first_year=2002)[1]
    assert [note.kind for note in notes if note.code == "year-not-fitted"] == ["left out"] * 2 * 16
    assert said(notes, "few-broods")[0].startswith("warning: Only 4 broods")


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("harvest_below", -1, "years, row 0: harvest_below is -1"),
        ("harvest_below_cv", 15, "0.15 for 15%"),
        ("harvest_below_cv", np.nan, "needs its uncertainty"),
        ("ccpue", 0, "ccpue is 0, but it must be a number above 0"),
        ("year", 1987, "year 1987 comes twice"),
        ("year", 1886, "years, row 0: .* Check for a mistyped year"),
        ("age5", np.nan, "Some ages are blank"),
        ("age5", -3, "0 or more"),
    ],
)
def test_an_impossible_cell_is_refused_with_the_cause(years, ages, column, value, cause):
    (years if column in years else ages).loc[0, column] = value
    with pytest.raises(InputError, match=cause):
        prepared(years, ages)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"first_year": 2003}, "Too few years to fit: .* at least 11 years"),
        ({"indices": {}}, "Too few years to fit: abundance is measured in 8"),
        ({"last_year": 1995}, "Indices alone"),
        ({"first_year": 2020}, "No year of the data"),
        ({"indices": {"elsd": "sonar"}, "last_year": 2003}, "elsd has 2 years"),
        ({"indices": {"ccpue": "harvest"}}, "must follow one of"),
        ({"indices": {"cpue": "run"}}, "not a column"),
        ({"power_indices": ("elsd",)}, "not one of the indices"),
        ({"detection": 78}, "at most 1"),
    ],
)
def test_settings_that_cannot_be_fitted_are_refused_with_the_cause(years, ages, settings, cause):
    with pytest.raises(InputError, match=cause):
        prepared(years, ages, **settings)


def test_a_goal_the_wrong_way_round_is_refused(years, ages):
    with pytest.raises(InputError, match="lower bound first"):
        recruit(years=years, ages=ages, goal=(30_000, 15_000))
