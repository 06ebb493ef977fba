"""Train the affinity network on the pairs of stretches that stitching asks about.

The first round's pairs come from stitching by the truth, and the second's from stitching by the first round's network.
"""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np

from benchmarks.training.labels import NOTHING, over_scenes
from benchmarks.training.optimise import initial_weights, span_of, train
from sonarmix.tracking.networks import affinity_network, columns, input_names
from sonarmix.tracking.stitch import BACK, ON, stitch_tracks

# A stretch shows the body that most of this many detections from its end do.
VOTERS = 5
# Pairs that are already answered surely and rightly are thinned to about this share, and weigh more for it.
MIN_KEPT = 0.04
BATCH, RATE = 1024, 3e-3
# The share of the scenes, and of the steps, that each round takes.
ROUNDS = ((0.05, 1 / 15), (0.6, 1))


def body_at(stretches, rows, sense):
    """Return the simulated body that each stretch shows, by a vote of the detections nearest its end."""
    seen, tracks = stretches.detections, stretches.tracks
    near = rows[:, None] + sense * np.arange(3 * VOTERS)
    inside = (near >= tracks.first[tracks.of[rows], None]) & (near <= tracks.last[tracks.of[rows], None])
    near = np.where(inside, near, rows[:, None])
    alone = inside & (seen["shared"][near] == 0)
    weights = (alone & (alone.cumsum(axis=1) <= VOTERS)) * 0.85 ** alone.cumsum(axis=1) + 0.01 * inside
    bodies = seen["body"][near]
    votes = ((bodies[:, :, None] == bodies[:, None, :]) * (weights * seen["length_m"][near])[:, None, :]).sum(axis=2)
    return bodies[np.arange(len(rows)), votes.argmax(axis=1)]


def affinity_examples(weights, one):
    """Return the inputs' names, and one scene's pairs, true answers and weights; None if it has no pairs.

    With no `weights` yet, stitching is steered by the truth, with some mistakes.
    """
    rng, examples, names = np.random.default_rng(one.index), [], []
    kinds, lengths_m = np.append(one.bodies["kind"], "faint"), np.append(one.bodies["length_m"], 0)
    formless = np.isin(kinds, ["faint", "school"])
    matters = np.where(kinds == "fish", np.where(lengths_m > 0.4, 1.0, 0.4), np.where(formless, 0.1, 0.25))

    def affinity(stretches, earlier, later):
        inputs, before, after = (
            stretches.pairs(earlier, later),
            body_at(stretches, earlier, BACK),
            body_at(stretches, later, ON),
        )
        pairs, names[:] = columns(*inputs.values()), input_names(inputs)
        same, linked = (
            (before == after) & (before != NOTHING),
            stretches.tracks.of[earlier] == stretches.tracks.of[later],
        )
        log_odds = (
            affinity_network(weights, pairs) if weights else np.where(same, 4, -4) + rng.normal(0, 1.6, len(same))
        )
        # Nobody could say which smolt is which; nor does it matter where a track of noise is cut.
        weight = np.maximum(matters[before], matters[after]) * ~(linked & formless[before] & formless[after])
        wrong = 1 / (1 + np.exp(np.where(same, log_odds, -log_odds).clip(-30, 30))) if weights else 0.02 * ~linked
        chance = np.clip(MIN_KEPT + 8 * wrong + (same != linked), 0, 1) * weight
        kept = rng.random(len(chance)) < chance
        examples.append((pairs[kept].astype(np.float16), same[kept], weight[kept] / chance[kept]))
        return log_odds

    stitch_tracks(one.detections, affinity)
    return (names, [np.concatenate(part) for part in zip(*examples, strict=True)]) if examples else None


def fit_round(rng, examples, steps):
    """Train a new network on these examples, and return its weights."""
    pairs, same, weight = (np.concatenate(part) for part in zip(*examples, strict=True))
    print(f"Affinity: {len(pairs):,} pairs of {pairs.shape[1]} inputs")
    span, sign, weight = span_of("affinity", pairs), np.where(same, 1, -1).astype(np.float32), weight.astype(np.float32)

    def loss(weights, batch):
        inputs, sign, weight = batch
        return jnp.mean(weight * jnp.logaddexp(0, -sign * affinity_network(weights | span, inputs.astype(float), jnp)))

    picks = (rng.integers(len(pairs), size=BATCH) for _ in range(steps))
    weights = initial_weights(rng, affinity_1=(pairs.shape[1], 128), affinity_2=(128, 64), affinity_out=(64, 1))
    return train(loss, weights, ((pairs[rows], sign[rows], weight[rows]) for rows in picks), steps, RATE) | span


def fit_affinity(folder, scenes, steps, _earlier_weights):
    """Train the affinity network from nothing, and return its weights."""
    rng, weights = np.random.default_rng(0), None
    for scene_share, step_share in ROUNDS:
        indices = range(math.ceil(scene_share * scenes))
        names, examples = zip(*over_scenes(folder, indices, partial(affinity_examples, weights)), strict=True)
        weights = fit_round(rng, examples, max(round(step_share * steps), 1))
    return weights | {"affinity.inputs": np.array(names[0])}
