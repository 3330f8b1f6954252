"""A worker's share of a code, and the reply that it makes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xxhash

from linsep.coding import _scales
from linsep.coding._errors import InputError
from linsep.coding._fields import Array, Field, bulk
from linsep.coding._fields.base import SLAB, RefusedError
from linsep.coding._fields.real import FLOATS, KERNELS
from linsep.coding._leaves import SHORT, Leaves, leaves_of
from linsep.coding._marking import Fingerprint, exact_fingerprint, probe, survey_of
from linsep.coding._message import EPSILON, PRECISIONS, Message, Packed, examine, read
from linsep.coding._notes import NO_NOTES, Faintest, Notes, agreed

_DOUBLE, _SINGLE = FLOATS
_MOST_PART_SIZES = 4096
_new: Any = tuple.__new__  # Builds a named tuple without running Python code.


class _ReplyFields(NamedTuple):
    payload: Array
    shape: tuple[int, ...] | None
    worker: int
    fingerprint: int
    sizes: tuple[float, ...] = ()


class Reply(_ReplyFields):
    """What one worker sends in one round: a named tuple of five fields.

    It also carries the structure and labels of the messages, and a guard for small entries.
    Pickling and `_replace` keep those; building a new reply from the five fields does not.

    Attributes:
        payload: Its combinations of sub-messages, one a row.
        shape: The shape of a message, flat for a nested one; None if the worker holds no dataset.
        worker: Who sent it.
        fingerprint: Names the code, so that `decode` can refuse the reply of another.
        sizes: The largest magnitude in each message, where the error estimate needs it.
    """

    _notes: Notes | None = None

    def _replace(self, /, **changes: Any) -> Self:
        notes = changes.pop("_notes", self._notes)
        reply = super()._replace(**changes)
        reply._notes = notes
        return reply

    __replace__ = _replace


class _Product(NamedTuple):
    payload: Array
    sizes: list[float]
    """The largest magnitude in each message, if it was measured."""
    marks: list[float]
    faintest: Faintest | None = None


@dataclass(frozen=True, eq=False)
class Encoder:
    """All that one worker needs. One with no datasets encodes `{}` to an empty payload."""

    worker: int
    datasets: tuple[int, ...]
    field: Field
    coefficients: Array
    sub_messages: int
    fingerprint: int
    measures: bool
    """Whether the error estimate needs the size of each message."""
    narrow: bool = False
    """Whether decoding magnifies so little that an `Approximate` message may travel as float32."""
    compared: bool = True
    """Whether other holders' replies may be decoded with this one, so that nests need marks."""

    def encode(self, messages: Mapping[int, Any]) -> Reply:
        """Combine this worker's messages. Those of other datasets are ignored."""
        if not isinstance(messages, Mapping):
            raise InputError(
                f"messages must map dataset numbers to arrays; got {type(messages).__name__}"
            )
        if missing := [k for k in self.datasets if k not in messages]:
            raise InputError(
                f"messages must cover the datasets of worker {self.worker}, "
                f"{listed(self.datasets)}; got none for {listed(missing)}"
            )
        own = [read(self.field, messages[k], k) for k in self.datasets]
        return self.combine(own, marked=False)[0]

    def combine(
        self, messages: Sequence[Message], *, marked: bool = True, onto: Array | None = None
    ) -> tuple[Reply, list[Fingerprint]]:
        """Encode what `read` gave for each dataset, in order. If `marked`, fingerprint them too.

        A payload of float32 is added to `onto` in place, if that is given and is one too.
        """
        if not messages:
            return Reply(self.field.zeros((0, 0)), None, self.worker, self.fingerprint), []
        plain: Any = messages
        if Packed not in map(type, messages):
            return self._arrays(plain, [PRECISIONS.get(a.dtype, EPSILON) for a in plain], marked)
        packed = [
            each if isinstance(each, Packed) else Packed(each, PRECISIONS.get(each.dtype, EPSILON))
            for each in messages
        ]
        labels = agreed(((k,), each) for k, each in zip(self.datasets, packed, strict=True))
        if not packed[0].outline:
            precisions: list[Any] = [each.precision for each in packed]
            reply, prints = self._arrays([each.values for each in packed], precisions, marked)
        else:
            try:
                reply, prints = self._nests(packed, marked and self.compared, onto)
            except InputError:
                for k, each in zip(self.datasets, packed, strict=True):
                    examine(self.field, each, k)  # This names the leaf.
                raise
        reply._notes = (reply._notes or NO_NOTES)._replace(labels=labels)
        return reply, prints

    def _arrays(
        self, arrays: list[Array], precisions: list[float], marked: bool
    ) -> tuple[Reply, list[Fingerprint]]:
        shape, length = arrays[0].shape, arrays[0].size
        for k, array in zip(self.datasets, arrays, strict=True):
            if array.shape != shape:
                raise InputError(
                    f"messages must have one shape; got {shape} from dataset {self.datasets[0]} "
                    f"and {array.shape} from dataset {k}"
                )
        if self.field.exact:
            payload, prints = self._exactly(arrays, marked)
            return Reply(payload, shape, self.worker, self.fingerprint), prints

        is_cut, notes = self.sub_messages > 1, None
        stacked = self._stack(arrays) if length <= SHORT or len(arrays) * length <= SLAB else None
        product = None if stacked is None else self._at_once(stacked)
        payload, sizes, marks, faintest = product or self._in_place(
            arrays, marked, self.measures or is_cut
        )
        if length > SHORT and is_cut:
            faintest = faintest if product else _scales.faintest_sampled(arrays, max(sizes))
            notes = _new(Notes, (faintest, *NO_NOTES[1:]))
        elif 1 < length <= SHORT and stacked is not None and (is_cut or self.measures):
            notes = self._short_notes(stacked, payload)
        measured = tuple(sizes) if self.measures else ()
        reply = _new(Reply, (payload, shape, self.worker, self.fingerprint, measured))
        reply._notes = notes
        return reply, [*zip(marks, sizes, precisions, strict=True)] if marked else []

    def _nests(
        self, packed: list[Packed], marked: bool, onto: Array | None
    ) -> tuple[Reply, list[Fingerprint]]:
        outline, structure = packed[0].outline, packed[0].structure
        leaves, flat = leaves_of(outline), [each.values for each in packed]
        notes = Notes(outline=outline, structure=structure)
        prints: list[Fingerprint] = [()] * len(packed)
        sizes: tuple[float, ...] = ()
        if self.field.exact:
            payload, found = self._exactly(flat, marked)
            prints = found or prints
        else:
            flat = self._floats(flat)
            approximate = all(each.approximate for each in packed)
            if approximate and self._is_narrow and all(each.dtype == _SINGLE for each in flat):
                payload = self._narrowly(flat, onto)
            else:
                payload = self._by_leaves(leaves, flat)
            watched = self.sub_messages > 1 and not approximate and leaves.size > 0
            if marked or self.measures or watched:
                survey = survey_of(leaves)
                with np.errstate(all="ignore"):
                    surveyed = [survey.measure(each) for each in flat]
                peaks = np.array([peak for peak, _ in surveyed])
                if marked:
                    prints = [
                        survey.fingerprint(*found, each.precision)
                        for found, each in zip(surveyed, packed, strict=True)
                    ]
                    self._require_finite([sum(each) for each in prints])
                if self.measures:
                    sizes = tuple(peaks.max(axis=1, initial=0).tolist())
                    notes = notes._replace(part_sizes=peaks.tobytes())
                if watched:
                    notes = notes._replace(faintest=_scales.faintest_leaf(leaves, flat, peaks))
        reply = Reply(payload, (leaves.size,), self.worker, self.fingerprint, sizes)
        reply._notes = notes
        return reply, prints

    def _exactly(self, arrays: list[Array], marked: bool) -> tuple[Array, list[Fingerprint]]:
        own = dict(zip(self.datasets, arrays, strict=True))
        prints = [exact_fingerprint(self.field.elements(a, k)) for k, a in own.items() if marked]
        return self.field.encode(self.coefficients, own, self.sub_messages), prints

    def _floats(self, arrays: list[Array]) -> list[Array]:
        return [
            array.ravel() if array.dtype in FLOATS else self.field.symbols(array, k)
            for k, array in zip(self.datasets, arrays, strict=True)
        ]

    def _stack(self, arrays: list[Any]) -> Array:
        for array in arrays:
            if array.dtype is not _DOUBLE or not array.flags.c_contiguous:
                return np.array(self._floats(arrays), _DOUBLE)
        return np.ndarray((len(arrays), arrays[0].size), _DOUBLE, b"".join(arrays))

    def _at_once(self, stacked: Array) -> _Product | None:
        """Encode short messages, or return None if in doubt.

        NumPy's machinery costs more than its arithmetic here, above all with cold caches. So this
        takes few calls, and methods rather than reductions.
        """
        (held, length), pieces, padded = stacked.shape, self.sub_messages, stacked
        by_message, safe = self._by_message
        if not length:
            return _Product(np.zeros((len(by_message), 0)), [0.0] * held, [0.0] * held)
        magnitudes = np.abs(stacked)
        sizes = [*map(magnitudes.item, range(held), magnitudes.argmax(1).tolist())]
        if not sum(sizes) < safe:
            return None
        if length % pieces:
            padded = np.zeros((held, length + -length % pieces))
            padded[:, :length] = stacked
        payload = by_message.dot(padded.reshape(held * pieces, -1))
        # Row by row, since a matrix product would round a mark according to its place.
        marks = [*map(float, map(probe(length).dot, stacked))]
        is_watched = pieces > 1 and length > SHORT
        faintest = _scales.faintest_among(magnitudes, max(sizes)) if is_watched else None
        product: _Product = _new(_Product, (payload, sizes, marks, faintest))
        return product

    def _in_place(self, arrays: list[Array], marked: bool, measured: bool) -> _Product:
        """Read long messages where they lie. Marks are taken in the same pass."""
        if not marked:
            own = dict(zip(self.datasets, arrays, strict=True))
            sizes = np.zeros(len(own)) if measured else None
            payload = self.field.encode(self.coefficients, own, self.sub_messages, sizes)
            return _Product(payload, [] if sizes is None else sizes.tolist(), [])
        flat, length = self._floats(arrays), arrays[0].size
        if len({message.dtype for message in flat}) > 1:
            flat = [message.astype(_DOUBLE, copy=False) for message in flat]
        try:
            width = -(-length // self.sub_messages)
            payload, peaks, sums = KERNELS.survey(self.coefficients, flat, width)
        except RefusedError:
            raise self._too_large() from None
        with np.errstate(all="ignore"):
            marks = [
                float(probe(len(row)).dot(row.astype(_DOUBLE, copy=False)))
                for row in (flat if length <= SLAB else sums)
            ]
        self._require_finite(marks)
        return _Product(payload, peaks.tolist(), marks)

    def _by_leaves(self, leaves: Leaves, flat: list[Array]) -> Array:
        if self.sub_messages > 1:
            flat = [*map(leaves.cut(self.sub_messages).apply, flat)]
        return self._in_place(flat, marked=False, measured=False).payload

    def _narrowly(self, flat: list[Array], onto: Array | None) -> Array:
        if onto is None and self.coefficients.tolist() == [[1]] and np.isfinite(flat[0]).all():
            alone = flat[0][None]
            alone.flags.writeable = False  # It is the message itself.
            return alone
        if onto is None or onto.dtype != _SINGLE:
            onto = np.zeros((len(self.coefficients), len(flat[0])), _SINGLE)
        try:
            return bulk.add_weighted(onto, self.coefficients, flat)
        except RefusedError:
            raise self._too_large("float32") from None

    def _short_notes(self, stacked: Array, payload: Array) -> Notes:
        uncut, part_sizes = None, b""
        if self.sub_messages > 1:
            with np.errstate(all="ignore"):
                alone = self.coefficients[:, : len(stacked)].dot(stacked)
            uncut = payload_hash(payload), alone.tobytes()
        if self.measures and stacked.size <= _MOST_PART_SIZES:
            part_sizes = np.abs(stacked).tobytes()
        return Notes(None, uncut, part_sizes)

    def _require_finite(self, marks: list[float]) -> None:
        if not all(map(math.isfinite, marks)):
            raise self._too_large()

    def _too_large(self, kind: str = "float64") -> InputError:
        return InputError(f"messages must be finite, and small enough to add up in {kind}")

    @cached_property
    def _by_message(self) -> tuple[Array, float]:
        """The coefficients for stacked messages, and a size below which no sum overflows."""
        rows, held = len(self.coefficients), len(self.datasets)
        by_piece = self.coefficients.reshape(rows, self.sub_messages, held)
        safe = 1e300 / float(np.abs(by_piece).max(initial=1))
        return by_piece.swapaxes(1, 2).reshape(self.coefficients.shape), safe

    @cached_property
    def _is_narrow(self) -> bool:
        """Weights far from 1 could take a product out of the range of float32."""
        weights = np.abs(self.coefficients[self.coefficients != 0])
        in_range = ((weights > 2.0**-30) & (weights < 2.0**30)).all()
        return self.narrow and self.sub_messages == 1 and bool(in_range)


def payload_hash(payload: Array) -> int:
    return xxhash.xxh3_64_intdigest(payload.tobytes())


def listed(numbers: list[int] | tuple[int, ...]) -> str:
    """Return a short list for an error message."""
    shown = ", ".join(map(str, numbers[:12]))
    return f"{shown} and {len(numbers) - 12} more" if len(numbers) > 12 else shown or "none"
