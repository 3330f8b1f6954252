"""What a process holds outside its modules: folder, variables and the settings of libraries."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._errors import InputError

Env = Iterable[str] | Mapping[str, str] | None

_SET_BY_RAY = re.compile(r"RAY_.*|.*_VISIBLE_.*|ONEAPI_DEVICE_SELECTOR|.*_NUM_THREADS|PYTHONPATH")


class _Setting(NamedTuple):
    library: str
    default: object
    get: Callable[[Any], object]
    set: Callable[[Any, Any], object]


def _decimal(field: str, default: object) -> _Setting:
    return _Setting(
        "decimal",
        default,
        lambda decimal: getattr(decimal.getcontext(), field),
        lambda decimal, value: setattr(decimal.getcontext(), field, value),
    )


def _set_traps(decimal: Any, names: list[str]) -> None:
    traps = decimal.getcontext().traps
    for signal in traps:
        traps[signal] = signal.__name__ in names


_SETTINGS = (
    _Setting(
        "sys", 1000, lambda s: s.getrecursionlimit(), lambda s, n: s.setrecursionlimit(max(n, 1000))
    ),
    _decimal("prec", 28),
    _decimal("rounding", "ROUND_HALF_EVEN"),
    _decimal("Emin", -999_999),
    _decimal("Emax", 999_999),
    _Setting(
        "decimal",
        ["DivisionByZero", "InvalidOperation", "Overflow"],
        lambda decimal: sorted(s.__name__ for s, on in decimal.getcontext().traps.items() if on),
        _set_traps,
    ),
    _Setting("mpmath", 53, lambda m: m.mp.prec, lambda m, bits: setattr(m.mp, "prec", bits)),
    _Setting(
        "torch",
        "float32",
        lambda torch: str(torch.get_default_dtype()).removeprefix("torch."),
        lambda torch, name: torch.set_default_dtype(getattr(torch, name)),
    ),
)
"""The settings of libraries that change results, and are kept outside any object."""


class Environment(NamedTuple):
    folder: str | None
    search_path: list[str]
    variables: dict[str, str]
    settings: tuple[object, ...]

    @classmethod
    def here(cls) -> "Environment":
        folder = None
        with suppress(OSError):
            folder = str(Path.cwd())
        settings = tuple(
            setting.get(library)
            if (library := sys.modules.get(setting.library))
            else setting.default
            for setting in _SETTINGS
        )
        return cls(folder, list(sys.path), dict(os.environ), settings)

    def for_workers(self, asked: dict[str, str], *, remote: bool) -> "Environment":
        """Return what the driver sends: to a cluster, no variable but those `asked` for."""
        own = {k: v for k, v in self.variables.items() if not (remote or _SET_BY_RAY.fullmatch(k))}
        # A relative folder has no place once the working folder is gone.
        folders = [Path(self.folder or "", folder) for folder in self.search_path]
        search_path = [str(folder) for folder in folders if folder.is_absolute()]
        return self._replace(search_path=search_path, variables=own | asked)

    def over(self, worker: "Environment", *, remote: bool) -> "Environment":
        """Return what the driver sent, completed with what a worker started with."""
        kept = {k: v for k, v in worker.variables.items() if remote or _SET_BY_RAY.fullmatch(k)}
        folder = self.folder if self.folder and Path(self.folder).is_dir() else worker.folder
        search_path = list(dict.fromkeys(worker.search_path * remote + self.search_path))
        return Environment(folder, search_path, kept | self.variables, self.settings)

    def replace(self, current: "Environment") -> None:
        """Make this the environment of the process, which is now `current`."""
        if self.folder and self.folder != current.folder:
            with suppress(OSError):  # It was removed, and relative paths will say so.
                os.chdir(self.folder)
        sys.path[:] = self.search_path
        for name in current.variables.keys() - self.variables.keys():
            del os.environ[name]
        os.environ.update(self.variables.items() - current.variables.items())
        if self.variables.get("TZ") != current.variables.get("TZ"):
            time.tzset()
        for setting, wanted, now in zip(_SETTINGS, self.settings, current.settings, strict=True):
            if wanted != now:
                with suppress(ImportError):  # Then the job cannot be using it.
                    setting.set(import_module(setting.library), wanted)


def numpy_errors() -> dict[str, Any]:
    """Return what `np.seterr` has changed. A worker has no `np.seterrcall`, so it warns instead."""
    modes = {
        kind: "warn" if mode in ("call", "log") else mode for kind, mode in np.geterr().items()
    }
    usual = dict.fromkeys(modes, "warn") | {"under": "ignore"}
    return {kind: mode for kind, mode in modes.items() if mode != usual[kind]}


def asked_variables(env: Env) -> dict[str, str]:
    """Return the variables that a pool's `env` stands for."""
    if env is None:
        return {}
    if isinstance(env, str | bytes) or not isinstance(env, Iterable):
        raise InputError(f"env must list names of variables, or map them to text; got {env!r}")
    variables = {}
    for name in env:
        if not isinstance(name, str) or not re.fullmatch(r"[^=\0]+", name):
            raise InputError(f"env must hold names of environment variables; got {name!r}")
        value = env[name] if isinstance(env, Mapping) else os.environ.get(name)
        if value is None and not isinstance(env, Mapping):
            raise InputError(f"env must name variables that are set in this process; got {name!r}")
        if not isinstance(value, str) or "\0" in value:
            raise InputError(f"env[{name!r}] must be text; got {type(value).__name__}")
        variables[name] = value
    return variables
