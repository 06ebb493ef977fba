"""A Gaussian process learnt from past seasons: the usual curve over the days, and how a year departs from it.

The same model serves daily passage and species shares. A year's curve on a river is the river's usual curve plus six
kinds of departure, each partly shared with the other rivers. Points run over rivers, and within a river over days. Some
years depart further than others, so each has its own scale, which makes the process a Student t one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import expit

from sonarmix.arrays import FloatArray
from sonarmix.inference.fit import Search
from sonarmix.inference.variational import Counts, Gaussian, Scale, Sites, condition, refined, settled_sites

DEPARTURES = ("level", "timing", "tilt", "weeks", "days", "one day")
TILT_DAYS = 15
_YEAR_DF = 10  # The Student t's degrees of freedom.
_MAX_ROUNDS = 100
_MAX_STEPS_A_ROUND = 60
# The hyperparameters have settled once a round's search can raise their log posterior by no more than this.
_SETTLED_GAIN = 0.05
# Round figures that hold where there is no history. They were fitted to no river.
_FREE_MEAN = np.log([0.5, 3, 0.4, 0.5, 0.35, 0.2, *[1] * 6, 10, 2, 2])
_FREE_SD = np.array([*[0.6] * 6, *[1.2] * 6, 0.4, 0.4, 0.6])


class Variation(NamedTuple):
    """Holds, for each of `DEPARTURES`, its SD and the share of its variance that rivers have in common.

    Timing is in days, and tilt is the change over `TILT_DAYS`. `memory_days` is how long the departures of weeks and
    of days last, and `dispersion` is that of the past counts.
    """

    sd: FloatArray
    shared: FloatArray
    memory_days: FloatArray
    dispersion: float

    @staticmethod
    def from_free(free: FloatArray) -> "Variation":
        """Transform the optimiser's 15 unconstrained numbers to their own scales."""
        return Variation(np.exp(free[:6]), expit(free[6:12]), np.exp(free[12:14]), 1 + float(np.exp(free[14])))


def _recent(levels: Mapping[int, float], year: int) -> float:
    """Sum the earlier levels: last year's counts for a half, the one before for a quarter, and so on."""
    return sum(level * 0.5 ** (year - earlier) for earlier, level in levels.items() if earlier < year)


@dataclass(frozen=True, eq=False)
class Seasons:
    """Holds what `learn_seasons` found, and gives the process in any year.

    `any_year` is the prior of a year of which nothing is known. `levels` say how far each past year stood above the
    usual curve, averaged over the points with `level_weights`. `search` is that for the `variation`.
    """

    scale: Scale
    variation: Variation
    any_year: Gaussian
    level_weights: FloatArray
    levels: dict[int, float]
    search: Search

    def prior(self, year: int) -> Gaussian:
        """Return the process before any count of `year`.

        Small runs follow small runs, so its level is regressed on that of the years just before.
        """
        mean, covariance = self.any_year
        if not self.levels:
            return self.any_year
        variance = self.level_weights @ covariance @ self.level_weights
        shape = covariance @ self.level_weights / variance
        recent = np.array([_recent(self.levels, past) for past in self.levels])
        # The prior variance in the divisor keeps a short history from finding a persistence that is not there.
        persistence = np.clip(recent @ list(self.levels.values()) / (recent @ recent + variance), 0, 1)
        explained = min(persistence**2 * np.mean(recent**2), variance / 2)
        return Gaussian(
            mean + shape * persistence * _recent(self.levels, year), covariance - explained * np.outer(shape, shape)
        )

    def posterior(self, year: int, counts: Counts) -> tuple[Gaussian, tuple[Search, ...]]:
        """Return the process given that year's counts, which also set its t scale, and the searches behind it."""
        prior = self.prior(year)
        sites, first = settled_sites(prior, counts, self.scale)
        residual, at_sites = sites.value - prior.mean[sites.points], prior.part(sites.points)
        misfit = residual @ np.linalg.solve(at_sites.covariance + np.diag(sites.variance), residual)
        t_scale = (_YEAR_DF + misfit) / (_YEAR_DF + len(residual) - 2)
        prior = Gaussian(prior.mean, t_scale * prior.covariance)
        sites, second = settled_sites(prior, counts, self.scale)
        worse = max(first, second, key=lambda search: (not search.settled, search.steps))
        return condition(prior, sites), (self.search, worse)


def _matern(lag: FloatArray) -> FloatArray:
    """Return the Matérn 3/2 correlation, at a lag in units of its range."""
    return (1 + 3**0.5 * lag) * np.exp(-(3**0.5) * lag)


