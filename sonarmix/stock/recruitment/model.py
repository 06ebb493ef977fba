"""The state-space stock-recruit model and its priors, in NumPyro.

Broods run from (first year - oldest age) to (last year - youngest age).
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp, ndtr

from sonarmix.inference.fit import Fit
from sonarmix.inference.mcmc import Sampler, sample
from sonarmix.stock.recruitment.coordinates import FREE, free, harvest_logit, log_dirichlet, near, positive_near, sd_of
from sonarmix.stock.recruitment.inputs import FOLLOWS, Series, StockData

_VAGUE = 0.001
_FIRST_RESIDUAL_LIMIT = 3.0
_CHAINS = 4


def state_space(
    *,
    series: dict[str, Series],
    indices: Series,
    follows: Array,
    age_counts: Array,
    detection: Array | None,
    youngest: int,
    powered: tuple[int, ...],
    trending: bool,
) -> None:
    """State the model: broods' recruits return by age, pass two fisheries, and spawn the broods that follow.

    The arguments are the fields of `inputs.StockData`.
    """
    years, ages = age_counts.shape
    oldest = youngest + ages - 1
    log_recruits = free("recruitment", (years + ages - 1,))
    log_run_at_age = _by_return_year(log_recruits[:, None] + _log_maturity(log_recruits, age_counts, trending))
    log_run = logsumexp(log_run_at_age, axis=1)
    numpyro.factor("ages", jnp.sum(age_counts * (log_run_at_age - log_run[:, None])))

    log_below, log_inriver = _fishery("harvest_below", log_run, series["harvest_below"])
    log_above, log_spawners = _fishery("harvest_above", log_inriver, series["harvest_above"])
    if detection is None:
        detection = numpyro.sample("detection", dist.TruncatedNormal(0.5, 100, low=0.01, high=0.99))
    states = {
        "run": log_run,
        "inriver": log_inriver,
        "sonar": jnp.log(detection) + log_inriver,
        "escapement": log_spawners,
        "harvest_below": log_below,
        "harvest_above": log_above,
    }
    for name, seen in series.items():
        numpyro.factor(f"{name}_seen", jnp.sum(seen.known * dist.Normal(states[name], seen.sd).log_prob(seen.log)))
    if len(follows):
        _indices(indices, jnp.stack([states[name] for name in FOLLOWS])[follows], powered)

    _early_broods(log_recruits[:oldest])
    _ricker(log_recruits[oldest:], log_spawners[:-youngest])
    for name in ("run", "inriver", "escapement"):
        numpyro.deterministic(name, jnp.exp(states[name]))
    numpyro.deterministic("recruitment", jnp.exp(log_recruits))
    numpyro.deterministic("age_share", jnp.exp(log_run_at_age - log_run[:, None]))


def _by_return_year(by_brood: Array) -> Array:
    """Rearrange (brood, age) as (year of return, age)."""
    broods, ages = by_brood.shape
    return jnp.stack([by_brood[ages - 1 - age : broods - age, age] for age in range(ages)], axis=1)


def _by_brood(by_year: Array) -> Array:
    """Rearrange (year of return, age) as (brood, age). Cells that returned outside the years of data are 0."""
    ages = by_year.shape[1]
    return jnp.stack([jnp.pad(by_year[:, age], (ages - 1 - age, age)) for age in range(ages)], axis=1)


def _log_maturity(log_recruits: Array, age_counts: Array, trending: bool) -> Array:
    """Sample the logs of each brood's shares by age, which are Dirichlet(D pi).

    A trend turns pi about its value for the middle brood.
    """
    broods, ages = len(log_recruits), age_counts.shape[1]
    if ages == 1:
        return jnp.zeros((broods, 1))
    breaks = numpyro.sample("breaks", dist.Uniform(0, 1).expand([ages - 1]))
    pi = numpyro.deterministic("pi", jnp.append(breaks, 1) * jnp.append(1, jnp.cumprod(1 - breaks)))
    d = numpyro.deterministic("d", numpyro.sample("d_inverse_root", dist.Uniform(0, 1)) ** -2)
    if trending:
        trend = numpyro.sample("trend", dist.ZeroSumNormal(0.25, event_shape=(ages,)))
        pi = jax.nn.softmax(jnp.log(pi) + trend * (jnp.arange(broods)[:, None] - (broods - 1) / 2))
    recruits = jnp.exp(log_recruits)[:, None]
    sampled_share = age_counts.sum(axis=1) / _by_return_year(recruits * pi).sum(axis=1)
    exposure = recruits * _by_brood(jnp.broadcast_to(sampled_share[:, None], age_counts.shape))
    return log_dirichlet("maturity", d * pi, _by_brood(age_counts), exposure)


def _fishery(name: str, log_available: Array, harvest: Series) -> tuple[Array, Array]:
    """Sample the logs of the harvest and of the fish left, which are at least 1. A closed fishery takes nothing."""
    logit = harvest_logit(name, 0.1, jnp.exp(log_available), harvest)
    log_left = log_available + jnp.where(harvest.closed, 0, jax.nn.log_sigmoid(-logit))
    return log_available + jax.nn.log_sigmoid(logit), jnp.maximum(log_left, 0)


def _indices(indices: Series, log_followed: Array, powered: tuple[int, ...]) -> None:
    """Add the likelihood ln index ~ N(ln q + r ln abundance, sigma), with r = 1 unless the index is powered."""
    power = jnp.ones(len(log_followed))
    if powered:
        estimated = numpyro.sample("power", dist.TruncatedNormal(1, 1, low=0).expand([len(powered)]))
        power = power.at[np.array(powered)].set(estimated)
    log_ratio = indices.log - power[:, None] * log_followed
    count = indices.known.sum(axis=1)
    mean = jnp.sum(indices.known * log_ratio, axis=1) / count
    squares = jnp.sum(indices.known * (log_ratio - mean[:, None]) ** 2, axis=1)
    sigma = sd_of("sigma_index", dist.Gamma(_VAGUE, _VAGUE), squares, count - 1)
    ln_q = near("ln_q", dist.Normal(0, 100), mean, sigma / jnp.sqrt(count))
    numpyro.factor("indices", jnp.sum(indices.known * dist.Normal(ln_q[:, None], sigma[:, None]).log_prob(log_ratio)))


def _early_broods(log_recruits: Array) -> None:
    """Give a common lognormal prior to the broods whose parents spawned before the data begin."""
    count = len(log_recruits)
    sigma = sd_of("sigma_early", dist.Gamma(0.1, 0.1), count * log_recruits.var(), count - 1)
    mean = positive_near("mean_early", dist.Normal(0, 100), log_recruits.mean(), sigma / np.sqrt(count))
    numpyro.factor("early_broods", dist.Normal(mean, sigma).log_prob(log_recruits).sum())


def _ricker(log_recruits: Array, log_spawners: Array) -> None:
    """Add the Ricker curve, ln(R / S) = ln alpha - beta S + v, where v is AR(1)."""
    phi = numpyro.sample("phi", dist.TruncatedNormal(0, 100, low=-1, high=1))
    stationary = jnp.sqrt(1 - phi**2)

    def innovations(values: Array) -> Array:
        return jnp.append(stationary * values[0], values[1:] - phi * values[:-1])

    spawners, productivity = jnp.exp(log_spawners), log_recruits - log_spawners
    # Generalised least squares supplies the guesses.
    one, x, y = innovations(jnp.ones_like(spawners)), innovations(spawners), innovations(productivity)
    x_left, y_left = (values - one * (one @ values) / (one @ one) for values in (x, y))
    slope = (x_left @ y_left) / (x_left @ x_left)
    sigma = sd_of("sigma_w", dist.Gamma(_VAGUE, _VAGUE), jnp.sum((y_left - slope * x_left) ** 2), len(y) - 2)
    beta = positive_near("beta", dist.Normal(0, np.sqrt(10)), -slope, sigma / jnp.sqrt(x_left @ x_left))
    spread = (one @ one / sigma**2 + 3 / _FIRST_RESIDUAL_LIMIT**2) ** -0.5
    ln_alpha = positive_near("ln_alpha", dist.Normal(0, 1000), one @ (y + beta * x) / (one @ one), spread)

    residual = numpyro.deterministic("residual", productivity - ln_alpha + beta * spawners)
    numpyro.factor("ricker", dist.Normal(0, sigma).log_prob(innovations(residual)).sum() + jnp.log(stationary))
    # The residual before the first is stationary but cut off at the limit. Integrating it out leaves this ratio.
    given_first = _log_within_limit(phi * residual[0], sigma)
    numpyro.factor("first_residual", given_first - _log_within_limit(jnp.zeros(()), sigma / stationary))


def _log_within_limit(mean: Array, sd: Array) -> Array:
    """Return the log probability that N(mean, sd) lies within the first residual's limit."""
    distance = jnp.abs(mean)
    return jnp.log(ndtr((_FIRST_RESIDUAL_LIMIT - distance) / sd) - ndtr((-_FIRST_RESIDUAL_LIMIT - distance) / sd))


def fit_state_space(*, data: StockData, draws: int, seed: int) -> Fit:
    """Sample the model's posterior. `draws` is for all the chains together."""
    arrays = {name: getattr(data, name) for name in ("series", "indices", "follows", "age_counts", "detection")}
    fit = sample(
        state_space,
        arrays,
        options={"youngest": int(data.ages[0]), "powered": data.powered, "trending": data.trending},
        start={"recruitment" + FREE: np.log(data.typical_run), "d_inverse_root": 0.15},
        sampler=Sampler(
            warmup=500, draws=-(-draws // _CHAINS), chains=_CHAINS, dense_mass=True, target_accept=0.85, jitter=0.3
        ),
        seed=seed,
    )
    return Fit({name: values for name, values in fit.draws.items() if not name.endswith(FREE)}, fit.diagnostics)
