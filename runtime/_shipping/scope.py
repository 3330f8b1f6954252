"""A job's own modules and environment on a worker, which may serve several jobs in turn."""

import sys
import warnings
from collections.abc import Sequence
from importlib import invalidate_caches
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source
from types import ModuleType
from typing import NamedTuple

from linsep.coding._errors import LinsepWarning
from linsep.runtime._shipping import identity
from linsep.runtime._shipping.environment import Environment
from linsep.runtime._shipping.sealed import Sealed
from linsep.runtime._shipping.sources import Source, compiled, users_module


class Modules(NamedTuple):
    """Driver to worker: some of the user's modules."""

    token: str
    sources: dict[str, Source]
    loaded: frozenset[str]
    """Those that the driver has imported."""
    snapshot: Sealed | None


class Scope(MetaPathFinder, Loader):
    """While it is the active one, imports find the job's sources ahead of this node's files."""

    def __init__(self, environment: Environment | None) -> None:
        """Without an environment, the job is this process's own and nothing changes."""
        self._environment = environment
        self._sources: dict[str, Source] = {}
        self._loaded: set[str] = set()
        self._added: set[str] = set()
        self._modules: dict[str, ModuleType] = {}
        self._classes = identity.Classes()

    def enter(self) -> None:
        """Make this job's modules, folder and variables those of the process."""
        global _active
        if _active is self or self._environment is None:
            return
        current = Environment.here()
        leaving, _active = _active, self
        modules = _take_out_modules()
        if leaving:
            leaving._environment, leaving._modules = current, modules
            sys.meta_path.remove(leaving)
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        identity.received = self._classes
        self._environment.replace(current)

    def add(self, modules: Modules) -> None:
        """Give the active scope these modules, with the driver's values in them."""
        if modules.token in self._added or self._environment is None:
            return
        self._sources = modules.sources | self._sources
        self._loaded |= modules.loaded
        invalidate_caches()
        if modules.snapshot:
            modules.snapshot.open(writable=True)
        self._added.add(modules.token)

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (source := self._sources.get(fullname)) is None:
            return None
        spec = ModuleSpec(fullname, self, origin=source.path)
        spec.has_location = source.path is not None
        if source.folders is not None:
            local = PathFinder.find_spec(fullname, path) if source.path is None else None
            folders = (local and local.submodule_search_locations) or ()
            spec.submodule_search_locations = list(dict.fromkeys([*source.folders, *folders]))
        return spec

    def exec_module(self, module: ModuleType) -> None:
        try:
            exec(compiled(self._sources[module.__name__]), vars(module))
        except (Exception, SystemExit) as error:
            if module.__name__ not in self._loaded:
                raise
            warnings.warn(
                f"importing {module.__name__} on a worker raised {type(error).__name__}: {error}; "
                "it goes on with the driver's functions and values",
                LinsepWarning,
                stacklevel=1,
            )

    def get_source(self, fullname: str) -> str:
        """Let tracebacks show the lines of a file that this node lacks."""
        return decode_source(self._sources[fullname].text)

    def get_data(self, path: str) -> bytes:
        """Let `pkgutil.get_data` read the files of a package."""
        with open(path, "rb") as file:  # noqa: PTH123
            return file.read()


_active: Scope | None = None
_at_start: Environment | None = None
_shared: set[str] = set()
"""Loaded modules that belong to no job."""


def open_scope(environment: Environment, modules: Modules, *, remote: bool) -> Scope:
    """Return a new scope, which is the active one."""
    global _at_start
    _at_start = _at_start or Environment.here()
    scope = Scope(environment.over(_at_start, remote=remote))
    scope.enter()
    scope.add(modules)
    after_imports = Environment.here()  # They may have set what the driver has changed since.
    environment.over(after_imports, remote=remote).replace(after_imports)
    return scope


def add_to_active(modules: Modules) -> None:
    if _active:
        _active.add(modules)


def _take_out_modules() -> dict[str, ModuleType]:
    names = set(sys.modules) - _shared
    # Extensions make modules that no import could make again, and those have no spec.
    own = {name for name in names if getattr(users_module(name), "__spec__", None)}
    _shared.update(names - own)
    return {name: sys.modules.pop(name) for name in own}
