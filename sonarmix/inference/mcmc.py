"""The No-U-Turn sampler (NUTS) that fits every NumPyro model. `sample` is the way in.

NumPyro builds each trajectory. Starting points, warm-up and running the chains in threads are done here, in NumPy, so
that only one short block of transitions is compiled, once for each model and shape of data. That rests on NumPyro's
internals (`hmc_util`), so its version is capped and the tests compare the draws with its own NUTS.
"""

import functools
import math
import os
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import hmc_util
from numpyro.infer.util import potential_energy

from sonarmix.arrays import FloatArray
from sonarmix.errors import InputError
from sonarmix.inference.diagnostics import diagnose
from sonarmix.inference.fit import Diagnostics, Fit

Data = Mapping[str, Any]

# Transitions in one compiled call.
_BLOCK = 25
_MAX_DEPTH = 10
# The first windows of warm-up, under a poor metric, get shallow trees.
_EARLY_WINDOWS, _EARLY_DEPTH = 2, 6
# A margin inside the limits of convergence. R-hat's excess over 1 falls, and the sample size grows, with length.
_SAFE_RHAT, _SAFE_ESS = 1.007, 800


@dataclass(frozen=True)
class Sampler:
    """Says how long and how carefully to sample.

    Attributes:
        warmup: Transitions of each chain that tune the sampler and are not kept.
        draws: Draws kept from each chain.
        chains: The number of chains.
        dense_mass: Whether the mass matrix learns the parameters' correlations as well as their scales.
        target_accept: The acceptance rate that the step size is tuned to. Higher gives shorter steps.
        jitter: How far from the centre a chain may start, on the unconstrained scale.
        max_lengths: If the first `draws` barely converge, or do not, the same chains run on, once, to at most this many
            times as many. Nothing is restarted or thrown away.
    """

    warmup: int = 300
    draws: int = 1000
    chains: int = 4
    dense_mass: bool = False
    target_accept: float = 0.8
    jitter: float = 0.5
    max_lengths: int = 1


# The NUTS transitions


class _Point(NamedTuple):
    """Holds a position, its potential (the negative log posterior) and the potential's gradient."""

    position: Any
    potential: Any
    gradient: Any


class _Tuning(NamedTuple):
    """Holds the state of dual averaging (Hoffman and Gelman 2014). `rate` is 1 while adapting and 0 afterwards."""

    log_step: Any
    mean_log_step: Any
    mean_error: Any
    count: Any
    anchor: Any
    target_accept: Any
    rate: Any


def _tuned(tuning: _Tuning, accept: jax.Array) -> _Tuning:
    """Update the step size after a transition whose mean acceptance probability was `accept`."""
    count = tuning.count + 1
    error = tuning.mean_error + (tuning.target_accept - accept - tuning.mean_error) / (count + 10)
    log_step = tuning.log_step + tuning.rate * (tuning.anchor - jnp.sqrt(count) * error / 0.05 - tuning.log_step)
    mean_log_step = tuning.mean_log_step + count**-0.75 * (log_step - tuning.mean_log_step)
    return tuning._replace(log_step=log_step, mean_log_step=mean_log_step, mean_error=error, count=count)


def _run_block(potential: Callable, point: _Point, tuning: _Tuning, depth: Any, noise: tuple) -> tuple:
    """Run a block of NUTS transitions with a unit mass matrix.

    Returns the last point and tuning; and for each transition, its point and whether it diverged.
    """
    _, leapfrog = hmc_util.velocity_verlet(potential, hmc_util.euclidean_kinetic_energy)

    def transition(carry: tuple, noise: tuple) -> tuple:
        point, tuning = carry
        momentum, step_factor, key = noise
        tree = hmc_util.build_tree(
            leapfrog, hmc_util.euclidean_kinetic_energy, (point.position, momentum, point.potential, point.gradient),
            jnp.ones_like(momentum), step_factor * jnp.exp(tuning.log_step), key, max_tree_depth=(depth, _MAX_DEPTH),
        )  # fmt: skip
        point = _Point(tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad)
        return (point, _tuned(tuning, tree.sum_accept_probs / tree.num_proposals)), (point, tree.diverging)

    return jax.lax.scan(transition, (point, tuning), noise)


