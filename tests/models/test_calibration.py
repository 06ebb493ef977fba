"""The calibration line, its inverse, the bridge, and the stored form."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sonarmix.errors import InputError
from sonarmix.models.calibration import DEFAULT_CALIBRATION, Calibration, bridge, fit_calibration, outliers

# By hand: the means are 800 and 750, Sxx = 100,000, Sxy = 90,000, and the residuals 10, -20, 20, -20, 10.
TRUE_MM = [600, 700, 800, 900, 1000]
SONAR_MM = [580, 640, 770, 820, 940]


@pytest.fixture
def line():
    return fit_calibration(sonar_mm=SONAR_MM, true_mm=TRUE_MM)


def test_five_fish_give_the_line_worked_by_hand(line):
    variance = 1400 / 3
    assert [line.intercept_mm, line.slope, line.sigma_mm**2] == pytest.approx([30, 0.9, variance])
    assert line.standard_errors[:2] ** 2 == pytest.approx([variance * (1 / 5 + 6.4), variance / 100_000])
    assert line.r_squared == pytest.approx(81_000 / 82_400)


def test_the_real_pairs_give_the_plans_line_and_the_default_is_that_line(reference_data):
    pairs = pd.read_csv(reference_data / "season-2024/inputs/tethered_pairs.csv")
    for line in (fit_calibration(sonar_mm=pairs["sonar_mm"], true_mm=pairs["true_mm"]), DEFAULT_CALIBRATION):
        intercept_se, slope_se, _ = line.standard_errors
        assert (round(line.intercept_mm, 2), round(line.slope, 5), round(line.sigma_mm, 2)) == (44.82, 0.87156, 54.59)
        assert (round(intercept_se, 2), round(slope_se, 5), round(line.r_squared, 3)) == (63.37, 0.07835, 0.892)
        assert (line.n, line.true_span_mm) == (17, (600, 1170))


def test_the_inverse_at_the_mean_is_the_interval_worked_by_hand(line):
    # (0.9 d)^2 = t^2 s^2 (1 + 1/5 + d^2 / 100,000), with t = 3.182446 and s^2 = 466.667, gives d = 86.232.
    assert line.inverse(750).iloc[0].tolist() == pytest.approx([750, 800, 713.768, 886.232], abs=0.002)


def test_each_end_of_the_inverse_has_the_sonar_length_on_its_prediction_limit(line):
    found = line.inverse(500).iloc[0]
    for true_mm, side in ((found["lower_mm"], 1), (found["upper_mm"], -1)):
        se = np.sqrt(1400 / 3 * (1 + 1 / 5 + (true_mm - 800) ** 2 / 100_000))
        assert 30 + 0.9 * true_mm + side * stats.t.ppf(0.975, 3) * se == pytest.approx(500)


def test_the_inverse_holds_the_true_length_95_times_in_100_with_a_range_term():
    rng, held = np.random.default_rng(0), []
    for _ in range(2000):
        true_mm, range_m = rng.uniform(500, 1100, 11), rng.uniform(3, 20, 11)
        sonar_mm = rng.normal(40 + 0.9 * true_mm + 4 * range_m, 30)
        line = fit_calibration(sonar_mm=sonar_mm[1:], true_mm=true_mm[1:], range_m=range_m[1:])
        found = line.inverse(sonar_mm[0], range_m[0]).iloc[0]
        held.append(found["lower_mm"] < true_mm[0] < found["upper_mm"])
    assert np.mean(held) == pytest.approx(0.95, abs=0.02)


def test_a_slope_that_may_be_zero_gives_no_interval():
    line = fit_calibration(sonar_mm=[700, 600, 800, 620, 760], true_mm=TRUE_MM)
    assert line.inverse(700)[["lower_mm", "upper_mm"]].isna().all(axis=None)


def test_a_range_term_is_least_squares_about_the_mean_range():
    rng = np.random.default_rng(1)
    true_mm, range_m = rng.uniform(500, 1100, 30), rng.uniform(3, 20, 30)
    sonar_mm = rng.normal(40 + 0.9 * true_mm + 4 * range_m, 30)
    design = np.column_stack([np.ones(30), true_mm, range_m - range_m.mean()])
    coefficients, (squared_error,), *_ = np.linalg.lstsq(design, sonar_mm)
    line = fit_calibration(sonar_mm=sonar_mm, true_mm=true_mm, range_m=range_m)
    np.testing.assert_allclose(line.coefficients, coefficients)
    np.testing.assert_allclose(line.covariance, squared_error / 27 * np.linalg.inv(design.T @ design), atol=1e-9)


def test_a_converted_line_is_the_line_through_converted_lengths(line):
    direct = fit_calibration(sonar_mm=SONAR_MM, true_mm=(np.array(TRUE_MM) - 20) / 1.1)
    converted = line.converted(offset_mm=20, factor=1.1)
    np.testing.assert_allclose(converted.coefficients, direct.coefficients)
    np.testing.assert_allclose(converted.covariance, direct.covariance)
    assert converted.true_span_mm == pytest.approx(direct.true_span_mm)


def test_a_mistyped_fish_is_an_outlier_and_only_one_sound_table_in_100_has_any():
    true_mm = np.linspace(550, 1050, 20)
    tables = np.random.default_rng(2).normal(true_mm, 25, (2000, 20))

    def found(sonar_mm):
        return outliers(fit_calibration(sonar_mm=sonar_mm, true_mm=true_mm), sonar_mm, true_mm, None)

    assert 0.002 < np.mean([found(sonar_mm).any() for sonar_mm in tables]) < 0.02
    tables[:, 7] += 300
    assert np.mean([np.flatnonzero(found(sonar_mm)).tolist() == [7] for sonar_mm in tables[:200]]) > 0.98


def bridged(*, picture_sd, technician_sd, tracker_sd, range_slope=None):
    """The picture shows 40 + 0.9 true, and the tracker reads it as 20 + 1.1 picture: in all, 64 + 0.99 true."""
    rng = np.random.default_rng(3)
    true_mm, range_m = rng.normal(700, 130, 400_000), rng.uniform(2, 18, 400_000)
    picture_mm = rng.normal(40 + 0.9 * true_mm, picture_sd)
    technician_mm = rng.normal(picture_mm, technician_sd)
    tracker_mm = rng.normal(20 + 1.1 * picture_mm + (range_slope or 0) * (range_m - 10), tracker_sd)
    step = fit_calibration(sonar_mm=tracker_mm, true_mm=technician_mm, range_m=range_m if range_slope else None)
    return bridge(fit_calibration(sonar_mm=technician_mm, true_mm=true_mm), step)


def test_a_bridge_recovers_the_trackers_line_when_the_two_nearly_agree():
    line = bridged(picture_sd=50, technician_sd=10, tracker_sd=10, range_slope=3)
    assert line.measured_by == "tracker"
    assert line.slope == pytest.approx(0.99, abs=0.01)
    assert line.sonar_mm(700, [10, 15]) == pytest.approx([757, 772], abs=2)
    assert line.sigma_mm == pytest.approx(np.hypot(55, 10), abs=1.5)


@pytest.mark.parametrize(("picture_sd", "technician_sd"), [(55, 0), (40, 38), (0, 55)])
def test_a_bridges_interval_holds_the_slope_whoever_makes_the_error(picture_sd, technician_sd):
    line = bridged(picture_sd=picture_sd, technician_sd=technician_sd, tracker_sd=30)
    # With all the error the technician's own, plain regression would give a slope of 0.81.
    assert abs(line.slope - 0.99) < min(1.96 * line.standard_errors[1], 0.1)
    assert line.sonar_mm(700) == pytest.approx(757, abs=2)


def test_a_bridge_is_never_surer_than_the_line_it_starts_from(line):
    step = fit_calibration(sonar_mm=[601, 699, 800, 901, 999], true_mm=TRUE_MM)
    assert bridge(line, step).standard_errors[1] >= step.slope * line.standard_errors[1]


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ({"sonar_mm": SONAR_MM[:3], "true_mm": TRUE_MM[:3]}, "at least 4 fish"),
        ({"sonar_mm": SONAR_MM, "true_mm": [700] * 5}, "do not differ"),
        ({"sonar_mm": SONAR_MM, "true_mm": TRUE_MM, "range_m": [6, 7, 8, 9, 10]}, "the one follows the other"),
        ({"sonar_mm": SONAR_MM[::-1], "true_mm": TRUE_MM}, "do not measure longer"),
        ({"sonar_mm": TRUE_MM, "true_mm": TRUE_MM}, "exactly on a line"),
        ({"sonar_mm": [np.nan, *SONAR_MM[1:]], "true_mm": TRUE_MM}, "missing"),
    ],
)
def test_pairs_that_cannot_give_a_line_are_refused(pairs, cause):
    with pytest.raises(InputError, match=cause):
        fit_calibration(**pairs)


def test_a_line_survives_json(line):
    for kept in (line, replace(bridged(picture_sd=50, technician_sd=9, tracker_sd=9, range_slope=3), source="Ærø")):
        assert Calibration.from_dict(json.loads(json.dumps(kept.to_dict()))) == kept


def test_a_file_of_the_first_format_still_opens():
    stored = """{"format_version": 1, "intercept_mm": 30, "slope": 0.9, "sigma_mm": 20, "n": 5, "r_squared": 0.98,
        "covariance": [[3000, -3.7, 0], [-3.7, 0.0047, 0], [0, 0, 0]], "true_span_mm": [600, 1000],
        "range_slope_mm_per_m": 0, "range_centre_m": 0, "range_span_m": null, "measured_by": "tracker", "source": ""}"""
    line = Calibration.from_dict(json.loads(stored))
    assert (line.sonar_mm(800), line.measured_by) == (750, "tracker")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, r"line.json: A newer sonarmix wrote this calibration \(format 2\)"),
        ({"format_version": None}, "no format_version"),
        ({"slope": "steep"}, "key slope"),
        ({"sigma_mm": float("nan")}, "key sigma_mm"),
        ({"slope": -0.9}, "impossible"),
        ({"n": 2}, "impossible"),
        ({"covariance": [[1, 5, 0], [5, 1, 0], [0, 0, 0]]}, "impossible"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(line, change, cause):
    with pytest.raises(InputError, match=cause):
        Calibration.from_dict(line.to_dict() | change, "line.json")
