"""Values that the user's function can read without a copy, and cannot change for later calls."""

import io
import pickle
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numpy.typing import NDArray

INLINE_BYTES = 90_000
"""Ray sends a smaller value with the call itself, and a larger one through its object store."""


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


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """Lay out strided arrays and memory maps plainly; NumPy would put them in the header."""
        if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            plain = np.asarray(value, order="K" if value.flags.forc else "C")
            return plain.__reduce_ex__(5)
        return super().reducer_override(value)


def seal(value: Any) -> Sealed:
    """Return `value` sealed. Large arrays are not copied until Ray stores the result."""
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
