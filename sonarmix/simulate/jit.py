"""How the simulators' Numba kernels are compiled and cached."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

from sonarmix.kernel_cache import cached_njit
from sonarmix.source_digest import source_digest

# Called only from other kernels, so they need no wrapper for Python, which is slow to compile.
inner = njit(fastmath=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[call-overload]


@cache
def _digest(folder: Path) -> str:
    """Return a digest of the source in a kernel's own folder and in this one."""
    return hashlib.sha256((source_digest(folder) + source_digest(Path(__file__).parent)).encode()).hexdigest()[:12]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function as a kernel that is compiled on first use and cached on disk.

    Numba notices a change only to the kernel's own file. Its cache is named after the function, so with a digest in
    that name a changed helper or constant in another file is compiled afresh too.
    """
    function.__qualname__ = f"{function.__name__}_{_digest(Path(inspect.getfile(function)).parent)}"
    return cached_njit(nogil=True, fastmath=True, error_model="numpy")(function)