def _block_noise(rng: np.random.Generator, size: int) -> tuple:
    """Draw a block's momenta, factors on the step size, and JAX keys.

    A step that varies cannot resonate with a normal posterior.
    """
    return (
        rng.standard_normal((_BLOCK, size)),
        rng.uniform(0.85, 1.15, _BLOCK),
        rng.integers(2**32, size=(_BLOCK, 2), dtype="uint32"),
    )


# A NumPyro model as compiled functions of one unconstrained vector


def _is_latent(site: dict) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _prior_centre(site: dict, start: Data) -> jax.Array:
    """Return a site's unconstrained start: the one given, else the prior's mean, else the middle of its support."""
    prior = site["fn"]
    shape = prior.shape(site["kwargs"].get("sample_shape", ()))
    transform = biject_to(prior.support)
    try:
        value = prior.mean if (given := start.get(site["name"])) is None else given
    except NotImplementedError:
        return jnp.zeros(transform.inverse_shape(shape))
    free = transform.inv(jnp.broadcast_to(value, shape).astype(float))
    return jnp.where(jnp.isfinite(free), free, 0.0)


class _Posterior:
    """Wraps a model as three functions, each compiled on first use and again only for data of another shape.

    `centre` gives each site's start, `advance` runs a block of transitions, and `values` turns unconstrained vectors
    into the values of the sites.
    """

    def __init__(self, model: Callable[..., None]) -> None:
        self._model = model
        self.centre = jax.jit(self._centre)
        self.advance = jax.jit(self._advance)
        self.values = jax.jit(self._values)

    def _trace(self, data: Data, free: Callable[[dict], jax.Array]) -> dict:
        """Run the model with each latent site set from the unconstrained value `free(site)`."""

        def substitute(site: dict) -> jax.Array | None:
            return biject_to(site["fn"].support)(free(site)) if _is_latent(site) else None

        with numpyro.validation_enabled(False):
            return handlers.trace(handlers.substitute(self._model, substitute_fn=substitute)).get_trace(**data)

    def _centre(self, data: Data, start: Data) -> dict[str, jax.Array]:
        centres: dict[str, jax.Array] = {}
        self._trace(data, lambda site: centres.setdefault(site["name"], _prior_centre(site, start)))
        return centres

    def _advance(self, data: Data, layout: Data, root: jax.Array, *state: Any) -> tuple:
        """Run a block of transitions in whitened coordinates: `root @ position` is the unconstrained vector."""

        def potential(position: jax.Array) -> jax.Array:
            free = _unpack(root @ position if root.ndim == 2 else root * position, layout)
            with numpyro.validation_enabled(False):
                return potential_energy(self._model, (), data, free)

        return _run_block(potential, *state)

    def _values(self, data: Data, layout: Data, vectors: jax.Array) -> dict[str, jax.Array]:
        def one(vector: jax.Array) -> dict[str, jax.Array]:
            free = _unpack(vector, layout)
            sites = self._trace(data, lambda site: free[site["name"]])
            return {name: s["value"] for name, s in sites.items() if _is_latent(s) or s["type"] == "deterministic"}

        return jax.lax.map(one, vectors)


def _pack(layout: Data) -> np.ndarray:
    """Join the sites' values into one vector, in the order of their names."""
    return np.concatenate([np.ravel(layout[name]) for name in sorted(layout)])


def _unpack(vector: jax.Array, layout: Data) -> dict[str, jax.Array]:
    """Split a vector into sites of the shapes in `layout`."""
    names = sorted(layout)
    parts = jnp.split(vector, np.cumsum([math.prod(layout[name].shape) for name in names])[:-1])
    return {name: part.reshape(layout[name].shape) for name, part in zip(names, parts, strict=True)}


@functools.lru_cache(maxsize=32)
def _compiled(model: Callable[..., None], options: tuple[tuple[str, Hashable], ...]) -> _Posterior:
    return _Posterior(functools.partial(model, **dict(options)))


# Chains, warm-up and sampling


class _Segment(NamedTuple):
    """Holds successive draws of one chain on the unconstrained scale."""

    positions: FloatArray
    gradients: FloatArray
    divergences: int


