"""What a job needs of the user's modules: all that its functions and data can lead to."""

import sys
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.util import resolve_name
from itertools import islice
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from linsep.runtime._shipping import cached, sources, tensors
from linsep.runtime._shipping.definitions import attributes, home, is_users
from linsep.runtime._shipping.mentions import Import, Mentions, mentions
from linsep.runtime._shipping.objects import (
    ATOMS,
    closure,
    contents,
    is_special,
    member_attributes,
    reachable,
)
from linsep.runtime._shipping.sealed import DEFINITIONS, Sealer
from linsep.runtime._shipping.sources import Source, users_module

_READ_ANY_GLOBAL = {"globals", "eval", "exec"}
_IMPORT_BY_TEXT = {"import_module", "__import__", "sys.modules"}
_MOST_OBJECTS = 10_000
_NUMBERS = frozenset({bool, int, float, np.int32, np.int64, np.float64})


class CodeOf:
    """Put this in a job to send the code that `value` leads to, without the value itself."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return CodeOf, (None,)


class Needs:
    """Follows `roots` through pickles, globals, attributes of modules and import statements."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.sources: dict[str, Source] = {}
        self.modules: dict[str, ModuleType] = {}
        """Those that are loaded here and that a worker will import."""
        self.globals: dict[str, set[str]] = {}
        self.definitions: dict[int, Any] = {}
        """The functions and classes, and the modules that are needed whole, by their id."""
        self.names: set[str] = set()
        self.texts: set[str] = set()
        self.blind: list[str] = []
        """Functions that import a module whose name they work out as they run."""
        self.hashing: list[str] = []
        """Functions that call `hash`, which for text differs from one process to the next."""
        self.uncached: list[str] = []
        """Cached functions whose results cannot go with them."""
        self.iterated: set[str] = set()
        """Names whose value some code goes through in order."""
        self.unordered: set[str] = set()
        """Variables and attributes that hold a set whose order would differ on a worker."""
        self.borrowed: dict[int, tuple[ModuleType, str]] = {}
        """Where the objects live that the user's modules import from libraries, by their id."""
        self._sought: set[str] = set()
        self._scanned: dict[int, Any] = {}
        self._queue: deque[Any] = deque()
        for root in roots:
            self._scan(root)
        while self._queue:
            self._visit(self._queue.popleft())
            if not self._queue and "__subclasses__" in self.names:
                classes = [found for found in self.definitions.values() if isinstance(found, type)]
                self._scan([type.__subclasses__(cls) for cls in classes])

    def _scan(self, value: Any) -> None:
        if type(value) is str:
            self.texts.add(value)
        if type(value) in ATOMS or id(value) in self._scanned:
            return
        self._scanned[id(value)] = value
        for definition in _definitions_in(value, self.unordered):
            if id(definition) not in self.definitions:
                self.definitions[id(definition)] = definition
                self._queue.append(definition)

    def _visit(self, definition: Any) -> None:
        if isinstance(definition, ModuleType):
            self._load(definition.__name__)
            for name in [*vars(definition), "__getattr__"]:
                if name == "__getattr__" or not is_special(name):
                    self._global(vars(definition), name)
            return
        if module := home(definition):
            self._load(module.__name__)
            self._global(vars(module), definition.__qualname__.partition(".")[0])
        if isinstance(definition, type):
            held = attributes(definition)
            self.unordered |= _unordered(held)
            self._scan(member_attributes(definition))
            for part in type(definition), *definition.__bases__, *held.values():
                self._scan(part)
        elif isinstance(definition, FunctionType):
            self._function(definition)
        else:
            self._scan([definition.__wrapped__, cached.kept_calls(definition)])
            if cached.loses_objects(definition):
                self.uncached.append(definition.__qualname__)

    def _function(self, function: FunctionType) -> None:
        for held in function.__kwdefaults__, function.__annotations__, vars(function):
            for part in (held or {}).values():
                self._scan(part)
        for part in function.__defaults__ or ():
            self._scan(part)
        said, namespace = mentions(function.__code__), function.__globals__
        for name, value in closure(function).items():
            self._use(name, value, said, set())
        if sources.is_library(namespace.get("__name__")):
            return
        if "hash" in said.globals and "hash" not in namespace and function.__name__ != "__hash__":
            self.hashing.append(function.__qualname__)
        anything = said.globals & (_READ_ANY_GLOBAL - namespace.keys())
        for name in [n for n in namespace if not is_special(n)] if anything else said.globals:
            self._global(namespace, name, None if anything else said)
        self._code(said, namespace.get("__package__"), function.__qualname__)

    def _code(self, said: Mentions, package: str | None, owner: str) -> None:
        """Follow the imports of code that will run on a worker."""
        self.names |= said.names
        self.texts |= said.texts
        self.iterated |= said.iterated
        for statement in said.imports:
            for name in _imported(statement, package):
                self._load(name, running=True)
                if module := users_module(name):
                    self._use(name.rpartition(".")[2], module, said, set())
                    if "*" in statement.members:
                        self._scan(module)
        if said.names & _IMPORT_BY_TEXT:
            self._import_by_text(said, owner)

    def _import_by_text(self, said: Mentions, owner: str) -> None:
        """Take each text in the code as a module's name, or as its beginning if it ends in "."."""
        known = {*sys.modules, *sources.remembered}
        named = {text for text in said.texts if all(map(str.isidentifier, text.split(".")))}
        beginnings = tuple(text for text in said.texts if text.endswith("."))
        named |= {name for name in known if name.startswith(beginnings)}
        if "sys.modules" in said.names and "__name__" in said.globals:
            named |= set(self.globals)
        found = [name for name in named if name in known or sources.find(name)]
        for name in found:
            self._load(name, running=True)
            self._scan(users_module(name))
        if not found:
            self.blind.append(owner)
            self.sources |= {name: source for name in known if (source := sources.find(name))}

    def _global(
        self,
        namespace: Mapping[str, Any],
        name: str,
        said: Mentions | None = None,
        followed: set[str] | None = None,
    ) -> None:
        if name in namespace:
            module = users_module(namespace.get("__name__"))
            if module and vars(module) is namespace:
                self.globals.setdefault(module.__name__, set()).add(name)
            self._use(name, namespace[name], said, followed or set())

    def _use(self, name: str, value: Any, said: Mentions | None, followed: set[str]) -> None:
        """Of a module that is only used as `module.name`, take just the names in that code."""
        self.unordered |= _unordered({name: value})
        is_module = issubclass(type(value), ModuleType) and is_users(value)
        if not is_module or said is None or name in said.passed_on:
            self._scan(value)
        elif value.__name__ not in followed:
            followed.add(value.__name__)
            self._load(value.__name__)
            for attribute in said.names | {"__getattr__"}:
                if attribute == "__getattr__" or not attribute.startswith("__"):
                    self._global(vars(value), attribute, said, followed)

    def _load(self, name: str, *, running: bool = False) -> None:
        """Note that a worker imports `name`, for the job's own code if `running`."""
        if module := users_module(name):
            self.modules[name] = module
        self._send(name, running=running)

    def _send(self, name: str, *, running: bool) -> None:
        unloaded = running and name not in sys.modules
        if (key := f"{name} {unloaded}") in self._sought:
            return
        self._sought.add(key)
        parent = name.rpartition(".")[0]
        if parent:
            self._send(parent, running=running)
        if (source := sources.find(name)) is None:
            return
        self.sources[name] = source
        package = parent if source.folders is None else name
        with suppress(SyntaxError, ValueError):
            code = sources.compiled(source)
            if unloaded:  # It will first run on the worker, and may read any module that is loaded.
                self._code(mentions(code), package, name)
                return
            for statement in mentions(code, nested=False).imports:
                for imported in _imported(statement, package):
                    self._send(imported, running=False)
                    if sources.is_library(imported) and (library := sys.modules.get(imported)):
                        self._borrow(library, None if "*" in statement.members else code.co_names)

    def _borrow(self, library: ModuleType, names: Iterable[str] | None) -> None:
        held = getattr(library, "__dict__", {})
        for name in list(held) if names is None else held.keys() & names:
            value = held[name]
            if issubclass(type(value), ModuleType):
                if names is not None and value.__name__.startswith(f"{library.__name__}."):
                    self._borrow(value, names)
            elif not issubclass(type(value), DEFINITIONS):
                self.borrowed[id(value)] = library, name


