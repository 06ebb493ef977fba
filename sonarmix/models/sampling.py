"""The NUTS driver behind every model: starting points, warm-up, chains in threads, and diagnostics."""

import math
import os
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, NamedTuple

import jax
import numpy as np

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.models import nuts
from sonarmix.models.diagnostics import diagnose
from sonarmix.models.fit import Diagnostics, Fit
from sonarmix.models.posterior import Data, Posterior, compiled, pack

_EARLY_WINDOWS, _EARLY_DEPTH = 2, 6
# A margin inside the limits of convergence. R-hat's excess over 1 falls, and the sample size grows, with length.
_SAFE_RHAT, _SAFE_ESS = 1.007, 800


@dataclass(frozen=True)
class Sampler:
    """`warmup` and `draws` are for each chain. Chains start up to `jitter` apart on the unconstrained scale.

    If the first `draws` leave little margin, the same chains run on, once, to at most `most_lengths` times as many.
    Nothing is restarted or thrown away.
    """

    warmup: int = 300
    draws: int = 1000
    chains: int = 4
    dense_mass: bool = False
    target_accept: float = 0.8
    jitter: float = 0.5
    most_lengths: int = 1


class _Stretch(NamedTuple):
    """Successive draws of one chain on the unconstrained scale."""

    positions: FloatArray
    gradients: FloatArray
    divergences: int


@dataclass
class _Chain:
    posterior: Posterior
    data: Data
    layout: Data
    rng: np.random.Generator
    point: nuts.Point
    log_step: float = np.log(0.1)

    def run(self, blocks: int, root: FloatArray, target_accept: float | None, depth: int = nuts.MAX_DEPTH) -> _Stretch:
        """Advance under the metric `root @ root.T`, tuning the step size if there is a target."""
        inverse = np.linalg.inv(root) if root.ndim == 2 else 1 / root
        position, potential, gradient = self.point
        point = nuts.Point(_times(position, inverse.T), np.float64(potential), _times(gradient, root))
        rate = target_accept is not None
        tuning = nuts.Tuning(
            *np.array([self.log_step, self.log_step, 0, 0, self.log_step + np.log(2), target_accept or 0, rate])
        )
        parts = []
        with jax.enable_x64(True):
            fixed = jax.device_put((self.data, self.layout, root))
            for _ in range(blocks):
                noise = nuts.block_noise(self.rng, len(position))
                (point, tuning), part = jax.device_get(self.posterior.advance(*fixed, point, tuning, depth, noise))
                parts.append(part)
        points, diverged = jax.tree.map(lambda *values: np.concatenate(values), *parts)
        positions, gradients = _times(points.position, root.T), _times(points.gradient, inverse)
        self.point = nuts.Point(positions[-1], point.potential, gradients[-1])
        self.log_step = float(tuning.mean_log_step)
        return _Stretch(positions, gradients, int(diverged.sum()))

    def begin(self, centre: FloatArray, jitter: float, root: FloatArray) -> None:
        """Start at a random point of finite density near the centre."""
        log_step = self.log_step
        for reach in jitter * 0.5 ** np.arange(12):
            # From a huge potential, a step of length zero is accepted, and so finds the potential and its gradient.
            self.point = nuts.Point(centre + self.rng.uniform(-reach, reach, len(centre)), 1e300, 0 * centre)
            self.log_step = -1000.0
            self.run(1, root, None, depth=1)
            if self.point.potential < 1e300 and np.isfinite(self.point.gradient).all():
                self.log_step = log_step
                return
        raise InputError("The model gives these data no probability. Check them for impossible values.")


def _times(rows: FloatArray, matrix: FloatArray) -> FloatArray:
    """A diagonal matrix is held as a vector."""
    return rows @ matrix if matrix.ndim == 2 else rows * matrix


def _power(matrix: FloatArray, exponent: float) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T


def _metric_root(stretches: list[_Stretch], dense: bool) -> FloatArray:
    """A root of the geometric mean of the draws' covariance and the gradients' precision.

    For a normal posterior that is the covariance exactly, so it takes far fewer draws than the covariance alone.
    """
    positions = np.concatenate([part.positions - part.positions.mean(axis=0) for part in stretches])
    gradients = np.concatenate([part.gradients - part.gradients.mean(axis=0) for part in stretches])
    scale = np.sqrt((positions.std(axis=0) + 1e-12) / (gradients.std(axis=0) + 1e-12))
    if not dense:
        # Gradients understate a long tail, so lean towards the draws' own spread once there are enough of them.
        return np.sqrt(scale * positions.std(axis=0) + 1e-24) if len(stretches[0].positions) >= 100 else scale
    positions, gradients = positions / scale, gradients * scale
    count, size = positions.shape
    # The ridge leaves directions that few draws have seen at their diagonal scale.
    ridge = np.eye(size) * (size / count) ** 2 * 0.1
    half = _power(gradients.T @ gradients / count + ridge, 0.5)
    inverse = np.linalg.inv(half)
    covariance = inverse @ _power(half @ (positions.T @ positions / count + ridge) @ half, 0.5) @ inverse
    return scale[:, None] * _power(covariance, 0.5)


