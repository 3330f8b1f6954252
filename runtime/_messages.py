"""What the driver, the master and the workers send each other.

A *job* is one pool's code, datasets and functions; several jobs can share the same actors.
A *ticket* numbers the rounds of all jobs together, so that any newer round ends an older one.
"""

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

from linsep.coding._errors import LinsepError, LinsepWarning
from linsep.runtime._encoded import Encoded
from linsep.runtime._records import Record
from linsep.runtime._round import Backups
from linsep.runtime._shipping.sealed import Sealed
from linsep.runtime._shipping.user_code import UserCode

if TYPE_CHECKING:
    from ray import ObjectRef

MOST_CALLS = 3
"""Unanswered calls to one worker: the round that it computes, the one that waits its turn, and
the newest, which ends both. The master holds back any more, so a frozen worker has no queue."""


class Job(NamedTuple):
    """Driver to master, once. Parts that may name the user's modules are sealed."""

    code: Sealed
    datasets: "list[ObjectRef[Sealed]]"
    functions: "list[ObjectRef[Sealed]]"
    user_code: UserCode
    seed: int
    backups: Backups | None
    worker_rates: list[float]
    master_rate: float
    replica_tolerance: float | None


class Share(NamedTuple):
    """Master to worker, once: its part of a job."""

    encoders: Sealed
    """An encoder for each task that it may be given."""
    datasets: "dict[int, ObjectRef[Sealed]]"
    functions: "dict[int, ObjectRef[Sealed]]"
    user_code: UserCode
    seed: int


class Injection(NamedTuple):
    """The seconds that each worker is made to wait in one round."""

    round: int
    delay: list[float]
    per_dataset: list[float]
    per_message: list[float]


class Request(NamedTuple):
    """Driver to master: run a round, or with `iterating` as many of these as fit in a moment."""

    job: int
    injections: list[Injection]
    timeout: float
    iterating: bool
    number: int = 0
    """Names the request, should the driver give it up."""
    spent: float = 0.0
    """The part of the first round's timeout that was gone when the request left."""


class Outcome(NamedTuple):
    """Master to driver. `value` is a round's result, or when iterating the next x, sealed."""

    records: list[Record]
    value: Any
    warnings: list[str]
    error: LinsepError | None

    def deliver(self) -> None:
        """Issue the warnings, and raise the error."""
        for text in self.warnings:
            warn(text)
        if self.error:
            raise self.error


class Order(NamedTuple):
    """Master to worker: one task of one round."""

    job: int
    ticket: int
    round: int
    task: int
    wait: float
    """The injected delay and emulated compute time."""
    per_message: float
    rate: float


class Answer(NamedTuple):
    """Worker to master: a task's reply."""

    ticket: int
    encoded: Encoded
    computing: float
    encoding: float
    sending: float


class Failure(NamedTuple):
    """Worker to master: why a task gave no reply, or a job did not load."""

    dataset: int | None
    summary: str
    traceback: str = ""


class Identity(NamedTuple):
    """Worker to master, in reply to a ping."""

    pid: int
    node_id: str
    address: str


def warn(text: str) -> None:
    """Warn the caller of the pool's method."""
    warnings.warn(text, LinsepWarning, stacklevel=4)
