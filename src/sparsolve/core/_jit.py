"""How kernels are compiled: lazily, cached on disk, and without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

#: Casts for kernels. An unsigned index skips Numba's test for negative ones. A signed cast keeps
#: a literal or an int32 from compiling its callee a second time.
signed: Any = np.int64
unsigned: Any = np.uint64


def _jit(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable place for its cache.
        return numba.njit(**options)(function)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It may allocate arrays."""
    return _jit(function)


def lean_kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so needs no reference counting.

    Counting is atomic, which makes threads that share an array fight over its cache line.
    """
    return _jit(function, _nrt=False)


def helper(function: F) -> F:
    """Compile a small function that only kernels call, and that LLVM inlines into them."""
    return numba.njit(
        error_model="numpy",
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )(function)


def either_way(function: F) -> F:
    """Leave a function to Python, but let kernels call it too. It must allocate nothing."""
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    return register_jitable(**options)(function)
