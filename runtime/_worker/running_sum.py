"""A reply that large messages are added to as they come, so that a worker need not hold them."""

import threading
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from linsep.coding._message import Message, Packed, values_of
from linsep.runtime._encoded import Encoded
from linsep.runtime._messages import Failure, Task
from linsep.runtime._shipping.sealed import INLINE_BYTES
from linsep.runtime._worker.encoding import MOST_HELD, Accumulator
from linsep.runtime._worker.failures import TaskError, blame

if TYPE_CHECKING:
    from linsep.coding._encoder import Encoder


def is_large(message: Message, count: int) -> bool:
    """Return whether `count` such messages are better added up than held."""
    nbytes = values_of(message).nbytes
    approximate = type(message) is Packed and message.approximate
    return nbytes >= INLINE_BYTES and (approximate or count * nbytes >= MOST_HELD)


@dataclass(slots=True)
class Reading:
    """The sum as it stood at one point, once `RunningSum.settle` has got there."""

    result: Encoded | Failure | None = None

    def as_reply_of(self, encoder: "Encoder") -> Encoded:
        """Return it under the name of the encoder for just its datasets, or raise a TaskError."""
        assert self.result is not None
        if isinstance(self.result, Failure):
            raise TaskError(self.result)
        reply = self.result.reply._replace(fingerprint=encoder.fingerprint)
        return self.result._replace(reply=reply)


class RunningSum:
    """`add` and `read` only note what is to be done, and `settle` does it, on either thread.

    So a reading holds exactly what was added before it, however the two threads interleave.
    """

    def __init__(self, recipe: Hashable) -> None:
        self.recipe = recipe
        self.datasets: tuple[int, ...] = ()
        self._noted: deque[tuple[int, Message] | Reading] = deque()
        self._lock = threading.Lock()
        self._accumulator: Accumulator | None = None
        self._failure: Failure | None = None

    def leads_to(self, task: Task) -> bool:
        begun = task.datasets[: len(self.datasets)]
        return task.running == self.recipe and begun == self.datasets

    def lacks(self, task: Task) -> tuple[int, ...]:
        """Return the datasets of a task that it cannot take from this sum."""
        return task.datasets[len(self.datasets) :] if self.leads_to(task) else task.datasets

    def has_passed(self, task: Task) -> bool:
        """Return whether it holds a task's datasets and more, so that they take computing anew."""
        shorter = self.datasets[:-1][: len(task.datasets)]
        return task.running == self.recipe and task.datasets == shorter

    def add(self, datasets: tuple[int, ...], messages: dict[int, Any]) -> None:
        """Take these out of `messages`."""
        self._noted.extend([(k, messages.pop(k)) for k in datasets])
        self.datasets += datasets

    def read(self) -> Reading:
        self._noted.append(reading := Reading())
        return reading

    def settle(self, encoder: "Encoder") -> None:
        with self._lock:
            accumulator = self._accumulator = self._accumulator or Accumulator(encoder)
            while self._noted:
                noted = self._noted.popleft()
                try:
                    if isinstance(noted, Reading):
                        noted.result = self._failure or accumulator.encoded()
                    elif not self._failure:
                        accumulator.add(*noted)
                except Exception as error:
                    self._failure = (
                        error.failure
                        if isinstance(error, TaskError)
                        else blame(None, "encoding", error)
                    )
                    if isinstance(noted, Reading):
                        noted.result = self._failure
