"""The hand-written gradients, the sampler and the Gaussian approximation, each against an independent calculation."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, ndtr

from sonarmix.inference.hmc import sample
from sonarmix.inference.variational import PASSAGE, SHARE, Counts, Gaussian, Sites, condition, settled_sites
from sonarmix.models.calibration import DEFAULT_CALIBRATION
from sonarmix.models.priors import shipped_length_priors
from sonarmix.models.recommended import seasons
from sonarmix.models.recommended.length_groups import LengthPriors, group_priors
from sonarmix.models.recommended.mixture import Kinds, Mixture, Posterior

DAYS, BINS = 4, 22


def central_differences(function, point, step=1e-5):
    return np.array(
        [(function(point + nudge) - function(point - nudge)) / (2 * step) for nudge in step * np.eye(len(point))]
    )


def random_mixture(species, rng):
    """Two lines, one of them with a range term, and three kinds of fish."""
    covariance = np.array(DEFAULT_CALIBRATION.covariance) + np.diag([0, 0, 1.5])
    ranged = replace(DEFAULT_CALIBRATION, range_slope_mm_per_m=2.0, covariance=covariance, range_span_m=(2, 20))
    shape = (species, 3)
    lengths = LengthPriors(
        rng.uniform(500, 850, shape), rng.uniform(5, 30, shape), rng.uniform(30, 90, shape),
        rng.uniform(0.1, 0.2, shape), rng.normal(size=(species, 2)), rng.uniform(0.3, 0.8, (species, 2)),
    )  # fmt: skip
    kinds = Kinds(np.array([0, 1, 1]), np.array([0.0, -4, 6]), np.array([1.0, -5, 7]), np.array([0.0, 20, 60]))
    odds = rng.normal(size=(species - 1, DAYS)), np.tril(rng.normal(0, 0.5, (species - 1, DAYS, DAYS)))
    fish = rng.poisson(1.0, (DAYS, 3, BINS)).astype(float)
    return Mixture(fish, 450.0, kinds, lengths, (DEFAULT_CALIBRATION, ranged), *odds)


@pytest.mark.parametrize("species", [1, 2, 3])
def test_the_mixtures_gradient_matches_finite_differences(species):
    rng = np.random.default_rng(species)
    posterior = Posterior(random_mixture(species, rng))
    points = rng.normal(size=(2, posterior.size))
    for point, gradient in zip(points, posterior.log_density(points)[1], strict=True):
        expected = central_differences(lambda free: posterior.log_density(free[None])[0][0], point)
        assert gradient == pytest.approx(expected, rel=1e-5, abs=1e-5)


def stretched_to_priors(mixture, free):
    """The parameters that standard normals stand for, written out from the stated priors, for two species."""
    z, lengths = iter(free), mixture.lengths

    def normals(*shape):
        return np.fromiter(z, float, int(np.prod(shape))).reshape(shape)

    def line_terms(line):
        terms = 3 if line.range_span_m else 2
        shift = np.linalg.cholesky(np.array(line.covariance)[:terms, :terms]) @ normals(3)[:terms]
        return np.array([line.intercept_mm, line.slope, line.range_slope_mm_per_m]) + np.pad(shift, (0, 3 - terms))

    p = SimpleNamespace(
        log_odds=mixture.odds_mean[0] + mixture.odds_root[0] @ normals(DAYS),
        mean_mm=stats.norm.ppf(ndtr(normals(2, 3)), lengths.mean_mm, lengths.mean_se_mm),
        sd_mm=stats.lognorm.ppf(ndtr(normals(2, 3)), lengths.log_sd_se, scale=lengths.sd_mm),
        group_log_odds=stats.norm.ppf(ndtr(normals(2, 2)), lengths.log_odds, lengths.log_odds_se),
        coefficients=[line_terms(line) for line in mixture.lines],
        # The log of an SD on n degrees of freedom has a variance of about 1 / 2n. The lines have 17 fish.
        sigma_mm=stats.lognorm.ppf(
            ndtr(normals(2)), np.array([2 * 15, 2 * 14]) ** -0.5, scale=mixture.lines[0].sigma_mm
        ),
        growth_per_10_m=stats.norm.ppf(ndtr(normals()), 0.1, 0.1),
        softness=stats.logistic.cdf(stats.norm.ppf(ndtr(normals()), -2.5, 1)),
    )
    assert next(z, None) is None
    return p


def test_the_mixtures_density_is_that_of_its_equations_with_the_cut_off_in_it():
    rng = np.random.default_rng(0)
    mixture = random_mixture(2, rng)
    posterior, kinds, lengths_mm = Posterior(mixture), mixture.kinds, 462.5 + 25 * np.arange(BINS)
    free = rng.normal(size=(1, posterior.size))
    p = stretched_to_priors(mixture, free[0])
    expected = -np.sum(free**2) / 2
    for day, kind in np.ndindex(DAYS, 3):
        intercept, slope, by_range = p.coefficients[kinds.line[kind]]
        error_mm = p.sigma_mm[kinds.line[kind]] * np.exp(p.growth_per_10_m * kinds.beyond_typical_m[kind] / 10)
        density = np.zeros(BINS)
        for species, share in enumerate([expit(p.log_odds[day]), expit(-p.log_odds[day])]):
            female, small = expit(p.group_log_odds[species])
            for group, part in enumerate([female, (1 - female) * small, (1 - female) * (1 - small)]):
                mean_mm = intercept + slope * p.mean_mm[species, group] + by_range * kinds.beyond_line_m[kind]
                sd_mm = np.linalg.norm([slope * p.sd_mm[species, group], error_mm, kinds.own_sd_mm[kind]])
                density += share * part * stats.norm.pdf(lengths_mm, mean_mm, sd_mm)
        marked = density * (1 - p.softness * np.exp((450 - lengths_mm) / 30))
        expected += mixture.fish[day, kind] @ np.log(marked / marked.sum())
    assert posterior.log_density(free)[0][0] == pytest.approx(expected)


def test_the_gradient_of_the_seasons_variation_matches_finite_differences():
    rng, points = np.random.default_rng(0), 2 * 12
    usual = seasons.vague_curve(rng.normal(3, 1, (2, 12)), (0.2, 0.2, 0.2), 0.1)
    years = [
        Sites(np.sort(rng.choice(points, 15, replace=False)), rng.normal(3, 1, 15), rng.uniform(0.05, 0.5, 15))
        for _ in range(3)
    ]
    departures, free = seasons._Departures(usual.mean, 2), rng.normal(0, 0.5, 15)
    expected = central_differences(
        lambda point: seasons._negative_log_posterior(point, years, usual, departures)[0], free
    )
    assert seasons._negative_log_posterior(free, years, usual, departures)[1] == pytest.approx(
        expected, rel=1e-5, abs=1e-6
    )


def test_the_sampler_recovers_a_skewed_and_correlated_posterior():
    """The logs of gamma variables, mixed by a matrix: every quantile is known."""
    shapes, mixing = np.array([2.0, 5, 40]), np.array([[1, 0, 0], [0.9, 0.3, 0], [-2, 1, 4]])

    def density(points):
        logs = points @ mixing.T
        return (shapes * logs - np.exp(logs)).sum(axis=1), (shapes - np.exp(logs)) @ mixing

    # One run may stop at 400 effective draws, which is too few for these tolerances.
    runs = [sample(density, 3, seed=seed) for seed in range(6)]
    assert all(diagnostics.converged for _, diagnostics in runs)
    draws = np.concatenate([draws for draws, _ in runs], axis=1)
    ranks = stats.gamma.cdf(np.exp(draws.reshape(-1, 3) @ mixing.T), shapes)
    for share, tolerance in ((0.025, 0.015), (0.25, 0.04), (0.5, 0.04), (0.75, 0.04), (0.975, 0.015)):
        assert (ranks < share).mean(axis=0) == pytest.approx([share] * 3, abs=tolerance)


def test_the_sampler_says_so_when_its_chains_cannot_mix():
    def barely_bounded(points):
        return -0.1 * np.log1p(points[:, 0] ** 2), -0.2 * points / (1 + points**2)

    assert not sample(barely_bounded, 1, seed=0)[1].converged


@pytest.mark.parametrize(
    ("scale", "mean", "count", "exposure"),
    [(PASSAGE, 2.5, 0, 100), (PASSAGE, 2.5, 3, 100), (PASSAGE, 2.5, 60, 100), (SHARE, 0.5, 2, 20)],
)
def test_the_gaussian_approximation_has_the_exact_posteriors_mean(scale, mean, count, exposure):
    process = np.linspace(-6, 9, 6001)
    # Passage is the fourth power of a quarter of the process, bent smoothly to 0 below 0. A share is logistic in it.
    expected = (np.log1p(np.exp(2 * process)) / 8) ** 4 if scale is PASSAGE else stats.logistic.cdf(process)
    likelihood = (
        stats.poisson.pmf(count, exposure * expected)
        if scale is PASSAGE
        else stats.binom.pmf(count, exposure, expected)
    )
    prior, counts = Gaussian(np.array([mean]), np.array([[0.6**2]])), Counts(np.array([count]), np.array([exposure]))
    belief = condition(prior, settled_sites(prior, counts, scale)[0])
    exact = np.average(expected, weights=likelihood * stats.norm.pdf(process, mean, 0.6))
    approximate = np.average(expected, weights=stats.norm.pdf(process, belief.mean[0], belief.covariance[0, 0] ** 0.5))
    assert exposure * approximate == pytest.approx(exposure * exact, abs=0.12)


def test_without_carcasses_small_and_large_males_make_up_the_males_prior():
    priors = shipped_length_priors("Salcha", 2025)
    none = pd.DataFrame({"year": [], "species": [], "sex": [], "length_mm": []})
    lengths, male = group_priors(priors, none, 2025), priors.iloc[0]
    shares = expit(lengths.log_odds[0, 1] * np.array([1, -1]))
    means_mm, sds_mm = lengths.mean_mm[0, 1:], lengths.sd_mm[0, 1:]
    assert shares @ means_mm == pytest.approx(male["mean_mm"])
    assert shares @ (sds_mm**2 + (means_mm - male["mean_mm"]) ** 2) == pytest.approx(male["sd_mm"] ** 2)


def test_a_year_of_many_jacks_among_the_carcasses_raises_the_prior_of_small_males():
    rng, errors = np.random.default_rng(0), []
    for _ in range(40):
        rows = [
            (year, "chinook", "male", length_mm)
            for year, jacks in {2021: 50, 2022: 90, 2023: 30, 2024: 60, 2025: 160}.items()
            for length_mm in [*rng.normal(540, 30, jacks), *rng.normal(820, 40, 200 - jacks)]
        ]
        carcasses = pd.DataFrame(rows, columns=["year", "species", "sex", "length_mm"])
        lengths = group_priors(shipped_length_priors("Salcha", 2025), carcasses, 2025)
        assert expit(lengths.log_odds[0, 1]) == pytest.approx(160 / 200, abs=0.03)
        assert (lengths.mean_se_mm[0, 1:] < 20).all()
        errors.append((lengths.mean_mm[0, 1:] - [540, 820]) / lengths.mean_se_mm[0, 1:])
    assert (np.mean(np.abs(errors) < 2, axis=0) >= 0.85).all()
