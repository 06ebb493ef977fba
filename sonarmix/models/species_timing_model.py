"""The hierarchy of species timing in NumPyro."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from sonarmix.arrays import FloatArray
from sonarmix.models.fit import Fit
from sonarmix.models.reparam import standardised
from sonarmix.models.sampling import Sampler, sample

_SAMPLER = Sampler(warmup=300, draws=1500, dense_mass=True, target_accept=0.9, most_lengths=6)
_MEAN_SD = 31.6
# Few years leave the SDs and correlations open, and their funnels need shorter steps.
_FEW_YEARS, _CAREFUL_SAMPLER = 12, replace(_SAMPLER, target_accept=0.97)


def _correlation_root(rivers: int) -> jax.Array:
    """Uniform over correlation matrices, which for two rivers is U(-1, 1)."""
    if rivers == 1:
        return jnp.ones((2, 1, 1))
    root = numpyro.sample("correlation_root", dist.LKJCholesky(rivers, 1.0).expand([2]))
    numpyro.deterministic("correlation", (root[:, :, None] * root[:, None]).sum(axis=-1))
    return root


def species_timing(
    x: FloatArray, first: FloatArray, both: FloatArray, guess: FloatArray, precision: FloatArray
) -> None:
    """Counts are by river, year and day. The intercepts and the slopes are two hierarchies of one form."""
    rivers = len(x)
    sd = numpyro.sample("sd", dist.Uniform(0, 10).expand([2, rivers]))
    weight = precision / (1 + precision * sd[..., None] ** 2) + 1e-12
    mean = standardised("mean_z", 0, _MEAN_SD, (weight * guess).sum(axis=-1) / weight.sum(axis=-1), weight.sum(axis=-1))
    numpyro.factor("mean_prior", dist.Normal(0, _MEAN_SD).log_prob(numpyro.deterministic("mean", mean)))
    root = (sd[..., None] * _correlation_root(rivers))[..., None]

    # A multivariate normal, taken one river at a time, each given those before it.
    terms: list[jax.Array] = []
    errors: list[jax.Array] = []
    for river in range(rivers):
        loc = mean[:, river, None] + sum(root[:, river, before] * error for before, error in enumerate(errors))
        scale = root[:, river, river]
        terms.append(standardised(f"z_{river}", loc, scale, guess[:, river], precision[:, river]))
        errors.append((terms[-1] - loc) / scale)
        numpyro.factor(f"prior_{river}", dist.Normal(loc, scale).log_prob(terms[-1]))
    intercept, slope = jnp.stack(terms, axis=1)
    log_odds = (
        numpyro.deterministic("intercept", intercept)[..., None] + numpyro.deterministic("slope", slope)[..., None] * x
    )
    numpyro.factor("counts", first * log_odds - both * jax.nn.softplus(log_odds))


def sample_species_timing(data: Mapping[str, FloatArray], seed: int) -> Fit:
    sampler = _CAREFUL_SAMPLER if data["x"].shape[1] < _FEW_YEARS else _SAMPLER
    return sample(species_timing, data, sampler=sampler, start={"sd": np.array([[1.0], [0.1]])}, seed=seed)
