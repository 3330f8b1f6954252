"""Looking inside objects without running any of their code."""

import gc
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from enum import EnumType
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes})


def reachable(root: object, inside: Callable[[Any], Iterable[Any]]) -> Iterator[Any]:
    """Yield `root` and all that `inside` leads to from it, once each, without numbers and text."""
    seen = {id(root): root}
    found = [] if type(root) in ATOMS else [root]
    for value in found:
        yield value
        for part in inside(value):
            if type(part) not in ATOMS and id(part) not in seen:
                seen[id(part)] = part
                found.append(part)


def contents(value: Any) -> list[Any]:
    """Return the objects that `value` refers to."""
    if issubclass(type(value), np.ndarray) and value.dtype == object:
        return [*gc.get_referents(value), *np.asarray(value).flat]
    return gc.get_referents(value)


def closure(function: FunctionType) -> dict[str, Any]:
    """Return the variables that a function has from the functions around it."""
    variables = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            variables[name] = cell.cell_contents
    return variables


def is_special(name: str) -> bool:
    """Return whether a name is one that Python, `enum` or `ctypes` keeps for itself."""
    return len(name) > 2 and name[0] == name[-1] == "_"


def member_attributes(cls: Any) -> dict[str, dict[str, Any]]:
    """Return what the members of an enum hold beside their values. Their pickles leave it out."""
    members: Any = cls.__members__ if isinstance(cls, EnumType) else {}
    held = {
        name: {key: value for key, value in vars(member).items() if not is_special(key)}
        for name, member in members.items()
    }
    return held if any(held.values()) else {}


def set_member_attributes(cls: Any, held: dict[str, dict[str, Any]]) -> None:
    for name, attributes in held.items():
        vars(cls[name]).update(attributes)


def unguarded(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view of an array of numbers that has no read-only flag."""
    if array.flags.writeable or not array.nbytes:
        return array
    interface = array.__array_interface__
    writable = interface | {"data": (interface["data"][0], False)}
    return np.asarray(SimpleNamespace(__array_interface__=writable, owner=array))
