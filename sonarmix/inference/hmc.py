"""Hamiltonian Monte Carlo for a nearly normal posterior, with all chains advanced in one array.

Whitened by its curvature, such a posterior takes a few steps a draw. Sampling it here is over before JAX
would have compiled it, which is what lets a camp's projection and a study of many seasons run in seconds.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from sonarmix.arrays import FloatArray
from sonarmix.inference.diagnostics import diagnose
from sonarmix.inference.fit import Diagnostics

# From points (row, parameter) to each one's log density and gradient.
Density = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

_CHAINS = 8
_BLOCKS = (300, 100, 100, 150, 200, 300, 450, 700, 1200)
_WARMUP = 30
_TARGET_ACCEPT = 0.85
_TRAVEL = (1.5, 2.8)  # In a standard normal, pi / 2 gives independent draws; curved ridges want more.
_MAX_STEPS = 60
_DIVERGENT_ENERGY = 1000


def _mode(density: Density, size: int) -> FloatArray:
    """Find the posterior's mode, starting from zero."""

    def downhill(point: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = density(point[None])
        return -value[0], -gradient[0]

    return minimize(downhill, np.zeros(size), jac=True, method="L-BFGS-B", bounds=[(-12, 12)] * size).x


def _curvature_root(density: Density, points: FloatArray) -> FloatArray:
    """Return the matrix that whitens the mean curvature at `points`.

    Priors are standard normal, so no direction is given a scale much over 1.
    """
    nudges = 1e-5 * np.eye(points.shape[1])
    gradients = density(points)[1]
    changes = [gradient - density(point + nudges)[1] for point, gradient in zip(points, gradients, strict=True)]
    curvature = np.mean(changes, axis=0) / 1e-5
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return vectors / np.sqrt(values.clip(0.7))


@dataclass
class _Chains:
    """Holds every chain's position, shaped (chain, parameter), and the step size and metric that they share."""

    density: Density
    root: FloatArray
    position: FloatArray
    rng: np.random.Generator
    step: float = 0.3
    divergences: int = 0

    def __post_init__(self) -> None:
        self.value, self.gradient = self.density(self.position)

    def advance(self) -> float:
        """Make one transition of every chain, and return the mean probability of acceptance."""
        momentum = self.rng.standard_normal(self.position.shape)
        energy = (momentum**2).sum(axis=1) / 2 - self.value
        position, value, gradient = self.position, self.value, self.gradient
        # An occasional short step lets a chain out of a narrow corner.
        step = self.step * self.rng.uniform(0.6, 1.2, (_CHAINS, 1))
        for _ in range(min(round(self.rng.uniform(*_TRAVEL) / self.step) or 1, _MAX_STEPS)):
            momentum = momentum + step / 2 * gradient @ self.root
            position = position + step * momentum @ self.root.T
            value, gradient = self.density(position)
            momentum = momentum + step / 2 * gradient @ self.root
        error = np.nan_to_num((momentum**2).sum(axis=1) / 2 - value - energy, nan=np.inf)
        accept = np.exp(-error.clip(0))
        moved = self.rng.random(_CHAINS) < accept
        self.position = np.where(moved[:, None], position, self.position)
        self.value, self.gradient = (
            np.where(moved, value, self.value),
            np.where(moved[:, None], gradient, self.gradient),
        )
        self.divergences += int((error > _DIVERGENT_ENERGY).sum())
        return float(accept.mean())

    def warm_up(self) -> None:
        """Tune the step size towards the target rate of acceptance."""
        for count in range(_WARMUP):
            self.step *= np.exp(3 * (self.advance() - _TARGET_ACCEPT) / (4 + count) ** 0.75)
        self.divergences = 0


def sample(density: Density, size: int, seed: int) -> tuple[FloatArray, Diagnostics]:
    """Draw from a density of `size` parameters until the chains converge or reach their limit.

    Returns the draws, shaped (chain, draw, parameter), and their diagnostics.
    """
    rng = np.random.default_rng(seed)
    # A wild trajectory may overflow; it is then rejected and counted as a divergence.
    with np.errstate(all="ignore"):
        mode = _mode(density, size)
        root = _curvature_root(density, mode[None])
        chains = _Chains(density, root, mode + rng.standard_normal((_CHAINS, size)) @ root.T, rng)
        chains.warm_up()
        # The mode can be an odd corner of the posterior; the chains now stand at typical points.
        chains.root = _curvature_root(density, chains.position)
        chains.warm_up()
        positions = []
        for block in _BLOCKS:
            for _ in range(block):
                chains.advance()
                positions.append(chains.position)
            draws = np.stack(positions, axis=1)
            diagnostics = diagnose([draws], chains.divergences)
            if diagnostics.converged:
                break
    return draws, diagnostics
