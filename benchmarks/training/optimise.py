"""Gradient descent for the tracker's networks."""

import jax
import numpy as np
import optax

WEIGHT_DECAY = 0.1
# The share of the steps over which the learning rate rises.
WARM_UP = 0.03
MAX_GRADIENT_NORM = 1.0


def span_of(name, inputs):
    """Return the limits, centre and gain of each input. Those that hardly vary are not magnified."""
    sample = inputs[:: len(inputs) // 200_000 + 1].astype(np.float32)
    low, high = np.quantile(sample, [0.0003, 0.9997], axis=0)
    span = np.stack([low, high, sample.mean(axis=0), 1 / np.maximum(sample.std(axis=0), 0.1)])
    return {f"{name}.span": span.astype(np.float16).astype(np.float32)}


def initial_weights(rng, **shapes):
    """Return random weights and zero biases for layers of these (inputs, outputs); `a_1` names layer `a.1`."""
    weights = {}
    for name, (inputs, outputs) in shapes.items():
        name, gain = name.replace("_", "."), 0.1 if name.endswith("out") else 1.2
        weights[f"{name}.weights"] = (gain * rng.standard_normal((inputs, outputs)) / np.sqrt(inputs)).astype(
            np.float32
        )
        weights[f"{name}.bias"] = np.zeros(outputs, np.float32)
    return weights


def train(loss, weights, batches, steps, rate):
    """Return the weights after `steps` of AdamW on `loss(weights, batch)`, at a rate that rises and then falls to 0."""

    def rate_at(step):
        return rate * jax.numpy.minimum(step / (WARM_UP * steps), 1 - step / steps)

    optimiser = optax.chain(
        optax.clip_by_global_norm(MAX_GRADIENT_NORM), optax.adamw(rate_at, b2=0.99, weight_decay=WEIGHT_DECAY)
    )

    @jax.jit
    def advance(weights, state, batch):
        value, gradients = jax.value_and_grad(loss)(weights, batch)
        updates, state = optimiser.update(gradients, state, weights)
        return optax.apply_updates(weights, updates), state, value

    state, values = optimiser.init(weights), []
    for step in range(steps):
        weights, state, value = advance(weights, state, next(batches))
        values.append(float(value))
        if (step + 1) % max(steps // 5, 1) == 0:
            print(f"  step {step + 1}: loss {np.mean(values[-steps // 20 :]):.4f}", flush=True)
    return {name: np.asarray(part) for name, part in weights.items()}
