"""Values that the user's function can read without a copy, and cannot change for later calls."""

import io
import pickle
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import xxhash
from numpy.typing import NDArray

INLINE_BYTES = 90_000
"""Ray sends a smaller value with the call itself, and a larger one through its object store."""
IMMUTABLE = frozenset({type(None), bool, int, float})
_CHECKED_WHOLE = 2**20
_SPOTS = np.arange(64) * (5**0.5 - 1) / 2 % 1
"""Places between 0 and 1, evenly spread, that keep step with no row length."""


class Sealed(NamedTuple):
    """A pickle whose arrays are kept beside it, so that opening it does not copy them."""

    header: bytes
    buffers: tuple[bytes | NDArray[np.uint8], ...]
    checksums: tuple[int, ...] = ()
    """Of the large buffers, which the workers of a node share."""

    @property
    def size(self) -> int:
        return len(self.header) + sum(map(len, self.buffers))

    def open(self, *, writable: bool = False) -> Any:
        """Return a new object. Its arrays are read-only views, or else private copies."""
        buffers = [bytearray(buffer) for buffer in self.buffers] if writable else self.buffers
        return pickle.loads(self.header, buffers=buffers)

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


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """Lay out strided arrays and memory maps plainly; NumPy would put them in the header."""
        if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            plain = np.asarray(value, order="K" if value.flags.forc else "C")
            return plain.__reduce_ex__(5)
        return super().reducer_override(value)


def seal(value: Any) -> Sealed:
    """Return `value` sealed. Large arrays are not copied until Ray stores the result."""
    if type(value) in IMMUTABLE:
        return Sealed(pickle.dumps(value), ())
    file = io.BytesIO()
    buffers: list[pickle.PickleBuffer] = []
    _Pickler(file, protocol=5, buffer_callback=buffers.append).dump(value)
    views = [buffer.raw().toreadonly() for buffer in buffers]
    kept = tuple(
        view.tobytes() if len(view) < INLINE_BYTES else np.frombuffer(view, np.uint8)
        for view in views
    )
    return Sealed(file.getvalue(), kept, _checksums(kept))
