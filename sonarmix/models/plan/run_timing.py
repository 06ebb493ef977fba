"""Run timing in past years: a curve through each year's daily passage, in a hierarchy of years.

`run_timing_model` is the model and `fit_run_timing` fits it. Each year's height is summed out. `missing_days` carries
the fit over to this year, with the same curve and likelihood.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import scipy.special
from jax.typing import ArrayLike

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.inference.fit import Fit
from sonarmix.inference.mcmc import Sampler, sample
from sonarmix.inference.reparam import standardised
from sonarmix.models.priors import usable_days

Array = Any
Shape = Literal["lognormal", "extreme-value", "log-logistic"]
MIN_WIDTH = 0.16
MAX_SIGMA = 100.0
# A year of nothing but zeros would drive sigma to 0, where its likelihood has no bound.
MIN_SIGMA = 0.05
# A broad prior about the river's typical year keeps a thin year's moments finite, and is then divided out.
_MIDDLE_SD, _WIDTH_SD = 0.3, 0.8
# The ridge must hold far into the width's tails, or a chain that strays there sticks.
_RIDGE_WIDTH_SD, _RIDGE_DEGREE = 2.0, 4
_SAMPLER = Sampler(warmup=300, draws=1000, target_accept=0.9, max_lengths=6)
# The arrays of counts are padded to multiples of these.
_YEAR_STEP, _DAY_STEP = 8, 84


# The curve and its likelihood, for NumPy or JAX arrays


@dataclass(frozen=True)
class RunCurve:
    """Names the curve's shape, the scale on which it is fitted, and the prior SD of its height."""

    shape: Shape = "lognormal"
    scale: Literal["log", "count"] = "log"
    height_sd: float = 316.0

    def profile(self, day: Array, middle: Array, width: Array) -> Array:
        """Return the curve at height 1. The plan calls the middle mu, and the width b."""
        xp = middle.__array_namespace__()
        if self.shape == "extreme-value":
            u = xp.maximum((day - middle) / width, -30)
            return xp.exp(1 - u - xp.exp(-u))
        log_ratio = xp.log(day) - xp.log(middle)
        if self.shape == "lognormal":
            return xp.exp(log_ratio**2 * (-0.5 / width**2))
        odds = xp.exp(-xp.abs(width * log_ratio))
        return width / day * odds / (1 + odds) ** 2

    def from_counts(self, counts: FloatArray) -> FloatArray:
        """Put daily counts on the scale of the fit. Negative counts become 0."""
        counts = np.maximum(counts, 0)
        return np.log1p(counts) if self.scale == "log" else counts

    def to_counts(self, values: FloatArray) -> FloatArray:
        """Turn values on the scale of the fit back into fish."""
        # The cap, at 10^21 fish, only keeps a wild draw's square finite.
        return np.expm1(np.minimum(values, 50)) if self.scale == "log" else values

    def prior_unit(self, largest_count: float) -> float:
        """Return the factor on the priors of the height and of sigma: the largest count, or 1 on the log scale."""
        return 1.0 if self.scale == "log" else max(largest_count, 1.0)


class Observed(NamedTuple):
    """Holds counts on the curve's scale, days last. A day that was not counted has 0 in `value` and `counted`."""

    day: Array
    value: Array
    counted: Array


def run_day(dates: pd.DatetimeIndex, first_day: str) -> FloatArray:
    """Number the dates from 1 on `first_day` (month-day) of each date's year."""
    first = {year: pd.Timestamp(f"{year}-{first_day}") for year in dates.year.unique()}
    return np.asarray((dates - pd.DatetimeIndex(dates.year.map(first))).days + 1, dtype=float)


def _log_ndtr(z: Array) -> Array:
    """Return the log of the normal CDF, for z that is never far below 0. JAX's own is slow to compile."""
    if isinstance(z, np.ndarray):
        return np.log(scipy.special.ndtr(z) + 1e-12)
    return jnp.log((1 + jax.lax.erf(z / math.sqrt(2))) / 2 + 1e-12)


def log_truncated_normal(value: Array, loc: Array, scale: Array, low: float) -> Array:
    """Return the log density of N(loc, scale) cut off below `low`, up to a constant, for a value above `low`."""
    return -(((value - loc) / scale) ** 2) / 2 - scale.__array_namespace__().log(scale) - _log_ndtr((loc - low) / scale)