class _Departures:
    """Builds the covariance of a year about the usual curve."""

    def __init__(self, usual: FloatArray, rivers: int) -> None:
        curves = usual.reshape(rivers, -1)
        days = np.arange(curves.shape[1])
        day, river = np.tile(days, rivers), np.repeat(np.arange(rivers), len(days))
        slope, tilt = np.ravel(np.gradient(curves, axis=1)), (day - day.mean()) / TILT_DAYS
        self.days, self.lag = days, np.abs(day[:, None] - day)
        self.apart = (river[:, None] != river).astype(float)
        self.outer = np.stack([np.outer(shape, shape) for shape in (np.ones_like(usual), slope, tilt)])

    def _shapes(self, variation: Variation) -> FloatArray:
        slow, quick = self.days / variation.memory_days[:, None]
        return np.concatenate([self.outer, np.stack([_matern(slow), np.exp(-quick), self.days == 0])[:, self.lag]])

    def covariance(self, variation: Variation) -> FloatArray:
        variance = variation.sd**2
        whole, own = np.tensordot([variance, variance * (1 - variation.shared)], self._shapes(variation), 1)
        return whole - self.apart * own

    def gradient(self, variation: Variation, by_covariance: FloatArray) -> FloatArray:
        """Turn a gradient by the covariance into one by the free parameters of the SDs, shares and memories."""
        variance, shared = variation.sd**2, variation.shared
        slow, quick = self.days / variation.memory_days[:, None]
        by_memory = np.stack([3 * slow**2 * np.exp(-(3**0.5) * slow), quick * np.exp(-quick)])[:, self.lag]
        weights = np.stack([by_covariance, by_covariance * self.apart])
        whole, apart = np.tensordot(weights, self._shapes(variation), ([1, 2], [1, 2]))
        memory_whole, memory_apart = np.tensordot(weights, by_memory, ([1, 2], [1, 2]))
        return np.concatenate(
            [
                2 * variance * (whole - (1 - shared) * apart),
                variance * shared * (1 - shared) * apart,
                variance[3:5] * (memory_whole - (1 - shared[3:5]) * memory_apart),
            ]
        )


def _inverse(covariance: FloatArray, sites: Sites, dispersion: float) -> tuple[FloatArray, float]:
    """Return the inverse and the log determinant of the covariance of one year's sites."""
    of_sites = covariance[sites.points][:, sites.points] + np.diag(dispersion * sites.variance)
    root, _ = lapack.dpotrf(of_sites, lower=True)
    inverse_root, _ = lapack.dtrtri(root, lower=True)
    return inverse_root.T @ inverse_root, 2 * float(np.log(np.diag(root)).sum())


def _usual_curve(vague: Gaussian, years: list[Sites], covariance: FloatArray, dispersion: float) -> Gaussian:
    """Estimate the usual curve by generalised least squares.

    Unlike a mean by date, that is not misled when the years seen on some dates were the big ones.
    """
    precision, pull = np.zeros_like(covariance), np.zeros(len(covariance))
    for sites in years:
        inverse, _ = _inverse(covariance, sites, dispersion)
        precision[np.ix_(sites.points, sites.points)] += inverse
        pull[sites.points] += inverse @ (sites.value - vague.mean[sites.points])
    left = np.linalg.solve(np.eye(len(pull)) + vague.covariance @ precision, vague.covariance)
    return Gaussian(vague.mean + left @ pull, (left + left.T) / 2)


def _negative_log_posterior(
    free: FloatArray, years: list[Sites], usual: Gaussian, departures: _Departures
) -> tuple[float, FloatArray]:
    """Return the objective for the variation, averaged over the usual curve's uncertainty, and its gradient."""
    variation = Variation.from_free(free)
    covariance = departures.covariance(variation)
    from_prior = (free - _FREE_MEAN) / _FREE_SD
    value, by_covariance, by_dispersion = from_prior @ from_prior / 2, np.zeros_like(covariance), 0.0
    for sites in years:
        inverse, log_determinant = _inverse(covariance, sites, variation.dispersion)
        residual = sites.value - usual.mean[sites.points]
        scatter = inverse @ (np.outer(residual, residual) + usual.covariance[sites.points][:, sites.points])
        degrees, misfit = _YEAR_DF + len(residual), _YEAR_DF + np.trace(scatter)
        value += (degrees * np.log(misfit) + log_determinant) / 2
        slope = (inverse - degrees / misfit * scatter @ inverse) / 2
        by_covariance[np.ix_(sites.points, sites.points)] += slope
        by_dispersion += np.diag(slope) @ sites.variance * (variation.dispersion - 1)
    return value, np.append(departures.gradient(variation, by_covariance), by_dispersion) + from_prior / _FREE_SD


