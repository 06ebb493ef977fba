"""A rough look at each year's curve on a grid. It places and scales the sampler's coordinates, and decides nothing."""

from typing import NamedTuple

import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.models.run_curves import MIN_SIGMA, MIN_WIDTH, Array, Observed, RunCurve

# A broad prior about the river's typical year keeps a thin year's moments finite, and is then divided out.
_MIDDLE_SD, _WIDTH_SD = 0.3, 0.8
# The ridge must hold far into the width's tails, or a chain that strays there sticks.
_RIDGE_WIDTH_SD, _RIDGE_DEGREE = 2.0, 4


class Rough(NamedTuple):
    """By year: a guess at the log of a value's excess over its lower limit, and the precision of that guess."""

    guess: Array
    precision: Array


class RoughYears(NamedTuple):
    """A year seen on one side of its peak ties the middle tightly to the width, along a curve.

    `ridge` holds the coefficients of two polynomials that follow it: for the middle's guess and log precision.
    """

    middle: Rough
    width: Rough
    ridge: Rough
    sigma: FloatArray

    def middle_given(self, width: Array, sigma: Array) -> Rough:
        xp = width.__array_namespace__()
        powers = _powers(width, self.width.guess)
        guess, log_precision = ((terms * powers).sum(axis=-1) for terms in self.ridge)
        return Rough(guess, xp.exp(log_precision) * (self.sigma / sigma) ** 2)


def _powers(width: Array, guess: Array) -> Array:
    """A polynomial's terms, in a bounded measure of how far the width is from its guess."""
    xp = width.__array_namespace__()
    typical = MIN_WIDTH + xp.exp(guess)
    away = (width - typical) / (width + typical)
    return xp.stack([away**power for power in range(_RIDGE_DEGREE + 1)], axis=-1)


def _on_grid(
    observed: Observed, curve: RunCurve, middles: FloatArray, widths: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The log likelihood and the squared error, by year, width and middle."""
    day, value, counted = observed
    profile = curve.profile(day[:, None, None], np.exp(middles), MIN_WIDTH + np.exp(widths)[:, None])
    n = counted.sum(axis=-1)[:, None, None]
    explained = np.tensordot(value, profile, 1) ** 2 / (np.tensordot(counted, profile**2, 1) + 1e-6)
    squared_error = np.maximum((value**2).sum(axis=-1)[:, None, None] - explained, 0) + (n + 1) * MIN_SIGMA**2
    return -np.maximum(n - 3, 0) / 2 * np.log(squared_error), squared_error


def _typical(observed: Observed, curve: RunCurve) -> tuple[float, float]:
    """The median over years of the best middle and width, on a grid that spans every run."""
    middles, widths = np.linspace(np.log(2), np.log(2 * len(observed.day)), 100), np.linspace(-4, 4, 50)
    squared_error = _on_grid(observed, curve, middles, widths)[1]
    days_with_fish = (observed.value > 0).sum(axis=-1)
    best = squared_error.reshape(len(squared_error), -1).argmin(axis=1)[2 * days_with_fish >= days_with_fish.max()]
    return np.median(middles[best % len(middles)]), np.median(widths[best // len(middles)])


def _moments(weight: FloatArray, axis: FloatArray, prior_mean: float, prior_sd: float) -> Rough:
    weight = (weight + 1e-300) / (weight + 1e-300).sum(axis=-1, keepdims=True)
    mean = weight @ axis
    variance = weight @ axis**2 - mean**2 + (axis[1] - axis[0]) ** 2 / 12
    precision = np.maximum(1 / variance - prior_sd**-2, 1e-2)
    return Rough(
        prior_mean + np.clip((mean - prior_mean) / (variance * precision), -3 * prior_sd, 3 * prior_sd), precision
    )


def _weights(log_weight: FloatArray) -> FloatArray:
    weight = np.exp(log_weight - log_weight.max(axis=(1, 2), keepdims=True))
    return weight / weight.sum(axis=(1, 2), keepdims=True)


def _ridge(given_width: Rough, powers: FloatArray, weight: FloatArray) -> Rough:
    """Weighted least squares in each year, through the middle's guess and log precision at each width."""
    weighted = (powers * weight[..., None] ** 0.5).mT
    solve = np.linalg.inv(weighted @ powers + np.diag([0] + [1e-5] * _RIDGE_DEGREE)) @ weighted
    return Rough(
        *(np.einsum("ytw,yw->yt", solve, fitted) for fitted in (given_width.guess, np.log(given_width.precision)))
    )


def rough_years(observed: Observed, curve: RunCurve) -> RoughYears:
    """For one river."""
    middle, width = _typical(observed, curve)
    middles, widths = middle + np.linspace(-1.2, 1.2, 241), width + np.linspace(-4, 3, 141)
    log_weight, squared_error = _on_grid(observed, curve, middles, widths)
    log_weight -= ((middles - middle) / _MIDDLE_SD) ** 2 / 2
    weight, broad = (
        _weights(log_weight - ((widths[:, None] - width) / sd) ** 2 / 2) for sd in (_WIDTH_SD, _RIDGE_WIDTH_SD)
    )
    rough_middle = _moments(weight.sum(axis=1), middles, middle, _MIDDLE_SD)
    rough_width = _moments(weight.sum(axis=2), widths, width, _WIDTH_SD)
    powers = _powers(MIN_WIDTH + np.exp(widths), rough_width.guess[:, None])
    ridge = _ridge(_moments(broad, middles, middle, _MIDDLE_SD), powers, broad.sum(axis=2))
    sigma = np.sqrt((weight * squared_error).sum(axis=(1, 2)) / np.maximum(observed.counted.sum(axis=-1), 1))
    return RoughYears(rough_middle, rough_width, ridge, sigma)
