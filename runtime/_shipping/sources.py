"""Which modules are the user's own, and their source. The rest is expected on every node."""

import os
import sys
import sysconfig
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

_ALWAYS_LIBRARIES = {"jax", "linsep", "numpy", "pandas", "ray", "scipy", "sklearn", "torch"}
"""Even when they run from a checkout: a process can import them only once."""


class Source(NamedTuple):
    path: str | None
    """None for a module that has no file, such as a package without `__init__.py`."""
    text: bytes = b""
    folders: tuple[str, ...] | None = None
    """Where a package has its modules."""


remembered: dict[str, Source] = {}
"""Function files and the modules beside them, as they were on loading: they may change or go."""


def read(path: Path) -> Source:
    path = path.absolute()
    folders = (str(path.parent),) if path.name == "__init__.py" else None
    return Source(str(path), path.read_bytes(), folders)


@lru_cache(256)
def compiled(source: Source) -> CodeType:
    return compile(source.text, source.path or "<no file>", "exec", dont_inherit=True)


def is_library(name: object) -> bool:
    """Return whether a loaded module belongs to Python, to linsep or to an installed package."""
    top = str(name).partition(".")[0]
    if top in ("__main__", "__mp_main__") or top not in sys.modules:
        return False
    if top in _ALWAYS_LIBRARIES:
        return True
    known = getattr(sys.modules[top], "__dict__", {})
    place = known.get("__file__") or next(iter(known.get("__path__") or ()), None)
    if not isinstance(place, str):
        return top in sys.stdlib_module_names or known.get("__spec__") is not None
    return _is_library_at(top, place)


@cache
def _is_library_at(top: str, place: str) -> bool:
    return _is_installed(top, place) and top not in _built_locally(_root(place))


def users_module(name: object) -> ModuleType | None:
    """Return the loaded module of this name, if it is the user's own and written in Python."""
    module = sys.modules.get(name) if isinstance(name, str) else None
    if not isinstance(module, ModuleType) or name in ("__main__", "__mp_main__"):
        return None
    file = vars(module).get("__file__") or ".py"
    return module if str(file).endswith(".py") and not is_library(name) else None


def find(name: str) -> Source | None:
    """Return the source that a worker needs to import `name`. This imports nothing."""
    if name in sys.modules:
        module = users_module(name)
        if module is None:
            return None
        path, folders = vars(module).get("__file__"), vars(module).get("__path__")
    elif (spec := _spec(name)) and (spec.origin or ".py").endswith(".py"):
        path, folders = spec.origin, spec.submodule_search_locations
    else:
        return None if spec or not _is_in_reach(name) else remembered[name]
    place = path or next(iter(folders or ()), "")
    if name.partition(".")[0] in _ALWAYS_LIBRARIES or _is_installed(name, place):
        return None
    if name in remembered and remembered[name].path == path:
        return remembered[name]
    text = b""
    if path:
        with suppress(OSError):  # What the job needs of a lost file comes from memory.
            text = Path(path).read_bytes()
    return Source(path, text, None if folders is None else tuple(folders))


def _is_in_reach(name: str) -> bool:
    """Return whether an import would find a remembered module, were its file still there."""
    if name not in remembered:
        return False
    package = find(name.rpartition(".")[0]) if "." in name else Source(None, folders=(*sys.path,))
    return str(_root(str(remembered[name].path))) in ((package and package.folders) or ())


def _spec(name: str) -> ModuleSpec | None:
    package, _, last = name.rpartition(".")
    with suppress(ImportError, ValueError):
        if not package:
            return find_spec(name)
        if (parent := find(package)) and parent.folders:
            for folder in parent.folders:
                if (spec := PathFinder.find_spec(last, [folder])) and spec.origin:
                    return spec
            if folders := [str(f) for p in parent.folders if (f := Path(p, last)).is_dir()]:
                spec = ModuleSpec(name, None, is_package=True)
                spec.submodule_search_locations = folders
                return spec
    return None


@cache
def _is_installed(name: str, place: str) -> bool:
    if {"site-packages", "dist-packages"} & set(Path(place).parts):
        return True
    if place.startswith(sysconfig.get_path("stdlib") + os.sep):
        return True
    # `pip install --target` leaves a record beside the package.
    top, *below = name.split(".")
    records = Path(_root(place), *[".."] * len(below)).glob("*.dist-info/RECORD")
    return bool(place) and any(top in _tops(record) for record in records)


def _root(place: str) -> Path:
    """Return the folder that holds a module or a package."""
    path = Path(place)
    return path.parent.parent if path.stem == "__init__" else path.parent


@cache
def _built_locally(folder: Path) -> frozenset[str]:
    """Return the packages that were installed here from a folder, as by `pip install .`."""
    tops: set[str] = set()
    for origin in folder.glob("*.dist-info/direct_url.json"):
        with suppress(OSError):
            if b'"dir_info"' in origin.read_bytes():
                tops |= _tops(origin.with_name("RECORD"))
    return frozenset(tops)


@cache
def _tops(record: Path) -> frozenset[str]:
    """Return the top-level names in an installer's list of files."""
    with suppress(OSError):
        lines = record.read_text("utf-8", "replace").splitlines()
        return frozenset(line.split(",")[0].split("/")[0].removesuffix(".py") for line in lines)
    return frozenset()
