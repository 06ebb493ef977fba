"""Weigh the track network's answer against the current and the company, on lessons that the networks have not seen."""

import numpy as np
from scipy import optimize

from benchmarks.training.labels import over_lessons
from benchmarks.training.tracks import setting_example
from sonarmix.tracking.classify import DEBRIS, FISH, KINDS, Setting, chances_of_kinds, company, weigh

# A false fish weighs this many misses, because real rivers have far fewer salmon than these scenes.
FALSE_FISH = 1.5
HELD_OUT = 0.1


def as_weights(values):
    kinds = np.insert(values[3:].reshape(3, -1), FISH, 0, axis=1)
    return {"pace": values[:3], "kinds": kinds}


def fit_company(folder, lessons):
    settings, kinds = zip(
        *over_lessons(folder, range(lessons, int((1 + HELD_OUT) * lessons)), setting_example), strict=True
    )
    kinds, fields = np.concatenate(kinds), ("log_odds", "pace", "downstream", "sizeable")
    every = {name: np.concatenate([getattr(setting, name) for setting in settings]) for name in fields}
    used = every["sizeable"] & (every["downstream"] | (kinds != DEBRIS))
    pooled, kinds = Setting(drifters=0, **{name: part[used] for name, part in every.items()}), kinds[used]
    weight, impostors = np.where(kinds == FISH, 1, FALSE_FISH), len(KINDS) - 1
    values = np.concatenate([np.zeros(3 + impostors), np.ones(impostors), np.zeros(impostors)])
    bounds = [(None, None)] * (3 + 2 * impostors) + [(0, 1)] * impostors

    def loss(values, kept):
        return (
            -weight @ np.log(weigh(pooled, kept, as_weights(values))[np.arange(len(kinds)), kinds] + 1e-9) / len(kinds)
        )

    # Company depends on the weights, so it is taken from each fit in turn.
    for _ in range(3):
        kept = np.concatenate([company(one, chances_of_kinds(one, as_weights(values))) for one in settings])
        values = optimize.minimize(loss, values, args=(kept[used],), bounds=bounds).x
    print("Company:", {name: part.round(2).tolist() for name, part in as_weights(values).items()})
    return as_weights(values)
