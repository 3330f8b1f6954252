"""What a scheme decides in a round: who computes and sends what, and when that is enough.

A policy has no I/O and no clock, and never sees what was injected. It lives as long as its job,
so it can learn from earlier rounds. Times are on the master's clock.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from linsep.runtime._messages import Answer, Failed, Report, Task
from linsep.runtime._records import Finish, Work

if TYPE_CHECKING:
    from linsep.coding._code import Code
    from linsep.coding._encoder import Encoder


class Wait(NamedTuple):
    """Replace these workers' tasks. Ask again after an event, or at `until`."""

    until: float = math.inf
    assign: Mapping[int, tuple[Task, ...]] | None = None


class Decode(NamedTuple):
    """These replies determine the result."""

    code: Any
    """What decodes them: the job's code, or anything else that `decoding.decode` can use."""
    replies: dict[int, tuple[int, Answer]]
    """By that code's numbers, in order of arrival: the worker, and its answer."""


class GiveUp(NamedTuple):
    """So many tasks have failed that waiting cannot help."""


class Account(NamedTuple):
    """What a policy adds to the record of a round."""

    finish: Finish = "fixed"
    work: tuple[Work, ...] = ()


class Encoders(Protocol):
    def __getitem__(self, recipe: Any, /) -> "Encoder": ...


class Policy(ABC):
    """Each event comes at most once for a task, and only in the task's own round."""

    watches = False
    """Whether workers report each dataset, and keep their messages for further tasks."""

    def __init__(self, code: "Code") -> None:
        self.code = code
        self.warnings: list[str] = []
        """For the user. The master takes them away."""

    @abstractmethod
    def holdings(self, worker: int) -> tuple[int, ...]:
        """Return the datasets that a worker stores."""

    @abstractmethod
    def encoders(self, worker: int) -> Encoders:
        """Return what gives that worker an encoder for each recipe. It must be picklable."""

    @abstractmethod
    def payload_bytes(self, recipe: Hashable, length: int) -> int:
        """Return the size of a reply, for messages of `length` symbols."""

    @abstractmethod
    def begin(self, ticket: int, now: float) -> Mapping[int, tuple[Task, ...]]:
        """Forget the last round, however it ended, and return every worker's first tasks."""

    @abstractmethod
    def offered(self, worker: int, offer: Answer, now: float) -> None:
        """Note a large reply that waits on its worker. A task with `send` fetches it."""

    @abstractmethod
    def replied(self, worker: int, answer: Answer, now: float) -> None:
        """Note a reply. The round keeps the content of a large one, and adds it to a `Decode`."""

    @abstractmethod
    def failed(self, worker: int, failed: Failed, now: float) -> None:
        """Note that this worker will not deliver this task in this round."""

    @abstractmethod
    def rejected(self) -> None:
        """Note that the last `Decode` missed the tolerance."""

    @abstractmethod
    def decide(self, now: float) -> Wait | Decode | GiveUp: ...

    def has_enough(self) -> bool:
        """Return True if `decide` is sure to decode. Replies that came later are then not taken."""
        return False

    def avoids(self, trouble: str) -> bool:
        """Return whether the round can go on another way, after a `Decode` that had this flaw."""
        return False

    def account(self, decode: Decode, now: float) -> Account:
        """Note that this `Decode`, which was decided at `now`, has ended the round."""
        return Account()

    def heard(self, worker: int, report: Report, now: float) -> None:  # noqa: B027
        """Note a worker's newest report, which may be on an earlier round, or come between two."""

    def lost(self, worker: int, now: float) -> None:  # noqa: B027
        """Note that a process is gone with all it computed. Its replacement gets its tasks."""
