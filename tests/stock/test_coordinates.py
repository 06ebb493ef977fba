"""A change of coordinates must leave the prior as it was, however poor the guess. Checked by quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats

from sonarmix.stock.recruitment import coordinates
from sonarmix.stock.recruitment.inputs import Series

LINE = np.linspace(-25, 25, 20_001)


def weighted_values(draw, points):
    def at(point):
        density, sites = log_density(lambda: numpyro.deterministic("value", draw()), (), {}, {"x_free": point})
        return sites["value"]["value"], density

    with jax.enable_x64(True), numpyro.validation_enabled(False):
        values, density = jax.device_get(jax.jit(jax.vmap(at))(points))
    weights = np.exp(density - density.max())
    return values, weights / weights.sum()


def harvest_rate(known):
    harvest = Series(log=np.log(300.0), sd=4.0, known=known, closed=False)
    return jax.nn.sigmoid(coordinates.harvest_logit("x", 0.1, jnp.array(1000.0), harvest))


@pytest.mark.parametrize(
    ("draw", "prior"),
    [
        (lambda: coordinates.near("x", dist.Normal(1, 2), jnp.array(4.0), jnp.array(0.7)), stats.norm(1, 2)),
        (
            lambda: coordinates.positive_near("x", dist.Normal(0, 2), jnp.array(-1.0), jnp.array(0.5)),
            stats.halfnorm(0, 2),
        ),
        (lambda: coordinates.sd_of("x", dist.Gamma(2, 3), jnp.array(5.0), 20) ** -2, stats.gamma(2, scale=1 / 3)),
        (lambda: harvest_rate(known=True), stats.beta(0.1, 0.1)),
        (lambda: harvest_rate(known=False), stats.beta(0.1, 0.1)),
    ],
)
def test_a_parameter_keeps_its_prior(draw, prior):
    values, weights = weighted_values(draw, LINE)
    shares = [0.1, 0.3, 0.5, 0.8]
    assert [weights[values < prior.ppf(share)].sum() for share in shares] == pytest.approx(shares, abs=0.004)


@pytest.mark.parametrize("concentration", [(0.2, 5.0), (3000.0, 1000.0)])
def test_maturity_shares_stay_dirichlet(concentration):
    def share():
        return jnp.exp(coordinates.log_dirichlet("x", jnp.array(concentration), jnp.array([1.0, 6]), jnp.array(9.0))[0])

    axis = np.linspace(-16, 16, 201)
    values, weights = weighted_values(share, np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2))
    mean = weights @ values
    assert (mean, weights @ (values - mean) ** 2) == pytest.approx(stats.beta(*concentration).stats(), rel=0.002)
