"""The driver's values of the globals and class attributes that a job needs.

A worker imports the user's modules from their source, for what that does to other libraries and
for values that cannot be pickled. Opening a snapshot then puts the driver's values in place.
"""

import mmap
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._errors import InputError
from linsep.runtime._shipping import cached, definitions
from linsep.runtime._shipping.definitions import METHODS, home, is_users
from linsep.runtime._shipping.needs import Needs
from linsep.runtime._shipping.objects import (
    ATOMS,
    is_special,
    member_attributes,
    set_member_attributes,
)
from linsep.runtime._shipping.sealed import DEFINITIONS, CachedFunction, Sealed, Sealer
from linsep.runtime._shipping.sources import is_library

_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}


class Snapshot(NamedTuple):
    sealed: Sealed | None
    covered: frozenset[str]
    """The full names of the modules, classes and values in it."""
    unsent: dict[str, str]
    """The values that could not be sent, and why."""


class Call:
    """Pickles as a call that is made when the pickle is opened."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self._recipe = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


def take(needs: Needs, skipped: Collection[str] = ()) -> Snapshot:
    """Return a snapshot of what is needed, without what an earlier one has covered."""
    early, late, covered, unsent = [], [], set(), {}
    for owner, values in _owners(needs):
        if (title := _title(owner)) not in skipped:
            covered.add(title)
            early.append(Call(_remove_others, owner, frozenset(vars(owner))))
            if members := member_attributes(owner):
                if problem := _problem(members, needs):
                    unsent[title] = problem
                else:
                    late.append(Call(set_member_attributes, owner, members))
        for name, value in values.items():
            if (full_name := f"{title}.{name}") in skipped:
                continue
            covered.add(full_name)
            if problem := _problem(value, needs):
                if not _is_made_by_python(owner, name, value):
                    unsent[full_name] = problem
                    late.append(Call(_check_imported, owner, name, type(value).__name__))
            # Opening an object may run its methods, so code and plain settings come first.
            elif type(value) in ATOMS or issubclass(type(value), (*DEFINITIONS, *METHODS)):
                early.append(Call(_assign, owner, name, value))
            else:
                late.append(Call(_assign, owner, name, value))
    sealed = _Sealer(needs).seal(early + late) if covered else None
    return Snapshot(sealed, frozenset(covered), unsent)


def _owners(needs: Needs) -> Iterator[tuple[Any, dict[str, Any]]]:
    for definition in needs.definitions.values():
        if isinstance(definition, type) and home(definition):
            yield definition, definitions.attributes(definition)
    for name, module in needs.modules.items():
        yield module, {key: vars(module)[key] for key in sorted(needs.globals.get(name, ()))}


def _title(owner: Any) -> str:
    if isinstance(owner, ModuleType):
        return owner.__name__
    return f"{owner.__module__}:{owner.__qualname__}"


def _problem(value: object, needs: Needs) -> str | None:
    """Say why a value would not arrive. Some objects pickle well, and fail on opening."""
    try:
        if type(value) not in ATOMS:
            _Sealer(needs).seal(value).open()
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return None


def _is_made_by_python(owner: object, name: str, value: object) -> bool:
    return isinstance(owner, type) and is_special(name) and not isinstance(value, METHODS)


def _assign(owner: Any, name: str, value: object) -> None:
    if owner in definitions.rebuilt or not _is_made_by_python(owner, name, value):
        setattr(owner, name, value)


def _remove_others(owner: Any, names: frozenset[str]) -> None:
    for name in vars(owner).keys() - names:
        value = vars(owner)[name]
        if isinstance(value, METHODS) or not (is_special(name) or isinstance(value, ModuleType)):
            delattr(owner, name)


def _check_imported(owner: Any, name: str, kind: str) -> None:
    if type(vars(owner).get(name)).__name__ != kind:
        raise InputError(
            f"{_title(owner)}.{name} is a {kind} that cannot be pickled, and importing its module "
            "does not make one; make it inside the function"
        )


def _library_marker(value: object) -> tuple[ModuleType, str] | None:
    """Return where a library keeps an object that has no state, such as `dataclasses.MISSING`."""
    kind = type(value)
    if issubclass(kind, DEFINITIONS) or is_users(kind):
        return None
    if kind is not object and getattr(value, "__dict__", True):
        return None
    for module in list(sys.modules) if kind is object else [kind.__module__]:
        if is_library(module):
            for name, held in list(getattr(sys.modules.get(module), "__dict__", {}).items()):
                if held is value:
                    return sys.modules[module], name
    return None


class _Sealer(Sealer):
    """Takes the user's functions from memory, and not by name."""

    def __init__(self, needs: Needs) -> None:
        super().__init__()
        self._imported, self._borrowed = needs.modules, needs.borrowed

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        # A copy of `random.seed` would seed a copy, and a copy of a marker marks nothing.
        if place := self._borrowed.get(id(value)) or _library_marker(value):
            return getattr, place
        if kind is FunctionType and is_users(value):
            module = definitions.module_of(value)
            if module in self._imported or is_library(module):
                return definitions.reduce_function(value)
            return self._dynamic_function_reduce(value)
        if issubclass(kind, type) and home(value):
            return definitions.reduce_class(value)
        if kind is CachedFunction and is_users(value):
            return cached.reduce_cached(value)
        if kind is CellType:
            return definitions.reduce_cell(value)
        if kind in _LOCKS:
            return _LOCKS[kind], ()
        if kind is np.memmap and value.mode == "r" and isinstance(value.base, mmap.mmap):
            order = "C" if value.flags.c_contiguous else "F"
            return kind, (value.filename, value.dtype, "r", value.offset, value.shape, order)
        return super().reducer_override(value)
