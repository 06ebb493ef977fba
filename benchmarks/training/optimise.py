"""Gradient descent for the tracker's networks."""

import jax
import numpy as np
from jax.example_libraries import optimizers

DECAY = 0.1
WARM_UP = 0.03


def span_of(name, inputs):
    """The limits, centre and gain of each input. Those that hardly vary are not magnified."""
    sample = inputs[:: len(inputs) // 200_000 + 1].astype(np.float32)
    low, high = np.quantile(sample, [0.0003, 0.9997], axis=0)
    span = np.stack([low, high, sample.mean(axis=0), 1 / np.maximum(sample.std(axis=0), 0.1)])
    return {f"{name}.span": span.astype(np.float16).astype(np.float32)}


def initial_weights(rng, **shapes):
    weights = {}
    for name, (inputs, outputs) in shapes.items():
        name, gain = name.replace("_", "."), 0.1 if name.endswith("out") else 1.2
        weights[f"{name}.weights"] = (gain * rng.standard_normal((inputs, outputs)) / np.sqrt(inputs)).astype(
            np.float32
        )
        weights[f"{name}.bias"] = np.zeros(outputs, np.float32)
    return weights


def train(loss, weights, batches, steps, rate):
    """Adam with weight decay, at a rate that rises and then falls to nothing."""

    def rate_at(step):
        return rate * jax.numpy.minimum(step / (WARM_UP * steps), 1 - step / steps)

    start, update, current = optimizers.adam(rate_at, b2=0.99)

    @jax.jit
    def advance(step, state, batch):
        value, slopes = jax.value_and_grad(loss)(current(state), batch)
        state = update(step, optimizers.clip_grads(slopes, 1.0), state)
        own, shape = jax.tree.flatten(state)
        # Each weight is followed in the state by its two moments.
        own[::3] = [part * (1 - DECAY * rate_at(step)) for part in own[::3]]
        return jax.tree.unflatten(shape, own), value

    state, values = start(weights), []
    for step in range(steps):
        state, value = advance(step, state, next(batches))
        values.append(float(value))
        if (step + 1) % (steps // 5) == 0:
            print(f"  step {step + 1}: loss {np.mean(values[-steps // 20 :]):.4f}", flush=True)
    return {name: np.asarray(part) for name, part in current(state).items()}
