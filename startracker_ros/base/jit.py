"""How the per-pixel and per-hypothesis loops are compiled."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import event
from numba.core.types import unliteral
from numba.extending import intrinsic
from numpy.typing import NDArray

from .compiler import HelperCompiler, KernelCompiler
from .kernel_cache import KernelCache, has_kernel

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FASTMATH, "no_cfunc_wrapper": True}
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": HelperCompiler}


@cache
def say_compiling() -> None:
    """Once."""
    logging.getLogger(__name__).info("compiling kernels for this machine (first use only; it can take minutes)")


class _SayWhenCompiling(event.Listener):
    def on_start(self, happening: event.Event) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith("startracker_ros"):
            say_compiling()

    def on_end(self, _: event.Event) -> None:
        """Nothing to add."""


event.register("numba:compile", _SayWhenCompiling())


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Numba would compile a function afresh for each constant that is passed to it. Here an integer is an integer."""
    dispatcher = numba.njit(**options)(function)
    if template_for := getattr(dispatcher, "get_call_template", None):  # there is none under NUMBA_DISABLE_JIT
        dispatcher.get_call_template = lambda types, named: template_for(tuple(map(unliteral, types)), named)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code on disk where that is possible."""
    # Left unsaid, `_nrt` is inherited from a helper that happens to call the kernel first.
    compiled = _compiled(function, _nrt=True, pipeline_class=KernelCompiler, **_OPTIONS)
    if function.__module__.startswith("startracker_ros.") and not numba.config.DISABLE_JIT:
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def from_second_call(compiled: Function) -> Function:
    """For a kernel that only joins other kernels: a first answer does not wait for it to be compiled."""
    plain, is_first = getattr(compiled, "py_func", compiled), True

    def call(*arguments: Any) -> Any:
        nonlocal is_first
        if is_first:
            is_first = False
            if not has_kernel(plain):
                return plain(*arguments)
        return compiled(*arguments)

    return cast(Function, call)


def helper(function: Function) -> Function:
    """For a function that only kernels call, and that makes no array. It skips reference counting."""
    return _compiled(function, _nrt=False, **_INNER)


def inlined(function: Function) -> Function:
    """A `helper` whose arguments would take longer to pass than its work does."""
    return _compiled(function, _nrt=False, forceinline=True, **_INNER)


def maker(function: Function) -> Function:
    """Like `helper`, for a function that makes arrays."""
    return _compiled(function, _nrt=True, **_INNER)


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
