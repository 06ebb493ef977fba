"""The dense stage through JAX: the reference functions, traced once for each shape and run in batches."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sonarmix.arrays import BoolArray, ByteArray, IntArray
from sonarmix.errors import InputError
from sonarmix.tracking.dense import reference

# Batches are padded to a multiple of this, so that few shapes are ever compiled.
BATCH_FRAMES = 16

condense = jax.jit(partial(reference.condense, xp=jnp), static_argnums=(1, 2))
summarise = jax.jit(partial(reference.summarise, xp=jnp))
rank = jax.jit(partial(reference.rank, xp=jnp))
screen = jax.jit(partial(reference.screen, xp=jnp))


class Batched:
    """Runs the four kernels on one JAX device, taking and returning NumPy arrays."""

    def __init__(self, device: str) -> None:
        try:
            self.device = jax.devices(device)[0]
        except RuntimeError as error:
            raise InputError(
                "No GPU was found. Use --device cpu, or install JAX with CUDA support (pip install 'jax[cuda12]') "
                "on a Linux or WSL machine with an NVIDIA card."
            ) from error

    def _batch(self, frames: ByteArray) -> Any:
        return jax.device_put(np.pad(frames, ((0, -len(frames) % BATCH_FRAMES), (0, 0), (0, 0))), self.device)

    def condense(self, pixels: ByteArray, samples_per_cell: int, wide_rows: tuple[int, ...], out: ByteArray) -> None:
        out[:] = np.asarray(condense(self._batch(pixels), samples_per_cell, wide_rows))[: len(out)]

    def summarise(self, cells: ByteArray) -> tuple[ByteArray, ByteArray]:
        mean, deviation = summarise(jax.device_put(cells, self.device))
        return np.array(mean), np.array(deviation)

    def rank(self, pictures: ByteArray) -> ByteArray:
        return np.array(rank(jax.device_put(pictures, self.device)))

    def screen(self, cells: ByteArray, background: ByteArray, limit: ByteArray) -> tuple[IntArray, IntArray, BoolArray]:
        offsets, change, hot = (np.array(part)[: len(cells)] for part in screen(self._batch(cells), background, limit))
        return offsets, change, hot