def _imported(statement: Import, package: str | None) -> list[str]:
    """Return each module that a statement may import, parents first."""
    try:
        name = resolve_name(statement.module, package)
    except ImportError:
        return []
    parts = name.split(".")
    parents = [".".join(parts[: n + 1]) for n in range(len(parts))]
    return parents + [f"{name}.{member}" for member in statement.members if member != "*"]


def _unordered(named: Mapping[str, Any]) -> set[str]:
    """Return the names of sets that a pickle reorders. Only numbers hash alike everywhere."""
    return {
        name
        for name, value in named.items()
        if type(value) in (set, frozenset)
        and len(value) > 1
        and not (_NUMBERS.issuperset(map(type, value)) and list({*list(value)}) == list(value))
    }


class _Scanner(Sealer):
    """Stops at the user's definitions and at bulk data."""

    def __init__(self, unordered: set[str]) -> None:
        super().__init__()
        self.found: list[Any] = []
        self._unordered = unordered

    def reducer_override(self, value: Any) -> Any:
        if type(value) is CodeOf:
            return tuple, ([value.value],)
        if is_users(type(value)) and not isinstance(value, type):
            with suppress(AttributeError):  # It has only slots.
                self._unordered |= _unordered(object.__getattribute__(value, "__dict__"))
        if is_users(value):
            self.found.append(value)
        elif not (tensors.is_plain(value) or (type(value) is np.ndarray and value.dtype != object)):
            return super().reducer_override(value)
        return tuple, ()


def _definitions_in(value: Any, unordered: set[str]) -> list[Any]:
    """Return the user's definitions in a value, and add to `unordered` what its objects hold."""
    scanner = _Scanner(unordered)
    try:
        scanner.dump(value)
    except Exception:  # A worker makes such a value itself, but its methods need their globals.
        parts = reachable(value, lambda v: () if issubclass(type(v), DEFINITIONS) else contents(v))
        return [part for part in islice(parts, _MOST_OBJECTS) if is_users(part)]
    return scanner.found
