"""The tracker's two small networks, their named inputs and their weights, which were trained on simulation alone.

`xp` is NumPy, or jax.numpy when benchmarks/training trains these same functions.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from importlib import resources
from itertools import zip_longest
from types import ModuleType
from typing import IO

import numpy as np
from threadpoolctl import ThreadpoolController

from sonarmix.arrays import FloatArray

# Arrays by name. Those named "NETWORK.inputs" hold text: the names of the inputs that the network was trained on.
Weights = dict[str, np.ndarray]
# A network's inputs by name, in order, with a row for each case. A table stands for a run of samples, such as a patch.
Inputs = dict[str, np.ndarray]
# From a figure for each detection to its mean over each track; and from one for each track back to its detections.
Pool = Callable[[FloatArray], FloatArray]

WEIGHTS_FILE = "weights.npz"
# The file's keys are a stored format, with words of its own: "sighting.1.slopes" there is "detection.1.weights" here.
_CODE_WORDS = {"bond": "affinity", "sighting": "detection", "slopes": "weights", "base": "bias", "kinds": "classes"}


class InputMismatchError(ValueError):
    """A network was given other inputs than it was trained on. This is a fault in the code, never in a recording."""


def _reworded(key: str, words: dict[str, str]) -> str:
    return ".".join(words.get(word, word) for word in key.split("."))


def stored_key(name: str) -> str:
    """Return the key under which the weights file holds the array of this name."""
    return _reworded(name, {ours: stored for stored, ours in _CODE_WORDS.items()})


def read_weights(file: IO[bytes]) -> Weights:
    """Read a weights file, with its numbers in single precision."""
    with np.load(file) as stored:
        arrays = {_reworded(key, _CODE_WORDS): stored[key] for key in stored.files}
    return {name: array if array.dtype.kind == "U" else array.astype(np.float32) for name, array in arrays.items()}


@cache
def shipped_weights() -> Weights:
    """Return the weights that come with the package."""
    with resources.files(__package__).joinpath(WEIGHTS_FILE).open("rb") as file:
        return read_weights(file)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def on_one_core() -> AbstractContextManager:
    """Return a context in which BLAS uses one thread.

    The matrices are small, and the idle threads of BLAS would spin on the cores of other workers.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


def columns(*parts: np.ndarray) -> FloatArray:
    """Return vectors and tables side by side, in single precision."""
    return np.concatenate([part if part.ndim == 2 else part[:, None] for part in parts], axis=1, dtype=np.float32)


def soft(values: FloatArray, unit: float) -> FloatArray:
    """Return the values compressed: linear within about one unit of zero, and logarithmic beyond."""
    return np.arcsinh(values * np.float32(1 / unit), dtype=np.float32)


def each(transform: Callable[[FloatArray], FloatArray], /, **values: np.ndarray) -> Inputs:
    """Return the named values, each put in single precision and then transformed."""
    return {name: transform(np.asarray(value, np.float32)) for name, value in values.items()}


def each_soft(unit: float, /, **values: np.ndarray) -> Inputs:
    """Return the named values, each compressed by `soft`."""
    return each(lambda value: soft(value, unit), **values)


def prefixed(prefix: str, inputs: Inputs) -> Inputs:
    """Return the inputs with each name as "prefix.name"."""
    return {f"{prefix}.{name}": values for name, values in inputs.items()}


def input_names(inputs: Inputs) -> list[str]:
    """Return a name for each column of the inputs. A table's columns are "name[0]", "name[1]" and so on."""
    names = []
    for name, values in inputs.items():
        names += [name] if values.ndim == 1 else [f"{name}[{index}]" for index in range(values.shape[1])]
    return names


def input_matrix(weights: Weights, network: str, inputs: Inputs) -> FloatArray:
    """Return the inputs as a (case, input) matrix, having checked them against the names stored with the weights.

    Args:
        weights: The trained weights.
        network: "affinity", or the "detection" or "track" part of the track network.
        inputs: The inputs by name.

    Raises:
        InputMismatchError: An input is missing, unknown or out of order, or the weights hold no names.
    """
    cure = "Restore the inputs, or train again with `python -m benchmarks.training`."
    if f"{network}.inputs" not in weights:
        raise InputMismatchError(f"The weights do not name the {network} inputs. {cure}")
    names = zip_longest(input_names(inputs), weights[f"{network}.inputs"].tolist(), fillvalue="nothing")
    for place, (given, trained) in enumerate(names):
        if given != trained:
            raise InputMismatchError(
                f"The {network} input {place} is {given}, but the weights expect {trained}. {cure}"
            )
    return columns(*inputs.values())


def _scaled(weights: Weights, name: str, inputs: FloatArray, xp: ModuleType) -> FloatArray:
    """Standardise inputs, clipped to the span seen in training so that a strange one cannot run away with it."""
    low, high, centre, gain = weights[f"{name}.span"]
    return (xp.minimum(xp.maximum(inputs, low), high) - centre) * gain


def _linear(weights: Weights, name: str, inputs: FloatArray) -> FloatArray:
    return inputs @ weights[f"{name}.weights"] + weights[f"{name}.bias"]


def _layers(weights: Weights, names: list[str], values: FloatArray, xp: ModuleType) -> FloatArray:
    for name in names:
        values = xp.maximum(_linear(weights, name, values), 0)
    return values


def affinity_network(weights: Weights, pairs: FloatArray, xp: ModuleType = np) -> FloatArray:
    """Return the log odds that each pair of stretches shows one body, from a (pair, input) matrix."""
    hidden = _layers(weights, ["affinity.1", "affinity.2"], _scaled(weights, "affinity", pairs, xp), xp)
    return _linear(weights, "affinity.out", hidden)[..., 0]


def track_network(
    weights: Weights,
    inputs: tuple[FloatArray, FloatArray],
    pools: tuple[Pool, Pool],
    xp: ModuleType = np,
    dropout: FloatArray | float = 1.0,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each track's log odds of each class, log of length over the first estimate, and that log's SD.

    `inputs` are the (detection, input) and (track, input) matrices.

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
