"""How the tracker's Numba kernels are compiled and cached."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.extending import register_jitable

from sonarmix.kernel_cache import cached_njit
from sonarmix.source_digest import source_digest

# Plain Python when called from Python, and compiled into any kernel that calls it. A helper allocates nothing, so it
# goes without Numba's reference counting, whose atomic operations would cost more than its work.
helper = register_jitable(
    _nrt=False, error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
)

_SOURCES = source_digest(Path(__file__).parent)[:12]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function as a kernel that is compiled on first use and cached on disk.

    Numba notices a change only to the kernel's own file. Its cache is named after the function, so with the digest in
    that name a changed helper or constant in another file is compiled afresh too.
    """
    function.__qualname__ = f"{function.__name__}_{_SOURCES}"
    return cached_njit(nogil=True, error_model="numpy")(function)
