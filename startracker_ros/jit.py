"""How the per-pixel and per-hypothesis loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code on disk where that is possible."""
    try:
        return cast(Function, numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder that Numba would cache in is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


def helper(function: Function) -> Function:
    """For a function that only kernels call, and that makes no array. It skips reference counting."""
    return cast(Function, numba.njit(_nrt=False, **_INNER)(function))


def maker(function: Function) -> Function:
    """Like `helper`, for a function that makes arrays."""
    return cast(Function, numba.njit(_nrt=True, **_INNER)(function))
