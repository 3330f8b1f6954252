"""Values that the user's function can read without a copy, and cannot change for later calls."""

import io
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numpy.typing import NDArray

INLINE_BYTES = 90_000
"""Ray sends a smaller value with the call itself, and a larger one through its object store."""
_LARGEST_DECOY = 2**27
_IMMUTABLE = frozenset({type(None), bool, int, float})


class Sealed(NamedTuple):
    """A pickle whose arrays are kept beside it, so that opening it does not copy them."""

    header: bytes
    buffers: tuple[bytes | NDArray[np.uint8], ...]

    @property
    def size(self) -> int:
        return len(self.header) + sum(map(len, self.buffers))

    def open(self, *, writable: bool = False) -> Any:
        """Return a new object. Its arrays are read-only views, or else private copies."""
        buffers = [bytearray(buffer) for buffer in self.buffers] if writable else self.buffers
        return pickle.loads(self.header, buffers=buffers)

    def opener(self) -> Callable[[], Any]:
        """Return a function that does as `open`, faster for numbers, arrays and their tuples."""
        return _copier(self.open()) or self.open

    def decoy(self) -> "Sealed":
        """Return a read-only copy. Huge arrays, which may be maps of files, stay shared."""
        buffers = [
            np.frombuffer(memoryview(bytearray(buffer)).toreadonly(), np.uint8)
            if len(buffer) <= _LARGEST_DECOY
            else buffer
            for buffer in self.buffers
        ]
        return Sealed(self.header, tuple(buffers))

    def matches(self, original: "Sealed") -> bool:
        """Return whether a decoy still equals its original."""
        return all(
            mine is theirs or np.array_equal(mine, np.frombuffer(theirs, np.uint8))
            for mine, theirs in zip(self.buffers, original.buffers, strict=True)
        )


def _copier(value: Any) -> Callable[[], Any] | None:
    if type(value) in _IMMUTABLE:
        return lambda: value
    if type(value) is np.ndarray and not value.flags.writeable and value.dtype.kind in "biufc":
        return value.view
    if type(value) is tuple and len(value) <= 16:
        copiers = [copier for part in value if (copier := _copier(part))]
        if len(copiers) == len(value):
            return lambda: tuple([copier() for copier in copiers])
    return None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """Lay out strided arrays and memory maps plainly; NumPy would put them in the header."""
        if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            plain = np.asarray(value, order="K" if value.flags.forc else "C")
            return plain.__reduce_ex__(5)
        return super().reducer_override(value)


def seal(value: Any) -> Sealed:
    """Return `value` sealed. Large arrays are not copied until Ray stores the result."""
    if type(value) in _IMMUTABLE:
        return Sealed(pickle.dumps(value), ())
    file = io.BytesIO()
    buffers: list[pickle.PickleBuffer] = []
    _Pickler(file, protocol=5, buffer_callback=buffers.append).dump(value)
    views = [buffer.raw().toreadonly() for buffer in buffers]
    return Sealed(
        file.getvalue(),
        tuple(
            view.tobytes() if len(view) < INLINE_BYTES else np.frombuffer(view, np.uint8)
            for view in views
        ),
    )
