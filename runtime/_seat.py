"""The master's knowledge of one worker, which outlives any one process in that place."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from linsep.runtime._messages import Failure, Identity, Order


class Errand(NamedTuple):
    """An order with its x, as they go to a worker."""

    order: Order
    x: Any
    deadline: float
    """Its round's, by `time.monotonic`."""
    deaths: int = 0
    """How many processes have died with this order in hand."""


@dataclass
class Seat:
    worker: int
    actor: Any = None
    node_id: str | None = None
    identity: Identity | None = None
    restarts: int = -1
    calls: int = 0
    loaded: set[int] = field(default_factory=set)
    loading: set[int] = field(default_factory=set)
    load_failures: dict[int, Failure] = field(default_factory=dict)
    held_back: Errand | None = None
    """The newest order, while the worker cannot take it."""
    trouble: str = ""
    """What went wrong with the process, until it or its replacement is ready again."""
    setbacks: int = 0
    """Troubles in a row. Each doubles the pause before the next try."""
    rest_until: float = 0.0

    def why_missing(self, job: int) -> str:
        if job in self.load_failures:
            return self.load_failures[job].summary
        if self.trouble:
            return self.trouble
        if self.identity is None:
            return "has not started: no node has room for it, or it is slow to start"
        if job not in self.loaded:
            return "is still loading its datasets"
        return "has not answered: slow, frozen or cut off"
