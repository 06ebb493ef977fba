"""Coordinates in which NUTS finds the posterior round and free of funnels.

Each function samples a flat, unconstrained variable and maps it to a parameter, placed and scaled by a guess at that
parameter given the ones drawn before it. It then adds the parameter's own prior and the map's Jacobian. A guess
therefore changes how fast the sampler moves, and never the posterior.
"""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from sonarmix.stock.recruitment.inputs import Series

FREE = "_free"


def free(name: str, shape: tuple[int, ...]) -> Array:
    """Sample an unconstrained variable with a flat prior. Its site is dropped from the fit."""
    return numpyro.sample(name + FREE, dist.ImproperUniform(dist.constraints.real, (), shape))


def _with_prior(name: str, prior: dist.Distribution, value: Array, log_jacobian: ArrayLike) -> Array:
    """Add a value's prior and its map's Jacobian to the density, and record the value as `name`."""
    numpyro.factor(f"{name}_prior", jnp.sum(prior.log_prob(value) + log_jacobian))
    return numpyro.deterministic(name, value)


def near(name: str, prior: dist.Distribution, centre: Array, spread: Array) -> Array:
    """Sample a parameter in units of `spread` about `centre`."""
    return _with_prior(name, prior, centre + spread * free(name, centre.shape), jnp.log(spread))


def positive_near(name: str, prior: dist.Distribution, centre: Array, spread: Array) -> Array:
    """Sample a positive parameter in units of `spread` about `centre`. The prior is cut off at zero."""
    distance = 2 * (centre / spread + free(name, centre.shape))
    return _with_prior(
        name, prior, spread * jax.nn.softplus(distance) / 2, jnp.log(spread) + jax.nn.log_sigmoid(distance)
    )


def sd_of(name: str, precision_prior: dist.Gamma, squares: Array, count: ArrayLike) -> Array:
    """Sample a standard deviation whose prior is on the precision, guessed from a sum of squared residuals."""
    guess = (precision_prior.concentration + count / 2) / (precision_prior.rate + squares / 2)
    log_precision = jnp.log(guess) + free(name, guess.shape)
    numpyro.factor(f"{name}_prior", jnp.sum(precision_prior.log_prob(jnp.exp(log_precision)) + log_precision))
    return numpyro.deterministic(name, jnp.exp(-log_precision / 2))


def log_dirichlet(name: str, concentration: Array, counts: Array, exposure: Array) -> Array:
    """Sample the logs of Dirichlet shares, of which about `exposure * share` were seen as `counts`.

    The shares are gamma variables over their sum. Given the counts each is roughly gamma again, and the map from a
    standard normal follows that gamma's quantiles, both for a rare age (a long left tail) and for a huge concentration.
    """
    weight = concentration.sum(axis=-1, keepdims=True)
    shape = concentration + counts
    half = free(name, counts.shape) / (2 * jnp.sqrt(shape))
    root = jnp.sqrt(1 + half**2) + half
    log_root = jnp.log(root)
    log_gamma = jnp.log(shape / (weight + exposure)) + log_root + (1 - root**-2) / 2
    log_density = concentration * (jnp.log(weight) + log_gamma) - weight * jnp.exp(log_gamma) - gammaln(concentration)
    numpyro.factor(f"{name}_prior", jnp.sum(log_density - log_root - jnp.log(shape) / 2))
    return jax.nn.log_softmax(log_gamma)


def harvest_logit(name: str, beta_shape: float, available: Array, harvest: Series) -> Array:
    """Sample logits of harvest rates with a symmetric beta prior. Those of closed years are unused standard normals."""
    z = free(name, available.shape)
    softness = 0.15
    left_per_fish_caught = softness * jax.nn.softplus((available * jnp.exp(-harvest.log) - 1) / softness)
    # An unreported harvest has the prior's long tails, which a cubic draws in.
    logit = jnp.where(harvest.known, harvest.sd * z - jnp.log(left_per_fish_caught), 3 * z + z**3)
    log_prior = beta_shape * (jax.nn.log_sigmoid(logit) + jax.nn.log_sigmoid(-logit))
    log_jacobian = jnp.where(harvest.known, 0, jnp.log1p(z**2))
    numpyro.factor(f"{name}_prior", jnp.sum(jnp.where(harvest.closed, -(z**2) / 2, log_prior + log_jacobian)))
    return logit
