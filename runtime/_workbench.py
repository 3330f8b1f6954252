"""A worker's part of a job: its datasets, and turning them into a reply. No Ray."""

import math
import time
import traceback
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import InputError
from linsep.runtime._fingerprints import Fingerprint, fingerprint, unequal_shapes
from linsep.runtime._loader import Loader
from linsep.runtime._protocol import Answer, Failure, Order
from linsep.runtime._rng import seeded
from linsep.runtime._sealed import Sealed, seal

if TYPE_CHECKING:
    from linsep.coding._encoder import Encoder

Messages = dict[int, NDArray[Any]]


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


class Workbench:
    def __init__(
        self,
        encoders: "Mapping[int, Encoder]",
        datasets: Mapping[int, Sealed],
        functions: Mapping[int, Callable[[Any, Any], Any] | None],
        seed: int,
    ) -> None:
        self._encoders = encoders
        self._field = next(iter(encoders.values())).field
        self._field.warm()
        self._datasets = {k: self._load(k, dataset) for k, dataset in datasets.items()}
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
        encoder = self._encoders[order.task]
        start = time.perf_counter()
        messages = self._compute_all(encoder.datasets, order.round, x, dropped)
        if messages is None or dropped():
            return None
        computed = time.perf_counter()
        if problem := unequal_shapes({k: message.shape for k, message in messages.items()}):
            raise TaskError(Failure(None, problem))
        fingerprints = {k: self._check(k, message) for k, message in messages.items()}
        try:
            reply = encoder.encode(messages)
        except InputError as error:
            raise TaskError(Failure(None, str(error))) from None
        length = max((message.size for message in messages.values()), default=0)
        sending = order.per_message * reply.payload.size / max(length, 1)
        sending += reply.payload.size * self._field.symbol_bytes / order.rate
        encoding = time.perf_counter() - computed
        return Answer(order.ticket, reply, fingerprints, computed - start, encoding, sending)

    def _compute_all(
        self, datasets: tuple[int, ...], round: int, x: Sealed, dropped: Callable[[], bool]
    ) -> Messages | None:
        messages: Messages = {}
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
            messages[k] = message
        return messages

    def _compute(self, k: int, round: int, x: Sealed) -> NDArray[Any]:
        function, writable = self._functions[k], self._writes_input
        try:
            message = self._datasets[k].open(writable=writable)
            if function is not None:
                with seeded(self._seed, round, k):
                    message = function(message, x.open(writable=writable))
            if hasattr(message, "__array__"):
                return np.asanyarray(message)
        except BaseException as error:
            if not writable and "read-only" in str(error):
                self._writes_input = True
                return self._compute(k, round, x)
            raise TaskError(blame(k, f"computing dataset {k}", error)) from None
        try:  # Python's numbers and lists: NumPy alone might take large integers through floats.
            return np.asarray(self._field.symbols(message, k).reshape(np.shape(message)))
        except InputError as error:
            raise TaskError(Failure(k, str(error))) from None

    def _check(self, k: int, message: NDArray[Any]) -> Fingerprint:
        try:
            symbols = self._field.elements(message, k)
        except InputError as error:
            raise TaskError(Failure(k, str(error))) from None
        result = fingerprint(message, symbols, exact=self._field.exact)
        if not math.isfinite(result.value):
            finite = np.isfinite(symbols).all()
            what = "values too large to add up" if finite else "NaN or infinity"
            raise TaskError(Failure(k, f"the message of dataset {k} holds {what}"))
        return result
