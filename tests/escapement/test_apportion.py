"""The mixture, through `apportion`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sonarmix
from sonarmix.escapement.rules import preset
from sonarmix.models.calibration import DEFAULT_CALIBRATION, fit_calibration
from sonarmix.models.plan import mixture
from sonarmix.simulate import RiverSetup, SeasonSetup, simulate_season, write_season

TIMING = (0.2, -0.15)
MEAN_MM, SD_MM = np.array([700.0, 830, 600, 570]), np.array([90.0, 60, 35, 32])
PRIORS = pd.DataFrame(
    {"species": ["Chinook", "Chinook", "chum", "chum"], "sex": ["male", "female"] * 2, "mean_mm": MEAN_MM}
).assign(mean_se_mm=10.0, sd_mm=SD_MM, sd_se_mm=1.0)


def river_fish(size, *, intercept_mm=44.82, slope=0.87156, sigma_mm=54.59, range_slope=0.0, seed=0):
    """Fish with their true `chinook` and `actual_mm`. Seven Chinook in ten are male, and half the chum."""
    rng = np.random.default_rng(seed)
    day, range_m = rng.integers(190, 220, size), rng.uniform(2, 22, size)
    chinook = rng.random(size) < expit(TIMING[0] + TIMING[1] * (day - 205))
    group = np.where(chinook, rng.random(size) > 0.7, 2 + rng.integers(2, size=size))
    actual_mm = rng.normal(MEAN_MM[group], SD_MM[group])
    sonar_mm = rng.normal(intercept_mm + slope * actual_mm + range_slope * (range_m - 12), sigma_mm).round()
    fish = pd.DataFrame({"sonar_mm": sonar_mm, "range_m": range_m, "chinook": chinook, "actual_mm": actual_mm})
    return fish.assign(time=pd.to_datetime(day, unit="D", origin="2024-12-31"))


def apportion(fish, **options):
    return sonarmix.apportion(fish, **{"length_priors": PRIORS, "species_timing": TIMING} | options)


def assert_recovers(split, **truths):
    assert split.fit.diagnostics.converged
    assert [note for note in split.notes if note.kind == "warning"] == []
    for name, truth in truths.items():
        draws = split.fit.pooled(name)
        assert (np.abs(draws.mean(axis=0) - truth) < 3 * draws.std(axis=0)).all(), name
    counts = split.count_draws()
    assert abs(counts.mean() - split.fish["chinook"].sum()) < 3 * counts.std() < 0.06 * len(split.fish)


def test_the_plan_recovers_a_line_that_is_off_the_pairs_and_the_number_of_chinook():
    # The plan's likelihood knows nothing of its cut-off, so the model is true only without one.
    split = apportion(river_fish(6000, intercept_mm=10, slope=0.95), method=preset("plan", {"fit_min_length_mm": 1}))
    assert_recovers(split, intercept_mm=10, slope=0.95, male_share=[0.7, 0.5], mean_mm=MEAN_MM.reshape(2, 2))
    assert split.fit.pooled("slope").std() < DEFAULT_CALIBRATION.standard_errors[1]
    assert split.fit.pooled("sigma_mm") == pytest.approx(54.59, abs=0.005)
    by_chance = split.fish.groupby(pd.cut(split.fish["p_chinook"], [0, 0.2, 0.5, 0.8, 1]))
    np.testing.assert_allclose(by_chance["chinook"].mean(), by_chance["p_chinook"].mean(), atol=0.07)
    error_mm = split.fish["true_mm"] - split.fish["actual_mm"]
    assert abs(error_mm.mean()) < 15
    assert error_mm.std() < 50


def test_the_agencys_rules_recover_two_sonars_lines_one_with_a_range_term():
    own = {"intercept_mm": -20, "slope": 1.05, "sigma_mm": 30, "range_slope": 5}
    pairs = river_fish(25, **own, seed=1)
    line = fit_calibration(sonar_mm=pairs["sonar_mm"], true_mm=pairs["actual_mm"], range_m=pairs["range_m"])
    fish = pd.concat([river_fish(1400, sigma_mm=42).assign(line="a"), river_fish(1400, **own, seed=2).assign(line="b")])
    split = apportion(fish, method="agency", calibration={"a": DEFAULT_CALIBRATION, "b": line})
    assert_recovers(split, slope=[0.87156, 1.05], sigma_mm=[42, 30])
    by_range = split.fit.pooled("range_slope_mm_per_m")
    assert by_range.mean(axis=0) == pytest.approx([0, 5], abs=0.8)


@pytest.fixture(scope="module")
def certain():
    """Priors and a line with no doubt in them, on sexes that do not differ, leave only Bayes' rule."""
    priors = PRIORS.assign(mean_mm=[800, 800, 580, 580], sd_mm=[80, 80, 40, 40], mean_se_mm=0, sd_se_mm=0)
    tiny = tuple(map(tuple, np.diag([1e-8, 1e-14, 0])))
    line = replace(DEFAULT_CALIBRATION, intercept_mm=0.0, slope=1.0, sigma_mm=30.0, covariance=tiny)
    fish = pd.DataFrame(
        {
            "date": ["2025-07-24", "2025-07-24", "2025-08-03", "2025-07-14", "2025-07-24", "2025-07-24", "2025-07-24"],
            "sonar_mm": [660, 1000, 660, np.nan, 1000, 449, 900],
            "direction": ["up", "up", "up", "up", "down", "up", "none"],
            "counted": [True] * 6 + [False],
        }
    )
    return apportion(fish, length_priors=priors, calibration=line)


