"""Compiling kernels with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray
from scipy.special import cython_special

from sabrrepro.numerics.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use. The result releases the GIL and divides by zero as NumPy does."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    # With no writable folder, or no source to read, each process compiles for itself.
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return compiled


def kernel_made_for(owner: Any, purpose: str, nogil: bool = True) -> Callable[[Function], Function]:
    """Compile a closure around the kernel ``owner``, and cache it beside that, by ``purpose``."""

    def compile_(function: Function) -> Function:
        # Closures of one name would share a symbol, and numba never finds them in its own cache.
        variant = f"{purpose}_{function.__name__}"
        function.__qualname__ = f"{owner.__name__}_{variant}"
        compiled = numba.njit(function, nogil=nogil, error_model="numpy")
        with suppress(RuntimeError, OSError):
            compiled._cache = KernelCache(owner.py_func, variant)
        return compiled

    return compile_


def fused_kernel(function: Function) -> Function:
    """A kernel that may fuse a product and a sum into one instruction, but never reorders them."""
    return kernel(function, fastmath={"contract"})


def inlined(function: Function) -> Function:
    """A part of a fused kernel, compiled into its callers so that their loops still vectorise."""
    return numba.njit(function, error_model="numpy", fastmath={"contract"}, forceinline=True)


def special_function(name: str) -> Callable[[float, int], float]:
    """Bind a real function of one argument from ``scipy.special`` for use inside kernels.

    Call the result with a trailing 0, which is Cython's dispatch flag. It is bound by symbol,
    because a ctypes pointer would disable the cache.
    """
    exported = next(
        key
        for key, capsule in cython_special.__pyx_capi__.items()
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name
        and '"double (double, int' in repr(capsule)
    )
    symbol = f"sabrrepro_{name}"
    address = get_cython_function_address("scipy.special.cython_special", exported)
    llvmlite.binding.add_symbol(symbol, address)
    return numba.types.ExternalFunction(symbol, numba.float64(numba.float64, numba.intc))
