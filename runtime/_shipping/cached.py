"""Functions under `functools.cache` and `lru_cache`.

They are how programs keep single objects, such as their settings, so their results go with them.
A function with parameters may have cached whole datasets, so its results go only if they are few.
Its arguments must be plain values: an object could be hashed before its pickle is fully opened.
"""

import gc
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, wraps
from numbers import Number
from types import ModuleType
from typing import Any, NamedTuple

from linsep.runtime._shipping.objects import ATOMS

_MOST_CALLS = 1000
_MOST_BYTES = 2**20


class Call(NamedTuple):
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    result: Any


def kept_calls(function: Any) -> list[Call]:
    """Return the cached calls that go with a function."""
    if not 0 < function.cache_info().currsize <= _MOST_CALLS:
        return []
    calls = [c for c in _calls(function) if _is_fixed((*c.arguments, *c.keywords.values()))]
    with suppress(TypeError, ValueError):  # It has no signature.
        if not inspect.signature(function).parameters:
            return calls
    with suppress(Exception):  # They cannot be pickled, or are too large.
        _DataPickler(_SmallFile(), protocol=5).dump(calls)
        return calls
    return []


def loses_objects(function: Any) -> bool:
    """Return whether results stay behind that the program may have changed since their call."""
    calls = _calls(function), kept_calls(function)
    cached, kept = (sum(not _is_fixed(call.result) for call in each) for each in calls)
    return cached > kept


def reduce_cached(function: Any) -> tuple[Any, ...]:
    """Return pickle's recipe for a cached function as it is in memory."""
    return _cached, (function.__wrapped__, function.cache_parameters(), kept_calls(function))


def _cached(function: Callable[..., Any], options: dict[str, Any], kept: list[Call]) -> Any:
    if not kept:
        return lru_cache(**options)(function)
    due: list[Any] = []

    @wraps(function)
    def answer(*arguments: Any, **keywords: Any) -> Any:
        return due.pop() if due else function(*arguments, **keywords)

    cached = lru_cache(**options)(answer)
    for call in kept:
        due.append(call.result)
        cached(*call.arguments, **call.keywords)
        due.clear()
    return cached


def _calls(function: Any) -> list[Call]:
    """Read the cache, which only the garbage collector can show, without running the function.

    It lists each key, result and link type of a bounded cache, then the table, the function, and
    the object that parts a key's arguments from its keywords.
    """
    parts = gc.get_referents(function)
    at = max(n for n, part in enumerate(parts) if type(part) is object)
    mark, table, options = parts[at], parts[at - 2], function.cache_parameters()
    if options["maxsize"] is None:
        pairs = list(table.items())
    else:
        links = parts[at - 2 - 3 * len(table) : at - 2]
        pairs = list(zip(links[::3], links[1::3], strict=True))
    return [Call(*_arguments(key, mark, options["typed"]), result) for key, result in pairs]


def _arguments(key: Any, mark: object, typed: bool) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Undo `functools._make_key`: arguments, the mark, names and values in turn, then types."""
    if type(key) is not tuple:
        return (key,), {}
    count = next((n for n, part in enumerate(key) if part is mark), None)
    if count is None:
        return key[: len(key) // (1 + typed)], {}
    named = (len(key) - 1 - count * (1 + typed)) // (2 + typed)
    pairs = key[count + 1 : count + 1 + 2 * named]
    return key[:count], dict(zip(pairs[::2], pairs[1::2], strict=True))


def _is_fixed(value: Any) -> bool:
    if type(value) in (tuple, frozenset):
        return all(map(_is_fixed, value))
    return type(value) in ATOMS or isinstance(value, Number | type)


class _DataPickler(pickle.Pickler):
    """Leaves out code, which may lead back to the cached function."""

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | ModuleType) or inspect.isroutine(value)
        return (tuple, ()) if is_code and value is not tuple else NotImplemented


class _SmallFile:
    """Stops a pickle as soon as it is too large."""

    size = 0

    def write(self, data: Any) -> None:
        self.size += memoryview(data).nbytes
        if self.size > _MOST_BYTES:
            raise OverflowError
