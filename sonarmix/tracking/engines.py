"""Choose the code that touches every sample: compiled, plain or through JAX. All give the same bytes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.tracking.dense import compiled, reference
from sonarmix.tracking.settings import Device, Engine


@dataclass(frozen=True)
class Kernels:
    """Holds one engine's kernels for the dense stage, as `dense.reference` defines them."""

    condense: Callable[[ByteArray, int, tuple[int, ...], ByteArray], None]
    summarise: Callable[[ByteArray], tuple[ByteArray, ByteArray]]
    rank: Callable[[ByteArray], ByteArray]
    screen: Callable[[ByteArray, ByteArray, ByteArray], tuple[IntArray, IntArray, BoolArray]]


def _condense_plainly(pixels: ByteArray, samples_per_cell: int, wide_rows: tuple[int, ...], out: ByteArray) -> None:
    out[:] = reference.condense(pixels, samples_per_cell, wide_rows)


@cache
def kernels_for(engine: Engine, device: Device) -> Kernels:
    """Return the kernels of an engine on a device, or raise InputError if the device is absent."""
    if engine == "numpy" and device == "cpu":
        return Kernels(_condense_plainly, reference.summarise, reference.rank, reference.screen)
    if engine == "numba" and device == "cpu":
        return Kernels(compiled.condense, compiled.summarise, compiled.rank, compiled.screen)
    from sonarmix.tracking.dense.batched import Batched

    dense = Batched(device)
    return Kernels(dense.condense, dense.summarise, dense.rank, dense.screen)
