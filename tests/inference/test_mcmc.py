"""The sampler and its diagnostics."""

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_median
from scipy import signal, stats

from sonarmix.errors import InputError
from sonarmix.inference.diagnostics import convergence_notes, diagnose, ess_bulk, ess_tail, rhat
from sonarmix.inference.fit import Diagnostics
from sonarmix.inference.mcmc import Sampler, sample


def autoregressive(correlation, seed=0):
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=(4, 1001, 3)), axis=1)


CHAINS = {
    "independent": autoregressive(0),
    "slow": autoregressive(0.95),
    "antithetic": autoregressive(-0.4),
    "heavy-tailed": np.sinh(3 * autoregressive(0.5)),
    "one apart": autoregressive(0.3) + np.array([0, 0, 0, 1])[:, None, None],
    "one wider": autoregressive(0.3) * np.array([1, 1, 1, 3])[:, None, None],
    "drifting": autoregressive(0.3) + np.linspace(0, 2, 1001)[:, None],
}


@pytest.mark.parametrize("kind", CHAINS)
def test_the_diagnostics_are_arvizs(kind):
    draws = arviz.convert_to_dataset(CHAINS[kind])
    np.testing.assert_allclose(rhat(CHAINS[kind]), arviz.rhat(draws)["x"], atol=1e-4)
    np.testing.assert_allclose(ess_bulk(CHAINS[kind]), arviz.ess(draws)["x"], rtol=0.02)
    np.testing.assert_allclose(ess_tail(CHAINS[kind]), arviz.ess(draws, method="tail")["x"], rtol=0.05)


def test_chains_that_linger_in_one_tail_have_not_converged():
    draws = autoregressive(0)[..., :1]
    for chain in draws[..., 0]:
        # Each half of a chain makes all its visits to the lowest twentieth in one stay.
        for half in (chain[:500], chain[-500:]):
            low = half <= np.quantile(half, 0.05)
            half[:] = np.concatenate([half[low], half[~low]])
    assert ess_tail(draws) < 400
    assert [Diagnostics(1.0, 900, 0, 4000, tail).converged for tail in (ess_tail(draws).item(), 900)] == [False, True]


@pytest.mark.parametrize("kind", CHAINS)
def test_only_chains_that_agree_and_mix_have_converged(kind):
    found = diagnose([CHAINS["independent"], CHAINS[kind]])
    assert found.converged == (kind in ("independent", "antithetic", "heavy-tailed"))


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_stuck_or_broken_chain_has_not_converged(value):
    draws = autoregressive(0)
    draws[2, :, 1] = value
    assert not diagnose([draws]).converged


def test_a_few_divergences_are_worth_a_look_and_many_are_a_warning():
    kinds = [[note.kind for note in convergence_notes("x", Diagnostics(1.0, 900, n, 4000))] for n in (0, 3, 200)]
    assert kinds == [[], ["check"], ["warning"]]


def known(apart, successes):
    """A beta-binomial share, a tight ridge over very unequal scales, and a value with two modes `apart`."""
    share = numpyro.sample("share", dist.Beta(2, 3))
    numpyro.factor("trials", successes * jnp.log(share) + (20 - successes) * jnp.log1p(-share))
    first = numpyro.sample("first", dist.Normal(500, 100))
    numpyro.sample("second", dist.Normal(first / 1000, 0.01))
    split = numpyro.sample("split", dist.Normal().mask(False))
    numpyro.factor("modes", jnp.logaddexp(-50 * (split - apart / 2) ** 2, -50 * (split + apart / 2) ** 2))


def fit_known(apart=0.0, successes=4.0, seed=0, **settings):
    sampler = Sampler(dense_mass=True, **settings)
    return sample(known, {"apart": apart, "successes": successes}, sampler=sampler, seed=seed)


def test_the_draws_follow_a_posterior_known_in_closed_form():
    fit = fit_known(draws=4000)
    assert fit.diagnostics.converged
    ridge = fit.pooled("second") - fit.pooled("first") / 1000
    exact = [(fit.pooled("share"), stats.beta(6, 19)), (fit.pooled("first"), stats.norm(500, 100))]
    for draws, truth in [*exact, (ridge, stats.norm(0, 0.01))]:
        assert stats.kstest(draws, truth.cdf).statistic < 0.03
        assert draws.std() == pytest.approx(truth.std(), rel=0.05)


