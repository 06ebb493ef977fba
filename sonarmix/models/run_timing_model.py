"""The hierarchy of run timing in NumPyro, with each year's height summed out."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from sonarmix.arrays import FloatArray
from sonarmix.models.fit import Fit
from sonarmix.models.reparam import standardised
from sonarmix.models.run_curves import (
    MAX_SIGMA,
    MIN_SIGMA,
    MIN_WIDTH,
    Observed,
    RunCurve,
    Shape,
    log_truncated_normal,
    sum_out_height,
)
from sonarmix.models.run_rough import Rough, RoughYears, rough_years
from sonarmix.models.sampling import Sampler, sample

_SAMPLER = Sampler(warmup=300, draws=1000, target_accept=0.9, most_lengths=6)


def _yearly(name: str, loc: ArrayLike, scale: jax.Array, low: float, rough: Rough) -> jax.Array:
    """N(loc, scale) above `low`, sampled as the log of its excess over `low`."""
    excess = (loc - low + jnp.sqrt((loc - low) ** 2 + 2 * scale**2)) / 2
    log_excess = standardised(name, jnp.log(excess), scale / jnp.hypot(excess, scale), *rough)
    value = low + jnp.exp(log_excess)
    numpyro.factor(f"{name}_prior", log_truncated_normal(value, loc, scale, low) + log_excess)
    return value


def _overall(name: str, prior: dist.Normal, between: jax.Array, low: float, rough: Rough) -> jax.Array:
    """The mean of such values over the years, above `low` too."""
    guess, precision = rough
    typical = jnp.exp((guess * precision).sum(axis=-1, keepdims=True) / precision.sum(axis=-1, keepdims=True))
    weight = precision / (1 + precision * between**2 / (typical**2 + between**2))
    total = weight.sum(axis=-1, keepdims=True)
    # Where the years scatter widely about a low mean, the truncation hides how low that mean is.
    blurred = 1 / (1 / total + (between**2 / (typical**2 + between**2)) ** 2)
    log_excess = standardised(
        name, jnp.log(typical), 2.0, (weight * guess).sum(axis=-1, keepdims=True) / total, blurred
    )
    value = low + jnp.exp(log_excess)
    numpyro.factor(f"{name}_prior", prior.log_prob(value) + log_excess)
    return value


def _middles(alone: Rough, given_width: Rough) -> jax.Array:
    """The first river's middle day in each year, and each other river's at a lag behind it."""
    others = len(alone.guess) - 1
    sd = numpyro.sample("first_sd", dist.Uniform(0, 100).expand([1, 1]))
    mean = _overall("first_mean", dist.Normal(25, 31.6), sd, 0, Rough(*(part[:1] for part in alone)))
    middle = _yearly("first_middle", mean, sd, 0, Rough(*(part[:1] for part in given_width)))
    if others:
        lag_sd = numpyro.sample("lag_sd", dist.Uniform(0, 10).expand([others, 1]))
        lag = numpyro.sample("lag", dist.Normal(0, 10).expand([others, 1]))
        later = _yearly("later_middle", middle + lag, lag_sd, 0, Rough(*(part[1:] for part in given_width)))
        mean, sd, middle = (jnp.concatenate(pair) for pair in ((mean, lag), (sd, lag_sd), (middle, later)))
    numpyro.deterministic("middle_mean", mean[:, 0])
    numpyro.deterministic("middle_sd", sd[:, 0])
    return numpyro.deterministic("middle", middle)


def _widths(rough: Rough) -> jax.Array:
    sd = numpyro.sample("width_between", dist.Uniform(0, 100).expand([len(rough.guess), 1]))
    mean = _overall("overall_width", dist.Normal(0.5, 31.6), sd, MIN_WIDTH, rough)
    numpyro.deterministic("width_mean", mean[:, 0])
    numpyro.deterministic("width_sd", sd[:, 0])
    return numpyro.deterministic("width", _yearly("yearly_width", mean, sd, MIN_WIDTH, rough))


def run_timing(
    observed: Observed, rough: RoughYears, height_sd: FloatArray, max_sigma: FloatArray, shape: Shape
) -> None:
    """value[river, year, day] ~ N(height * profile(day; middle, width), sigma), all four by river and year."""
    width = _widths(rough.width)
    sigma = numpyro.sample("sigma", dist.Uniform(MIN_SIGMA, max_sigma).expand(width.shape))
    middle = _middles(rough.middle, rough.middle_given(width, sigma))
    profile = RunCurve(shape).profile(observed.day, middle[..., None], width[..., None])
    log_likelihood, height, _ = sum_out_height(profile, observed, sigma, height_sd)
    numpyro.factor("counts", log_likelihood)
    numpyro.deterministic("height", height)


def sample_run_timing(observed: Observed, *, unit: FloatArray, curve: RunCurve, seed: int) -> Fit:
    by_river = [rough_years(Observed(observed.day, *own), curve) for own in zip(*observed[1:], strict=True)]
    rough = jax.tree.map(lambda *parts: np.stack(parts), *by_river)
    middle, width = (np.exp(np.median(part.guess, axis=-1, keepdims=True)) for part in (rough.middle, rough.width))
    start = {"first_sd": middle[:1] / 5, "width_between": width / 4, "sigma": rough.sigma + MIN_SIGMA}
    data = {"observed": observed, "rough": rough, "height_sd": curve.height_sd * unit, "max_sigma": MAX_SIGMA * unit}
    return sample(run_timing, data, options={"shape": curve.shape}, sampler=_SAMPLER, start=start, seed=seed)
