"""Reading what users pass as numbers, without ever changing a value unseen."""

import math
import numbers
import sys
from collections import deque
from decimal import Decimal
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from linsep.coding._errors import InputError
from linsep.coding._fields.base import Array

_FLOAT_INTEGERS = 2**53
_KINDS = {"c": "complex numbers", "U": "text", "T": "text", "S": "bytes"}


def galois_class(values: object) -> Any:
    """Return the galois field of an array, or of a list's first entries, or else None."""
    galois = sys.modules.get("galois")
    while isinstance(values, list | tuple) and values:
        values = values[0]
    return type(values) if galois and isinstance(values, galois.FieldArray) else None


def refuse(name: str, rule: str, array: Array, bad: Array) -> NoReturn:
    """Raise an error about the first entry of `array` where `bad` is true."""
    index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), array.shape))
    value = array[index]
    if isinstance(value, int) and value.bit_length() > 128:
        value = f"an integer of {value.bit_length()} bits"
    place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
    shown = repr(value) if isinstance(value, bytes) else str(value)
    raise InputError(f"{name} must hold {rule}, got {' '.join(shown.split()):.60}{place}")


def numeric(values: object, name: str) -> Array:
    """Return a plain array of booleans, integers, floats, or Python ints, floats and Fractions."""
    if type(values) is np.ndarray and values.dtype.kind in "biuf":
        return values
    if hasattr(values, "toarray"):  # A SciPy sparse matrix.
        values = values.toarray()
    array = rectangular(values, name)
    is_list = isinstance(values, list | tuple)
    if is_list and array.dtype.kind == "f" and (np.abs(array) >= np.float64(_FLOAT_INTEGERS)).any():
        array = np.array(values, dtype=object)  # NumPy may have rounded large integers.
    kind = array.dtype.kind
    if kind in "biuf":
        return array
    if kind != "O":
        raise InputError(f"{name} must hold real numbers, got {_KINDS.get(kind, array.dtype)}")
    return _objects([_number(value, name) for value in array.flat], array.shape)


def rectangular(values: object, name: str) -> Array:
    """Return `values` as a plain array of any type, refusing what that would hide."""
    if hasattr(values, "__array__"):
        values = np.asanyarray(values)
    if "numpy.ma" in sys.modules and _has_masked(values):
        raise InputError(f"{name} must have no masked values: fill them first, with .filled(0)")
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(
            f"{name} must be a rectangular array, got rows of unequal length"
        ) from None


def _has_masked(values: Any) -> bool:
    if isinstance(values, np.ndarray):
        if np.ma.isMaskedArray(values) and values.dtype.names is None and np.ma.is_masked(values):
            return True
        return values.dtype == object and _has_masked(list(values.flat))
    if not isinstance(values, list | tuple | deque):
        return False
    return not {bool, int, float}.issuperset(map(type, values)) and any(map(_has_masked, values))


def as_matrix(array: Array, name: str) -> Array:
    """Check the shape of a matrix. A flat list is one row."""
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(
            f"{name} must be a matrix or one row, and not empty, got shape {array.shape}"
        )
    return np.atleast_2d(array)


def floats(array: Array, name: str) -> Array:
    """Convert to float64, refusing an integer that would be rounded."""
    rule = "no integer that float64 would round (convert it to float, or use a prime field)"
    if array.dtype == object:
        rounded = [isinstance(v, int) and _float(v) != v for v in array.flat]
        if any(rounded):
            refuse(name, rule, array, np.array(rounded))
        return np.array([_float(value) for value in array.flat]).reshape(array.shape)
    if not is_float_exact(array):
        return floats(array.astype(object), name)
    with np.errstate(over="ignore"):  # A long double becomes infinite, and is refused as such.
        return array.astype(np.float64, copy=False)


def is_float_exact(array: Array) -> bool:
    """Return whether an array's type or range shows that float64 rounds none of its integers."""
    if array.dtype.kind in "iu" and array.itemsize == 8 and array.size:
        return max(-int(array.min()), int(array.max())) <= _FLOAT_INTEGERS
    return array.dtype != object


def require_finite(array: Array, name: str) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        refuse(name, "finite numbers", array, ~finite)


def integers(array: Array, name: str, field: str) -> Array:
    """Convert to an integer array, or Python ints. Floats must be whole, and too small to round."""
    rule = f"integers in {field} (for other numbers use the field 'real' or fixed point)"
    if array.dtype.kind == "b":
        return array.astype(np.uint8)
    if array.dtype.kind == "f":
        limit = min(2 ** (np.finfo(array.dtype).nmant + 1), _FLOAT_INTEGERS)
        broken = ~np.isfinite(array) | (array != np.rint(array))
        if broken.any():
            refuse(name, rule, array, broken)
        if (np.abs(array) >= limit).any():
            rule = f"integers, not {array.dtype} values so large that they may have been rounded"
            refuse(name, rule, array, np.abs(array) >= limit)
        return array.astype(np.int64)
    if array.dtype == object:
        broken = np.array([not _is_whole(value) for value in array.flat])
        if broken.any():
            refuse(name, rule, array, broken)
        return _objects([int(value) for value in array.flat], array.shape)
    return array


def _number(value: object, name: str) -> int | float | Fraction:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    if isinstance(value, Fraction) or (isinstance(value, Decimal) and value.is_finite()):
        return Fraction(value)
    if isinstance(value, numbers.Real):
        return float(value)
    raise InputError(f"{name} must hold real numbers, got {type(value).__name__}")


def _objects(values: list[Any], shape: tuple[int, ...]) -> Array:
    return np.array(values, dtype=object).reshape(shape)


def _float(value: float | Fraction) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _is_whole(value: float | Fraction) -> bool:
    if isinstance(value, float):
        return value.is_integer() and abs(value) < _FLOAT_INTEGERS
    return value.denominator == 1
