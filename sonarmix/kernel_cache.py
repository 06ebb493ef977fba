"""Keeping Numba's compiled kernels on disk, in a way that a power cut or a read-only folder cannot break.

Numba's own cache trusts its files: an empty one fails every later call, and one with a hole in it crashes the process.
Here each compiled form is one file with a checksum. One that is missing or damaged is simply compiled again.
"""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _CheckedFiles:
    """Stands in for Numba's index and data files. With no index, two processes cannot save over each other's forms."""

    def __init__(self, folder: str, name: str, source_stamp: object) -> None:
        self._folder, self._name, self._source_stamp = Path(folder), name, source_stamp

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(repr((numba.__version__, self._source_stamp, key)).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:12]}.nbc"

    def load(self, key: object) -> object:
        content = self._path(key).read_bytes()
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(pickled).digest() != checksum:
            return None
        saved_key, compiled = pickle.loads(pickled)
        return compiled if saved_key == key else None

    def save(self, key: object, compiled: object) -> None:
        pickled, scratch = dumps((key, compiled)), self._folder / f".partial-{uuid.uuid4().hex[:8]}"
        try:
            scratch.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            scratch.replace(self._path(key))
        finally:
            scratch.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink()


class _CheckedCache(FunctionCache):
    """Takes a disk that fails, or is full, for a cache that holds nothing."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source_stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, source_stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator like `numba.njit(cache=True, **options)`, whose cache may be damaged or unwritable."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        kernel = numba.njit(**options)(function)
        # Numba raises this if it finds no folder to write to. The kernel is then compiled in each process.
        with suppress(RuntimeError):
            kernel._cache = _CheckedCache(function)
        return kernel

    return decorate