@dataclass
class _Chain:
    """Holds one chain's current point, step size and random numbers."""

    posterior: _Posterior
    data: Data
    layout: Data
    rng: np.random.Generator
    point: _Point
    log_step: float = np.log(0.1)

    def run(self, blocks: int, root: FloatArray, target_accept: float | None, depth: int = _MAX_DEPTH) -> _Segment:
        """Advance under the metric `root @ root.T`, tuning the step size if there is a target."""
        inverse = np.linalg.inv(root) if root.ndim == 2 else 1 / root
        position, potential, gradient = self.point
        point = _Point(_times(position, inverse.T), np.float64(potential), _times(gradient, root))
        rate = target_accept is not None
        tuning = _Tuning(
            *np.array([self.log_step, self.log_step, 0, 0, self.log_step + np.log(2), target_accept or 0, rate])
        )
        parts = []
        with jax.enable_x64(True):
            fixed = jax.device_put((self.data, self.layout, root))
            for _ in range(blocks):
                noise = _block_noise(self.rng, len(position))
                (point, tuning), part = jax.device_get(self.posterior.advance(*fixed, point, tuning, depth, noise))
                parts.append(part)
        points, diverged = jax.tree.map(lambda *values: np.concatenate(values), *parts)
        positions, gradients = _times(points.position, root.T), _times(points.gradient, inverse)
        self.point = _Point(positions[-1], point.potential, gradients[-1])
        self.log_step = float(tuning.mean_log_step)
        return _Segment(positions, gradients, int(diverged.sum()))

    def begin(self, centre: FloatArray, jitter: float, root: FloatArray) -> None:
        """Start at a random point of finite density near the centre."""
        log_step = self.log_step
        for reach in jitter * 0.5 ** np.arange(12):
            # From a huge potential, a step of length zero is accepted, and so finds the potential and its gradient.
            self.point = _Point(centre + self.rng.uniform(-reach, reach, len(centre)), 1e300, 0 * centre)
            self.log_step = -1000.0
            self.run(1, root, None, depth=1)
            if self.point.potential < 1e300 and np.isfinite(self.point.gradient).all():
                self.log_step = log_step
                return
        raise InputError("The model gives these data no probability. Check them for impossible values.")


def _times(rows: FloatArray, matrix: FloatArray) -> FloatArray:
    """Multiply rows by a matrix, which is held as a vector if it is diagonal."""
    return rows @ matrix if matrix.ndim == 2 else rows * matrix


