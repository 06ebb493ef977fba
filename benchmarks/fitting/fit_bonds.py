"""Fit the bond network, and fit it again on the questions that its own mending asks."""

from functools import partial

import jax.numpy as jnp
import numpy as np

from benchmarks.fitting.bond_examples import bond_examples
from benchmarks.fitting.descent import descend, first_weights, span_of
from benchmarks.fitting.scans import over_lessons
from sonarmix.tracking.networks import bond_network

BATCH, RATE = 1024, 3e-3
# The share of the lessons, and the steps, of each round.
ROUNDS = ((0.05, 4000), (0.6, 60_000))


def fit_round(rng, examples, steps):
    pairs, same, weight = (np.concatenate(part) for part in zip(*examples, strict=True))
    print(f"Bonds: {len(pairs):,} pairs of {pairs.shape[1]} inputs")
    span, sign, weight = span_of("bond", pairs), np.where(same, 1, -1).astype(np.float32), weight.astype(np.float32)

    def loss(weights, batch):
        inputs, sign, weight = batch
        return jnp.mean(weight * jnp.logaddexp(0, -sign * bond_network(weights | span, inputs.astype(float), jnp)))

    picks = (rng.integers(len(pairs), size=BATCH) for _ in range(steps))
    weights = first_weights(rng, bond_1=(pairs.shape[1], 128), bond_2=(128, 64), bond_out=(64, 1))
    return descend(loss, weights, ((pairs[rows], sign[rows], weight[rows]) for rows in picks), steps, RATE) | span


def fit_bonds(folder, lessons):
    rng, weights = np.random.default_rng(0), None
    for share, steps in ROUNDS:
        examples = over_lessons(folder, range(int(share * lessons)), partial(bond_examples, weights))
        weights = fit_round(rng, examples, steps)
    return weights
