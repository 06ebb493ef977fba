"""Run timing: the curves, the hierarchy of past years, and this year's missing days."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from sonarmix.errors import InputError
from sonarmix.inference.fit import Diagnostics, Fit
from sonarmix.models.plan.missing_days import predict_run
from sonarmix.models.plan.run_timing import Observed, RunCurve, fit_run_timing, run_day, sum_out_height

DAY = np.arange(1.0, 55)
DATES = pd.date_range("2024-06-23", periods=len(DAY))
# As the plan prints them.
FORMULAS = {
    "lognormal": lambda x, mu, b: np.exp(-0.5 * (np.log(x / mu) / b) ** 2),
    "extreme-value": lambda x, mu, b: np.exp(-np.exp(-(x - mu) / b) - (x - mu) / b + 1),
    "log-logistic": lambda x, mu, b: (b / mu) * (x / mu) ** (b - 1) / (1 + (x / mu) ** b) ** 2,
}
WIDTHS = {"lognormal": 0.6, "extreme-value": 14.0, "log-logistic": 2.5}
PAST_YEARS, LAG_DAYS = 8, 4


@pytest.mark.parametrize("shape", FORMULAS)
def test_each_curve_is_the_plans(shape):
    found = RunCurve(shape).profile(DAY, np.array(24.0), np.array(WIDTHS[shape]))
    np.testing.assert_allclose(found, FORMULAS[shape](DAY, 24, WIDTHS[shape]))


def test_day_1_is_the_same_date_in_a_leap_year():
    assert run_day(pd.to_datetime(["2023-06-23", "2024-06-23", "2024-07-01"]), "06-23").tolist() == [1, 1, 9]


def test_summing_out_the_height_is_integrating_over_its_half_normal_prior():
    value, counted = np.array([0.3, 0.0, 0.9, 0.2]), np.array([1, 0, 1, 1])
    cases = [(np.array([0.2, 0.7, 1.0, 0.5]), 0.5), (np.array([0.1, 0.9, 0.1, 0.01]), 1.5)]
    height = np.linspace(0, 20, 4001)
    found, integrals = [], []
    for profile, sigma in cases:
        found.append(sum_out_height(profile, Observed(DAY[:4], value, counted), np.array(sigma), 2.0)[0])
        likelihood = (stats.norm.pdf(value, height[:, None] * profile, sigma) ** counted).prod(axis=1)
        integrals.append(integrate.simpson(likelihood * stats.halfnorm.pdf(height, scale=2), x=height))
    assert found[0] - found[1] == pytest.approx(np.log(integrals[0] / integrals[1]))


@dataclass
class River:
    """The truth by year, 2024 last. `expected` is 2024's curve in fish."""

    middle: np.ndarray
    width: np.ndarray
    sigma: float
    history: pd.DataFrame
    counts: pd.Series
    expected: pd.Series


def simulate(curve, middle, rng):
    """Each past year loses ten days; five more hold nonsense, marked as interpolated."""
    width = WIDTHS[curve.shape] * rng.normal(1, 0.1, len(middle))
    profile = FORMULAS[curve.shape](DAY, middle[:, None], width[:, None])
    peak, sigma, to_fish = (6, 0.2, np.expm1) if curve.scale == "log" else (500, 15, np.positive)
    level = peak * rng.uniform(0.8, 1.2, (len(middle), 1)) * profile / profile.max(axis=1, keepdims=True)
    # Counts stop at 0 and the model's normal does not, so days near 0 go uncounted.
    fish = np.where(level > 3 * sigma, to_fish(rng.normal(level, sigma)), np.nan)
    years = []
    for year, counts in zip(range(2024 - PAST_YEARS, 2024), fish, strict=False):
        days = pd.DataFrame({"year": year, "date": pd.date_range(f"{year}-06-23", periods=len(DAY)), "code": "v"})
        days["estimate"] = np.where(np.abs(DAY - 0.5 - rng.integers(54)) < 5, np.nan, counts)
        days.loc[40:44, ["estimate", "code"]] = [9999, "0"]
        years.append(days)
    this_year = (pd.Series(values, DATES) for values in (fish[-1], to_fish(level[-1])))
    return River(middle, width, sigma, pd.concat(years, ignore_index=True), *this_year)


@pytest.mark.parametrize(
    ("shape", "scale", "names"),
    [
        ("lognormal", "log", "A"),
        ("lognormal", "count", "A"),
        ("extreme-value", "log", "A"),
        ("extreme-value", "count", "A"),
        ("log-logistic", "log", "AB"),
        ("log-logistic", "count", "AB"),
    ],
)
def test_the_past_years_and_a_hidden_peak_are_recovered(shape, scale, names):
    curve, rng = RunCurve(shape, scale), np.random.default_rng(0)
    first = rng.normal(25, 3, PAST_YEARS + 1)
    middles = [first, rng.normal(first + LAG_DAYS, 1)]
    rivers = {name: simulate(curve, middle, rng) for name, middle in zip(names, middles, strict=False)}
    fit = fit_run_timing(histories={name: r.history for name, r in rivers.items()}, year=2024, curve=curve, seed=0)
    assert fit.diagnostics.converged
    hidden = DATES[17:31]
    counts = {name: river.counts.drop(hidden) for name, river in rivers.items()}
    found = predict_run(fit, counts=counts, days=dict.fromkeys(names, hidden), curve=curve, seed=0)
    assert found.fit.diagnostics.converged
    assert found.notes == []
    for index, (name, river) in enumerate(rivers.items()):
        for term, truth in (("middle", river.middle[:-1]), ("width", river.width[:-1]), ("sigma", river.sigma)):
            draws = fit.pooled(term)[:, index]
            assert (np.abs(draws.mean(axis=0) - truth) < 4 * draws.std(axis=0)).all()
            assert (draws.std(axis=0) < (0.2 if term == "sigma" else 0.1) * truth).all()
        assert fit.pooled("middle_mean")[:, index].mean() == pytest.approx([first.mean(), LAG_DAYS][index], abs=1)
        assert found.median[name].sum() == pytest.approx(river.expected[hidden].sum(), rel=0.25)
        lower, upper = np.quantile(found.draws[name], [0.025, 0.975], axis=0)
        assert river.counts[hidden].between(lower, upper).sum() >= 11


