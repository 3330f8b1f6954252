"""From a worker's messages to its reply: all at once, or each as it comes."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from linsep.coding._encoder import Encoder, Reply
from linsep.coding._errors import InputError
from linsep.coding._fields import Array
from linsep.coding._marking import Fingerprint
from linsep.coding._message import Labels, Message, Packed, examine, values_of
from linsep.coding._notes import NO_NOTES, Faintest, MismatchError, Notes, agreed, require_one_shape
from linsep.runtime._encoded import Encoded, close_structure
from linsep.runtime._messages import Failure
from linsep.runtime._worker.failures import TaskError

MOST_HELD = 2**26
"""Messages are encoded together, which reads them only once, until they take this many bytes."""

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.
_Facts = tuple[Sequence[int], Notes | Packed, tuple[int, ...] | None]
"""Some datasets, with the structure and the shape of their messages."""


def encode(encoder: Encoder, messages: list[Message], onto: Array | None = None) -> Encoded:
    """Encode messages in the order of the encoder's datasets, or raise a TaskError."""
    try:
        reply, fingerprints = encoder.combine(messages, onto=onto)
        encoded: Encoded = _new(Encoded, (close_structure(reply), fingerprints))
        return encoded
    except InputError as error:
        failure = Failure(None, str(error))
    held = dict(zip(encoder.datasets, messages, strict=True))
    for k, message in held.items():  # Only now is it worth finding out which is to blame.
        try:
            examine(encoder.field, message, k)
        except InputError as error:
            raise TaskError(Failure(k, str(error))) from None
    _agreed(_facts(held))
    raise TaskError(failure)


def _facts(held: dict[int, Message]) -> list[_Facts]:
    return [
        ((k,), message if isinstance(message, Packed) else NO_NOTES, values_of(message).shape)
        for k, message in held.items()
    ]


def _agreed(facts: list[_Facts]) -> Labels:
    try:
        labels = agreed((datasets, said) for datasets, said, _ in facts)
        require_one_shape((datasets, shape) for datasets, _, shape in facts)
    except MismatchError as error:
        raise TaskError(Failure(None, str(error), datasets=error.datasets)) from None
    return labels


def _fainter(one: Notes, other: Notes) -> Faintest | None:
    if not (one.faintest and other.faintest):
        return one.faintest or other.faintest
    both = one.faintest, other.faintest
    if one.outline:  # Each entry is faint for its own leaf.
        return min(both, key=lambda each: each[1] / each[2])
    entry, size, _ = min(both, key=lambda each: each[1])
    return entry, size, max(each[2] for each in both)


class Accumulator:
    """Takes an encoder's messages in any order, so that a worker need not hold them all.

    `add` and `encoded` may be called on two threads. Either may raise a TaskError.
    """

    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self._lock = threading.Lock()
        self._held: dict[int, Message] = {}
        self._held_bytes = 0
        self._reply: Reply | None = None
        self._is_sent = False
        self._said: dict[int, tuple[Fingerprint, tuple[float, ...], bytes]] = {}
        """What the reply tells of each dataset that is in it: its fingerprint and sizes."""

    def add(self, k: int, message: Message) -> None:
        with self._lock:
            self._held[k] = message
            self._held_bytes += values_of(message).nbytes
            if self._held_bytes >= MOST_HELD or (type(message) is Packed and message.approximate):
                self._fold()

    def encoded(self) -> Encoded:
        """Return the reply for the datasets that were added so far, in the encoder's order."""
        with self._lock:
            if self._reply is None:
                return self._encode_held(None)[1]
            if self._held:
                self._fold()
            self._is_sent = True
            prints, sizes, part_sizes = zip(
                *[self._said[k] for k in self._encoder.datasets if k in self._said], strict=True
            )
            notes = (self._reply._notes or NO_NOTES)._replace(part_sizes=b"".join(part_sizes))
            return Encoded(self._reply._replace(sizes=sum(sizes, ()), _notes=notes), list(prints))

    def _encode_held(self, onto: Array | None) -> tuple[tuple[int, ...], Encoded]:
        encoder = self._encoder
        if len(self._held) < len(encoder.datasets):
            chosen = np.array([k in self._held for k in encoder.datasets])
            encoder = replace(
                encoder,
                datasets=tuple(k for k in encoder.datasets if k in self._held),
                coefficients=encoder.coefficients[:, np.tile(chosen, encoder.sub_messages)],
            )
        messages = [self._held[k] for k in encoder.datasets]
        return encoder.datasets, encode(encoder, messages, onto)

    def _fold(self) -> None:
        """Add the held messages to the reply, and let them go."""
        old, labels = self._reply, None
        if old is not None:
            folded = list(self._said), old._notes or NO_NOTES, old.shape
            labels = _agreed([folded, *_facts(self._held)])
        onto = None if old is None else old.payload
        if onto is not None and (self._is_sent or not onto.flags.writeable):
            onto = onto.copy()  # It may be on its way, or be a lone message itself.
        datasets, (new, prints) = self._encode_held(onto)
        notes = new._notes or NO_NOTES
        step = len(notes.part_sizes) // len(datasets)
        for i, k in enumerate(datasets):
            part_sizes = notes.part_sizes[i * step : (i + 1) * step]
            self._said[k] = prints[i], new.sizes[i : i + 1], part_sizes
        if old is not None and labels is not None:
            payload = new.payload
            if payload is not onto:
                with np.errstate(all="ignore"):  # Decoding refuses what has overflowed.
                    payload = self._encoder.field.add(payload, old.payload)
            faintest = _fainter(notes, old._notes or NO_NOTES)
            notes = notes._replace(faintest=faintest, uncut=None, labels=labels)
            new = new._replace(payload=payload, _notes=notes)
        self._reply, self._is_sent = new, False
        self._held, self._held_bytes = {}, 0
