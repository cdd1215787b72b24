"""How the per-pixel and per-hypothesis loops are compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _SayWhenCompiling(event.Listener):
    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("startracker_ros"):
            self.said = True
            logging.getLogger(__name__).info("compiling kernels for this machine (first use only; up to a minute)")

    def on_end(self, _: event.Event) -> None:
        """Nothing to add."""


event.register("numba:compile", _SayWhenCompiling())


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code on disk where that is possible."""
    try:  # left unsaid, `_nrt` is inherited from a helper that happens to call the kernel first
        return cast(Function, numba.njit(cache=True, no_cfunc_wrapper=True, _nrt=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder that Numba would cache in is writable
        return cast(Function, numba.njit(_nrt=True, **_OPTIONS)(function))


def helper(function: Function) -> Function:
    """For a function that only kernels call, and that makes no array. It skips reference counting."""
    return cast(Function, numba.njit(_nrt=False, **_INNER)(function))


def inlined(function: Function) -> Function:
    """A `helper` whose arguments would take longer to pass than its work does."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_INNER)(function))


def maker(function: Function) -> Function:
    """Like `helper`, for a function that makes arrays."""
    return cast(Function, numba.njit(_nrt=True, **_INNER)(function))


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, `prefetch(array, index)` starts fetching that element of a contiguous array from memory."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.gep(
            context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]]
        )
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        fetch = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        )
        builder.call(fetch, [builder.bitcast(address, byte), word(0), word(2), word(1)])  # to read, into L2, as data

    return numba.void(array, index), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """In a kernel, `lowest_bit(bits)` is the place of the lowest bit that is set."""
    return bits(bits), lambda _, builder, __, arguments: builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 0))
