"""A worker's part of a job: its datasets, and turning them into a reply. No Ray."""

import re
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import InputError
from linsep.coding._fields.real import FLOATS
from linsep.coding._marking import Marked, Marker
from linsep.runtime._encoded import Encoded
from linsep.runtime._master.replicas import fingerprints, unequal_shapes
from linsep.runtime._messages import Failure
from linsep.runtime._shipping.loader import Loader
from linsep.runtime._shipping.sealed import INLINE_BYTES, Sealed, seal
from linsep.runtime._worker.inputs import LARGEST_DECOY, Input
from linsep.runtime._worker.rng import seeded

if TYPE_CHECKING:
    from linsep.coding._encoder import Encoder
    from linsep.coding._fields import Field

Message = NDArray[Any]

_WANTS_TO_WRITE = re.compile("read-?only|write?able", re.IGNORECASE)
"""How NumPy, Cython, numba and ctypes refuse a read-only array."""
_DAMAGED = "was overwritten in spite of its read-only flag; copy it before writing to it"


class TaskError(Exception):
    """Carries a `Failure` out of the loops below."""

    def __init__(self, failure: Failure) -> None:
        self.failure = failure


def blame(dataset: int | None, doing: str, error: BaseException) -> Failure:
    """Describe the exception of a user's function, without our own frame on top."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    lines = traceback.format_exception(type(error), error, frames)
    summary = f"{doing} raised {type(error).__name__}: {error}"
    return Failure(dataset, summary, "".join(lines).rstrip())


class Computer:
    """`compute` is called on one thread. Another may call `encode` meanwhile."""

    def __init__(
        self,
        field: "Field",
        datasets: Mapping[int, Sealed],
        functions: Mapping[int, Callable[[Any, Any], Any] | None],
        seed: int,
    ) -> None:
        self._marker = lru_cache(64)(Marker)
        self._field = field
        self._field.warm()
        self._datasets = {k: Input(self._load(k, dataset)) for k, dataset in datasets.items()}
        self._functions = functions
        self._seed = seed
        self._writes_input = False
        self._untried = set(datasets)

    def _load(self, k: int, sealed: Sealed) -> Sealed:
        try:
            dataset = sealed.open()
            if isinstance(dataset, Loader):
                whole_numbers = self._field.exact and self._field.resolution is None
                return seal(dataset._load(exact=whole_numbers))
        except BaseException as error:
            raise TaskError(blame(k, f"loading dataset {k}", error)) from None
        return sealed

    def compute(self, k: int, round: int, x: Input, *, last: bool = False) -> Message:
        """Return a message. Later calls leave it intact, unless it was said to be the `last`."""
        held = [self._compute(k, round, x)]
        # The function's next call may fill the same memory again.
        if not last and (held[0].nbytes < INLINE_BYTES or _is_exposed(held)):
            return held[0].copy()
        return held[0]

    def encode(self, encoder: "Encoder", messages: list[Message]) -> Encoded:
        """Encode messages in the order of the encoder's datasets."""
        marked = self._encode(self._marker(encoder), messages)
        return Encoded(marked.reply, fingerprints(marked, messages))

    def _compute(self, k: int, round: int, x: Input) -> Message:
        """Return a message, and see to it that computing it changes no later one."""
        dataset = self._datasets[k]
        if self._functions[k] is None:
            return self._call(k, round, dataset, x)
        if k in self._untried and not self._writes_input:
            dataset, x = Input(dataset.sealed, LARGEST_DECOY), Input(x.sealed, LARGEST_DECOY)
        try:
            message = self._call(k, round, dataset, x)
        finally:
            self._writes_input = self._writes_input or dataset.written() or x.written()
        self._untried.discard(k)
        if dataset.sealed.damaged():
            self._writes_input = True
            raise TaskError(Failure(k, f"dataset {k} {_DAMAGED}, and open a new pool"))
        if x.sealed.damaged():
            self._writes_input = True
            raise TaskError(Failure(k, f"while computing dataset {k}, x {_DAMAGED}"))
        return message

    def _call(self, k: int, round: int, dataset: Input, x: Input) -> Message:
        function, writable = self._functions[k], self._writes_input
        try:
            message = dataset.open(writable)
            if function is not None:
                with seeded(self._seed, round, k):
                    message = function(message, x.open(writable))
            if hasattr(message, "__array__"):
                array: Message = np.asanyarray(message)
                if self._field.exact or not _needs_converting(array):
                    return array
        except BaseException as error:
            if not writable and _WANTS_TO_WRITE.search(str(error)):
                self._writes_input = True
                return self._call(k, round, dataset, x)
            raise TaskError(blame(k, f"computing dataset {k}", error)) from None
        # NumPy alone might take Python's large integers through floats. And an array that is
        # converted now is freed before the next message is made.
        try:
            shaped: Message = self._field.symbols(message, k).reshape(np.shape(message))
        except InputError as error:
            raise TaskError(Failure(k, str(error))) from None
        return shaped

    def _encode(self, marker: Marker, messages: list[Message]) -> Marked:
        failure = Failure(None, "")
        if len({message.shape for message in messages}) < 2:
            try:
                return marker.encode(messages)
            except InputError as error:
                failure = Failure(None, str(error))
        shapes: dict[tuple[int, ...], list[int]] = {}
        for k, message in zip(marker.encoder.datasets, messages, strict=True):
            shapes.setdefault(message.shape, []).append(k)
            try:  # Only now is it worth finding out which message is to blame.
                self._field.encode(self._field.eye(1), {k: message}, 1)
            except InputError as error:
                raise TaskError(Failure(k, str(error))) from None
        raise TaskError(Failure(None, unequal_shapes(shapes)) if len(shapes) > 1 else failure)


def _needs_converting(array: Message) -> bool:
    """Return whether encoding over the reals would hold a large copy of a message."""
    if array.nbytes < INLINE_BYTES:
        return False
    return not array.flags.c_contiguous if array.dtype in FLOATS else array.dtype.kind in "iu"


def _is_exposed(messages: list[Message]) -> bool:
    """Return whether anyone else could write to the memory of the last message."""
    # Two references are ours: the one that holds an array, and the argument that counts them.
    shared = sys.getrefcount(messages[-1]) > 2
    array = messages[-1]
    while isinstance(array.base, np.ndarray):
        shared |= sys.getrefcount(array.base) > 2
        array = array.base
    return shared if array.base is None else array.flags.writeable
