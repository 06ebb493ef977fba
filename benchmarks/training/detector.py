"""Train the detector's two networks, each on the patches that the tracker cuts for it."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import optax

from benchmarks.training.labels import NAMES, NOTHING, row_shown
from benchmarks.training.optimise import first_weights, train
from benchmarks.training.scenes import training_scene
from sonarmix.tracking.detect import (
    ANSWER_M,
    ANSWERS,
    BEND_M,
    ERRORS,
    FIRST_ANSWER,
    FIRST_ERROR,
    LOOK_ORDER,
    MIN_ERROR_M,
    input_names,
)
from sonarmix.tracking.detections import LOOKS, joined
from sonarmix.tracking.engines import kernels_for
from sonarmix.tracking.networks import patch_network
from sonarmix.tracking.patches import EXTRAS, LAYERS, RAY_INPUTS, SETTING, UNIT
from sonarmix.tracking.scan import scan

# For each look: its first scene, how many scenes, the width of a strip's layer and of the rest, and steps of training.
PLANS = {"coarse": (0, 1100, 48, 96, 10_000), "fine": (100_000, 4500, 48, 160, 32_000)}
SECONDS, PATCHES_PER_SCENE, BATCH, STRIP_POINTS = (5, 11), 600, 512, 4
# The extras are blurred by these SDs, or a network would know each scene by its setting and learn its fish by heart.
EXTRAS_BLUR = np.array(
    [0.15] * RAY_INPUTS + [0.5 if place < SETTING.index("aspect_sine") else 0.17 for place in range(len(SETTING))]
)
LOOK_OF_KIND = np.array([LOOKS.index(name) for name in NAMES])
FISH = LOOKS.index("fish")


def answers_for(bodies, truth):
    """Return what a network should say of each body's patch: its look, its weight in the fit of shape, and ANSWERS."""
    shown = row_shown(bodies, truth)
    true, mirror = truth[shown], np.where(bodies["x_m"] < 0, -1, 1)
    axis = mirror * bodies["axis_rad"]

    def in_patch(dx, dy):
        return (mirror * dx * np.cos(axis) + dy * np.sin(axis), dy * np.cos(axis) - mirror * dx * np.sin(axis))

    along_m, across_m = in_patch(true["x_m"] - bodies["x_m"], true["y_m"] - bodies["y_m"])
    steps_m = in_patch(*((true[name] - bodies[name]) * bodies["lag_s"] for name in ("vx_m_s", "vy_m_s")))
    forward, sideways = in_patch(np.cos(true["heading_rad"]), np.sin(true["heading_rad"]))
    facing, half_m = np.sign(forward), np.minimum(true["length_m"], 1.6) / 2
    look = np.where(shown == NOTHING, 0, LOOK_OF_KIND[true["kind"]])
    weight = (look > 0) * np.where(look == FISH, 1, 0.4)
    places = np.array([along_m - half_m, along_m + half_m, across_m, *steps_m]) / ANSWER_M
    # Offsets are to the left of the heading: on the patch's far side for a fish that heads to the right.
    bends = mirror * facing * true["bend_m"] / BEND_M, mirror * true["wave_m"] / BEND_M
    turn = 2 * forward * sideways, 2 * forward**2 - 2
    return np.array([look, weight, *places.clip(-6, 6), *bends, *turn, facing > 0], np.float32).T


def scene_examples(look, index, weights):
    """Return some of one scene's patches for this look, with their answers. Large bodies are kept before specks."""
    scene, bodies, patches = training_scene(index, SECONDS), [], []

    def watch(frames, taken, part, cut):
        if taken is look:
            bodies.append(part.copy())
            bodies[-1]["frame"] = frames[part["index"]]
            patches.append(cut)

    scan(scene.blocks, kernels_for("numba", "cpu"), weights=weights, watch=watch)
    if not bodies or not len(scene.truth):
        return np.empty((0, look.shape.size + EXTRAS), np.int8), np.empty((0, 2 + len(ANSWERS)), np.float32)
    answers, rng = answers_for(joined(bodies), scene.truth), np.random.default_rng(index)
    small = (answers[:, 0] > 0) & (ANSWER_M * (answers[:, 3] - answers[:, 2]) < 0.2)
    kept = rng.permutation(np.flatnonzero(~small | (rng.random(len(small)) < 0.35)))[:PATCHES_PER_SCENE]
    return np.concatenate(patches)[kept], answers[kept]


