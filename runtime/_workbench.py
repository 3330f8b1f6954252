"""A worker's part of a job: its datasets, and turning them into a reply. No Ray."""

import time
import traceback
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import InputError
from linsep.coding._marking import Marked, Marker
from linsep.runtime._fingerprints import fingerprints, unequal_shapes
from linsep.runtime._loader import Loader
from linsep.runtime._protocol import Answer, Failure, Order
from linsep.runtime._rng import seeded
from linsep.runtime._sealed import Sealed, seal

if TYPE_CHECKING:
    from linsep.coding._encoder import Encoder

Message = NDArray[Any]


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


class _Input:
    """A sealed value that is opened for every call of the user's function."""

    __slots__ = "_opener", "_sealed"

    def __init__(self, sealed: Sealed) -> None:
        self._sealed = sealed
        self._opener: Callable[[], Any] | None = None

    def open(self, writable: bool) -> Any:
        if writable:
            return self._sealed.open(writable=True)
        if self._opener is None:
            self._opener = self._sealed.opener()
        return self._opener()


class Workbench:
    def __init__(
        self,
        encoders: "Mapping[int, Encoder]",
        datasets: Mapping[int, Sealed],
        functions: Mapping[int, Callable[[Any, Any], Any] | None],
        seed: int,
    ) -> None:
        self._markers = {task: Marker(encoder) for task, encoder in encoders.items()}
        self._field = next(iter(encoders.values())).field
        self._field.warm()
        self._datasets = {k: _Input(self._load(k, dataset)) for k, dataset in datasets.items()}
        self._functions = functions
        self._seed = seed
        self._writes_input = False
        self._reuses_output = False

    def _load(self, k: int, sealed: Sealed) -> Sealed:
        try:
            dataset = sealed.open()
            if isinstance(dataset, Loader):
                whole_numbers = self._field.exact and self._field.resolution is None
                return seal(dataset._load(exact=whole_numbers))
        except BaseException as error:
            raise TaskError(blame(k, f"loading dataset {k}", error)) from None
        return sealed

    def run(self, order: Order, x: Sealed, dropped: Callable[[], bool]) -> Answer | None:
        """Compute and encode a task, or return None once `dropped` says that its round is over."""
        marker = self._markers[order.task]
        start = time.perf_counter()
        messages = self._compute_all(marker.encoder.datasets, order.round, _Input(x), dropped)
        if messages is None or dropped():
            return None
        computed = time.perf_counter()
        marked = self._encode(marker, messages)
        symbols = marked.reply.payload.size
        sending = order.per_message * symbols / messages[0].size if symbols else 0.0
        sending += symbols * self._field.symbol_bytes / order.rate
        prints = fingerprints(marked, messages)
        encoding = time.perf_counter() - computed
        return Answer(order.ticket, marked.reply, prints, computed - start, encoding, sending)

    def _compute_all(
        self, datasets: tuple[int, ...], round: int, x: _Input, dropped: Callable[[], bool]
    ) -> list[Message] | None:
        messages: list[Message] = []
        places: set[int] = set()
        for k in datasets:
            if dropped():
                return None
            message = self._compute(k, round, x)
            if self._reuses_output:
                message = message.copy()
            elif message.flags.writeable and message.size:
                # A function that fills and returns one buffer has just overwritten a message.
                place = message.__array_interface__["data"][0]
                if place in places:
                    self._reuses_output = True
                    return self._compute_all(datasets, round, x, dropped)
                places.add(place)
            messages.append(message)
        return messages

    def _compute(self, k: int, round: int, x: _Input) -> Message:
        function, writable = self._functions[k], self._writes_input
        try:
            message = self._datasets[k].open(writable)
            if function is not None:
                with seeded(self._seed, round, k):
                    message = function(message, x.open(writable))
            if hasattr(message, "__array__"):
                return np.asanyarray(message)
        except BaseException as error:
            if not writable and "read-only" in str(error):
                self._writes_input = True
                return self._compute(k, round, x)
            raise TaskError(blame(k, f"computing dataset {k}", error)) from None
        try:  # Python's numbers and lists: NumPy alone might take large integers through floats.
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
