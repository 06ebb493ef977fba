"""Choose the code that runs the kernels: compiled, plain or through JAX. All give the same fish."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.tracking import detect, link, measure
from sonarmix.tracking.dense import compiled, reference
from sonarmix.tracking.jit import kernel
from sonarmix.tracking.settings import Device, Engine


@dataclass(frozen=True)
class Kernels:
    """Holds one engine's kernels: the four of the dense stage (see `dense.reference`), then the three sparse ones."""

    condense: Callable[[ByteArray, int, tuple[int, ...], ByteArray], None]
    summarise: Callable[[ByteArray], tuple[ByteArray, ByteArray]]
    rank: Callable[[ByteArray], ByteArray]
    screen: Callable[[ByteArray, ByteArray, ByteArray], tuple[IntArray, IntArray, BoolArray]]
    find_blobs: Callable[..., tuple[int, int]]
    measure_blobs: Callable[..., None]
    link: Callable[..., int]


def _condense_plainly(pixels: ByteArray, samples_per_cell: int, wide_rows: tuple[int, ...], out: ByteArray) -> None:
    out[:] = reference.condense(pixels, samples_per_cell, wide_rows)


@cache
def kernels_for(engine: Engine, device: Device) -> Kernels:
    """Return the kernels of an engine on a device, or raise InputError if the device is absent."""
    # The sparse kernels are ordinary Python over arrays, so their source is also their reference.
    sparse: tuple[Callable, ...] = (detect.find_blobs, measure.measure_blobs, link.link)
    if engine == "numpy" and device == "cpu":
        return Kernels(_condense_plainly, reference.summarise, reference.rank, reference.screen, *sparse)
    sparse = tuple(map(kernel, sparse))
    if engine == "numba" and device == "cpu":
        return Kernels(compiled.condense, compiled.summarise, compiled.rank, compiled.screen, *sparse)
    from sonarmix.tracking.dense.batched import Batched

    dense = Batched(device)
    return Kernels(dense.condense, dense.summarise, dense.rank, dense.screen, *sparse)