def loss_of(look):
    def loss(weights, batch):
        patches, extras, wanted = batch
        said = patch_network(weights, look.name, patches.astype(jnp.float32) / UNIT, extras / UNIT, jnp)
        logits, kind, weight = jax.nn.log_softmax(said[:, :FIRST_ANSWER]), wanted[:, 0].astype(int), wanted[:, 1]
        naming = -(logits * jax.nn.one_hot(kind, len(LOOKS))).sum(axis=1)
        presence = -jnp.where(kind == 0, logits[:, 0], jax.nn.logsumexp(logits[:, 1:], axis=1))
        off = dict(zip(ANSWERS, (said[:, FIRST_ANSWER:FIRST_ERROR] - wanted[:, 2:]).T, strict=True))
        off |= {"length": off["right"] - off["left"], "step": jnp.abs(off["step_along"]) + jnp.abs(off["step_across"])}
        errors_m = ANSWER_M * jnp.abs(jnp.stack([off[name] for name in ERRORS], axis=1))
        scale_m = MIN_ERROR_M + 0.05 * jnp.exp(jnp.minimum(said[:, FIRST_ERROR:], 4))
        # Laplace's likelihood, weighted so that the hard cases, which it would neglect, are still learned.
        placing = jax.lax.stop_gradient(jnp.sqrt(scale_m / 0.05)) * (errors_m / scale_m + jnp.log(scale_m / 0.05))
        long = jnp.clip(ANSWER_M * (wanted[:, 3] - wanted[:, 2]) / 0.5, 0, 1) ** 2
        turning = jnp.abs(off["turn_sine"]) + jnp.abs(off["turn_cosine"])
        bending = optax.huber_loss(off["bend"], delta=0.3) + optax.huber_loss(off["wave"], delta=0.3)
        facing = (kind == FISH) * optax.sigmoid_binary_cross_entropy(said[:, FIRST_ERROR - 1], wanted[:, -1])
        shaping = 0.5 * placing.sum(axis=1) + long * (2.5 * turning + 6 * bending + 0.4 * facing)
        return (1.5 * naming + presence + weight * shaping).mean()

    return loss


def train_look(look, weights, effort):
    """Return the weights of one look's network. `weights` has those of any look before it."""
    first, scenes, strip_width, width, steps = PLANS[look.name]
    scenes, size, started = max(round(effort * scenes), 2), look.shape.size + EXTRAS, time.process_time()
    patches = np.empty((scenes * PATCHES_PER_SCENE, size), np.int8)
    answers, count = np.empty((len(patches), 2 + len(ANSWERS)), np.float32), 0
    for index in range(first, first + scenes):
        cut, wanted = scene_examples(look, index, weights)
        patches[count : count + len(cut)], answers[count : count + len(cut)] = cut, wanted
        count += len(cut)
    shares = dict(zip(LOOKS, (np.bincount(answers[:count, 0].astype(int)) / count).round(2).tolist(), strict=False))
    print(f"{look.name}: {count} patches in {time.process_time() - started:.0f} s: {shares}", flush=True)
    rng, strip = np.random.default_rng(first), STRIP_POINTS * len(look.shape.across_m) * LAYERS
    shapes = {"strip": (strip, strip_width), "pair": (2 * strip_width, strip_width)}
    shapes |= {"1": ((look.shape.size // strip - 1) * strip_width, width)}
    shapes |= {"extras": (EXTRAS, width), "2": (width, width), "3": (width, width)}
    shapes |= {"out": (width, FIRST_ERROR + len(ERRORS))}

    blur = (UNIT * EXTRAS_BLUR * rng.standard_normal((16 * BATCH, EXTRAS))).astype(np.float32)

    def next_batch():
        rows, start = rng.integers(count, size=BATCH), rng.integers(15 * BATCH)
        cut = patches[rows]
        return cut[:, : look.shape.size], cut[:, look.shape.size :] + blur[start : start + BATCH], answers[rows]

    start = first_weights(rng, {f"{look.name}.{layer}": shape for layer, shape in shapes.items()})
    trained = train(look.name, loss_of(look), start, next_batch, max(round(effort * steps), 5), rate=6e-3, decay=0.2)
    return trained | {f"{look.name}.inputs": np.array(input_names(look))}


def fit_coarse(work, weights, effort):
    return train_look(LOOK_ORDER[0], weights, effort)


def fit_fine(work, weights, effort):
    return train_look(LOOK_ORDER[1], weights, effort)
