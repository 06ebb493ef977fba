"""Fit the weights that combine the track network's answer with the current and the class prior."""

import numpy as np
from scipy import optimize

from benchmarks.training.scanned import scanned_scenes
from benchmarks.training.tracks import TRAINED_ON, stitched, with_far_echoes
from sonarmix.tracking.classify import (
    CLASSES,
    DEBRIS,
    FISH,
    Context,
    class_probabilities,
    classify_tracks,
    context_of,
    examine,
    log_class_prior,
)

# A false fish weighs this many misses, because real rivers have far fewer salmon than these scenes.
FALSE_FISH = 1.5
# Real fish break into pieces more often than simulated ones, so a fragment that counts weighs this many.
FALSE_FRAGMENT = 3.5
# Real eels and spent salmon ride the current, which few simulated fish do. So keeping pace with it may raise the log
# odds of debris by no more than this.
MAX_FOR_PACE = 0.4


def as_weights(values):
    """Return the optimiser's vector as the weights that `class_probabilities` takes."""
    classes = np.insert(values[3:].reshape(3, -1), FISH, 0, axis=1)
    return {"pace": values[:3], "classes": classes}


def context_examples(scenes, weights):
    """Yield each scene's `Context`, with its tracks' true classes."""
    for one in scenes:
        if scene := stitched(with_far_echoes(one), weights):
            detections, tracks, _, truth = scene
            context = context_of(examine(detections, tracks, one.seconds, weights), one.upstream)
            yield context, np.array([CLASSES.index(name) for name in truth.called])


def fit_class_prior(work, weights, effort):
    """Fit the weights of `class_probabilities` on scenes that the networks have not seen, and return them."""
    held_out = scanned_scenes(work, weights, effort, start=TRAINED_ON)
    contexts, classes = zip(*context_examples(held_out, weights), strict=True)
    classes, fields = np.concatenate(classes), ("log_odds", "pace", "downstream", "sizeable")
    every = {name: np.concatenate([getattr(context, name) for context in contexts]) for name in fields}
    used = every["sizeable"] & (every["downstream"] | (classes != DEBRIS))
    pooled, classes = Context(drifters=0, **{name: part[used] for name, part in every.items()}), classes[used]
    weight = np.select([classes == FISH, classes == CLASSES.index("fragment")], [1, FALSE_FRAGMENT], FALSE_FISH)
    impostors = len(CLASSES) - 1
    values = np.concatenate([np.zeros(3 + impostors), np.ones(impostors), np.zeros(impostors)])
    bounds = [(None, MAX_FOR_PACE)] + [(None, None)] * (2 + 2 * impostors) + [(0, 1)] * impostors
    # These scenes are too short to show how common sticks are. A whole recording is not, so that prior counts in full.
    bounds[DEBRIS - len(CLASSES)] = (1, 1)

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
