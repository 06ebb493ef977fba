"""Length priors from carcasses, species timing from tower counts, and the figures that ship."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from sonarmix.errors import InputError
from sonarmix.models.carcass_lengths import fit_lengths, length_priors
from sonarmix.models.plan.species_timing import fit_species_timing, timing_curve
from sonarmix.models.priors import LENGTH_COLUMNS, shipped_length_priors, shipped_species_timing


def normal_exactly(rng, mean, sd, size):
    """Normal draws adjusted to have exactly this mean and SD, so that only the fit's own error is left to test."""
    return mean + sd * stats.zscore(rng.normal(size=size), axis=-1)


def carcasses(river, species, sex, year_means, *, sd_mm, each_year, rng):
    """The last of `year_means` is that of 2024."""
    years = np.repeat(np.arange(2025 - len(year_means), 2025), each_year)
    length_mm = normal_exactly(rng, np.array(year_means)[:, None], sd_mm, (len(year_means), each_year)).ravel()
    return pd.DataFrame({"river": river, "species": species, "sex": sex, "year": years, "length_mm": length_mm})


def exact_prior(rows):
    """The mean and SD of 2024's mean, and of the SD among fish, from the fish's joint normal on a grid of both SDs."""
    years, centred = rows["year"].to_numpy(), rows["length_mm"].to_numpy() - 500
    between, within = (axis.ravel() for axis in np.meshgrid(np.arange(1, 100, 2.0), np.arange(20, 130, 2.0)))
    same_year = between[:, None, None] ** 2 * (years[:, None] == years)
    covariance = 100**2 + same_year + within[:, None, None] ** 2 * np.eye(len(years))
    precision = np.linalg.inv(covariance)
    weight = np.exp(-(np.linalg.slogdet(covariance)[1] + precision @ centred @ centred) / 2)
    weight /= weight.sum()
    with_fish = 100**2 + between[:, None] ** 2 * (years == 2024)
    mean = 500 + (with_fish * (precision @ centred)).sum(axis=1)
    variance = 100**2 + between**2 - np.einsum("gi,gij,gj->g", with_fish, precision, with_fish)
    spread = np.sqrt(weight @ (variance + mean**2) - (weight @ mean) ** 2)
    return [weight @ mean, spread, weight @ within, np.sqrt(weight @ within**2 - (weight @ within) ** 2)]


@pytest.fixture(scope="module")
def lengths():
    rng = np.random.default_rng(0)
    large = carcasses(
        "A/B", "chinook", "male", [*normal_exactly(rng, 700, 40, 39), 640], sd_mm=120, each_year=400, rng=rng
    )
    small = carcasses("C", "chum", "female", [560, 600, 520, 580, 610], sd_mm=50, each_year=6, rng=rng)
    lapsed = carcasses("C", "chum", "male", [560, 600, 520, 580, 610], sd_mm=50, each_year=8, rng=rng)[:-8]
    # Unsexed and impossibly short carcasses, and a group too small to show a spread, must change nothing.
    unusable = [small.assign(sex=None), small.assign(length_mm=57.0), small[:3].assign(species="coho")]
    rows = pd.concat([large, small, lapsed, *unusable], ignore_index=True)
    # Ten fits together bring the Monte Carlo error of a mean to about 0.1 mm.
    fits = [fit_lengths(carcasses=rows, year=2024, seed=seed) for seed in range(10)]
    assert all(fit.diagnostics.converged for fit in fits)
    draws = {name: np.concatenate([fit.draws[name] for fit in fits], axis=1) for name in fits[0].draws}
    fit = replace(fits[0], draws=draws)
    return fit, length_priors(fit).set_index(["river", "species", "sex"]), {"female": small, "male": lapsed}


def test_many_carcasses_give_back_this_years_mean_and_both_spreads(lengths):
    fit, priors, _ = lengths
    assert len(priors) == 3
    found = priors.loc["A/B", "chinook", "male"]
    assert found["mean_mm"] == pytest.approx(640, abs=15)
    assert found[["mean_se_mm", "sd_mm"]].tolist() == pytest.approx([120 / 400**0.5, 120], rel=0.03)
    assert fit.pooled("between_years_sd_mm")[:, 0].mean() == pytest.approx(40, abs=10)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_few_carcasses_or_none_this_year_give_the_exact_posterior(lengths, sex):
    _, priors, rows = lengths
    found, exact = priors.loc["C", "chum", sex][LENGTH_COLUMNS].tolist(), exact_prior(rows[sex])
    assert found[::2] == pytest.approx(exact[::2], abs=0.6)
    assert found[1::2] == pytest.approx(exact[1::2], rel=0.05)


def test_too_few_carcasses_are_refused(lengths):
    with pytest.raises(InputError, match="Give `length_priors`"):
        fit_lengths(carcasses=lengths[2]["male"][:4], year=2024, seed=0)


def tower_history(intercepts, slopes, rng):
    """Six hundred salmon a day for 30 days of each year up to 2024. `julian` runs two days behind the calendar."""
    tables, day = [], np.arange(190, 220)
    for year, intercept, slope in zip(range(2025 - len(slopes), 2025), intercepts, slopes, strict=True):
        chinook = rng.binomial(600, expit(intercept + slope * (day - 205)))
        dates = pd.to_datetime(day - 1, unit="D", origin=f"{year}-01-01")
        days = pd.DataFrame({"year": year, "date": dates, "julian": day - 2})
        tables += [days.assign(species="chinook", count=chinook), days.assign(species="chum", count=600 - chinook)]
    return pd.concat(tables, ignore_index=True)


