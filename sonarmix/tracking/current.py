"""The current's speed, from what drifts with it."""

import numpy as np

from sonarmix.arrays import BoolArray, FloatArray

# Drifters vouch for the current at ranges within about this factor of their own.
RANGE_SCALE = 0.45
MOST_DRIFTERS = 300


def keeps_pace(
    speed: FloatArray, range_m: FloatArray, drifters: BoolArray, asked: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """For each track asked about: the log of its downstream speed over the current's, and how many drifters say so."""
    pace, support = np.zeros(len(speed)), np.zeros(len(speed))
    asked_at, known = np.flatnonzero(asked), np.flatnonzero(drifters)
    known = known[:: len(known) // MOST_DRIFTERS + 1]
    if not len(known):
        return pace, support
    known = known[np.argsort(speed[known])]
    apart = np.log(range_m[asked_at, None] / range_m[known]) / RANGE_SCALE
    weights = np.cumsum((asked_at[:, None] != known) / (1 + apart**2) ** 2, axis=1)
    current = speed[known][(weights >= weights[:, -1:] / 2).argmax(axis=1)]
    pace[asked_at], support[asked_at] = np.log(np.maximum(speed[asked_at], 0.02) / current), weights[:, -1]
    return pace, support
