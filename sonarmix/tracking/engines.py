"""Which code runs the kernels: compiled, plain or through JAX. All give the same fish."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.tracking import detect, link, shape
from sonarmix.tracking.dense import compiled, reference
from sonarmix.tracking.jit import kernel
from sonarmix.tracking.settings import Device, Engine


@dataclass(frozen=True)
class Kernels:
    condense: Callable[[ByteArray, int, ByteArray], None]
    summarise: Callable[[ByteArray], tuple[ByteArray, ByteArray]]
    screen: Callable[[ByteArray, ByteArray, ByteArray], tuple[IntArray, IntArray, BoolArray]]
    find_blobs: Callable[..., tuple[int, int]]
    measure_blobs: Callable[..., None]
    link: Callable[..., None]


def _condense_plainly(pixels: ByteArray, samples_per_cell: int, out: ByteArray) -> None:
    out[:] = reference.condense(pixels, samples_per_cell)


@cache
def kernels_for(engine: Engine, device: Device) -> Kernels:
    # The sparse kernels are ordinary Python over arrays, so their source is also their reference.
    sparse = (detect.find_blobs, shape.measure_blobs, link.link)
    if engine == "numpy" and device == "cpu":
        return Kernels(_condense_plainly, reference.summarise, reference.screen, *sparse)
    find, measure, join = (kernel(function) for function in sparse)
    if engine == "numba" and device == "cpu":
        return Kernels(compiled.condense, compiled.summarise, compiled.screen, find, measure, join)
    from sonarmix.tracking.dense.batched import Batched

    dense = Batched(device)
    return Kernels(dense.condense, dense.summarise, dense.screen, find, measure, join)
