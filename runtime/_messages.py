"""All that crosses between the driver, the master and the workers.

A *job* is one pool's code, datasets and functions; several jobs can share the same processes.
A *ticket* numbers the rounds of all jobs together, so that any newer round ends an older one.
Between master and workers, any message of a round may be lost, late, repeated or overtaken.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from linsep.coding._errors import LinsepError
from linsep.runtime._records import Record

if TYPE_CHECKING:
    from ray import ObjectRef

    from linsep.runtime._encoded import Encoded
    from linsep.runtime._injection.stragglers.schedule import Faults, WorkerFaults
    from linsep.runtime._master.backups import Backups
    from linsep.runtime._shipping.sealed import Sealed
    from linsep.runtime._shipping.user_code import UserCode

Shipped: TypeAlias = "bytes | ObjectRef[Sealed]"
"""A round's x: the bytes of a small one, or else its place in Ray's object store."""

BRIEF = 0.002
"""Work of fewer seconds than this is not worth interrupting."""


# Through Ray, once for each job or process


class Job(NamedTuple):
    """Driver to master. Parts that may name the user's modules are sealed."""

    code: "Sealed"
    datasets: "list[ObjectRef[Sealed]]"
    functions: "list[ObjectRef[Sealed]]"
    user_code: "UserCode"
    settings: "Settings"
    faults: "Faults"


class Settings(NamedTuple):
    """What holds for all rounds of a job."""

    seed: int
    backups: "Backups | None"
    worker_rates: list[float]
    master_rate: float
    replica_tolerance: float | None = None
    lasting: bool = False


class Share(NamedTuple):
    """Master to worker: its part of a job."""

    encoders: "Sealed"
    """The job's field, and what gives an encoder for each recipe that a task may have."""
    datasets: "dict[int, ObjectRef[Sealed]]"
    functions: "dict[int, ObjectRef[Sealed]]"
    user_code: "UserCode"
    seed: int
    faults: "WorkerFaults"


class Identity(NamedTuple):
    """An actor's process, as it describes itself on starting."""

    pid: int
    created: float
    """When, by psutil. It tells the process from a later one with the same id."""
    node_id: str
    address: str
    has_socket: bool


class Failure(NamedTuple):
    """Why a task gave no reply, or a job did not load."""

    dataset: int | None
    summary: str
    traceback: str = ""
    datasets: tuple[int, ...] = ()
    """Where messages do not fit together, a dataset of each kind."""


# Between driver and master


class Injection(NamedTuple):
    """The seconds that each worker is made to wait in one round."""

    round: int
    delay: list[float]
    per_dataset: list[float]
    per_message: list[float]
    fault_origin: float | None = None
    """The `time.time()` at which the fault clock read 0, if faults are done to the workers."""


class Open(NamedTuple):
    """Answer once the workers have loaded this job."""

    number: int
    job: int
    timeout: float


class Request(NamedTuple):
    """Run a round. It ends any earlier request, whose caller has given up."""

    number: int
    job: int
    injection: Injection
    x: Shipped
    timeout: float
    spent: float = 0.0
    """The part of the timeout that was gone when the request left."""


class Timing(NamedTuple):
    """One worker's measured part in one round. A later one for the same pair replaces it."""

    round: int
    worker: int
    ordered: float
    """When the round began, on the master's clock."""
    seconds: float
    """From then until its first reply had arrived or was on offer."""
    replied: bool
    """If not, `seconds` is only how long it is known to have been without a reply."""
    behind: float
    """How long the order lay on the worker, while that finished a step of an earlier round."""
    waited: float
    """From then until its first dataset."""
    computed: tuple[tuple[int, float], ...]
    """Each dataset that it finished, with its seconds."""
    asked: bool = True
    """If not, it did all that it was given, in `seconds`, and the round wanted no reply of it."""
    sending: float = 0.0
    """How much longer its first reply would have been on its own emulated link."""
    ended: bool = False
    """Whether it has told that it was free of this round and all earlier ones by then."""


class Outcome(NamedTuple):
    """The answer to the `Open` or `Request` with this number."""

    number: int
    record: Record | None
    value: Any
    error: LinsepError | None
    warnings: list[str]
    timings: list[Timing]


# From master to worker


class Task(NamedTuple):
    """Compute these datasets in this order, and make a reply of them."""

    number: int
    """Worker n's first task of a round has the number n."""
    datasets: tuple[int, ...]
    recipe: Hashable
    """Names the encoder; a revised task has another. With None, there is no reply."""
    send: bool = False
    """Whether to send even a large reply, which is otherwise only offered."""
    quiet: tuple[int, ...] = ()
    """Datasets that even a watched worker goes on to without a report."""
    running: Hashable = None
    """The recipe of a running sum that large messages may go into at once, and so be let go. On
    this task's datasets it has the same coefficients as `recipe`."""


class Order(NamedTuple):
    """All that the master wants from a worker in a round. A higher version replaces it."""

    ticket: int
    version: int
    job: int
    round: int
    x: "Shipped | None"
    """Left out once the worker is known to have it."""
    delay: float
    per_dataset: float
    fault_origin: float | None
    lasting: bool
    watched: bool
    """Whether to report each dataset begun and finished, and keep messages for further tasks."""
    tasks: tuple[Task, ...]

    def revises(self, other: "Order") -> bool:
        return self.ticket == other.ticket and self.version > other.version


class Stop(NamedTuple):
    """This round and all earlier ones are over."""

    ticket: int


class Probe(NamedTuple):
    """Report now, and repeat the results of these tasks, which have not arrived."""

    missing: tuple[int, ...]


# From worker to master


class Answer(NamedTuple):
    """A task's reply. Without `encoded` it is an offer: the reply is large, and waits."""

    task: int
    recipe: Hashable
    encoded: "Encoded | None"
    nbytes: int
    messages: float
    """The same size, in whole messages."""
    computing: float
    encoding: float


class Failed(NamedTuple):
    task: int
    recipe: Hashable
    failure: Failure


class Report(NamedTuple):
    """How far a worker is with a round. All but `results` is the whole state, not a change."""

    sequence: int
    """Counts the reports of one process."""
    ticket: int
    version: int
    """Of the order that it follows; -1 if it got none."""
    busy: int | None
    """The ticket of the round that it is working on, which may be another; None if idle."""
    current: int | None
    """The dataset of this round that it is computing."""
    behind: float
    waited: float
    computed: tuple[tuple[int, float], ...]
    probed: bool
    results: tuple[Answer | Failed, ...]