def known_history(middle_sd=3.0):
    """A hierarchy without doubt: A peaks on day 25, B runs 4 days (SD 1) behind it, and widths are 0.6 (SD 0.1)."""
    figures = {"middle_mean": [25, 4], "middle_sd": [middle_sd, 1], "width_mean": [0.6, 0.6], "width_sd": [0.1, 0.1]}
    draws = {name: np.tile(np.array(values, dtype=float), (4, 10, 1)) for name, values in figures.items()}
    coords = {"river": ["A", "B"], "first_day": ["06-23"], "largest_count": [1000, 1000]}
    return Fit(draws, Diagnostics(1.0, 4000, 0, 4000), coords=coords)


def counts_on(days, middle=29.0, height=6, sigma=0.3):
    level = height * FORMULAS["lognormal"](DAY, middle, 0.6)
    return pd.Series(np.expm1(np.random.default_rng(1).normal(level, sigma)).clip(0), DATES).iloc[days]


def test_this_years_curve_is_the_posterior_found_on_a_grid():
    counts = counts_on(slice(6, 22))
    found = predict_run(known_history(), counts={"A": counts}, days={"A": DATES}, curve=RunCurve(), seed=0).fit
    axes = {"middle": (15, 42, 55), "width": (0.3, 0.95, 50), "height": (4, 9, 100), "sigma": (0.08, 0.7, 30)}
    grid = dict(zip(axes, np.meshgrid(*(np.linspace(*axis) for axis in axes.values()), sparse=True), strict=True))
    profiles = [FORMULAS["lognormal"](day, grid["middle"], grid["width"]) for day in DAY[6:22]]
    squares = sum((np.log1p(count) - grid["height"] * at) ** 2 for count, at in zip(counts, profiles, strict=True))
    weight = stats.norm.pdf(grid["middle"], 25, 3) * stats.norm.pdf(grid["width"], 0.6, 0.1)
    weight = weight * np.exp(-squares / (2 * grid["sigma"] ** 2)) / grid["sigma"] ** len(counts)
    for name, values in grid.items():
        mean, square = ((weight * values**power).sum() / weight.sum() for power in (1, 2))
        draws, sd = found.pooled(name)[:, 0], np.sqrt(square - mean**2)
        assert (draws.mean(), draws.std()) == (pytest.approx(mean, abs=0.1 * sd), pytest.approx(sd, rel=0.08))


def test_a_river_with_few_days_takes_its_timing_from_its_sister():
    counts = {"A": counts_on(slice(None), middle=32, sigma=0.1), "B": counts_on(slice(10, 15), middle=36, sigma=0.1)}
    found = predict_run(known_history(), counts=counts, days={"B": DATES}, curve=RunCurve(), seed=0)
    assert found.fit.pooled("middle")[:, 1].mean() == pytest.approx(36, abs=1)


def test_three_counted_days_model_nothing_and_say_so():
    found = predict_run(
        known_history(), counts={"A": counts_on([20, 21, 22])}, days={"A": DATES[:9]}, curve=RunCurve(), seed=0
    )
    assert found.median["A"].isna().all()
    assert [str(note) for note in found.notes] == [
        "A: This year's counts say too little of the run's curve, so 9 days are not modelled."
    ]


def test_a_peak_that_the_first_few_days_cannot_bound_is_withheld():
    counts = {"A": pd.Series([0.0, 0, 0, 1], DATES[:4])}
    found = predict_run(known_history(), counts=counts, days={"A": DATES}, curve=RunCurve(), seed=0)
    assert np.isnan(found.median["A"].iloc[24])
    assert [(note.kind, note.code) for note in found.notes] == [("warning", "days-not-modelled")]


def test_a_season_of_zeros_converges_and_predicts_none():
    found = predict_run(
        known_history(), counts={"A": pd.Series(0.0, DATES[::2])}, days={"A": DATES}, curve=RunCurve(), seed=0
    )
    assert found.fit.diagnostics.converged
    assert found.median["A"].between(0, 0.1).all()


def test_priors_that_spoil_the_curve_draw_a_warning():
    asked = {"counts": {"A": counts_on(slice(None))}, "days": {"A": DATES}, "seed": 0}
    (note,) = predict_run(known_history(middle_sd=90), curve=RunCurve(), **asked).notes
    assert note.code == "run-peak-uncertain"
    wide = known_history()
    wide = replace(wide, draws=wide.draws | {"width_mean": 4 * wide.draws["width_mean"]})
    (note,) = predict_run(wide, curve=RunCurve("log-logistic", height_sd=4.47), **asked).notes
    assert note.code == "height-prior-too-narrow"
    assert "`curve_height_sd = 316`" in note.message


def test_a_history_with_no_counted_day_of_another_year_is_refused():
    history = pd.DataFrame({"year": [2023, 2024], "date": DATES[:2], "estimate": 5.0, "code": ["0", "v"]})
    with pytest.raises(InputError, match=r"^A: The daily history has no counted day"):
        fit_run_timing(histories={"A": history}, year=2024, curve=RunCurve(), seed=0)
