"""Fit the weights that combine the track network's answer with the current and the class prior."""

import math
from functools import partial

import numpy as np
from scipy import optimize

from benchmarks.training.labels import over_scenes
from benchmarks.training.tracks import context_example
from sonarmix.tracking.classify import (
    CLASSES,
    DEBRIS,
    FISH,
    Context,
    class_probabilities,
    classify_tracks,
    log_class_prior,
)

# A false fish weighs this many misses, because real rivers have far fewer salmon than these scenes.
FALSE_FISH = 1.5
# The further scenes that this stage takes, as a share of the networks'.
HELD_OUT = 0.1


def as_weights(values):
    """Return the optimiser's vector as the weights that `class_probabilities` takes."""
    classes = np.insert(values[3:].reshape(3, -1), FISH, 0, axis=1)
    return {"pace": values[:3], "classes": classes}


def fit_class_prior(folder, scenes, _steps, earlier_weights):
    """Fit the weights of `class_probabilities` on scenes that the networks have not seen, and return them."""
    held_out = range(scenes, scenes + math.ceil(HELD_OUT * scenes))
    contexts, classes = zip(*over_scenes(folder, held_out, partial(context_example, earlier_weights)), strict=True)
    classes, fields = np.concatenate(classes), ("log_odds", "pace", "downstream", "sizeable")
    every = {name: np.concatenate([getattr(context, name) for context in contexts]) for name in fields}
    used = every["sizeable"] & (every["downstream"] | (classes != DEBRIS))
    pooled, classes = Context(drifters=0, **{name: part[used] for name, part in every.items()}), classes[used]
    weight, impostors = np.where(classes == FISH, 1, FALSE_FISH), len(CLASSES) - 1
    values = np.concatenate([np.zeros(3 + impostors), np.ones(impostors), np.zeros(impostors)])
    bounds = [(None, None)] * (3 + 2 * impostors) + [(0, 1)] * impostors

    def loss(values, log_prior_ratio):
        return (
            -weight
            @ np.log(
                class_probabilities(pooled, log_prior_ratio, as_weights(values))[np.arange(len(classes)), classes]
                + 1e-9
            )
            / len(classes)
        )

    # The class prior depends on the weights, so it is taken from each fit in turn.
    for _ in range(3):
        log_prior_ratio = np.concatenate(
            [log_class_prior(one, classify_tracks(one, as_weights(values))) for one in contexts]
        )
        values = optimize.minimize(loss, values, args=(log_prior_ratio[used],), bounds=bounds).x
    print("The class prior:", {name: part.round(2).tolist() for name, part in as_weights(values).items()})
    return as_weights(values)
