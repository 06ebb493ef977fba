"""First weights, and the loop that improves them."""

import time
from itertools import pairwise

import jax
import numpy as np
import optax
from scipy import linalg

from sonarmix.tracking.networks import columns, input_names, table_network

TABLE_BATCH = 512


def span_of(name, inputs):
    """Return the limits within which a network's inputs are held, and the shift and gain that standardise them."""
    sample = inputs[:: len(inputs) // 50_000 + 1].astype(np.float32)
    low, high = np.quantile(sample, [0.0005, 0.9995], axis=0)
    sample = sample.clip(low, high)
    return {f"{name}.span": np.array([low, high, sample.mean(axis=0), 1 / (sample.std(axis=0) + 0.02)], np.float32)}


def first_weights(rng, shapes):
    """Return random weights for layers of these (inputs, outputs). A last layer starts by saying almost nothing."""
    weights = {}
    for name, (inputs, outputs) in shapes.items():
        scale = (0.1 if name.endswith("out") else 1.0) / np.sqrt(inputs)
        weights[f"{name}.weights"] = rng.normal(0, scale, (inputs, outputs)).astype(np.float32)
        weights[f"{name}.bias"] = np.zeros(outputs, np.float32)
    return weights


def train(name, loss, weights, next_batch, steps, rate, decay=0.03):
    """Return the weights after this many steps of Muon, which learns about twice as much from each as Adam does."""
    schedule = optax.join_schedules(
        [optax.linear_schedule(0, rate, steps // 30 + 1), optax.linear_schedule(rate, rate / 100, steps)], [steps // 30]
    )
    muon = optax.contrib.muon(schedule, ns_steps=4, weight_decay=decay, consistent_rms=0.2)
    parts = {key: "adam" if ".out." in key else "muon" for key in weights}
    optimiser = optax.chain(
        optax.clip_by_global_norm(5.0), optax.multi_transform({"muon": muon, "adam": optax.adam(schedule)}, parts)
    )

    @jax.jit
    def step(weights, state, batch):
        value, slopes = jax.value_and_grad(loss)(weights, batch)
        changes, state = optimiser.update(slopes, state, weights)
        return optax.apply_updates(weights, changes), state, value

    state, losses, started = optimiser.init(weights), [], time.process_time()
    for done in range(1, steps + 1):
        weights, state, value = step(weights, state, next_batch())
        losses.append(float(value))
        if done % max(steps // 5, 1) == 0:
            print(f"{name}: step {done}, loss {np.mean(losses):.4f}, {time.process_time() - started:.0f} s", flush=True)
            losses = []
    return {key: np.asarray(value) for key, value in weights.items()}


def averaged(name, members):
    """Return one wide network whose answers are the mean of these networks' answers."""
    joins = {
        "1.weights": np.hstack,
        "1.bias": np.concatenate,
        "2.weights": lambda parts: linalg.block_diag(*parts),
        "2.bias": np.concatenate,
        "out.weights": lambda parts: np.vstack(parts) / len(parts),
        "out.bias": lambda parts: np.mean(parts, axis=0),
    }
    return {f"{name}.{key}": join([own[f"{name}.{key}"] for own in members]) for key, join in joins.items()}


def train_on_table(name, examples, loss, *, sizes, steps, members=1, decay=0.1, jitter=0.0, hidden=0.0):
    """Return the weights of a network of `networks.table_network`, with the names of its inputs.

    `examples` yields named inputs with named answers, and `loss(said, answers)` judges a batch. `sizes` are the widths
    of the two layers and of the output. Each input is shifted by `jitter` SDs, and a share of them is `hidden`.
    The mean of several `members` depends less on the luck of training than any one of them.
    """
    tables, parts = [], []
    for inputs, wanted in examples:
        tables.append(columns(*inputs.values()))
        parts.append(wanted)
    table, rng = np.concatenate(tables), np.random.default_rng(0)
    answers = {key: np.concatenate([part[key] for part in parts]).astype(np.float32) for key in parts[0]}
    print(f"{name}: {len(table)} examples of {table.shape[1]} inputs", flush=True)
    span = span_of(name, table)
    _, _, centre, gain = span[f"{name}.span"]
    # Drawing fresh noise for every batch would take longer than the training.
    shown = (rng.random((8 * TABLE_BATCH, len(centre))) >= hidden).astype(np.float32)
    shifts = np.where(shown, jitter * rng.standard_normal(shown.shape, np.float32) / gain, centre)

    def next_batch():
        rows, start = rng.integers(len(table), size=TABLE_BATCH), rng.integers(7 * TABLE_BATCH)
        noise = slice(start, start + TABLE_BATCH)
        return table[rows] * shown[noise] + shifts[noise], {key: values[rows] for key, values in answers.items()}

    def batch_loss(weights, batch):
        return loss(table_network(weights | span, name, batch[0], jax.numpy), batch[1])

    shapes = dict(zip((f"{name}.{layer}" for layer in ("1", "2", "out")), pairwise((len(centre), *sizes)), strict=True))
    starts = (first_weights(rng, shapes) for _ in range(members))
    trained = averaged(
        name, [train(name, batch_loss, start, next_batch, max(steps, 5), 6e-3, decay) for start in starts]
    )
    return trained | span | {f"{name}.inputs": np.array(input_names(inputs))}
