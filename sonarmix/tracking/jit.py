"""How the tracker's kernels are compiled."""

from numba import njit
from numba.extending import register_jitable

kernel = njit(cache=True, nogil=True, error_model="numpy")

# Plain Python when called from Python, and compiled into any kernel that calls it. A helper allocates nothing, so it
# goes without Numba's reference counting, whose atomic operations would cost more than its work.
helper = register_jitable(_nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
