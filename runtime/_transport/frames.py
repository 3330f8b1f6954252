"""A small message as bytes.

Pickle is several times faster on plain tuples than on classes and arrays, so the messages that
every round has are flattened first. Large ones get no frame: Ray moves their arrays as they are.
"""

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

from linsep.runtime._encoded import Encoded, flatten_array, unflatten_array
from linsep.runtime._messages import (
    Answer,
    Injection,
    Order,
    Outcome,
    Report,
    Request,
    Stop,
    Task,
    Timing,
)
from linsep.runtime._records import Attempt, Record
from linsep.runtime._shipping.sealed import INLINE_BYTES

LARGEST_FRAME = 2**17

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.
_new_task, _new_attempt, _new_timing = (partial(_new, kind) for kind in (Task, Attempt, Timing))


def pack(message: Any) -> bytes | None:
    """Return a message's frame, or None if it is large or refers to Ray's object store."""
    kind, flatten = _FLATTEN.get(type(message), (None, None))
    flat = flatten(message) if flatten else message
    if flat is None:
        return None
    frame = pickle.dumps((kind, flat), pickle.HIGHEST_PROTOCOL)
    return frame if len(frame) <= LARGEST_FRAME else None


def refers_to_store(message: Any) -> bool:
    """Return whether only Ray's own serialiser can carry a message that has no frame."""
    return type(message) in (Order, Request)


def unpack(frame: bytes) -> Any:
    kind, flat = pickle.loads(frame)
    return flat if kind is None else _RESTORE[kind](flat)


def _flatten_order(order: Order) -> Any:
    if order.x is not None and type(order.x) is not bytes:
        return None
    return order[:-1], list(map(tuple, order.tasks))


def _restore_order(flat: Any) -> Any:
    return _new(Order, (*flat[0], tuple(map(_new_task, flat[1]))))


def _flatten_report(report: Report) -> Any:
    results: list[Any] = []
    for result in report.results:
        if type(result) is not Answer or result.encoded is None:
            results.append(result)
        elif result.nbytes < INLINE_BYTES:
            results.append((result[:2], result.encoded.flatten(), result[3:]))
        else:
            return None
    return report[:-1], results


def _restore_report(flat: Any) -> Any:
    fields, results = flat
    for index, one in enumerate(results):
        if type(one) is tuple:
            results[index] = _new(Answer, (*one[0], Encoded.unflatten(one[1]), *one[2]))
    return _new(Report, (*fields, tuple(results)))


def _flatten_request(request: Request) -> Any:
    if type(request.x) is not bytes:
        return None
    return request[:2], tuple(request.injection), request[3:]


def _restore_request(flat: Any) -> Any:
    return _new(Request, (*flat[0], _new(Injection, flat[1]), *flat[2]))


def _flatten_outcome(outcome: Outcome) -> Any:
    number, record, value, error, warnings, timings = outcome
    if getattr(value, "nbytes", 0) >= INLINE_BYTES:
        return None
    fields = record and vars(record) | {"attempts": list(map(tuple, record.attempts))}
    return number, fields, flatten_array(value), error, warnings, list(map(tuple, timings))


def _restore_outcome(flat: Any) -> Any:
    number, fields, value, error, warnings, timings = flat
    record = None
    if fields:
        record = object.__new__(Record)
        vars(record).update(fields, attempts=tuple(map(_new_attempt, fields["attempts"])))
    timings = list(map(_new_timing, timings))
    return Outcome(number, record, unflatten_array(value), error, warnings, timings)


_FORMS: list[tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = [
    (Order, _flatten_order, _restore_order),
    (Stop, tuple, Stop._make),
    (Report, _flatten_report, _restore_report),
    (Request, _flatten_request, _restore_request),
    (Outcome, _flatten_outcome, _restore_outcome),
]
_FLATTEN = {kind: (index, flatten) for index, (kind, flatten, _) in enumerate(_FORMS)}
_RESTORE = [restore for _, _, restore in _FORMS]
