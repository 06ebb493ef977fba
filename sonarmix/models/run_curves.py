"""The run-timing model's equations. They take NumPy or JAX arrays, so the history and this year share them."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import scipy.special

from sonarmix.arrays import FloatArray

Array = Any
Shape = Literal["lognormal", "extreme-value", "log-logistic"]
MIN_WIDTH = 0.16
MAX_SIGMA = 100.0
# A year of nothing but zeros would drive sigma to 0, where its likelihood has no bound.
MIN_SIGMA = 0.05


@dataclass(frozen=True)
class RunCurve:
    """The curve's shape, the scale on which it is fitted, and the prior SD of its height."""

    shape: Shape = "lognormal"
    scale: Literal["log", "count"] = "log"
    height_sd: float = 316.0

    def profile(self, day: Array, middle: Array, width: Array) -> Array:
        """The curve at height 1. The plan calls the middle mu, and the width b."""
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
        counts = np.maximum(counts, 0)
        return np.log1p(counts) if self.scale == "log" else counts

    def to_counts(self, values: FloatArray) -> FloatArray:
        # The cap, at 10^21 fish, only keeps a wild draw's square finite.
        return np.expm1(np.minimum(values, 50)) if self.scale == "log" else values

    def prior_unit(self, largest_count: float) -> float:
        """What multiplies the priors of the height and of sigma."""
        return 1.0 if self.scale == "log" else max(largest_count, 1.0)


class Observed(NamedTuple):
    """Counts on the curve's scale, with days on the last axis. A day that was not counted has 0 in both."""

    day: Array
    value: Array
    counted: Array


def run_day(dates: pd.DatetimeIndex, first_day: str) -> FloatArray:
    """Days numbered from 1 on `first_day` (month-day) of each date's year."""
    first = {year: pd.Timestamp(f"{year}-{first_day}") for year in dates.year.unique()}
    return np.asarray((dates - pd.DatetimeIndex(dates.year.map(first))).days + 1, dtype=float)


def _log_ndtr(z: Array) -> Array:
    """Exact where it is used, which is never far below 0. JAX's own is slow to compile."""
    if isinstance(z, np.ndarray):
        return np.log(scipy.special.ndtr(z) + 1e-12)
    import jax

    return jax.numpy.log((1 + jax.lax.erf(z / math.sqrt(2))) / 2 + 1e-12)


def log_truncated_normal(value: Array, loc: Array, scale: Array, low: float) -> Array:
    """Up to a constant, for a value that is known to lie above `low`."""
    return -(((value - loc) / scale) ** 2) / 2 - scale.__array_namespace__().log(scale) - _log_ndtr((loc - low) / scale)


def sum_out_height(profile: Array, observed: Observed, sigma: Array, height_sd: Array) -> tuple[Array, Array, Array]:
    """The log likelihood with the half-normal height summed out; then the height's loc and scale given the rest."""
    xp = profile.__array_namespace__()
    product = (profile * observed.value).sum(axis=-1)
    square = (profile**2 * observed.counted).sum(axis=-1) + (sigma / height_sd) ** 2
    loc, scale = product / square, sigma / xp.sqrt(square)
    squared_error = (observed.value**2).sum(axis=-1) - loc * product
    log_likelihood = -observed.counted.sum(axis=-1) * xp.log(sigma) - squared_error / (2 * sigma**2)
    return log_likelihood + xp.log(scale) + _log_ndtr(loc / scale), loc, scale
