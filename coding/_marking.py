"""Encoding that also leaves a mark of each message, so that its holders can be compared.

In an exact field a mark is a hash. Over the reals it is a projection on a fixed random unit
vector, which rounding hardly moves. It is taken in the pass that encodes, and depends only on
the message and the code: never on the other messages that a worker holds.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xxhash

from linsep.coding._encoder import Encoder, Reply
from linsep.coding._errors import InputError
from linsep.coding._fields import Array
from linsep.coding._fields.base import SLAB, RefusedError
from linsep.coding._fields.real import FLOATS, KERNELS

_DOUBLE = np.dtype(np.float64)
_TOO_LARGE = "messages must be finite, and small enough to add up"


class Marked(NamedTuple):
    reply: Reply
    marks: list[float]
    """One for each of the worker's datasets."""
    sizes: list[float]
    """The largest magnitude in each message; 0 in an exact field, where marks must be equal."""


class Marker:
    def __init__(self, encoder: Encoder) -> None:
        self.encoder = encoder
        rows, held = len(encoder.coefficients), len(encoder.datasets)
        by_piece = encoder.coefficients.reshape(rows, encoder.sub_messages, held)
        self._by_message = by_piece.swapaxes(1, 2).reshape(encoder.coefficients.shape)
        weight = 1.0 if encoder.field.exact else float(np.abs(by_piece).max(initial=1))
        self._safe = 1e300 / weight  # Below this size, no sum over short messages overflows.

    def encode(self, messages: list[Array]) -> Marked:
        """Encode arrays of one shape, in the order of the encoder's datasets."""
        encoder, field = self.encoder, self.encoder.field
        if field.exact or not messages:
            own = dict(zip(encoder.datasets, messages, strict=True))
            marks = [_hash(field.elements(message, k)) for k, message in own.items()]
            return Marked(encoder.encode(own), marks, [0.0] * len(marks))
        shape = messages[0].shape
        flat = [
            message.ravel()
            if type(message) is np.ndarray and message.dtype in FLOATS
            else field.symbols(message, k)
            for k, message in zip(encoder.datasets, messages, strict=True)
        ]
        short = len(flat) * len(flat[0]) <= SLAB
        payload, marks, sizes = (short and self._stacked(flat)) or self._in_place(flat)
        measured = tuple(sizes) if encoder.measures else ()
        reply = Reply(payload, shape, encoder.worker, encoder.fingerprint, measured)
        return Marked(reply, marks, sizes)

    def _stacked(self, flat: list[Array]) -> tuple[Array, list[float], list[float]] | None:
        """Take few NumPy calls, which cost more than their arithmetic here. None if in doubt."""
        length, pieces = len(flat[0]), self.encoder.sub_messages
        stacked = padded = np.array(flat, _DOUBLE)
        sizes = np.maximum.reduce(np.abs(stacked), 1, initial=0.0).tolist()
        if not sum(sizes) < self._safe:
            return None
        if length % pieces:
            padded = np.zeros((len(flat), length + -length % pieces))
            padded[:, :length] = stacked
        payload = self._by_message.dot(padded.reshape(len(flat) * pieces, -1 if length else 0))
        return payload, np.vecdot(stacked, _probe(length)).tolist(), sizes

    def _in_place(self, flat: list[Array]) -> tuple[Array, list[float], list[float]]:
        encoder, length = self.encoder, len(flat[0])
        if len({message.dtype for message in flat}) > 1:
            flat = [message.astype(_DOUBLE, copy=False) for message in flat]
        width = -(-length // encoder.sub_messages)
        try:
            payload, sizes, sums = KERNELS.survey(encoder.coefficients, flat, width)
        except RefusedError:
            raise InputError(_TOO_LARGE) from None
        with np.errstate(all="ignore"):
            marks = [
                float(np.vecdot(row.astype(_DOUBLE, copy=False), _probe(len(row))))
                for row in (flat if length <= SLAB else sums)
            ]
        if not all(map(math.isfinite, marks)):
            raise InputError(_TOO_LARGE)
        return payload, marks, sizes.tolist()


def _hash(elements: Array) -> float:
    content = repr(elements.tolist()).encode() if elements.dtype.hasobject else elements.data
    return xxhash.xxh3_64_intdigest(content)


@lru_cache(maxsize=8)
def _probe(length: int) -> Array:
    """Return a unit vector with no entry near zero."""
    rng = np.random.Generator(np.random.PCG64(length))
    probe = rng.uniform(0.5, 1, length) * rng.choice((-1, 1), length)
    return np.asarray(probe / np.linalg.norm(probe))