def test_each_fish_gets_bayes_rule_and_an_unmeasured_one_only_its_date(certain):
    by_length = np.log(stats.norm.pdf(660, 800, np.hypot(80, 30)) / stats.norm.pdf(660, 580, 50))
    expected = [expit(0.2 + by_length), 1, expit(0.2 - 1.5 + by_length), expit(0.2 + 1.5), 1]
    assert certain.fish["p_chinook"].tolist() == pytest.approx(expected, abs=1e-4)
    # A sure Chinook's true length shrinks towards its species' mean by 30^2 / (30^2 + 80^2).
    assert certain.fish["true_mm"][1] == pytest.approx(800 + 200 * 6400 / 7300, abs=0.1)


def test_short_and_rejected_targets_are_left_out_aloud(certain):
    assert [(note.kind, note.message.split(",")[0]) for note in certain.notes] == [
        ("left out", "1 of 7 targets were not counted"),
        ("left out", "1 of 7 targets are under 450 mm"),
    ]


def test_a_downstream_fish_subtracts_and_groups_add_up_in_every_draw(certain):
    p = certain.fish["p_chinook"].to_numpy()
    total, by_group = certain.count_draws(), certain.count_draws(groups=[0, 0, 1, 1, 2])
    assert total.mean() == pytest.approx(p[:4].sum() - 1, abs=0.04)
    assert total.var() == pytest.approx((p * (1 - p)).sum(), rel=0.1)
    assert (by_group[:, 2] == -1).all()
    np.testing.assert_array_equal(by_group.sum(axis=1), total[:, 0])


def test_the_fitted_curves_hold_as_many_fish_as_were_measured(certain):
    assert certain.length_density(np.arange(0, 2000)).sum(axis=None) == pytest.approx(4)


def test_the_real_fish_under_the_plan_and_shipped_priors_give_about_549_chinook(reference_data):
    fish = pd.read_csv(reference_data / "season-2024/agency-results/chinook_probability_by_fish.csv")
    # The reference figure is for all 900 fish, some of which are under the plan's own cut-off.
    split = sonarmix.apportion(fish, river="Salcha", method=preset("plan", {"fit_min_length_mm": 400}))
    assert split.fit.diagnostics.converged
    assert split.fish["p_chinook"].sum() == pytest.approx(549, abs=3)


def test_lengths_that_neither_species_has_draw_a_warning():
    fish = river_fish(30)
    fish.loc[:2, "sonar_mm"] *= 10
    (note,) = [note for note in apportion(fish).notes if note.code == "lengths-fit-no-species"]
    assert (note.kind, "3 fish" in note.message) == ("warning", True)


def test_no_fish_is_no_chinook_and_no_fit():
    split = apportion(river_fish(0))
    assert split.fit is None
    assert split.fish["p_chinook"].empty
    assert not split.count_draws().any()


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"sonar_mm": None}, {}, 'no column "sonar_mm"'),
        ({"time": None}, {}, 'no column "time"'),
        ({"sonar_mm": [700, "7OO"]}, {}, 'fish 1, column sonar_mm: "7OO" is not a length'),
        ({"sonar_mm": [700, -1]}, {}, "fish 1, column sonar_mm"),
        ({"sonar_mm": [70.2, 65.0]}, {}, "in millimetres"),
        ({"time": ["2025-07-01", "07/02/25"]}, {}, "fish 1, column time"),
        ({"time": [190, 191]}, {}, "is not a date"),
        ({"line": ["a", "c"]}, {"calibration": dict.fromkeys("ab", DEFAULT_CALIBRATION)}, '"c" is not one of'),
        ({}, {"method": "recommended"}, "run `postseason`"),
        ({}, {"species_timing": (0.2, np.nan)}, "an intercept and a slope"),
        ({}, {"length_priors": PRIORS[:3]}, "for female chum"),
        ({}, {"length_priors": PRIORS.drop(columns="sd_mm")}, 'no column "sd_mm"'),
        ({}, {"species": ("coho", "chum"), "length_priors": None}, "No length priors ship for coho"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(columns, options, cause):
    fish = river_fish(2).assign(**columns).dropna(axis="columns")
    with pytest.raises(sonarmix.InputError, match=cause):
        apportion(fish, **options)


def test_a_fit_that_has_not_converged_says_so_on_the_screen_in_the_report_and_in_run_json(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(mixture, "_SAMPLER", replace(mixture._SAMPLER, draws=25, max_lengths=1))
    setup = SeasonSetup(rivers=(RiverSetup(name="Salcha"),), history_years=0, carcasses_per_run=0)
    season = simulate_season(setup)
    (river,) = season.data.rivers
    season = replace(season, data=replace(season.data, rivers=(replace(river, fish=river.fish[:40]),)))
    done = cli("postseason", write_season(season, tmp_path), "--method", "plan", "--out", tmp_path / "out")
    for text in (done.err, (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert "Salcha species mixture: THE FIT HAS NOT CONVERGED" in text
    assert json.loads((tmp_path / "out/run.json").read_text())["diagnostics"]["converged"] is False
