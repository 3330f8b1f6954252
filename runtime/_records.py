"""What a round leaves behind. Times are seconds; injected ones stay apart from measured ones."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

State = Literal["used", "unused", "late", "failed", "dead"]
Finish = Literal["fixed", "uncoded", "helped", "coded", "partial"]


class Attempt(NamedTuple):
    """One worker's part in one round. A backup copy or help for another is a further attempt."""

    worker: int
    """Who ran it."""
    task: int
    """Whose reply it computes: `worker` itself, except in a backup copy or in help."""
    state: State
    """used: decoded from. unused: in time but not needed. late: no reply before decoding.
    failed: its function raised. dead: its process was gone, or a crash was injected."""
    datasets: int
    """How many messages it was asked to compute."""
    started: float
    """When it was asked, from the start of the round on the master's clock."""
    replied: float | None
    """When its reply reached the master, on the same clock, after any emulated link."""
    injected_delay: float
    """The straggler model's delay. Infinite for an injected crash."""
    injected_compute: float
    """Emulated compute time, for all of its datasets."""
    injected_send: float
    """Emulated time on the worker's own link. Without a reply, what it would have been."""
    injected_queue: float
    """Emulated time that the master's shared link added."""
    computing: float
    """Measured time in the user's function; 0 without a reply."""
    encoding: float
    """Measured time for checking and encoding the messages; 0 without a reply."""
    bytes: int
    """Size of its payload; 0 without a reply."""
    detail: str = ""
    """Why it failed or is dead."""


class Work(NamedTuple):
    """Datasets that one worker computed in a row, under `adaptive` or `partial`."""

    worker: int
    """Who computed them."""
    datasets: tuple[int, ...]
    """Their numbers."""
    began: float
    """From the start of the round, on the master's clock."""
    finished: float | None
    """None if the worker was still at it when the master decoded."""
    used: bool
    """Whether these messages went into the result."""
    helping: bool
    """Whether they are of another worker's group."""


class Fault(NamedTuple):
    """When a stall, throttle or kill was due on a worker's process, from the start of a round.

    A stall is given whole, so it may begin before the round and end after it. A throttle holds
    throughout. A worker that is being replaced has no process for a fault to hit.
    """

    worker: int
    """Whose process."""
    kind: Literal["stall", "throttle", "kill"]
    """stall, throttle or kill."""
    start: float
    """Seconds from the start of the round."""
    end: float
    """For a kill, the same as `start`."""


@dataclass(frozen=True)
class Record:
    """One finished round, without its value. Times are seconds."""

    round: int
    """Its number, from 0."""
    seconds: float
    """The whole round as the caller saw it, injected waits included."""
    waiting: float
    """From the start of the round on the master until it had enough replies."""
    decoding: float
    """The master's time for comparing replicas and decoding."""
    responders: tuple[int, ...]
    """The workers whose replies were decoded, in order of arrival."""
    bytes_received: int
    """Payload bytes of the replies that the master took."""
    error_estimate: float
    """Relative error over the reals, from rounding and from replicas that differ; else 0."""
    attempts: tuple[Attempt, ...] = field(repr=False)
    """`attempts[n]` is worker n's own task. Backup copies and help for others follow."""
    finish: Finish = field(default="fixed", kw_only=True)
    """fixed: by a fixed code. Under `adaptive`, uncoded: by each worker's sum of its own datasets;
    helped: by other plain sums; coded: by coded replies. partial: by that scheme."""
    work: tuple[Work, ...] = field(default=(), kw_only=True, repr=False)
    """Who computed what and when, as far as the master had heard. Empty under a fixed code."""
    faults: tuple[Fault, ...] = field(default=(), kw_only=True)
    """The injected faults on the wall clock that held during the round."""
    carried: tuple[tuple[int, float], ...] = field(default=(), kw_only=True, repr=False)
    """Each worker that an earlier round still held, and for how much of this one."""

    @property
    def redundant(self) -> int:
        """The messages in `work` beyond one for each dataset."""
        datasets = [k for work in self.work for k in work.datasets]
        return len(datasets) - len(set(datasets))

    @property
    def late(self) -> tuple[int, ...]:
        """The workers that had given no good reply when the master decoded."""
        own = (attempt for attempt in self.attempts if attempt.worker == attempt.task)
        return tuple(attempt.worker for attempt in own if attempt.state not in ("used", "unused"))


@dataclass(frozen=True, eq=False)
class Result(Record):
    """A `Record` with the value of its round."""

    value: NDArray[Any]
    """`demand @ messages`, of shape `(K_c, *message shape)`, or a nest of such arrays."""


class WorkerStatus(NamedTuple):
    """One worker as the master sees it now."""

    worker: int
    """Its number, from 0."""
    state: Literal["starting", "idle", "working", "answered", "failed"]
    """starting: being started or replaced. idle: no round is running. working, answered and
    failed: its part in the running round."""
    pid: int | None
    """Its process on its node, if it has one."""
    node: str | None
    """The address of its Ray node."""
    restarts: int
    """How often it has been replaced."""
