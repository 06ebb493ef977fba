"""The tracker's small networks, their named inputs and their weights, which were trained on simulation alone.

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

WEIGHTS_FILE = "weights.npz"


class InputMismatchError(ValueError):
    """A network was given other inputs than it was trained on. This is a fault in the code, never in a recording."""


def read_weights(file: IO[bytes]) -> Weights:
    """Read a weights file, with its numbers in single precision."""
    with np.load(file) as stored:
        arrays = {key: stored[key] for key in stored.files}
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
    # Filling whole rows and then turning the matrix is several times faster than filling its columns.
    return np.concatenate([part.T if part.ndim == 2 else part[None] for part in parts], dtype=np.float32).T


def soft(values: FloatArray, unit: float) -> FloatArray:
    """Return the values compressed: linear within about one unit of zero, and logarithmic beyond."""
    return np.arcsinh(values * np.float32(1 / unit), dtype=np.float32)


def log(values: np.ndarray) -> FloatArray:
    """Return the logarithm in single precision, with a floor so that a zero does no harm."""
    return np.log(np.maximum(values, np.float32(1e-4)), dtype=np.float32)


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


def check_inputs(weights: Weights, network: str, names: list[str]) -> None:
    """Raise InputMismatchError unless these are the inputs, in order, whose names are stored with the weights."""
    cure = "Restore the inputs, or train again with `python -m benchmarks.training`."
    if f"{network}.inputs" not in weights:
        raise InputMismatchError(f"The weights do not name the {network} inputs. {cure}")
    pairs = zip_longest(names, weights[f"{network}.inputs"].tolist(), fillvalue="nothing")
    for place, (given, trained) in enumerate(pairs):
        if given != trained:
            raise InputMismatchError(
                f"The {network} input {place} is {given}, but the weights expect {trained}. {cure}"
            )


def input_matrix(weights: Weights, network: str, inputs: Inputs) -> FloatArray:
    """Return the inputs as a (case, input) matrix, having checked their names."""
    check_inputs(weights, network, input_names(inputs))
    return columns(*inputs.values())


def _scaled(weights: Weights, name: str, inputs: FloatArray, xp: ModuleType) -> FloatArray:
    """Standardise inputs, clipped to the span seen in training so that a strange one cannot run away with it."""
    low, high, centre, gain = weights[f"{name}.span"]
    return (xp.minimum(xp.maximum(inputs, low), high) - centre) * gain


def _linear(weights: Weights, name: str, inputs: FloatArray) -> FloatArray:
    values = inputs @ weights[f"{name}.weights"]
    values += weights[f"{name}.bias"]
    return values


def _rectified(values: FloatArray, xp: ModuleType) -> FloatArray:
    """Return the values with zero for those under it. NumPy's are changed in place, which is faster."""
    return np.maximum(values, 0, out=values) if xp is np else xp.maximum(values, 0)


def _layers(weights: Weights, names: list[str], values: FloatArray, xp: ModuleType) -> FloatArray:
    for name in names:
        values = _rectified(_linear(weights, name, values), xp)
    return values


def patch_network(
    weights: Weights, name: str, patches: FloatArray, extras: FloatArray, xp: ModuleType = np
) -> FloatArray:
    """Return the raw answers of one of the detector's two networks.

    As in a convolution, one layer reads every strip across a patch, and one every two neighbouring strips. The rest
    see all of the patch, and the extras.
    """
    count, (size, width) = len(patches), weights[f"{name}.strip.weights"].shape
    strips = _layers(weights, [f"{name}.strip"], patches.reshape(-1, size), xp).reshape(count, -1, width)
    pairs = xp.concatenate([strips[:, :-1], strips[:, 1:]], axis=-1).reshape(-1, 2 * width)
    hidden = _linear(weights, f"{name}.1", _layers(weights, [f"{name}.pair"], pairs, xp).reshape(count, -1))
    hidden = _rectified(hidden + _linear(weights, f"{name}.extras", extras), xp)
    for layer in (f"{name}.2", f"{name}.3"):
        hidden += _layers(weights, [layer], hidden, xp)
    return _linear(weights, f"{name}.out", hidden)


def table_network(weights: Weights, name: str, inputs: FloatArray, xp: ModuleType = np) -> FloatArray:
    """Return the raw answers of a network of two hidden layers, from a (case, input) matrix."""
    hidden = _layers(weights, [f"{name}.1", f"{name}.2"], _scaled(weights, name, inputs, xp), xp)
    return _linear(weights, f"{name}.out", hidden)


def answers(weights: Weights, name: str, inputs: Inputs) -> FloatArray:
    """Return the (case, answer) output of the "link", "stitch", "length" or "track" network for these named inputs."""
    return table_network(weights, name, input_matrix(weights, name, inputs))


def strangeness(weights: Weights, name: str, inputs: Inputs) -> FloatArray:
    """Return the share of each case's inputs that lie clearly outside the span that the network saw in training."""
    values, (low, high, _, per_sd) = input_matrix(weights, name, inputs), weights[f"{name}.span"]
    return np.mean(np.maximum(low - values, values - high) * per_sd > 0.1, axis=1)
