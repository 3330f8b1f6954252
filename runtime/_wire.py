"""How the messages of a round cross Ray.

Ray passes bytes several times faster than it serialises a small object, and pickle is several
times faster on plain tuples than on classes and arrays. So small messages travel as pickled
tuples. Large ones go as they are, since Ray moves their arrays without a copy.
"""

import pickle
from typing import Any

import numpy as np

from linsep.runtime._encoded import Encoded
from linsep.runtime._messages import Answer, Failure, Injection, Order, Outcome, Request
from linsep.runtime._records import Attempt, Record
from linsep.runtime._shipping.sealed import INLINE_BYTES, Sealed

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.


def pack_x(x: Sealed) -> bytes | None:
    """Return a round's x as bytes, or None if it is large enough for the object store."""
    return pickle.dumps(tuple(x)) if x.size < INLINE_BYTES and not x.refs else None


def unpack_x(packed: bytes) -> Sealed:
    x: Sealed = _new(Sealed, pickle.loads(packed))
    return x


def pack_request(request: Request, x: bytes | None) -> bytes:
    job, injections, *rest = request
    return pickle.dumps((job, list(map(tuple, injections)), rest, x))


def unpack_request(packed: bytes) -> tuple[Request, bytes | None]:
    job, injections, rest, x = pickle.loads(packed)
    return Request(job, [_new(Injection, fields) for fields in injections], *rest), x


def pack_order(order: Order, x: bytes | None) -> bytes:
    return pickle.dumps((tuple(order), x))


def unpack_order(packed: bytes) -> tuple[Order, bytes | None]:
    order, x = pickle.loads(packed)
    return _new(Order, order), x


def pack_result(result: Answer | Failure) -> Any:
    if isinstance(result, Failure) or not _is_small(result.encoded.reply.payload):
        return result
    return pickle.dumps((result.ticket, result.encoded.flatten(), result[2:]))


def unpack_result(packed: Any) -> Any:
    """Return what a worker's method returned; of all that, only an answer travels as bytes."""
    if type(packed) is not bytes:
        return packed
    ticket, flat, rest = pickle.loads(packed)
    return _new(Answer, (ticket, Encoded.unflatten(flat), *rest))


def pack_outcome(outcome: Outcome) -> Any:
    if outcome.error or not _is_small(outcome.value):
        return outcome
    records = [
        vars(record) | {"attempts": list(map(tuple, record.attempts))} for record in outcome.records
    ]
    return pickle.dumps((records, _pack_array(outcome.value), outcome.warnings))


def unpack_outcome(packed: bytes | Outcome) -> Outcome:
    if not isinstance(packed, bytes):
        return packed
    rows, value, warnings = pickle.loads(packed)
    for row in rows:
        row["attempts"] = tuple([_new(Attempt, attempt) for attempt in row["attempts"]])
    records = [Record(**row) for row in rows]
    return Outcome(records, _unpack_array(*value), warnings, None)


def _is_small(value: object) -> bool:
    return type(value) is np.ndarray and value.nbytes < INLINE_BYTES and not value.dtype.hasobject


def _pack_array(array: Any) -> tuple[tuple[int, ...], str, bytes]:
    return array.shape, array.dtype.char, array.tobytes()


def _unpack_array(shape: tuple[int, ...], dtype: str, content: bytes) -> Any:
    return np.ndarray(shape, dtype, content)
