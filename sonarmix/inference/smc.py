"""Sequential Monte Carlo for a few parameters, in NumPy: nothing to compile, and no starting values."""

from typing import Protocol

import numpy as np

from sonarmix.arrays import FloatArray, IntArray

_KEPT_SHARE = 0.5
_MOVES_PER_STAGE = 4
_MAX_MOVES = 200
_MAX_AUTOCORRELATION = 0.12
_PROPOSAL_DF = 5


class Hierarchy(Protocol):
    """Describes a model whose prior depends on one of many equally likely draws of an earlier fit.

    `points` are shaped (particle, parameter), and `earlier` holds the index of each particle's earlier draw. The
    likelihood does not depend on that draw.
    """

    earlier_draws: int

    def draw_prior(self, earlier: IntArray, rng: np.random.Generator) -> FloatArray: ...

    def log_prior(self, points: FloatArray, earlier: IntArray) -> FloatArray: ...

    def log_likelihood(self, points: FloatArray) -> FloatArray: ...


def _autocorrelation(before: FloatArray, after: FloatArray) -> float:
    """Return the largest correlation of a parameter's values before and after some moves."""
    return np.diagonal(np.corrcoef(before.T, after.T), offset=before.shape[1]).max()


class _Population:
    """Holds particles that follow prior x likelihood ** `power`, as the power rises from 0 to 1."""

    def __init__(self, model: Hierarchy, size: int, rng: np.random.Generator) -> None:
        self.model, self.rng, self.size = model, rng, size
        self.earlier = rng.integers(model.earlier_draws, size=size)
        self.points = model.draw_prior(self.earlier, rng)
        self.log_prior = model.log_prior(self.points, self.earlier)
        self.log_likelihood = model.log_likelihood(self.points)
        self.power = 0.0

    def temper(self) -> None:
        """Raise the power as far as keeps the effective sample size at half the particles, and resample."""
        centred = self.log_likelihood - self.log_likelihood.max()
        rise = 1 - self.power
        weight = np.exp(rise * centred)
        while weight.sum() ** 2 < _KEPT_SHARE * self.size * (weight**2).sum() and rise > 1e-12:
            rise *= 0.75
            weight = np.exp(rise * centred)
        self.power = 1.0 if rise == 1 - self.power else self.power + rise
        # Systematic resampling keeps relatives side by side, where the effective sample size can see them.
        marks = (np.arange(self.size) + self.rng.random()) / self.size
        kept = np.searchsorted(np.cumsum(weight) / weight.sum(), marks).clip(max=self.size - 1)
        self.points, self.earlier = self.points[kept], self.earlier[kept]
        self.log_prior, self.log_likelihood = self.log_prior[kept], self.log_likelihood[kept]

    def move(self, moves: int) -> None:
        """Take Metropolis steps: by turns a fresh point from a t fitted to the population, and a random walk."""
        mean = self.points.mean(axis=0)
        width = len(mean)
        root = np.linalg.cholesky(np.cov(self.points.T) + 1e-12 * np.eye(width))
        whiten = np.linalg.inv(root).T

        def log_t(points: FloatArray) -> FloatArray:
            distance = (((points - mean) @ whiten) ** 2).sum(axis=1)
            return -(_PROPOSAL_DF + width) / 2 * np.log1p(distance / _PROPOSAL_DF)

        for move in range(moves):
            step = self.rng.standard_normal(self.points.shape) @ root.T
            if move % 2 == 0:
                fresh = mean + step / np.sqrt(self.rng.chisquare(_PROPOSAL_DF, (self.size, 1)) / _PROPOSAL_DF)
                self._try_points(fresh, log_t(self.points) - log_t(fresh))
            else:
                self._try_points(self.points + step * self.rng.choice([0.5, 2], (self.size, 1)) / width**0.5, 0.0)
                self._try_earlier_draws()

    def settle(self) -> None:
        """Move until the particles barely correlate with where they stood, and then as long again."""
        before, moves = self.points.copy(), 0
        while moves < _MAX_MOVES and _autocorrelation(before, self.points) > _MAX_AUTOCORRELATION:
            self.move(_MOVES_PER_STAGE)
            moves += _MOVES_PER_STAGE
        self.move(moves)

    def _accepts(self, log_ratio: FloatArray) -> np.ndarray:
        return log_ratio > -self.rng.standard_exponential(self.size)

    def _try_points(self, points: FloatArray, log_correction: FloatArray | float) -> None:
        # A far proposal may overflow to NaN, which is never accepted.
        with np.errstate(all="ignore"):
            prior, likelihood = self.model.log_prior(points, self.earlier), self.model.log_likelihood(points)
            taken = self._accepts(
                prior - self.log_prior + self.power * (likelihood - self.log_likelihood) + log_correction
            )
        self.points[taken], self.log_prior[taken], self.log_likelihood[taken] = (
            points[taken],
            prior[taken],
            likelihood[taken],
        )

    def _try_earlier_draws(self) -> None:
        earlier = self.rng.integers(self.model.earlier_draws, size=self.size)
        prior = self.model.log_prior(self.points, earlier)
        taken = self._accepts(prior - self.log_prior)
        self.earlier[taken], self.log_prior[taken] = earlier[taken], prior[taken]


def posterior_points(model: Hierarchy, size: int, rng: np.random.Generator) -> FloatArray:
    """Draw the model's new parameters, shaped (size, parameter), by tempering from the prior to the posterior.

    The earlier fit's draws are updated along with them (Lunn et al. 2013; Del Moral 2006).
    """
    population = _Population(model, size, rng)
    while population.power < 1:
        population.temper()
        population.move(_MOVES_PER_STAGE)
    population.settle()
    return population.points
