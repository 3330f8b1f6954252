"""Values that the user's function can read without a copy, and cannot change for later calls."""

import io
import marshal
import os
import pickle
import sys
from contextvars import ContextVar
from functools import cache, cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np
import xxhash
from numpy.typing import NDArray

from linsep.runtime._shipping import cached, identity, tensors
from linsep.runtime._shipping.objects import unguarded

INLINE_BYTES = 90_000
"""Ray sends a smaller value with the call itself, and a larger one through its object store."""
IMMUTABLE = frozenset({type(None), bool, int, float})
CachedFunction: Any = type(cache(int))
DEFINITIONS = (FunctionType, type, ModuleType, CachedFunction)
"""What a pickle may hold by its name alone."""
_CHECKED_WHOLE = 2**20
_SPOTS = np.arange(64) * (5**0.5 - 1) / 2 % 1
"""Places between 0 and 1, evenly spread, that keep step with no row length."""
_refs: ContextVar[tuple[Any, ...]] = ContextVar("refs")


class Sealed(NamedTuple):
    """A pickle whose arrays are kept beside it, so that opening it does not copy them."""

    header: bytes
    buffers: tuple[bytes | NDArray[np.uint8], ...]
    checksums: tuple[int, ...] = ()
    """Of the large buffers, which the workers of a node share."""
    refs: tuple[Any, ...] = ()
    """Ray's object references and actor handles, which work only if Ray itself carries them."""

    @property
    def size(self) -> int:
        return len(self.header) + sum(map(len, self.buffers))

    def open(self, *, writable: bool = False) -> Any:
        """Return a new object. Its arrays are read-only views, or else private copies."""
        buffers = [bytearray(buffer) for buffer in self.buffers] if writable else self.buffers
        if not self.refs:
            return pickle.loads(self.header, buffers=buffers)
        token = _refs.set(self.refs)
        try:
            return pickle.loads(self.header, buffers=buffers)
        finally:
            _refs.reset(token)

    def damaged(self) -> bool:
        """Return whether a large array is seen to have changed since it was sealed."""
        return bool(self.checksums) and self.checksums != _checksums(self.buffers)


def _checksums(buffers: tuple[bytes | NDArray[np.uint8], ...]) -> tuple[int, ...]:
    large = [buffer for buffer in buffers if isinstance(buffer, np.ndarray)]
    return tuple([xxhash.xxh3_64_intdigest(_sample(buffer).data) for buffer in large])


def _sample(buffer: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return what is checked. Reading all of a huge array could cost more than the function."""
    if len(buffer) <= _CHECKED_WHOLE:
        return buffer
    lines = buffer[: len(buffer) // 64 * 64].reshape(-1, 64)
    return np.asarray(lines[(_SPOTS * len(lines)).astype(int)])


class Sealer(cloudpickle.Pickler):  # type: ignore[misc]
    """Seals one value, and notes the functions, classes and modules that it meets."""

    def __init__(self) -> None:
        self.definitions: list[Any] = []
        self._file = io.BytesIO()
        self._buffers: list[pickle.PickleBuffer] = []
        self._refs: list[Any] = []
        super().__init__(self._file, protocol=5, buffer_callback=self._buffers.append)

    def seal(self, value: Any) -> Sealed:
        self.dump(value)
        views = [buffer.raw().toreadonly() for buffer in self._buffers]
        kept = tuple(
            view.tobytes() if len(view) < INLINE_BYTES else np.frombuffer(view, np.uint8)
            for view in views
        )
        return Sealed(self._file.getvalue(), kept, _checksums(kept), tuple(self._refs))

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if issubclass(kind, DEFINITIONS):
            self.definitions.append(value)
            if kind is CachedFunction and value.__module__ == "__main__":
                return cached.reduce_cached(value)  # Pickle would look for it in the worker's.
            return identity.keep_class(value, super().reducer_override(value))
        if kind in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            # NumPy would put strided arrays and memory maps in the header, and would keep a
            # read-only array so even in a private copy.
            plain = np.asarray(value, order="K" if value.flags.forc else "C")
            return (unguarded(plain) if plain.dtype.kind in "biufc" else plain).__reduce_ex__(5)
        if tensors.is_plain(value):
            return tensors.reduce(value)
        if kind is CodeType:  # cloudpickle drops the file's name, which tracebacks need.
            return marshal.loads, (marshal.dumps(value),)
        if kind is cached_property:  # Before Python 3.12 it holds a lock.
            return kind, (value.func,), {"attrname": value.attrname}
        if kind is WeakKeyDictionary:  # As `functools.singledispatch` holds.
            return kind, (dict(value),)
        if kind is object:
            return identity.sentinel, (id(value),)
        if value is os.environ:  # A copy would carry every secret in it.
            return getattr, (os, "environ")
        return self.beside(value) if is_ref(value) else NotImplemented

    def beside(self, value: object) -> tuple[Any, ...]:
        """Return pickle's recipe for a value that is kept in `refs`."""
        self._refs.append(value)
        return _ref, (len(self._refs) - 1,)


def is_ref(value: object) -> bool:
    """Return whether `value` is an object reference or an actor handle of Ray's."""
    kind = type(value)
    if kind.__name__ not in ("ObjectRef", "ActorHandle") or "ray" not in sys.modules:
        return False
    return kind in (sys.modules["ray"].ObjectRef, sys.modules["ray"].actor.ActorHandle)


def _ref(index: int) -> Any:
    return _refs.get()[index]


def seal(value: Any) -> Sealed:
    """Return `value` sealed. Large arrays are not copied until Ray stores the result."""
    if type(value) in IMMUTABLE:
        return Sealed(pickle.dumps(value), ())
    return Sealer().seal(value)
