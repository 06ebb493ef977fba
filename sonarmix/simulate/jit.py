"""How the simulators' kernels are compiled."""

from numba import njit

kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
# Called only from other kernels, so they need no wrapper for Python, which is slow to compile.
inner = njit(fastmath=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[call-overload]