def _power(matrix: FloatArray, exponent: float) -> FloatArray:
    """Raise a symmetric positive definite matrix to a power."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T


def _metric_root(segments: list[_Segment], dense: bool) -> FloatArray:
    """Return a root of the geometric mean of the draws' covariance and the gradients' precision.

    For a normal posterior that is the covariance exactly, so it takes far fewer draws than the covariance alone.
    """
    positions = np.concatenate([part.positions - part.positions.mean(axis=0) for part in segments])
    gradients = np.concatenate([part.gradients - part.gradients.mean(axis=0) for part in segments])
    scale = np.sqrt((positions.std(axis=0) + 1e-12) / (gradients.std(axis=0) + 1e-12))
    if not dense:
        # Gradients understate a long tail, so lean towards the draws' own spread once there are enough of them.
        return np.sqrt(scale * positions.std(axis=0) + 1e-24) if len(segments[0].positions) >= 100 else scale
    positions, gradients = positions / scale, gradients * scale
    count, size = positions.shape
    # The ridge leaves directions that few draws have seen at their diagonal scale.
    ridge = np.eye(size) * (size / count) ** 2 * 0.1
    half = _power(gradients.T @ gradients / count + ridge, 0.5)
    inverse = np.linalg.inv(half)
    covariance = inverse @ _power(half @ (positions.T @ positions / count + ridge) @ half, 0.5) @ inverse
    return scale[:, None] * _power(covariance, 0.5)


def _windows(warmup: int) -> list[int]:
    """Return the number of blocks in each window of warm-up. The metric is updated after each but the last."""
    blocks = max(warmup // _BLOCK, 4)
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
        depth = _EARLY_DEPTH if early else _MAX_DEPTH
        segments = list(pool.map(methodcaller("run", blocks, root, sampler.target_accept, depth), chains))
        if index < len(windows) - 1:
            root = shaped(_metric_root(segments, sampler.dense_mass and not early))
    log_step = float(np.median([chain.log_step for chain in chains]))
    for chain in chains:
        chain.log_step = log_step
    return root


def _draw(chains: list[_Chain], root: FloatArray, draws: int, pool: Executor) -> tuple[dict[str, FloatArray], int]:
    """Return every site's next draws, shaped (chain, draw, ...), and the number of divergences among them."""
    segments = list(pool.map(methodcaller("run", -(-draws // _BLOCK), root, None), chains))
    posterior, data, layout = chains[0].posterior, chains[0].data, chains[0].layout
    by_chain = [jax.device_get(posterior.values(data, layout, part.positions[:draws])) for part in segments]
    return jax.tree.map(lambda *values: np.stack(values), *by_chain), sum(part.divergences for part in segments)


def _diagnosed(draws: Mapping[str, FloatArray], divergences: int) -> Diagnostics:
    """Diagnose the draws, leaving out values that are the same in all of them and so have no R-hat.

    Chains start apart, so this does not hide a stuck one.
    """
    varying = [values[:, :, ~(np.ptp(values.astype(float), axis=(0, 1)) < 1e-12)] for values in draws.values()]
    return diagnose(varying, divergences)


def _lengths_needed(diagnostics: Diagnostics, max_lengths: int) -> int:
    """Return how many times as long the chains must be to converge well. Stuck chains gain nothing by length."""
    if diagnostics.min_ess_bulk == 0:
        return 1
    shortfall = max(_SAFE_ESS / diagnostics.min_ess_bulk, (diagnostics.max_rhat - 1) / (_SAFE_RHAT - 1))
    return min(math.ceil(1.5 * shortfall), max_lengths) if shortfall > 1 else 1


def _only_tails_are_thin(diagnostics: Diagnostics) -> bool:
    """Return whether the chains fail by their tail effective sample size alone, which more draws will mend."""
    return not diagnostics.mixed and replace(diagnostics, min_ess_tail=None).mixed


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
    """Draw from the posterior of `model(**data, **options)` by NUTS, in double precision.

    Args:
        model: A NumPyro model. One defined at module level compiles once for each set of `options` and of data shapes.
        data: Arrays and numbers, or dicts and named tuples of them. JAX traces these.
        seed: Fixes the draws.
        sampler: The length and care of the sampling.
        options: Arguments that decide the model's structure.
        start: By site, a value to start the chains around. Other sites start around their prior's mean.
        dims: Passed to the `Fit`.
        coords: Passed to the `Fit`.

    Returns:
        The draws of every sampled and deterministic site, with diagnostics over all that are not constant.

    Raises:
        InputError: If no starting point gives the data any probability.
    """
    posterior = _compiled(model, tuple(sorted((options or {}).items())))
    data, start = jax.tree.map(np.asarray, (dict(data), dict(start or {})))
    with jax.enable_x64(True), ThreadPoolExecutor(min(sampler.chains, os.cpu_count() or 1)) as pool:
        layout = jax.device_get(posterior.centre(data, start))
        centre = _pack(layout)
        chains = [
            _Chain(posterior, data, layout, rng, _Point(centre, np.inf, centre))
            for rng in np.random.default_rng(seed).spawn(sampler.chains)
        ]
        root = _warm_up(chains, centre, sampler, pool)
        draws, divergences = _draw(chains, root, sampler.draws, pool)
        diagnostics = _diagnosed(draws, divergences)
        lengths, wanted = 1, _lengths_needed(diagnostics, sampler.max_lengths)
        while wanted > lengths or (_only_tails_are_thin(diagnostics) and lengths < sampler.max_lengths):
            blocks = [_draw(chains, root, sampler.draws, pool) for _ in range(max(wanted - lengths, 1))]
            more, diverged = zip(*blocks, strict=True)
            draws = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), draws, *more)
            lengths, diagnostics = lengths + len(blocks), _diagnosed(draws, diagnostics.divergences + sum(diverged))
    return Fit(draws, diagnostics, dims or {}, coords or {})