def _windows(warmup: int) -> list[int]:
    """Blocks between updates of the metric. The last window only tunes the step size."""
    blocks = max(warmup // nuts.BLOCK, 4)
    last = max(blocks // 6, 1)
    windows = [1] * _EARLY_WINDOWS
    while (left := blocks - last - sum(windows)) > 0:
        size = 2 ** (len(windows) - _EARLY_WINDOWS)
        windows.append(size if left >= 3 * size else left)
    return [*windows, last]


def _warm_up(chains: list[_Chain], centre: FloatArray, sampler: Sampler, pool: Executor) -> FloatArray:
    """Start the chains, give them one step size, and return the metric that they learnt together."""

    def shaped(scale: FloatArray) -> FloatArray:
        return np.diag(scale) if sampler.dense_mass and scale.ndim == 1 else scale

    for chain in chains:
        chain.begin(centre, sampler.jitter, shaped(np.ones_like(centre)))
    root = shaped(np.maximum(np.mean([np.abs(chain.point.gradient) for chain in chains], axis=0), 1e-2) ** -0.5)
    windows = _windows(sampler.warmup)
    for index, blocks in enumerate(windows):
        early = index < _EARLY_WINDOWS
        depth = _EARLY_DEPTH if early else nuts.MAX_DEPTH
        stretches = list(pool.map(methodcaller("run", blocks, root, sampler.target_accept, depth), chains))
        if index < len(windows) - 1:
            root = shaped(_metric_root(stretches, sampler.dense_mass and not early))
    log_step = float(np.median([chain.log_step for chain in chains]))
    for chain in chains:
        chain.log_step = log_step
    return root


def _draw(chains: list[_Chain], root: FloatArray, draws: int, pool: Executor) -> tuple[dict[str, FloatArray], int]:
    """Every site's next draws, shaped (chain, draw, ...), and the divergences among them."""
    stretches = list(pool.map(methodcaller("run", -(-draws // nuts.BLOCK), root, None), chains))
    posterior, data, layout = chains[0].posterior, chains[0].data, chains[0].layout
    by_chain = [jax.device_get(posterior.values(data, layout, part.positions[:draws])) for part in stretches]
    return jax.tree.map(lambda *values: np.stack(values), *by_chain), sum(part.divergences for part in stretches)


def _diagnosed(draws: Mapping[str, FloatArray], divergences: int) -> Diagnostics:
    """A value that is the same in every draw has no R-hat. Chains start apart, so a stuck one is not hidden by this."""
    varying = [values[:, :, ~(np.ptp(values.astype(float), axis=(0, 1)) < 1e-12)] for values in draws.values()]
    return diagnose(varying, divergences)


def _lengths_needed(diagnostics: Diagnostics, most: int) -> int:
    """How many times as long the chains must be to clear the margin well. Stuck chains gain nothing by length."""
    if diagnostics.min_ess_bulk == 0:
        return 1
    shortfall = max(_SAFE_ESS / diagnostics.min_ess_bulk, (diagnostics.max_rhat - 1) / (_SAFE_RHAT - 1))
    return min(math.ceil(1.5 * shortfall), most) if shortfall > 1 else 1


def sample(
    model: Callable[..., None],
    data: Data,
    *,
    seed: int,
    sampler: Sampler = Sampler(),
    options: Mapping[str, Hashable] | None = None,
    start: Data | None = None,
    dims: dict[str, list[str]] | None = None,
    coords: dict[str, list[Any]] | None = None,
) -> Fit:
    """Draws of the sampled and deterministic sites of `model(**data, **options)`, in double precision.

    `data` holds arrays and numbers (or dicts and named tuples of them), which are traced: a model defined at module
    level compiles once for each set of `options` and of data shapes. Chains start around the values in `start`, else
    around each prior's mean. The diagnostics cover every site, less values that are constant.
    """
    posterior = compiled(model, tuple(sorted((options or {}).items())))
    data, start = jax.tree.map(np.asarray, (dict(data), dict(start or {})))
    with jax.enable_x64(True), ThreadPoolExecutor(min(sampler.chains, os.cpu_count() or 1)) as pool:
        layout = jax.device_get(posterior.centre(data, start))
        centre = pack(layout)
        chains = [
            _Chain(posterior, data, layout, rng, nuts.Point(centre, np.inf, centre))
            for rng in np.random.default_rng(seed).spawn(sampler.chains)
        ]
        root = _warm_up(chains, centre, sampler, pool)
        draws, divergences = _draw(chains, root, sampler.draws, pool)
        diagnostics = _diagnosed(draws, divergences)
        if (lengths := _lengths_needed(diagnostics, sampler.most_lengths)) > 1:
            more, diverged = zip(*(_draw(chains, root, sampler.draws, pool) for _ in range(lengths - 1)), strict=True)
            draws = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), draws, *more)
            diagnostics = _diagnosed(draws, divergences + sum(diverged))
    return Fit(draws, diagnostics, dims or {}, coords or {})
