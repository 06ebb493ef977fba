"""A parameterisation for hierarchies in which some years have much data and others little or none."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike


def standardised(name: str, loc: ArrayLike, scale: ArrayLike, guess: ArrayLike, precision: ArrayLike) -> jax.Array:
    """Sample a value with a flat prior, in units of its approximate posterior. The caller adds the true prior.

    The approximation joins a prior N(loc, scale) to data that say `guess` with `precision`. Without data this is the
    non-centred form, and with many the centred one. Poor guesses cost time, and never change the posterior.
    """
    prior_precision = 1 / jnp.square(scale)
    variance = 1 / (prior_precision + precision)
    mean = variance * (prior_precision * loc + precision * guess)
    z = numpyro.sample(name, dist.Normal().expand(mean.shape).mask(False))
    numpyro.factor(f"{name}_jacobian", jnp.broadcast_to(jnp.log(variance) / 2, mean.shape))
    return mean + jnp.sqrt(variance) * z
