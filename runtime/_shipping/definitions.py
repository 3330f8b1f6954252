"""The user's functions and classes: where they live, and making them anew on a worker."""

import inspect
import sys
import types
from abc import ABCMeta
from enum import EnumType
from importlib import import_module
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, Generic
from weakref import WeakSet

from linsep.coding._errors import InputError
from linsep.runtime._shipping.objects import is_special
from linsep.runtime._shipping.sealed import DEFINITIONS
from linsep.runtime._shipping.sources import is_library, users_module

METHODS = (FunctionType, classmethod, staticmethod, property)
_PLAIN_METACLASSES = (type, ABCMeta, EnumType)
_MADE_WITH_THE_CLASS = (types.MemberDescriptorType, types.GetSetDescriptorType)
_FUNCTION_FIELDS = (
    "__name__", "__qualname__", "__module__", "__doc__",
    "__defaults__", "__kwdefaults__", "__annotations__", "__dict__",
)  # fmt: skip

rebuilt: WeakSet[type] = WeakSet()
"""Classes that the import of their module did not give as the driver has them."""


def is_users(value: Any) -> bool:
    """Return whether `value` is a function, a class or a module of the user's own."""
    if not issubclass(type(value), DEFINITIONS):
        return False
    if isinstance(value, ModuleType):
        return users_module(vars(value).get("__name__")) is value
    if isinstance(value, FunctionType) and not is_library(value.__globals__.get("__name__")):
        return True
    return not is_library(getattr(value, "__module__", "builtins"))


def home(definition: Any) -> ModuleType | None:
    """Return the user's module in which a pickle would look up a function or a class."""
    module = users_module(definition.__module__)
    found = module and _look_up(module, getattr(definition, "__qualname__", ""))
    return module if found is definition else None


def _look_up(module: ModuleType, qualname: str) -> Any:
    found: Any = module
    for name in qualname.split("."):
        found = getattr(found, name, None)
    return found


def attributes(cls: type) -> dict[str, Any]:
    """Return what a class holds, without what only its metaclass can make."""
    makers = [maker for maker in inspect.getmro(type(cls))[:-1] if not is_users(maker)]
    plain = all(maker in _PLAIN_METACLASSES or maker.__module__ == "typing" for maker in makers)
    members = _members(cls)

    def is_sent(name: str, value: object) -> bool:
        if isinstance(value, METHODS):
            return name != "_new_member_"
        if name in members or name == "_abc_impl" or isinstance(value, _MADE_WITH_THE_CLASS):
            return False
        if is_special(name):
            return plain and name.startswith("__") and name != "__slots__"
        kind = type(value)
        return plain or is_users(kind) or kind.__module__ in ("builtins", "numpy", "torch")

    return {name: value for name, value in vars(cls).items() if is_sent(name, value)}


def reduce_class(cls: type) -> tuple[Any, ...]:
    """Return pickle's recipe for a class that has a home. Its attributes go separately."""
    metaclass = type(cls) if type(cls) in _PLAIN_METACLASSES else None
    making = metaclass, cls.__bases__, vars(cls).get("__slots__"), _members(cls)
    return _class, (cls.__module__, cls.__qualname__, _outline(cls), *making)


def _outline(cls: type) -> str:
    """Describe what cannot be changed once a class is made."""
    bases = [(base.__module__, base.__qualname__) for base in cls.__bases__]
    fields = [
        sorted(vars(cls).get("__slots__", ())),
        list(getattr(cls, "__dataclass_fields__", ())),
    ]
    if issubclass(cls, tuple):
        fields.append(list(getattr(cls, "_fields", ())))
    return repr((bases, fields, _members(cls)))


def _members(cls: Any) -> dict[str, Any]:
    members: Any = cls.__members__ if isinstance(cls, EnumType) else {}
    return {name: member.value for name, member in members.items()}


def _class(
    module: str,
    qualname: str,
    outline: str,
    metaclass: type | None,
    bases: tuple[type, ...],
    slots: Any,
    members: dict[str, Any],
) -> type:
    """Prefer the class that the import made, with which libraries may have been registered."""
    found = _look_up(import_module(module), qualname)
    same = isinstance(found, type) and _outline(found) == outline
    if same and all(base in found.__bases__ for base in bases if base in rebuilt):
        return found  # type: ignore[no-any-return]
    if metaclass is None:
        raise InputError(
            f"the class {module}.{qualname} differs from its file; reload {module} in the driver"
        )
    body = {"__module__": module, "__qualname__": qualname} | members
    if slots is not None:
        body["__slots__"] = slots

    def fill(namespace: dict[str, Any]) -> None:
        for name, value in body.items():  # An enum's namespace must see them one by one.
            namespace[name] = value

    parents = tuple(base for base in bases if base is not Generic)
    made = types.new_class(qualname.rpartition(".")[2], parents, {"metaclass": metaclass}, fill)
    rebuilt.add(made)
    return made


def module_of(function: FunctionType) -> str | None:
    """Return the name of the loaded module whose globals a function has."""
    name = function.__globals__.get("__name__", "")
    return (
        name if getattr(sys.modules.get(name), "__dict__", None) is function.__globals__ else None
    )


def reduce_function(function: FunctionType) -> tuple[Any, ...]:
    """Return pickle's recipe for a function as it is in memory, with its module's globals."""
    fields = {name: getattr(function, name) for name in _FUNCTION_FIELDS}
    making = function.__code__, module_of(function), function.__closure__
    return _function, making, fields, None, None, _set_fields


def _function(code: CodeType, module: str, cells: tuple[CellType, ...] | None) -> FunctionType:
    return FunctionType(code, vars(import_module(module)), closure=cells)


def reduce_cell(cell: CellType) -> tuple[Any, ...]:
    """Return pickle's recipe for a variable that several closures may share."""
    try:
        return CellType, (), {"cell_contents": cell.cell_contents}, None, None, _set_fields
    except ValueError:
        return CellType, ()


def _set_fields(target: object, fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        setattr(target, name, value)