def errors_in_sds(draws, truth):
    return (draws.mean(axis=0) - truth) / draws.std(axis=0)


def test_one_rivers_timing_is_recovered_on_either_calendar():
    rng = np.random.default_rng(1)
    intercepts, slopes = normal_exactly(rng, -0.3, 0.8, 12), normal_exactly(rng, -0.22, 0.04, 12)
    histories = {"A": tower_history(intercepts, slopes, rng)}
    for calendar, truth in (("true", intercepts), ("history", intercepts + 2 * slopes)):
        fit = fit_species_timing(histories=histories, year=2024, calendar=calendar, seed=0)
        assert fit.diagnostics.converged
        errors = np.append(
            *(errors_in_sds(fit.pooled(name)[:, 0], true) for name, true in (("intercept", truth), ("slope", slopes)))
        )
        # The 24 errors are standard normal: neither too large nor too small, but for 1 run in 2,000.
        assert 1e-4 < stats.chi2.cdf(errors @ errors, len(errors)) < 1 - 1e-4
        assert np.abs(errors).max() < 4.5
        assert timing_curve(fit, "A", 2024, "median") == pytest.approx((truth[-1], slopes[-1]), abs=0.15)
    assert np.abs(errors_in_sds(fit.pooled("sd")[..., 0], [0.8, 0.04])).max() < 3


def test_a_river_with_an_ignored_year_borrows_from_the_river_that_moves_with_it():
    rng = np.random.default_rng(2)
    # Three series with mean 0, SD 1 and no correlation at all in the past years.
    series = np.linalg.qr(normal_exactly(rng, 0, 1, (3, 15)).T)[0].T * 15**0.5
    shared, own, apart = np.column_stack([series * [[0.8], [0.2], [0.8]], [1.5, 0, 0]])
    intercepts = np.array([shared, shared - 0.5 + own, apart])
    slopes = rng.normal(-0.22, 0.04, (3, 16))
    # Were B's counts of 2024 used, they would put its intercept at -3.
    intercepts[1, -1] = -3
    histories = {river: tower_history(*terms, rng) for river, *terms in zip("ABC", intercepts, slopes, strict=True)}
    fit = fit_species_timing(histories=histories, year=2024, ignore_years={"B": [2024]}, seed=0)
    assert fit.diagnostics.converged
    errors = np.array([errors_in_sds(fit.pooled("intercept"), intercepts), errors_in_sds(fit.pooled("slope"), slopes)])[
        ..., :-1
    ]
    assert errors.std() == pytest.approx(1, abs=0.3)
    assert timing_curve(fit, "B", 2024, "mean")[0] == pytest.approx(1.0, abs=0.4)
    assert 0.15 < fit.pooled("intercept")[:, 1, -1].std() < 0.5
    with_b, with_c = fit.pooled("correlation")[:, 0, 0, 1:].mean(axis=0)
    assert with_b > 0.8 > 0.5 > abs(with_c)


def test_a_history_of_one_species_is_refused():
    history = tower_history([0], [-0.2], np.random.default_rng(0)).query("species == 'chum'")
    with pytest.raises(InputError, match=r"^A: .* counts of both chinook and chum"):
        fit_species_timing(histories={"A": history}, year=2024, seed=0)


@pytest.mark.parametrize("river", ["Chena", "Salcha"])
def test_the_shipped_figures_for_2024_are_the_agencys(reference_data, river):
    results = reference_data / "season-2024/agency-results"
    theirs = pd.read_csv(results / "length_priors.csv").query("river == @river")
    np.testing.assert_allclose(shipped_length_priors(river, 2024)[LENGTH_COLUMNS], theirs[LENGTH_COLUMNS], atol=2)
    timing = pd.read_csv(results / "species_timing.csv").query("variant == 'alt' and year == 2024 and river == @river")
    ours, theirs = shipped_species_timing(river, 2024), timing.iloc[0]
    assert ours.intercept == pytest.approx(theirs["a0_mean"], abs=theirs["a0_sd"] / 4)
    assert ours.slope == pytest.approx(theirs["a1_mean"], abs=theirs["a1_sd"] / 4)


def test_the_shipped_figures_are_less_sure_of_a_year_without_data():
    assert shipped_length_priors("Chena", 2030)["mean_se_mm"][0] > shipped_length_priors("Chena", 2024)["mean_se_mm"][0]
    assert shipped_species_timing("Chena", 2030).intercept_sd > shipped_species_timing("Chena", 2024).intercept_sd


def test_another_river_gets_the_mean_of_the_two_and_their_difference_as_further_doubt():
    chena, salcha, other = (shipped_length_priors(river, 2030).iloc[0] for river in ("Chena", "Salcha", "Kenai"))
    within = (chena["mean_se_mm"] ** 2 + salcha["mean_se_mm"] ** 2) / 2
    between = (chena["mean_mm"] - salcha["mean_mm"]) ** 2 / 2
    assert other["mean_mm"] == pytest.approx((chena["mean_mm"] + salcha["mean_mm"]) / 2)
    assert other["mean_se_mm"] ** 2 == pytest.approx(within + 1.5 * between)
