"""The labels of pandas and xarray objects, the columns of other tables and the fields of tuples.

A code adds messages by position, which is right only if their labels are the same.
"""

import sys
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xxhash

from linsep.coding._fields import inputs

_SHOWN = 6

Found = tuple[int, str]
"""A hash of an object's labels, and the first few of them."""


def find(value: Any) -> Found | None:
    """Return the labels of an object, or None if it has none."""
    return _found(_axes(value))


@lru_cache(maxsize=16)
def fields(kind: type) -> Found | None:
    """Return the fields of a named tuple's class as labels."""
    names = getattr(kind, "_fields", None) or getattr(kind, "__match_args__", None)
    return _found([("fields", np.array(names, object))]) if names else None


def _found(axes: list[tuple[Any, Any]]) -> Found | None:
    if not axes:
        return None
    digest, shown = xxhash.xxh3_64(), []
    for name, index in axes:
        content = b"" if index is None else _content(index)
        digest.update(f"{name!r} {len(content)} ".encode() + content)
        shown.append(str(name) if index is None else f"{name} {_preview(index)}")
    return digest.intdigest(), ", ".join(shown)


def joined(parts: Mapping[tuple[int, ...], Found]) -> Found:
    """Return the labels of an array that is stacked from objects, given by their places in it."""
    if len(parts) == 1 and () in parts:
        return parts[()][0], parts[()][1][:400]
    digest = xxhash.xxh3_64_intdigest(repr([(at, part[0]) for at, part in parts.items()]).encode())
    return digest, "; ".join(dict.fromkeys(part[1] for part in parts.values()))[:400]


def _axes(value: Any) -> list[tuple[Any, Any]]:
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(value, pandas.Series | pandas.DataFrame):
        return list(zip(("index", "columns"), value.axes, strict=False))
    if xarray and isinstance(value, xarray.DataArray | xarray.Variable):
        indexes = getattr(value, "indexes", {})
        return [(dimension, indexes.get(dimension)) for dimension in value.dims]
    for attribute in ("column_names", "columns"):  # Arrow's tables, and those of Polars.
        if isinstance(names := getattr(value, attribute, None), list):
            return [("columns", np.array(names, object))]
    return []


def _content(index: Any) -> bytes:
    """Return bytes that are equal for equal labels, whatever type stores them."""
    labels = np.asarray(index)
    if labels.dtype.kind in "iuf" and inputs.is_float_exact(labels):
        floats = labels.astype(np.float64) + 0.0  # Which makes -0.0 into 0.0.
        return b"f" + np.where(np.isnan(floats), np.nan, floats).tobytes()
    if labels.dtype.kind in "mM":
        for unit in ("s", "us", "ns"):
            coarse = labels.astype(f"{labels.dtype.kind}8[{unit}]")
            if np.array_equal(coarse, labels, equal_nan=True):
                return coarse.dtype.str.encode() + coarse.tobytes()
    return repr([_python(label) for label in labels.tolist()]).encode()


def _python(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_python, label))
    if isinstance(label, np.number | np.str_):
        label = label.item()
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _preview(index: Any) -> str:
    shown = ", ".join(f"{label!r:.40}" for label in index[:_SHOWN].tolist())
    return f"[{shown}, and {len(index) - _SHOWN:,} more]" if len(index) > _SHOWN else f"[{shown}]"