def _resettled(sites: Sites, year: Gaussian, counts: Counts, scale: Scale, dispersion: float) -> Sites:
    """Refine one year's sites under a new prior. Their variances are kept without the dispersion."""
    sites = sites._replace(variance=sites.variance * dispersion)
    for _ in range(3):
        sites = refined(sites, year, replace(counts, dispersion=dispersion), scale)
    return sites._replace(variance=sites.variance / dispersion)


def _towards_mode(
    free: FloatArray, years: list[Sites], usual: Gaussian, departures: _Departures
) -> tuple[FloatArray, bool]:
    """Return the move from `free` to the mode of the variation, and whether it was as good as there already."""
    start, _ = _negative_log_posterior(free, years, usual, departures)

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = _negative_log_posterior(point, years, usual, departures)
        return value - start, gradient

    bounds = np.column_stack([_FREE_MEAN - 5 * _FREE_SD, _FREE_MEAN + 5 * _FREE_SD])
    found = minimize(loss, free, jac=True, bounds=bounds, options={"maxiter": _MAX_STEPS_A_ROUND, "ftol": 1e-3})
    return found.x - free, bool(found.nit < _MAX_STEPS_A_ROUND and -found.fun < _SETTLED_GAIN)


def _next_stride(stride: float, before: FloatArray, move: FloatArray) -> float:
    """Return how much of `move` to take, by Aitken's relaxation.

    Taken whole, the moves can swing for ever between much dispersion with smooth years and little with rough ones.
    """
    change = before - move
    return float(np.clip(stride * (before @ change) / (change @ change), 0.1, 1)) if change.any() else stride


def learn_seasons(history: Mapping[int, Counts], scale: Scale, vague: Gaussian, rivers: int) -> Seasons:
    """Fit the usual curve and the variation between years to the past counts, each in turn until they settle.

    `history` holds each year's counts at every point. `vague` is the prior of the usual curve (see `vague_curve`), and
    its points are those of `rivers` rivers.
    """
    history = {year: counts for year, counts in history.items() if len(counts.seen)}
    years = [counts.first_sites(scale) for counts in history.values()]
    free, usual = _FREE_MEAN, vague
    variation, departures = Variation.from_free(free), _Departures(vague.mean, rivers)
    rounds, settled, stride, before = 0, not years, 1.0, None
    while not settled and rounds < _MAX_ROUNDS:
        covariance = departures.covariance(variation)
        year = Gaussian(_usual_curve(vague, years, covariance, variation.dispersion).mean, covariance)
        years = [
            _resettled(sites, year, counts, scale, variation.dispersion)
            for sites, counts in zip(years, history.values(), strict=True)
        ]
        usual = _usual_curve(vague, years, covariance, variation.dispersion)
        departures = _Departures(usual.mean, rivers)
        move, settled = _towards_mode(free, years, usual, departures)
        stride = stride if before is None else _next_stride(stride, before, move)
        free, before, rounds = free + stride * move, move, rounds + 1
        variation = Variation.from_free(free)
    any_year = Gaussian(usual.mean, usual.covariance + departures.covariance(variation))
    spread = scale.moments(usual.mean)[2]
    weights = spread / spread.sum()
    beliefs = (condition(any_year, sites._replace(variance=sites.variance * variation.dispersion)) for sites in years)
    levels = {year: float(weights @ (belief.mean - usual.mean)) for year, belief in zip(history, beliefs, strict=True)}
    return Seasons(scale, variation, any_year, weights, levels, Search("the hyperparameters", rounds, settled))


def vague_curve(mean: FloatArray, trend_sd: tuple[float, float, float], wiggle_sd: float) -> Gaussian:
    """Return a weak prior for the usual curve about `mean`, which is shaped (river, day).

    It adds an unknown level, slope and bend over the season, with SDs `trend_sd`, and smooth wiggles.
    """
    rivers, days = mean.shape
    position = np.linspace(-1, 1, days)
    trends = np.array(trend_sd) * position[:, None] ** np.arange(3)
    lag = np.subtract.outer(np.arange(days), np.arange(days))
    of_river = trends @ trends.T + wiggle_sd**2 * np.exp(-0.5 * (lag / 10) ** 2)
    return Gaussian(mean.ravel(), np.kron((np.eye(rivers) + 1) / 2, of_river))
