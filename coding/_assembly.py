"""From replies and a decoder to the value, in the form that the messages had."""

import math
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from types import FrameType
from typing import Any, Protocol

import numpy as np

from linsep.coding import _scales
from linsep.coding._accuracy import row_errors
from linsep.coding._design import Decoder
from linsep.coding._encoder import Reply, listed, payload_hash
from linsep.coding._errors import DecodeError, LinsepWarning
from linsep.coding._fields import Array, Field, bulk
from linsep.coding._fields.base import RefusedError
from linsep.coding._fields.real import FLOATS, NOT_FINITE
from linsep.coding._leaves import Leaves, Nested, leaves_of
from linsep.coding._message import EPSILON
from linsep.coding._notes import NO_NOTES, Faintest, MismatchError, Notes, agreed

held_back: ContextVar[list[str] | None] = ContextVar("held_back", default=None)
"""A pool's master sets this. Warnings then collect here, and a nested value stays `Nested`."""

_DOUBLE, _SINGLE = FLOATS


class Problem(Protocol):
    """What assembling needs of a code. `assignment` has the datasets behind each reply."""

    @property
    def field(self) -> Field: ...
    @property
    def demand(self) -> Array: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def assignment(self) -> Sequence[tuple[int, ...]]: ...


class Assembly:
    """Replies that belong together, or else a MismatchError about their shapes, nests or labels.

    With `mixes`, the error depends on the sizes of the messages, which the replies then give.
    """

    def __init__(
        self, code: Problem, sub_messages: int, replies: Mapping[int, Reply], *, mixes: bool = False
    ) -> None:
        self._code, self._pieces, self._mixes = code, sub_messages, mixes
        self._replies: dict[int, Reply] = {}
        self._notes: list[Notes] = []
        shapes, is_structured = {}, False
        for n, reply in replies.items():
            if reply.shape is not None:
                shapes[reply.shape], self._replies[n], notes = n, reply, reply._notes or NO_NOTES
                self._notes.append(notes)
                if notes.outline or notes.labels:
                    is_structured = True
        self._leaves: Leaves | None = None
        if is_structured:
            agreed(zip([code.assignment[n] for n in self._replies], self._notes, strict=True))
            self._leaves = leaves_of(outline) if (outline := self._notes[0].outline) else None
        if len(shapes) > 1:
            got = (f"{s} from datasets {listed(code.assignment[n])}" for s, n in shapes.items())
            raise MismatchError(f"messages must have one shape; got {next(got)} and {next(got)}")
        self.shape: tuple[int, ...] = shapes.popitem()[0] if shapes else ()
        self._length = math.prod(self.shape)
        reals = None if code.field.exact else self._leaves
        self._cut = reals.cut(sub_messages) if reals and sub_messages > 1 else None
        self.width = self._cut.width if self._cut else -(-self._length // sub_messages)
        """The length of a row of a payload."""
        self.dtypes = FLOATS if reals and sub_messages == 1 else (code.field.dtype,)
        """What a payload may hold."""

    def error(self, decoder: Decoder) -> float:
        """Return the worst error of a row, relative to its terms, in any leaf. Only if `mixes`."""
        assert decoder.noise is not None
        sizes = self._part_sizes() if self._leaves else self._sizes()
        assert sizes is not None
        self._errors, self._terms = row_errors(decoder.noise, self._code.demand, sizes)
        return float(self._errors.max(initial=0))

    def value(self, decoder: Decoder) -> Any:
        """Return demand @ messages. If `mixes`, this is the decoder last given to `error`."""
        uncut = self._uncut() if self._notes[0].uncut else None
        if uncut:
            rows = self._apply(decoder, uncut, self._length)[:, : self._length]
        else:
            payloads = {n: reply.payload for n, reply in self._replies.items()}
            rows = self._flat(self._apply(decoder, payloads, self.width))
            if self._pieces > 1:
                self._check_columns(decoder, rows)
        if self._mixes:
            self._check_terms(decoder, rows)
        if self._leaves is None:
            return self._code.field.export(rows.reshape(len(rows), *self.shape))
        notes = self._notes[0]
        nested = Nested(self._code.field.export(rows), notes.outline, notes.structure)
        return nested.build() if held_back.get() is None else nested

    def _apply(self, decoder: Decoder, payloads: Mapping[int, Array], width: int) -> Array:
        """Return the sub-messages of each row of the result, end to end."""
        field, demands = self._code.field, len(self._code.demand)
        if self._leaves and not field.exact:
            if all(payload.dtype == _SINGLE for payload in payloads.values()):
                return self._apply_narrowly(decoder, payloads)
            payloads = {n: payload.astype(_DOUBLE, copy=False) for n, payload in payloads.items()}
        filled = sum([rows.stop - rows.start for rows, _, _ in decoder.steps]) == demands
        value: Array = (np.empty if filled else np.zeros)(
            (demands, self._pieces * width), field.dtype
        )
        for rows, matrix, sources in decoder.steps if width else ():
            blocks = [payloads[n][own] for n, own in sources]
            field.combine(matrix, blocks, value[rows].reshape(len(matrix), -1))
        return value

    def _apply_narrowly(self, decoder: Decoder, payloads: Mapping[int, Array]) -> Array:
        value = np.zeros((len(self._code.demand), self.width), _SINGLE)
        try:
            for rows, matrix, sources in decoder.steps:
                lines = [line for n, own in sources for line in payloads[n][own]]
                bulk.add_weighted(value[rows], matrix, lines)
        except RefusedError:
            raise DecodeError(NOT_FINITE.format("float32")) from None
        return value

    def _flat(self, pieces: Array) -> Array:
        return self._cut.undo(pieces) if self._cut else pieces[:, : self._length]

    def _uncut(self) -> dict[int, Array] | None:
        """Return payloads with each entry in a column of its own, unless a payload was changed."""
        uncut = {}
        for (n, reply), notes in zip(self._replies.items(), self._notes, strict=True):
            if not notes.uncut or notes.uncut[0] != payload_hash(reply.payload):
                return None
            uncut[n] = np.ndarray((len(reply.payload), self._length), _DOUBLE, notes.uncut[1])
        return uncut

    def _sizes(self) -> Array:
        sizes = [0.0] * self._code.demand.shape[1]
        for n, reply in self._replies.items():
            for k, size in zip(self._code.assignment[n], reply.sizes, strict=True):
                if size > sizes[k]:
                    sizes[k] = size
        return np.array(sizes)

    def _part_sizes(self) -> Array | None:
        """Return the size of each leaf, or of each entry of a short message, in each dataset."""
        parts = len(self._leaves.filled) if self._leaves else self._length
        sizes = np.zeros((self._code.demand.shape[1], parts))
        for n, notes in zip(self._replies, self._notes, strict=True):
            held = list(self._code.assignment[n])
            if len(notes.part_sizes) != 8 * parts * len(held):
                return None
            given = np.ndarray((len(held), parts), _DOUBLE, notes.part_sizes)
            sizes[held] = np.maximum(sizes[held], given)
        return sizes.T

    def _check_terms(self, decoder: Decoder, rows: Array) -> None:
        """Clear what has only zero terms, and warn of entries that other messages have drowned."""
        vanishing = self._terms == 0
        if self._leaves:
            if vanishing.any():
                rows[np.repeat(vanishing.T, self._leaves.lengths, axis=1)] = 0
            return
        rows[vanishing] = 0
        sizes = self._part_sizes() if self._notes[0].part_sizes else None
        if sizes is not None and decoder.noise is not None:
            errors, terms = row_errors(decoder.noise, self._code.demand, sizes)
            rows[terms.T == 0] = 0
            faint = terms < _scales.faint_share(rows.size) * self._terms
            lost = np.flatnonzero(((errors > self._code.tolerance) & faint).any(axis=1))
            if len(lost):
                names = _scales.entry_names(lost, self.shape)
                _warn(_scales.warning(names, len(lost), *_scales.MIXED))

    def _check_columns(self, decoder: Decoder, rows: Array) -> None:
        """Warn of entries that larger ones in their column of the sub-messages have drowned."""
        reported = [notes.faintest for notes in self._notes if notes.faintest]
        if not reported:
            return
        share, (_, sizes, peaks) = _scales.faint_share(self._length), zip(*reported, strict=True)
        if min(sizes) >= share * max(peaks):
            return
        if self._leaves:
            by_leaf: dict[int, list[Faintest]] = {}
            for each in reported:
                by_leaf.setdefault(int(self._leaves.at(each[0])), []).append(each)
            groups = list(by_leaf.values())
        else:
            groups = [reported]
        for group in groups:
            limit = share * max([largest for _, _, largest in group])
            faint = sorted([(size, entry) for entry, size, _ in group if size < limit])
            if faint and self._warn_of_lost(decoder, rows, faint, limit):
                return

    def _warn_of_lost(
        self, decoder: Decoder, rows: Array, faint: list[tuple[float, int]], limit: float
    ) -> bool:
        """Look at every entry of an array, if one that a worker found faint is so in the result."""
        with np.errstate(all="ignore"):
            weights = np.hypot.reduce(np.abs(self._code.demand), axis=1, keepdims=True)
            sizes, entries = (np.array(column) for column in zip(*faint, strict=True))
            least = np.maximum(weights * sizes, np.abs(rows[:, entries])).min(axis=1, keepdims=True)
            if not (least < weights * limit).any():
                return False
            leaf = self._leaves.filled[self._leaves.at(entries[0])] if self._leaves else None
            span = leaf.span if leaf else slice(0, None)
            # Zeros are judged by the faintest entry that is known to mean something.
            meant = np.maximum(np.abs(rows[:, span]), least)
            noise = self._noise(decoder)[:, span]
            drowned = (meant < weights * limit) & (noise > self._code.tolerance * meant)
        (lost,) = drowned.any(axis=0).nonzero()
        lost = lost[np.argsort(~np.isin(lost, entries - span.start), kind="stable")]
        if leaf and leaf.complex:  # One part of a complex number may be far below the other.
            both = drowned.reshape(len(rows), -1, 2).all(axis=2)
            (lost,) = both.any(axis=0).nonzero()
        if len(lost):
            shape, path = (leaf.shape or (), leaf.path) if leaf else (self.shape, "")
            _warn(_scales.warning(_scales.entry_names(lost, shape, path), len(lost), *_scales.CUT))
        return bool(len(lost))

    def _noise(self, decoder: Decoder) -> Array:
        """Return about the rounding error of each entry: that of all that is added up for it."""
        steps = [step._replace(matrix=4 * EPSILON * np.abs(step.matrix)) for step in decoder.steps]
        magnitudes = {n: np.abs(reply.payload) for n, reply in self._replies.items()}
        return self._flat(self._apply(Decoder(steps, None), magnitudes, self.width))


def _warn(text: str) -> None:
    """Warn whoever called into this package."""
    if (held := held_back.get()) is not None:
        held.append(text)
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(text, LinsepWarning, stacklevel=level)
