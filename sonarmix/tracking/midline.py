"""Midlines as points, for people to see what was measured."""

import numpy as np

from sonarmix.arrays import FloatArray, IntArray
from sonarmix.tracking.result import Midline
from sonarmix.tracking.sightings import Sightings

POINTS = 7


def midlines_of(best: Sightings, lengths_m: FloatArray, ids: IntArray) -> dict[int, Midline]:
    """Each line is shortened by the blur, so that it is as long as the length reported. Specks have none."""
    shaped = best["half_m"] > 0
    best, ids = best.compress(shaped)[:, None], ids[shaped]
    kept = np.minimum(lengths_m[shaped, None] / best["length_m"], 1.1)
    along = best["start_m"] + best["chord_m"] * (0.5 + kept * np.linspace(-0.5, 0.5, POINTS))
    u = np.clip(along / best["half_m"], -1, 1)
    aside = best["shift_m"] + best["tilt_m"] * along / best["half_m"]
    aside += best["bend_m"] * (1.5 * u**2 - 0.5) + best["wave_m"] * (2.5 * u**2 - 1.5) * u
    cosine, sine = np.cos(best["axis_rad"]), np.sin(best["axis_rad"])
    points = np.stack([best["x_m"] + along * cosine - aside * sine, best["y_m"] + along * sine + aside * cosine], -1)
    return dict(zip(ids.tolist(), map(Midline, best["frame"][:, 0].tolist(), points), strict=True))
