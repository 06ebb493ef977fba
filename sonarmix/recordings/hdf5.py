"""Writing an HDF5 file whole or not at all, even on a full disk."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sonarmix.output import atomic_path

# From this version of the file format on, HDF5 keeps checksums of its own structures, and so notices damage to them.
CHECKED_HDF5 = ("v110", "v110")


class _Forgiving(io.FileIO):
    """Keeps a failure for later. The HDF5 library crashes the process if one of its own writes fails."""

    failure: OSError | None = None

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error

    def write(self, data: Any, /) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        with self._noting_failure():
            while left and not self.failure:
                left = left[super().write(left) :]
        return size

    def truncate(self, size: int | None = None, /) -> int:
        with self._noting_failure():
            return super().truncate(size)
        return 0


@contextmanager
def atomic_hdf5(path: Path) -> Iterator[io.FileIO]:
    """Yield an open file for `h5py.File` or `h5netcdf.File`, which appears at `path` only once it is whole."""
    with atomic_path(path) as scratch, _Forgiving(scratch, "w+") as handle:
        try:
            yield handle
        finally:
            if handle.failure:
                raise OSError(handle.failure.errno, handle.failure.strerror, str(path))
