"""Keeping an object that has no importable name the same object in every pickle of a job.

cloudpickle does that for a class with one table for the whole process, so that two pools on one
worker would share the class and its settings. It also overwrites the methods of the original
when the class comes home in a result.
"""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from linsep.runtime._shipping.objects import member_attributes, set_member_attributes

Classes = WeakValueDictionary[str, type]

received = Classes()
"""The classes that came from other processes, by token. Each job has a table of its own."""
_defined_here = Classes()
_tokens: WeakKeyDictionary[type, str] = WeakKeyDictionary()
_sentinels: dict[int, object] = {}


def keep_class(value: Any, reduced: Any) -> Any:
    """Take over cloudpickle's recipe for a class that goes by value. Leave any other as it is."""
    if reduced is NotImplemented or len(reduced) < 6 or not isinstance(value, type):
        return reduced
    make, (*outline, token, extra), state, _, _, fill = reduced
    if value not in _tokens:
        _tokens[value], _defined_here[token] = token, value
    filling = fill, state, member_attributes(value)
    return _class, (_tokens[value], make, (*outline, None, extra)), filling, None, None, _fill


def _class(token: str, make: Callable[..., type], outline: tuple[Any, ...]) -> type:
    known = _defined_here.get(token, received.get(token))
    if known is None:
        known = received[token] = make(*outline)
        _tokens[known] = token
    return known


def _fill(made: type, recipe: tuple[Callable[[type, Any], object], Any, Any]) -> None:
    if _tokens[made] not in _defined_here:
        fill, state, members = recipe
        fill(made, state)
        set_member_attributes(made, members)


def sentinel(number: int) -> object:
    """Return the one stand-in for a bare `object()`, which is only ever compared by identity."""
    return _sentinels.setdefault(number, object())
