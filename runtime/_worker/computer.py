"""A worker's part of a job: its datasets, and turning them into a reply. No Ray."""

import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from linsep.coding._errors import InputError
from linsep.coding._fields import Array
from linsep.coding._fields.real import FLOATS
from linsep.coding._message import Message, Packed, read
from linsep.runtime._encoded import Encoded
from linsep.runtime._messages import Failure
from linsep.runtime._shipping.loader import Loader
from linsep.runtime._shipping.sealed import INLINE_BYTES, Sealed, is_ref, seal
from linsep.runtime._worker.encoding import encode
from linsep.runtime._worker.failures import TaskError, blame
from linsep.runtime._worker.inputs import LARGEST_DECOY, Input
from linsep.runtime._worker.rng import seeded

if TYPE_CHECKING:
    from linsep.coding._encoder import Encoder
    from linsep.coding._fields import Field

__all__ = ["Computer", "TaskError", "blame"]

_NEVER_ABOUT_WRITING = (
    ArithmeticError, AttributeError, ImportError, LookupError, MemoryError, NameError, OSError,
)  # fmt: skip
"""Libraries refuse a read-only array with errors of many types, but with none of these."""
_DAMAGED = "was overwritten in spite of its read-only flag; copy it before writing to it"


class Computer:
    """`compute` is called on one thread. Another may call `encode` meanwhile."""

    def __init__(
        self,
        field: "Field",
        datasets: Mapping[int, Sealed],
        functions: Mapping[int, Callable[[Any, Any], Any] | None],
        seed: int,
    ) -> None:
        self._field = field
        self._field.warm()
        self._functions = functions
        self._datasets = {k: Input(self._load(k, dataset)) for k, dataset in datasets.items()}
        self._seed = seed
        self._writes_input = False
        self._untried = set(datasets)

    def _load(self, k: int, sealed: Sealed) -> Sealed:
        try:
            dataset = sealed.open()
            if isinstance(dataset, Loader):
                whole_numbers = self._field.exact and self._field.resolution is None
                return seal(dataset._load(exact=whole_numbers))
            if self._functions[k] is None and is_ref(dataset):
                import ray

                return seal(ray.get(dataset))
        except BaseException as error:
            raise TaskError(blame(k, f"loading dataset {k}", error)) from None
        return sealed

    def compute(self, k: int, round: int, x: Input, *, last: bool = False) -> Message:
        """Return a message. Later calls leave it intact, unless it was said to be the `last`."""
        dataset = self._datasets[k]
        if self._functions[k] is None:
            return self._attempt(k, round, dataset, x, last)
        if k in self._untried and not self._writes_input:
            dataset, x = Input(dataset.sealed, LARGEST_DECOY), Input(x.sealed, LARGEST_DECOY)
        try:
            message = self._attempt(k, round, dataset, x, last)
        finally:
            self._writes_input = self._writes_input or dataset.written() or x.written()
        self._untried.discard(k)
        if dataset.damaged():
            self._writes_input = True
            raise TaskError(Failure(k, f"dataset {k} {_DAMAGED}, and open a new pool"))
        if x.damaged():
            self._writes_input = True
            raise TaskError(Failure(k, f"while computing dataset {k}, x {_DAMAGED}"))
        return message

    def encode(self, encoder: "Encoder", messages: list[Message]) -> Encoded:
        """Encode messages in the order of the encoder's datasets."""
        return encode(encoder, messages)

    def _attempt(self, k: int, round: int, dataset: Input, x: Input, last: bool) -> Message:
        """Call the function, and find out by trying whether it needs inputs that it can write to.

        It does if it fails on read-only ones, succeeds on copies, and then fails again.
        """
        try:
            return self._call(k, round, dataset, x, self._writes_input, last)
        except _RaisedError as raised:
            has_arrays = dataset.sealed.buffers or x.sealed.buffers
            if self._writes_input or not has_arrays or not raised.may_be_about_writing:
                raise
            first = TaskError(raised.failure)
        try:
            message = self._call(k, round, dataset, x, writable=True, last=False)
        except _RaisedError as raised:
            raise (first if raised.is_about_memory else raised) from None
        try:
            self._call(k, round, dataset, x, writable=False, last=True)
        except _RaisedError:
            self._writes_input = True
            return message
        raise first

    def _call(
        self, k: int, round: int, dataset: Input, x: Input, writable: bool, last: bool
    ) -> Message:
        function = self._functions[k]
        try:
            value = dataset.open(writable)
            if function is not None:
                with seeded(self._seed, round, k):
                    value = function(value, x.open(writable))
        except BaseException as error:
            raise _RaisedError(k, error) from None
        try:
            if type(value) is np.ndarray and value.nbytes < INLINE_BYTES and value.dtype in FLOATS:
                return value if last else value.copy()
            held = [read(self._field, value, k)]
            del value
            return self._kept(k, held, last)
        except InputError as error:
            raise TaskError(Failure(k, str(error))) from None
        except Exception as error:
            raise TaskError(blame(k, f"reading the message of dataset {k}", error)) from None

    def _kept(self, k: int, held: list[Any], last: bool) -> Message:
        """Return the message in `held` in a form that is cheap to keep, and that cannot change."""
        if type(held[0]) is Packed:
            packed: Packed = held[0]
            is_safe = last or packed.outline  # The leaves of a nest were copied to join them.
            return packed if is_safe else packed._replace(values=packed.values.copy())
        is_small = held[0].nbytes < INLINE_BYTES
        if not is_small and not self._field.exact and _needs_converting(held[0]):
            # An array that is converted now is freed before the next message is made.
            return self._field.symbols(held[0], k).reshape(held[0].shape)
        # The function's next call may fill the same memory again.
        message: Array = held[0].copy() if not last and (is_small or _is_exposed(held)) else held[0]
        return message


class _RaisedError(TaskError):
    """The user's function raised."""

    def __init__(self, k: int, error: BaseException) -> None:
        super().__init__(blame(k, f"computing dataset {k}", error))
        self.is_about_memory = isinstance(error, MemoryError)
        self.may_be_about_writing = isinstance(error, Exception) and not isinstance(
            error, _NEVER_ABOUT_WRITING
        )


def _needs_converting(array: Array) -> bool:
    """Return whether encoding over the reals would hold a copy of a message."""
    return not array.flags.c_contiguous if array.dtype in FLOATS else array.dtype.kind in "iu"


def _is_exposed(messages: list[Array]) -> bool:
    """Return whether anyone else could write to the memory of the last message."""
    # Two references are ours: the one that holds an array, and the argument that counts them.
    shared = sys.getrefcount(messages[-1]) > 2
    array = messages[-1]
    while isinstance(array.base, np.ndarray):
        shared |= sys.getrefcount(array.base) > 2
        array = array.base
    return shared if array.base is None else array.flags.writeable
