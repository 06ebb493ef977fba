"""The tracker's two small networks. They weigh physical measurements, and were fitted on simulation alone.

`xp` is NumPy, or jax.numpy when benchmarks/fitting fits these same functions.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from importlib import resources
from types import ModuleType

import numpy as np
from threadpoolctl import ThreadpoolController

from sonarmix.arrays import FloatArray

Weights = dict[str, FloatArray]
# From a figure for each detection to its mean over each track; and from one for each track back to its detections.
Pool = Callable[[FloatArray], FloatArray]

WEIGHTS_FILE = "weights.npz"
# The file's keys are a stored format, with words of its own: "sighting.1.slopes" there is "detection.1.weights" here.
_CODE_WORDS = {"bond": "affinity", "sighting": "detection", "slopes": "weights", "base": "bias", "kinds": "classes"}


def _reworded(key: str, words: dict[str, str]) -> str:
    return ".".join(words.get(word, word) for word in key.split("."))


def stored_key(name: str) -> str:
    """Return the key under which the weights file holds the array of this name."""
    return _reworded(name, {ours: stored for stored, ours in _CODE_WORDS.items()})


@cache
def shipped_weights() -> Weights:
    with resources.files(__package__).joinpath(WEIGHTS_FILE).open("rb") as file, np.load(file) as stored:
        return {_reworded(key, _CODE_WORDS): stored[key].astype(np.float32) for key in stored.files}


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def on_one_core() -> AbstractContextManager:
    """The matrices are small, and the idle threads of BLAS would spin on the cores of other workers."""
    return _thread_pools().limit(limits=1, user_api="blas")


def columns(*parts: np.ndarray) -> FloatArray:
    """Vectors and tables side by side."""
    return np.concatenate([part if part.ndim == 2 else part[:, None] for part in parts], axis=1, dtype=np.float32)


def soft(values: FloatArray, unit: float) -> FloatArray:
    """Linear within about one unit of zero, and logarithmic beyond."""
    return np.arcsinh(values * np.float32(1 / unit), dtype=np.float32)


def _scaled(weights: Weights, name: str, inputs: FloatArray, xp: ModuleType) -> FloatArray:
    """Inputs are held within the span that fitting saw, so that a strange one cannot run away with the answer."""
    low, high, centre, gain = weights[f"{name}.span"]
    return (xp.minimum(xp.maximum(inputs, low), high) - centre) * gain


def _linear(weights: Weights, name: str, inputs: FloatArray) -> FloatArray:
    return inputs @ weights[f"{name}.weights"] + weights[f"{name}.bias"]


def _layers(weights: Weights, names: list[str], values: FloatArray, xp: ModuleType) -> FloatArray:
    for name in names:
        values = xp.maximum(_linear(weights, name, values), 0)
    return values


def affinity_network(weights: Weights, pairs: FloatArray, xp: ModuleType = np) -> FloatArray:
    """The log odds that each pair of stretches shows one body."""
    hidden = _layers(weights, ["affinity.1", "affinity.2"], _scaled(weights, "affinity", pairs, xp), xp)
    return _linear(weights, "affinity.out", hidden)[..., 0]


def track_network(
    weights: Weights,
    inputs: tuple[FloatArray, FloatArray],
    pools: tuple[Pool, Pool],
    xp: ModuleType = np,
    dropout: FloatArray | float = 1.0,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each track: the log odds of each kind, the log of its length over the first estimate, and that log's SD.

    Each detection is read alone, and then again beside its track's average, which shows how far it is to be believed.
    The first input of a detection is the log of its own length over the first estimate. `dropout` is for fitting.
    """
    (detections, tracks), (pool, spread) = inputs, pools
    alone = _layers(weights, ["detection.1", "detection.2"], _scaled(weights, "detection", detections, xp), xp)
    usual = xp.concatenate([dropout * pool(alone), _scaled(weights, "track", tracks, xp)], axis=-1)
    compared = xp.maximum(_linear(weights, "detection.3", alone) + spread(_linear(weights, "track.usual", usual)), 0)
    says = _linear(weights, "detection.out", compared)
    belief = xp.exp(4 * xp.tanh(says[:, :1] / 4))
    log_ratio, believed = (
        pool(belief * part) / pool(belief) for part in (detections[:, :1] + 0.1 * says[:, 1:], compared)
    )
    whole = xp.concatenate([usual, dropout * pool(compared), log_ratio, dropout * believed], axis=-1)
    out = _linear(weights, "track.out", _layers(weights, ["track.1", "track.2"], whole, xp))
    return out[:, 2:], log_ratio[:, 0] + 0.1 * out[:, 0], 0.08 * xp.exp(2.5 * xp.tanh(out[:, 1] / 2.5))