def sum_out_height(profile: Array, observed: Observed, sigma: Array, height_sd: Array) -> tuple[Array, Array, Array]:
    """Return the log likelihood with the half-normal height summed out, and the height's conditional loc and scale."""
    xp = profile.__array_namespace__()
    product = (profile * observed.value).sum(axis=-1)
    square = (profile**2 * observed.counted).sum(axis=-1) + (sigma / height_sd) ** 2
    loc, scale = product / square, sigma / xp.sqrt(square)
    squared_error = (observed.value**2).sum(axis=-1) - loc * product
    log_likelihood = -observed.counted.sum(axis=-1) * xp.log(sigma) - squared_error / (2 * sigma**2)
    return log_likelihood + xp.log(scale) + _log_ndtr(loc / scale), loc, scale


# Initial values, from each year's curve on a grid. They place and scale the sampler's coordinates, and decide nothing.


class _Guess(NamedTuple):
    """Holds, by year, a guess at the log of a value's excess over its lower limit, and that guess's precision."""

    guess: Array
    precision: Array


class _InitialValues(NamedTuple):
    """Holds the guesses at each year's middle, width and sigma.

    A year seen on one side of its peak ties the middle tightly to the width, along a curve. `ridge` holds the
    coefficients of two polynomials that follow it: for the middle's guess and its log precision.
    """

    middle: _Guess
    width: _Guess
    ridge: _Guess
    sigma: FloatArray

    def middle_given(self, width: Array, sigma: Array) -> _Guess:
        """Guess each year's middle, given its width and sigma."""
        xp = width.__array_namespace__()
        powers = _powers(width, self.width.guess)
        guess, log_precision = ((terms * powers).sum(axis=-1) for terms in self.ridge)
        return _Guess(guess, xp.exp(log_precision) * (self.sigma / sigma) ** 2)


def _powers(width: Array, guess: Array) -> Array:
    """Return a polynomial's terms, in a bounded measure of how far the width is from its guess."""
    xp = width.__array_namespace__()
    typical = MIN_WIDTH + xp.exp(guess)
    away = (width - typical) / (width + typical)
    return xp.stack([away**power for power in range(_RIDGE_DEGREE + 1)], axis=-1)