def years_of_counts(day, counts, ages):
    """A Poisson hierarchy with a funnel, a skewed SD, a slope tied to the intercept, and shares on a simplex."""
    mean, slope = numpyro.sample("line", dist.Normal(0, 3).expand([2]))
    sd = numpyro.sample("sd", dist.HalfNormal(1))
    year = numpyro.sample("year", dist.Normal().expand([len(counts)]))
    numpyro.sample("counts", dist.Poisson(jnp.exp(mean + slope * day + sd * year)), obs=counts)
    shares = numpyro.sample("shares", dist.Dirichlet(jnp.ones(3) * (1 + sd)))
    numpyro.factor("ages", ages @ jnp.log(shares))


YEARS = {"day": np.linspace(1, 3, 6), "counts": np.array([0, 4, 1, 7, 2, 9]), "ages": np.array([9.0, 3, 0])}


def as_columns(draws):
    return np.concatenate([np.atleast_3d(draws[name]) for name in ("line", "sd", "year", "shares")], axis=2)


@pytest.fixture(scope="module")
def stock_nuts():
    with jax.enable_x64(True):
        # From its usual wide start, NumPyro's chain is now and then thrown far out, and never comes back.
        kernel = NUTS(years_of_counts, target_accept_prob=0.95, dense_mass=True, init_strategy=init_to_median)
        mcmc = MCMC(kernel, num_warmup=1000, num_samples=24_000, progress_bar=False)
        mcmc.run(jax.random.key(np.random.default_rng(0).integers(2**31)), **YEARS)
        return as_columns(mcmc.get_samples(group_by_chain=True))


@pytest.mark.parametrize("dense_mass", [False, True])
def test_the_draws_agree_with_numpyros_own_nuts_within_monte_carlo_error(stock_nuts, dense_mass):
    sampler = Sampler(draws=6000, dense_mass=dense_mass, target_accept=0.95)
    ours = as_columns(sample(years_of_counts, YEARS, sampler=sampler, seed=0).draws)
    centre, scale = stock_nuts.mean(axis=(0, 1)), stock_nuts.std(axis=(0, 1))
    quantiles = np.quantile(stock_nuts, [0.025, 0.5, 0.975], axis=(0, 1))

    def estimates(draws):
        """Means, variances, three quantiles' ranks and neighbours' correlations, with their Monte Carlo variances."""
        z = (draws - centre) / scale
        values = np.concatenate([z, z**2, z * np.roll(z, 1, axis=2), *(draws < at for at in quantiles)], axis=2)
        size = effective_sample_size(values)
        assert size.min() > 1000, "the tolerance would be too wide to show anything"
        return values.mean(axis=(0, 1)), values.var(axis=(0, 1)) / size

    (found, variance), (expected, their_variance) = estimates(ours), estimates(stock_nuts)
    # Of 72 comparisons, one passes 4.5 standard errors by chance in 1 run of 2,000.
    assert np.abs((found - expected) / np.sqrt(variance + their_variance)).max() < 4.5


def test_a_seed_fixes_the_draws():
    first, again, other = (fit_known(seed=seed).draws["share"] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.isin(first, other).any()


def test_short_chains_run_on_from_where_they_were():
    # A hundred draws are worth 200 at the very most, so on any seed they ask for more than the two lengths allowed.
    short, long = (fit_known(draws=25, max_lengths=most) for most in (1, 2))
    assert (short.diagnostics.converged, long.diagnostics.draws) == (False, 2 * 4 * 25)
    np.testing.assert_array_equal(long.draws["share"][:, :25], short.draws["share"])


def test_chains_caught_in_two_modes_are_called_out_however_long_they_run():
    found = fit_known(apart=2.0, chains=20, draws=50, jitter=2.0, max_lengths=3).diagnostics
    (note, *_) = convergence_notes("Two modes", found)
    assert (note.kind, note.code) == ("warning", "not-converged")
    assert note.message.startswith("Two modes: THE FIT HAS NOT CONVERGED")
    assert found.max_rhat > 1.2


def test_data_with_no_probability_are_refused():
    with pytest.raises(InputError, match="no probability"):
        fit_known(successes=np.nan)
