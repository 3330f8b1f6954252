"""What the user's function is handed, and finding out whether it wrote to that.

A read-only flag is not enough: torch, LAPACK and `ufunc.at` write in spite of it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from linsep.runtime._shipping.sealed import IMMUTABLE, INLINE_BYTES, Sealed

LARGEST_DECOY = 2**27
"""A first call gets copies of arrays below this size. Larger ones may be maps of files."""


class Input:
    """A sealed value that is opened for every call. Arrays below `copied` bytes are decoys."""

    __slots__ = "_decoys", "_opener", "_shown", "sealed"

    def __init__(self, sealed: Sealed, copied: int = INLINE_BYTES) -> None:
        self.sealed = sealed
        self._decoys: list[tuple[bytearray, Any]] = []
        self._shown: list[Any] = []
        self._opener: Callable[[], Any] | None = None
        for buffer in sealed.buffers:
            if len(buffer) < copied:
                decoy = bytearray(buffer)
                self._decoys.append((decoy, buffer))
                self._shown.append(memoryview(decoy).toreadonly())
            else:
                self._shown.append(buffer)

    def open(self, writable: bool) -> Any:
        """Return a new object. Its arrays are read-only views, or else copies of the original."""
        if writable:
            return self.sealed.open(writable=True)
        if self._opener is None:
            shown = Sealed(self.sealed.header, tuple(self._shown))
            self._opener = _copier(shown.open()) or shown.open
        return self._opener()

    def written(self) -> bool:
        """Return whether a decoy differs from its original."""
        return any(decoy != original for decoy, original in self._decoys)


def _copier(value: Any) -> Callable[[], Any] | None:
    """Return what makes `value` anew faster than pickle, for numbers, arrays and their tuples."""
    if type(value) in IMMUTABLE:
        return lambda: value
    if type(value) is np.ndarray and not value.flags.writeable and value.dtype.kind in "biufc":
        return value.view
    if type(value) is tuple and len(value) <= 16:
        copiers = [copier for part in value if (copier := _copier(part))]
        if len(copiers) == len(value):
            return lambda: tuple([copier() for copier in copiers])
    return None