def _on_grid(
    observed: Observed, curve: RunCurve, middles: FloatArray, widths: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the log likelihood and the squared error, shaped (year, width, middle)."""
    day, value, counted = observed
    profile = curve.profile(day[:, None, None], np.exp(middles), MIN_WIDTH + np.exp(widths)[:, None])
    n = counted.sum(axis=-1)[:, None, None]
    explained = np.tensordot(value, profile, 1) ** 2 / (np.tensordot(counted, profile**2, 1) + 1e-6)
    squared_error = np.maximum((value**2).sum(axis=-1)[:, None, None] - explained, 0) + (n + 1) * MIN_SIGMA**2
    return -np.maximum(n - 3, 0) / 2 * np.log(squared_error), squared_error


def _typical(observed: Observed, curve: RunCurve) -> tuple[float, float]:
    """Return the median over years of the best middle and width, on a grid that spans every run."""
    middles, widths = np.linspace(np.log(2), np.log(2 * len(observed.day)), 100), np.linspace(-4, 4, 50)
    squared_error = _on_grid(observed, curve, middles, widths)[1]
    days_with_fish = (observed.value > 0).sum(axis=-1)
    best = squared_error.reshape(len(squared_error), -1).argmin(axis=1)[2 * days_with_fish >= days_with_fish.max()]
    return np.median(middles[best % len(middles)]), np.median(widths[best // len(middles)])


def _moments(weight: FloatArray, axis: FloatArray, prior_mean: float, prior_sd: float) -> _Guess:
    """Return the mean and precision of weights along a grid's axis, with the broad prior divided out."""
    weight = (weight + 1e-300) / (weight + 1e-300).sum(axis=-1, keepdims=True)
    mean = weight @ axis
    variance = weight @ axis**2 - mean**2 + (axis[1] - axis[0]) ** 2 / 12
    precision = np.maximum(1 / variance - prior_sd**-2, 1e-2)
    return _Guess(
        prior_mean + np.clip((mean - prior_mean) / (variance * precision), -3 * prior_sd, 3 * prior_sd), precision
    )


def _weights(log_weight: FloatArray) -> FloatArray:
    """Turn log weights into weights that sum to 1 over each year's grid."""
    weight = np.exp(log_weight - log_weight.max(axis=(1, 2), keepdims=True))
    return weight / weight.sum(axis=(1, 2), keepdims=True)


def _ridge(given_width: _Guess, powers: FloatArray, weight: FloatArray) -> _Guess:
    """Fit each year's polynomials to the middle's guess and log precision at each width, by weighted least squares."""
    weighted = (powers * weight[..., None] ** 0.5).mT
    solve = np.linalg.inv(weighted @ powers + np.diag([0] + [1e-5] * _RIDGE_DEGREE)) @ weighted
    return _Guess(
        *(np.einsum("ytw,yw->yt", solve, fitted) for fitted in (given_width.guess, np.log(given_width.precision)))
    )


def _initial_values(observed: Observed, curve: RunCurve) -> _InitialValues:
    """Guess the parameters of each of one river's years."""
    middle, width = _typical(observed, curve)
    middles, widths = middle + np.linspace(-1.2, 1.2, 241), width + np.linspace(-4, 3, 141)
    log_weight, squared_error = _on_grid(observed, curve, middles, widths)
    log_weight -= ((middles - middle) / _MIDDLE_SD) ** 2 / 2
    weight, broad = (
        _weights(log_weight - ((widths[:, None] - width) / sd) ** 2 / 2) for sd in (_WIDTH_SD, _RIDGE_WIDTH_SD)
    )
    middle_guess = _moments(weight.sum(axis=1), middles, middle, _MIDDLE_SD)
    width_guess = _moments(weight.sum(axis=2), widths, width, _WIDTH_SD)
    powers = _powers(MIN_WIDTH + np.exp(widths), width_guess.guess[:, None])
    ridge = _ridge(_moments(broad, middles, middle, _MIDDLE_SD), powers, broad.sum(axis=2))
    sigma = np.sqrt((weight * squared_error).sum(axis=(1, 2)) / np.maximum(observed.counted.sum(axis=-1), 1))
    return _InitialValues(middle_guess, width_guess, ridge, sigma)


# The hierarchy of years, in NumPyro


def _yearly(name: str, loc: ArrayLike, scale: jax.Array, low: float, initial: _Guess) -> jax.Array:
    """Sample a value for each year from N(loc, scale) above `low`, as the log of its excess over `low`."""
    excess = (loc - low + jnp.sqrt((loc - low) ** 2 + 2 * scale**2)) / 2
    log_excess = standardised(name, jnp.log(excess), scale / jnp.hypot(excess, scale), *initial)
    value = low + jnp.exp(log_excess)
    numpyro.factor(f"{name}_prior", log_truncated_normal(value, loc, scale, low) + log_excess)
    return value


def _overall(name: str, prior: dist.Normal, between: jax.Array, low: float, initial: _Guess) -> jax.Array:
    """Sample the mean of such yearly values, which lies above `low` too."""
    guess, precision = initial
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


def _middles(alone: _Guess, given_width: _Guess) -> jax.Array:
    """Sample the first river's middle day in each year, and each other river's at a lag behind it."""
    others = len(alone.guess) - 1
    sd = numpyro.sample("first_sd", dist.Uniform(0, 100).expand([1, 1]))
    mean = _overall("first_mean", dist.Normal(25, 31.6), sd, 0, _Guess(*(part[:1] for part in alone)))
    middle = _yearly("first_middle", mean, sd, 0, _Guess(*(part[:1] for part in given_width)))
    if others:
        lag_sd = numpyro.sample("lag_sd", dist.Uniform(0, 10).expand([others, 1]))
        lag = numpyro.sample("lag", dist.Normal(0, 10).expand([others, 1]))
        later = _yearly("later_middle", middle + lag, lag_sd, 0, _Guess(*(part[1:] for part in given_width)))
        mean, sd, middle = (jnp.concatenate(pair) for pair in ((mean, lag), (sd, lag_sd), (middle, later)))
    numpyro.deterministic("middle_mean", mean[:, 0])
    numpyro.deterministic("middle_sd", sd[:, 0])
    return numpyro.deterministic("middle", middle)


def _widths(initial: _Guess) -> jax.Array:
    """Sample each river's width in each year, and the widths' mean and SD."""
    sd = numpyro.sample("width_between", dist.Uniform(0, 100).expand([len(initial.guess), 1]))
    mean = _overall("overall_width", dist.Normal(0.5, 31.6), sd, MIN_WIDTH, initial)
    numpyro.deterministic("width_mean", mean[:, 0])
    numpyro.deterministic("width_sd", sd[:, 0])
    return numpyro.deterministic("width", _yearly("yearly_width", mean, sd, MIN_WIDTH, initial))


def run_timing_model(
    observed: Observed, initial: _InitialValues, height_sd: FloatArray, max_sigma: FloatArray, shape: Shape
) -> None:
    """State the model in NumPyro: value[river, year, day] ~ N(height * profile(day; middle, width), sigma).

    All four parameters are by river and year.
    """
    width = _widths(initial.width)
    sigma = numpyro.sample("sigma", dist.Uniform(MIN_SIGMA, max_sigma).expand(width.shape))
    middle = _middles(initial.middle, initial.middle_given(width, sigma))
    profile = RunCurve(shape).profile(observed.day, middle[..., None], width[..., None])
    log_likelihood, height, _ = sum_out_height(profile, observed, sigma, height_sd)
    numpyro.factor("counts", log_likelihood)
    numpyro.deterministic("height", height)


def _sample(observed: Observed, *, unit: FloatArray, curve: RunCurve, seed: int) -> Fit:
    by_river = [_initial_values(Observed(observed.day, *own), curve) for own in zip(*observed[1:], strict=True)]
    initial = jax.tree.map(lambda *parts: np.stack(parts), *by_river)
    middle, width = (np.exp(np.median(part.guess, axis=-1, keepdims=True)) for part in (initial.middle, initial.width))
    start = {"first_sd": middle[:1] / 5, "width_between": width / 4, "sigma": initial.sigma + MIN_SIGMA}
    data = {
        "observed": observed,
        "initial": initial,
        "height_sd": curve.height_sd * unit,
        "max_sigma": MAX_SIGMA * unit,
    }
    return sample(run_timing_model, data, options={"shape": curve.shape}, sampler=_SAMPLER, start=start, seed=seed)


def fit_run_timing(*, histories: Mapping[str, pd.DataFrame], year: int, curve: RunCurve, seed: int) -> Fit:
    """Fit one species' run in every year but `year`. Several rivers are linked, each to the first.

    `histories` holds that species' rows of `schemas.DAILY_HISTORY`, by river. Day 1 is the first date that any has a
    row for.

    Returns draws of `middle`, `width`, `height` and `sigma` by river and year, and of the middle's and width's mean and
    SD by river. For a later river, `middle_mean` and `middle_sd` describe its lag behind the first. `height` is the loc
    of its conditional posterior, and 0 in a year without counts.
    """

    rows = {river: usable_days(history, year) for river, history in histories.items()}
    for river, usable in rows.items():
        if usable.empty:
            raise InputError(
                "The daily history has no counted day of another year. Add some, or remove it.", place=river
            )
    first_day = min(history["date"].dt.strftime("%m-%d").min() for history in histories.values()).replace(
        "02-29", "02-28"
    )
    years = sorted({int(past) for usable in rows.values() for past in usable["year"]})
    days = [run_day(pd.DatetimeIndex(usable["date"]), first_day).astype(int) for usable in rows.values()]
    # Uncounted days and years change nothing, and padding with them lets every river and species share one compilation.
    size = -(-len(years) // _YEAR_STEP) * _YEAR_STEP, -(-max(day.max() for day in days) // _DAY_STEP) * _DAY_STEP
    value, counted = np.zeros((2, len(rows), *size))
    for index, usable in enumerate(rows.values()):
        at = (index, np.searchsorted(years, usable["year"]), days[index] - 1)
        value[at], counted[at] = curve.from_counts(usable["estimate"].to_numpy(dtype=float)), 1
    largest = [float(usable["estimate"].max()) for usable in rows.values()]
    unit = np.array([[curve.prior_unit(count)] for count in largest])
    observed = Observed(np.arange(1.0, value.shape[-1] + 1), value, counted)
    fit = _sample(observed, unit=unit, curve=curve, seed=seed)

    dims = {name: ["river", "year"] for name in ("middle", "width", "height", "sigma")}
    draws = {name: fit.draws[name][..., : len(years)] for name in dims}
    for name in ("middle_mean", "middle_sd", "width_mean", "width_sd"):
        dims[name], draws[name] = ["river"], fit.draws[name]
    coords: dict[str, list] = {"river": list(rows), "year": years, "first_day": [first_day], "largest_count": largest}
    return Fit(draws, fit.diagnostics, dims, coords)
