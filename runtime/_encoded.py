"""A reply as it goes from a worker to the master, with all that decoding it needs."""

import math
import pickle
import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._encoder import Reply
from linsep.coding._leaves import Nested
from linsep.coding._marking import Fingerprint
from linsep.coding._notes import Notes
from linsep.runtime._shipping.sealed import seal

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
        reply, fingerprints = self
        notes = reply._notes
        return flatten_array(reply[0]), reply[1:], notes and tuple(notes), fingerprints

    @staticmethod
    def unflatten(flat: tuple[Any, ...]) -> "Encoded":
        payload, fields, notes, fingerprints = flat
        reply = _new(Reply, (unflatten_array(payload), *fields))
        reply._notes = notes and _new(Notes, notes)
        encoded: Encoded = _new(Encoded, (reply, fingerprints))
        return encoded


def flatten_array(value: Any) -> tuple[Any, ...]:
    """Return a plain array as its shape, type and bytes. Anything else stays as it is."""
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value.shape, value.dtype.char, value.tobytes()
    return (value,)


def unflatten_array(flat: tuple[Any, ...]) -> Any:
    return flat[0] if len(flat) == 1 else np.ndarray(*flat)


def close_structure(reply: Reply) -> Reply:
    """Return a reply whose structure is bytes, so that the master needs no class of the user's."""
    if reply._notes is None or reply._notes.structure is None:
        return reply
    closed = _compressed(pickle.dumps(seal(reply._notes.structure)))
    return reply._replace(_notes=reply._notes._replace(structure=closed))


_compressed = lru_cache(maxsize=16)(zlib.compress)


def restore(value: Any) -> Any:
    """Return a `Solution`'s value as the user gets it. Only the driver calls this."""
    if type(value) is Nested:
        rows, outline, closed = value
        structure = closed and pickle.loads(zlib.decompress(closed)).open(writable=True)
        return Nested(restore(rows), outline, structure).build()
    # A large value is a view of shared memory, which would be read-only and stay pinned.
    return value if value.flags.writeable else value.copy()
