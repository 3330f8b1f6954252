"""A reply as it goes from a worker to the master, with all that decoding it needs."""

import math
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._encoder import Reply

Fingerprint = tuple[float, float, float]
"""A message's mark, the size that a difference is measured against, and its precision."""

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.


class Encoded(NamedTuple):
    reply: Reply
    fingerprints: list[Fingerprint]
    """In the order of the encoder's datasets."""

    @property
    def messages(self) -> float:
        """The size of the payload, in whole messages."""
        symbols = self.reply.payload.size
        return symbols / math.prod(self.reply.shape or ()) if symbols else 0.0

    def flatten(self) -> tuple[Any, ...]:
        """Return plain tuples, which pickle several times faster than classes and arrays."""
        return flatten_array(self.reply.payload), self.reply[1:], self[1:]

    @staticmethod
    def unflatten(flat: tuple[Any, ...]) -> "Encoded":
        payload, reply, rest = flat
        encoded: Encoded = _new(Encoded, (_new(Reply, (unflatten_array(payload), *reply)), *rest))
        return encoded


def flatten_array(value: Any) -> tuple[Any, ...]:
    """Return a plain array as its shape, type and bytes. Anything else stays as it is."""
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value.shape, value.dtype.char, value.tobytes()
    return (value,)


def unflatten_array(flat: tuple[Any, ...]) -> Any:
    return flat[0] if len(flat) == 1 else np.ndarray(*flat)


def restore(value: Any) -> Any:
    """Return a `Solution`'s value as the user gets it. Only the driver calls this."""
    # A large value is a view of shared memory, which would be read-only and stay pinned.
    return value if value.flags.writeable else value.copy()
