"""Options of ``njit`` that leave out code which our functions do not need."""

from numba.core.cpu import CPUTargetOptions

# Kernels never allocate, so reference counting is switched off: it would otherwise cost two
# atomic operations for each array in each call.
FOR_KERNELS = {"_nrt": False, "no_cfunc_wrapper": True}
FOR_HELPERS = FOR_KERNELS | {"no_cpython_wrapper": True}

if not all(hasattr(CPUTargetOptions, name) for name in FOR_HELPERS):
    raise ImportError("This numba has other options.")
