"""Checks of what a program hands to the public interface. Each gives the value in its plain type."""

import math
import os
import reprlib
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError
from .jit import Array
from .limits import LATEST_STAMP_NS

_FLOAT = np.dtype(float)
_ROUNDING = 1e-15  # as of a product like 0.3 * 1e9


def wrong(name: str, what: str, value: object) -> InputError:
    return InputError(f"{name} is {what}, not {reprlib.repr(value)}")


def number(name: str, value: Any) -> float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong(name, "a number", value)
    return float(value)


def whole(name: str, value: Any, unit: str) -> int:
    if type(value) is int:
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    is_finite = isinstance(value, float | np.floating) and math.isfinite(value)
    if not (is_finite and math.isclose(value, round(value), rel_tol=_ROUNDING)):
        raise wrong(name, f"a whole number of {unit}", value)
    return round(value)


def stamp(value: Any) -> int:
    if not 0 <= (stamp_ns := whole("stamp_ns", value, "nanoseconds")) < LATEST_STAMP_NS:
        raise wrong("stamp_ns", "a count of nanoseconds between zero and the year 2100", value)
    return stamp_ns


def numbers(name: str, value: Any) -> Array:
    """Of any shape."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.ndim:
        return value
    try:
        array = np.asarray(value)
        if array.dtype.kind in "uif" or (array.dtype.kind == "O" and array.ndim):  # a table's rows may be objects
            return array if array.ndim and array.dtype.kind != "O" else np.array(array, float, ndmin=1)
    except (TypeError, ValueError):
        pass
    raise wrong(name, "an array of numbers", value)


def rows(name: str, value: Any, columns: int) -> Array:
    """A new array (n, columns), from one row or from any array of them."""
    array = numbers(name, value)
    if array.size and array.shape[-1] != columns:
        raise InputError(f"{name} come in rows of {columns} numbers, and these have the shape {array.shape}")
    return np.array(array, float, order="C").reshape(-1, columns)


def vector(name: str, value: Any) -> list[float]:
    if (array := numbers(name, value)).shape != (3,):
        raise wrong(name, "three numbers", value)
    return array.tolist()


def frame_size(value: Any) -> tuple[int, int]:
    if not isinstance(value, tuple | list | np.ndarray) or len(np.atleast_1d(np.array(value, object))) != 2:
        raise wrong("size", "(width, height)", value)
    return whole("the width", value[0], "pixels"), whole("the height", value[1], "pixels")


def file_name(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        raise wrong("path", "a file's name", value)
    return os.fsdecode(value)
