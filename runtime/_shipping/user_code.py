"""The user's code as it is in the driver when a pool opens, and its way to the workers."""

import os
import sys
import uuid
import warnings
from collections.abc import Iterable
from types import FunctionType
from typing import Any

import numpy as np

from linsep.coding._errors import LinsepWarning
from linsep.runtime._shipping import snapshot
from linsep.runtime._shipping.definitions import is_users
from linsep.runtime._shipping.environment import Env, Environment, asked_variables, numpy_errors
from linsep.runtime._shipping.needs import Needs
from linsep.runtime._shipping.scope import Modules, Scope, add_to_active, open_scope
from linsep.runtime._shipping.sealed import IMMUTABLE, Sealed, Sealer, seal

_IMPORTED = uuid.uuid4().hex
"""With the process's id, tells the driver from a worker on any node."""
_MOST_ADDITIONS = 64


class UserCode:
    """What another process needs to compute as this one would."""

    def __init__(self, needs: Needs, asked: dict[str, str], *, remote: bool) -> None:
        self._process = _IMPORTED, os.getpid()
        self._remote = remote
        self._environment = Environment.here().for_workers(asked, remote=remote)
        self._errors = numpy_errors()
        self._covered: frozenset[str] = frozenset()
        self._modules, self._covered = self._pack(needs)
        self._known = set(map(_key, needs.definitions.values()))
        self._additions: dict[frozenset[Any], Modules | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_covered": frozenset(), "_known": set(), "_additions": {}}

    def install(self) -> Scope:
        """On a worker, return the job's scope. It is the active one until another is entered."""
        if self._process == (_IMPORTED, os.getpid()):
            return Scope(None)
        return open_scope(self._environment, self._modules, remote=self._remote)

    def as_in_driver(self, function: Any) -> Any:
        """Return a function under the driver's `np.seterr`, which our own code must not get."""
        return (
            np.errstate(**self._errors)(function)
            if function is not None and self._errors
            else function
        )

    def seal(self, x: Any) -> Sealed:
        """In the driver, seal a round's x with any code that only x leads to.

        That code is taken as it is when an x first holds it.
        """
        if type(x) in IMMUTABLE:
            return seal(x)
        sealer = Sealer()
        sealed = sealer.seal(x)
        new = frozenset(map(_key, filter(is_users, sealer.definitions))) - self._known
        if not new:
            return sealed
        if new not in self._additions:
            if len(self._additions) >= _MOST_ADDITIONS:
                del self._additions[next(iter(self._additions))]
            modules, covered = self._pack(Needs([x]))
            lacking = covered or modules.sources.keys() - self._modules.sources.keys()
            self._additions[new] = modules if lacking else None
        if (addition := self._additions[new]) is None:
            return sealed
        return seal(snapshot.Call(_second, snapshot.Call(add_to_active, addition), x))

    def _pack(self, needs: Needs) -> tuple[Modules, frozenset[str]]:
        taken = snapshot.take(needs, self._covered)
        for name, problem in taken.unsent.items():
            _warn(
                f"{name} cannot be sent to the workers ({problem}). They use the one that "
                "importing its module makes, without any change made to it since"
            )
        for name in needs.blind:
            _warn(
                f"{name} imports a module by a computed name. The workers import it from its "
                "file, without settings made in this process; use an import statement"
            )
        if needs.hashing and (self._remote or not os.environ.get("PYTHONHASHSEED", "").isdecimal()):
            _warn(
                f"{needs.hashing[0]} calls hash(), which for text and bytes gives another number "
                "in each process; use zlib.crc32 or hashlib"
            )
        for name in needs.uncached:
            _warn(
                f"the results that {name} has cached are not sent. The workers call it again, and "
                "lack any change made to those objects since; if there is none, call its "
                "cache_clear() before opening the pool"
            )
        for name in sorted(needs.unordered & needs.iterated):
            _warn(
                f"the function goes through the set {name}, which has another order in each "
                f"process; use sorted({name})"
            )
        if self._remote and needs.names & {"environ", "getenv", "expandvars"}:
            unsent = sorted((needs.texts & os.environ.keys()) - self._environment.variables.keys())
            if unsent:
                _warn(
                    f"the function seems to read {', '.join(unsent)} from the environment, and a "
                    f"cluster's workers have their own; pass env={unsent} to send this process's"
                )
        loaded = frozenset(name for name in needs.sources if name in sys.modules)
        return Modules(uuid.uuid4().hex, needs.sources, loaded, taken.sealed), taken.covered


def collect(
    functions: Iterable[Any], datasets: Iterable[Any], *, remote: bool, env: Env = None
) -> UserCode:
    """Return the code that a job needs. `remote` workers get only the variables in `env`."""
    return UserCode(Needs([*functions, *datasets]), asked_variables(env), remote=remote)


def _key(definition: Any) -> Any:
    """Return what stands for a definition. A lambda may be made anew for every round."""
    return definition.__code__ if isinstance(definition, FunctionType) else definition


def _second(first: object, second: object) -> object:
    return second


def _warn(text: str) -> None:
    warnings.warn(text, LinsepWarning, stacklevel=6)
