"""Loading the function that `file.py:name` names."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

from linsep.coding._errors import InputError, suggestion
from linsep.runtime._shipping.sources import read, remembered

_MOST_SIBLINGS = 2000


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
        source = read(path)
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
    remembered[name] = source
    for sibling, file in islice(_modules_in(path.parent), _MOST_SIBLINGS):
        with suppress(OSError):
            remembered[sibling] = read(file)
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
