"""What the user's function is handed, and finding out whether it wrote to that.

A read-only flag is not enough: torch, LAPACK and `ufunc.at` write in spite of it.
"""

import sys
from collections.abc import Callable
from itertools import starmap
from operator import ne
from typing import Any

import numpy as np

from linsep.runtime._shipping import tensors
from linsep.runtime._shipping.objects import ATOMS
from linsep.runtime._shipping.sealed import INLINE_BYTES, Sealed

LARGEST_DECOY = 2**27
"""A first call gets copies of arrays below this size. Larger ones may be maps of files."""


class Input:
    """A sealed value that is opened for every call. Arrays below `copied` bytes are decoys."""

    __slots__ = "_copied", "_copier", "_decoys", "_shown", "_tensors", "sealed"

    def __init__(self, sealed: Sealed, copied: int = INLINE_BYTES) -> None:
        self.sealed = sealed
        self._copied = copied
        self._decoys: list[tuple[bytearray, Any]] = []
        self._tensors: list[Any] | None = None
        self._copier: Callable[[], Any] | None = None
        shown: list[Any] = []
        for buffer in sealed.buffers:
            if len(buffer) < copied:
                decoy = bytearray(buffer)
                self._decoys.append((decoy, buffer))
                shown.append(memoryview(decoy).toreadonly())
            else:
                shown.append(buffer)
        self._shown = Sealed(sealed.header, tuple(shown), (), sealed.refs)

    def open(self, writable: bool) -> Any:
        """Return a new object. Its arrays are read-only views, or else copies of the original."""
        if writable:
            return self.sealed.open(writable=True)
        if self._copier:
            return self._copier()
        first, self._tensors = self._tensors is None, []
        token = tensors.opened.set(self._tensors)
        try:
            value = self._shown.open()
        finally:
            tensors.opened.reset(token)
        self._copier = _copier(value, set()) if first else None
        return self._copier() if self._copier else value

    def written(self) -> bool:
        """Return whether a decoy differs from its original."""
        return any(starmap(ne, self._decoys))

    def damaged(self) -> bool:
        """Return whether the original is seen to have changed. Torch counts its own writes."""
        for tensor in self._tensors or ():
            if tensor._version and tensor.nbytes >= self._copied:
                return True
        return self.sealed.damaged() if self.sealed.checksums else False


def _copier(value: Any, seen: set[int]) -> Callable[[], Any] | None:
    """Return what makes `value` anew without pickle, for plain containers of arrays and numbers."""
    kind = type(value)
    if kind in ATOMS:
        return lambda: value
    if id(value) in seen:  # Only pickle keeps an object that occurs twice one object.
        return None
    seen.add(id(value))
    if kind is np.ndarray:
        return value.view if not value.flags.writeable and value.dtype.kind in "biufc" else None
    if kind in (list, tuple) or (kind.__base__ is tuple and hasattr(kind, "_make")):
        return _sequence_copier(value, seen)
    if kind is dict and ATOMS.issuperset(map(type, value)):
        values = _sequence_copier([*value.values()], seen)
        return (lambda: dict(zip(value, values(), strict=True))) if values else None
    if tensors.is_plain(value) and not vars(value):
        if kind is not sys.modules["torch"].Tensor:
            return lambda: kind(value.detach(), value.requires_grad)
        return lambda: value.detach().requires_grad_(value.requires_grad)
    return None


def _sequence_copier(value: Any, seen: set[int]) -> Callable[[], Any] | None:
    make = getattr(type(value), "_make", type(value))
    if ATOMS.issuperset(map(type, value)):
        return lambda: make(value)
    copiers = []
    for part in value:
        if (copier := _copier(part, seen)) is None:
            return None
        copiers.append(copier)
    return lambda: make([copier() for copier in copiers])
