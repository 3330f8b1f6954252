"""Whether `iterate` may work on a copy of x: not if `update` holds a part of the original."""

import sys
import weakref
from collections.abc import Iterable
from enum import Enum
from itertools import islice
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from linsep.runtime._shipping import tensors
from linsep.runtime._shipping.definitions import is_users
from linsep.runtime._shipping.mentions import mentions
from linsep.runtime._shipping.objects import closure, contents, is_special, reachable
from linsep.runtime._shipping.sealed import is_ref, seal
from linsep.runtime._shipping.sources import is_library, users_module

_MOST_OBJECTS = 100_000
_SHARED_BY_COPIES = (type, ModuleType, BuiltinFunctionType, CodeType, Enum, np.dtype, np.ufunc)
_UNCHANGING = (tuple, frozenset, range, slice, MethodType, FunctionType, np.number, np.bool_)

Span = tuple[int, int]


def starting_point(x: Any, update: object) -> Any:
    """Return a private, writable copy of x, or x itself if a copy might behave differently."""
    parts = list(islice(reachable(x, _inside_x), _MOST_OBJECTS))
    changing = {id(part) for part in parts if _can_change(part)}
    if not changing:
        return x
    held = list(islice(reachable(update, _inside_update), _MOST_OBJECTS))
    if _MOST_OBJECTS in (len(parts), len(held)) or not changing.isdisjoint(map(id, held)):
        return x
    # A copy would also part the views within x from each other, and lose its gradients.
    if _overlap(_spans(parts), _spans(held)) or any(map(_has_gradient, parts)):
        return x
    return seal(x).open(writable=True)


def _can_change(part: object) -> bool:
    kind = type(part)
    constant = kind.__module__ == "torch" and kind.__name__ in ("dtype", "device", "layout")
    return not (issubclass(kind, (*_SHARED_BY_COPIES, *_UNCHANGING)) or constant or is_ref(part))


def _has_gradient(part: Any) -> bool:
    return tensors.is_tensor(part) and (not part.is_leaf or part.grad is not None)


def _inside_x(value: Any) -> Iterable[Any]:
    if issubclass(type(value), _SHARED_BY_COPIES) or is_ref(value):
        return ()
    return _own_values(value) if type(value) is FunctionType else contents(value)


def _own_values(function: FunctionType) -> list[Any]:
    keywords = function.__kwdefaults__ or {}
    held = closure(function), keywords, vars(function)
    return [*(function.__defaults__ or ()), *(value for part in held for value in part.values())]


def _inside_update(value: Any) -> Iterable[Any]:
    kind = type(value)
    if kind is FunctionType:
        return _own_values(value) + _globals(value)
    if issubclass(kind, type):
        return [*vars(value).values(), *value.__bases__] if is_users(value) else ()
    if issubclass(kind, ModuleType):
        return _variables(vars(value)) if is_users(value) or value.__name__ == "__main__" else ()
    if issubclass(kind, weakref.ref):
        return [weakref.ref.__call__(value)]
    if tensors.is_tensor(value) and value.is_leaf:
        return [*contents(value), value.grad]
    return contents(value)


def _globals(function: FunctionType) -> list[Any]:
    namespace, said = function.__globals__, mentions(function.__code__)
    if is_library(namespace.get("__name__")):
        return []
    if said.globals & {"globals", "eval", "exec"}:
        return _variables(namespace)
    imported = {part for one in said.imports for part in (*one.module.split("."), *one.members)}
    names = [name for name in list(sys.modules) if name.rpartition(".")[2] in imported]
    modules = [sys.modules[name] for name in names if name == "__main__" or users_module(name)]
    return [namespace[name] for name in said.globals if name in namespace] + modules


def _variables(namespace: dict[str, Any]) -> list[Any]:
    return [value for name, value in namespace.items() if not is_special(name)]


def _spans(values: list[Any]) -> list[Span]:
    """Return where the arrays, tensors, storages and buffers among `values` have their memory."""
    spans = []
    storage = getattr(sys.modules.get("torch"), "UntypedStorage", ())
    for value in values:
        kind = type(value)
        if issubclass(kind, np.ndarray | memoryview | bytearray):
            spans.append(byte_bounds(np.asarray(value)))
        elif tensors.is_tensor(value) and value.layout is sys.modules["torch"].strided:
            reach = sum((n - 1) * step for n, step in zip(value.shape, value.stride(), strict=True))
            spans.append((value.data_ptr(), value.data_ptr() + (reach + 1) * value.element_size()))
        elif issubclass(kind, storage):
            spans.append((value.data_ptr(), value.data_ptr() + value.nbytes()))
    return [(start, end) for start, end in spans if start < end]


def _overlap(own: list[Span], others: list[Span]) -> bool:
    """Return whether a span of `own` meets any other span."""
    own_end = any_end = 0
    for start, end, is_own in sorted([(*s, True) for s in own] + [(*s, False) for s in others]):
        if start < (any_end if is_own else own_end):
            return True
        any_end = max(any_end, end)
        own_end = max(own_end, end) if is_own else own_end
    return False
