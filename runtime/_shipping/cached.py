"""Functions under `functools.cache` and `lru_cache`.

One without parameters is how programs keep a single object, such as their settings, so its result
goes with it. Any other cache starts empty.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, wraps
from typing import Any


def kept_result(function: Any) -> list[Any]:
    """Return the result that a function without parameters has cached, if there is one."""
    with suppress(TypeError, ValueError):  # It has no signature.
        if function.cache_info().currsize and not inspect.signature(function).parameters:
            return [function()]
    return []


def reduce_cached(function: Any) -> tuple[Any, ...]:
    """Return pickle's recipe for a cached function as it is in memory."""
    return _cached, (function.__wrapped__, function.cache_parameters(), kept_result(function))


def _cached(function: Callable[..., Any], options: dict[str, Any], kept: list[Any]) -> Any:
    if not kept:
        return lru_cache(**options)(function)
    cached = lru_cache(**options)(wraps(function)(lambda: kept.pop() if kept else function()))
    cached()
    return cached
