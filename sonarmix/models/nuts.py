"""A block of No-U-Turn transitions with a unit mass matrix: the only part of sampling that is compiled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import hmc_util

BLOCK = 25
MAX_DEPTH = 10


class Point(NamedTuple):
    position: Any
    potential: Any
    gradient: Any


class Tuning(NamedTuple):
    """The state of dual averaging (Hoffman and Gelman 2014). `rate` is 1 while adapting and 0 afterwards."""

    log_step: Any
    mean_log_step: Any
    mean_error: Any
    count: Any
    anchor: Any
    target_accept: Any
    rate: Any


def _tuned(tuning: Tuning, accept: jax.Array) -> Tuning:
    count = tuning.count + 1
    error = tuning.mean_error + (tuning.target_accept - accept - tuning.mean_error) / (count + 10)
    log_step = tuning.log_step + tuning.rate * (tuning.anchor - jnp.sqrt(count) * error / 0.05 - tuning.log_step)
    mean_log_step = tuning.mean_log_step + count**-0.75 * (log_step - tuning.mean_log_step)
    return tuning._replace(log_step=log_step, mean_log_step=mean_log_step, mean_error=error, count=count)


def run_block(potential: Callable, point: Point, tuning: Tuning, depth: Any, noise: tuple) -> tuple:
    """The last point and tuning; and for each transition, its point and whether it diverged."""
    _, leapfrog = hmc_util.velocity_verlet(potential, hmc_util.euclidean_kinetic_energy)

    def transition(carry: tuple, noise: tuple) -> tuple:
        point, tuning = carry
        momentum, stretch, key = noise
        tree = hmc_util.build_tree(
            leapfrog, hmc_util.euclidean_kinetic_energy, (point.position, momentum, point.potential, point.gradient),
            jnp.ones_like(momentum), stretch * jnp.exp(tuning.log_step), key, max_tree_depth=(depth, MAX_DEPTH),
        )  # fmt: skip
        point = Point(tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad)
        return (point, _tuned(tuning, tree.sum_accept_probs / tree.num_proposals)), (point, tree.diverging)

    return jax.lax.scan(transition, (point, tuning), noise)


def block_noise(rng: np.random.Generator, size: int) -> tuple:
    """Momenta, factors on the step size, and keys. A step that varies cannot resonate with a normal posterior."""
    return (
        rng.standard_normal((BLOCK, size)),
        rng.uniform(0.85, 1.15, BLOCK),
        rng.integers(2**32, size=(BLOCK, 2), dtype="uint32"),
    )
