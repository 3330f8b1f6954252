"""The user's own modules: loading a function from a file, and making it importable on workers.

A function is pickled as the name of its module. Installed packages are expected on every node;
the source of every other module goes along with the job.
"""

import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from linsep.coding._errors import InputError, suggestion

_MOST_SIBLINGS = 2000


class Source(NamedTuple):
    path: str
    text: bytes


_loaded: dict[str, Source] = {}
"""Function files and the modules beside them, as they were on loading: they may change or go.

The siblings go along even if not imported yet, since a function may import them when it runs.
"""


class UserCode(NamedTuple):
    """What another process needs to import as this one does."""

    sources: dict[str, Source]
    search_path: list[str]

    def install(self) -> None:
        for name, source in self.sources.items():
            if _finder.sources.get(name, source) != source:
                sys.modules.pop(name, None)
        _finder.sources.update(self.sources)
        if _finder not in sys.meta_path:
            sys.meta_path.insert(0, _finder)
        sys.path += [folder for folder in self.search_path if folder not in sys.path]


def collect() -> UserCode:
    """Return the source of the modules that are not part of an installed package."""
    paths = sysconfig.get_paths()
    installed = tuple(
        folder + os.sep
        for folder in (paths["stdlib"], *site.getsitepackages(), site.getusersitepackages())
    )
    sources = dict(_loaded)
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        ours = name.partition(".")[0] in ("linsep", "__main__", "__mp_main__")
        if (
            isinstance(file, str)
            and file.endswith(".py")
            and not (ours or file.startswith(installed))
            and not (name in _loaded and _loaded[name].path == file)
        ):
            with suppress(OSError):
                sources[name] = _read(Path(file))
    folders = []
    for folder in map(Path, sys.path):
        with suppress(OSError):  # A relative one has no place once the working folder is gone.
            if folder.is_dir():
                folders.append(str(folder.absolute()))
    return UserCode(sources, folders)


def _read(path: Path) -> Source:
    return Source(str(path.absolute()), path.read_bytes())


def load_function(reference: str) -> Callable[..., Any]:
    """Return the function that `file.py:name` names."""
    file, _, name = (part.strip() for part in reference.rpartition(":"))
    if not file or not name.isidentifier():
        raise InputError(f"a function is written file.py:name; got {reference!r}")
    module = _import_file(Path(file))
    function: object = getattr(module, name, None)
    if function is None:
        known = [key for key, value in vars(module).items() if callable(value)]
        hint = f"; {suggestion(name, known)}" if known else ""
        raise InputError(f"{file} has no function {name!r}{hint}")
    if not callable(function):
        raise InputError(f"{name!r} in {file} must be a function; got {type(function).__name__}")
    return function


def _import_file(given: Path) -> ModuleType:
    path = given.resolve()
    if not path.is_file():
        raise InputError(f"the function file {given} does not exist")
    try:
        source = _read(path)
    except OSError as error:
        raise InputError(f"the function file {given} cannot be read: {error.strerror}") from None
    # A name of its own, so that a file called `random.py` or `model.py` displaces nothing.
    name = f"_linsep_user_{hashlib.sha256(bytes(path) + source.text).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    spec = spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise InputError(f"the function file must be Python, ending in .py; got {given}")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module = sys.modules[name] = module_from_spec(spec)
    # Its siblings come first while it loads, as in a script, and last afterwards, when they
    # could displace a module that Ray imports.
    sys.path.insert(0, str(path.parent))
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"importing {given} raised {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(path.parent))
    _loaded[name] = source
    for sibling, file in islice(_modules_in(path.parent), _MOST_SIBLINGS):
        with suppress(OSError):
            _loaded[sibling] = _read(file)
    return module


def _modules_in(folder: Path, package: str = "") -> Iterator[tuple[str, Path]]:
    """Yield the modules under `folder` that an import in this process would really find."""
    for path in sorted(folder.iterdir()):
        file = path / "__init__.py" if path.is_dir() else path
        if not (path.stem.isidentifier() and file.suffix == ".py" and os.access(file, os.R_OK)):
            continue
        if path.stem in ("__init__", "__main__", "linsep"):
            continue
        if not package:
            spec = None
            with suppress(ImportError, ValueError):
                spec = find_spec(path.stem)
            if spec is None or spec.origin != str(file):
                continue
        yield package + path.stem, file
        if path.is_dir():
            yield from _modules_in(path, f"{package}{path.stem}.")


class _Finder(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Imports from the sources that were sent, ahead of any older copy on this node."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname in self.sources:
            return spec_from_file_location(fullname, self.get_filename(fullname), loader=self)
        if any(name.startswith(f"{fullname}.") for name in self.sources):
            return _namespace(fullname, path)
        return None

    def get_filename(self, fullname: str | None = None) -> str:
        return self.sources[str(fullname)].path

    def get_data(self, path: str) -> bytes:
        sent = (source.text for source in self.sources.values() if source.path == path)
        text = next(sent, None)
        return Path(path).read_bytes() if text is None else text


def _namespace(name: str, path: Sequence[str] | None) -> ModuleSpec:
    """Return a package without `__init__.py`: this node's if it has one, else an empty one."""
    return PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)


_finder = _Finder()
