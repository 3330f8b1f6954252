"""Emulated links: the master holds back what it has received, for as long as they would take."""

import heapq
import math
from collections.abc import Iterator
from itertools import count

from linsep.runtime._injection.emulation import SharedLink
from linsep.runtime._messages import Answer


class Links:
    """The workers' own links and the master's shared one, during one round."""

    def __init__(self, per_message: list[float], rates: list[float], master_rate: float) -> None:
        self._per_message = per_message
        self._rates = rates
        self._shared = SharedLink(master_rate) if master_rate < math.inf else None
        self.emulated = any(per_message) or min(master_rate, *rates) < math.inf
        self._free: dict[int, float] = {}
        self._order = count()
        self._held: list[tuple[float, int, int, Answer, float | None, float]] = []
        """When, then the worker and its answer, its time on that worker's link if the shared link
        is still to come, and its time in the shared link's queue."""

    @property
    def next_due(self) -> float:
        return self._held[0][0] if self._held else math.inf

    def sending(self, worker: int, nbytes: int, messages: float) -> float:
        """Return a reply's seconds on its worker's own link."""
        return messages * self._per_message[worker] + nbytes / self._rates[worker]

    def carries(self, worker: int) -> bool:
        return any(held[2] == worker for held in self._held)

    def under_way(self) -> dict[int, float]:
        """Return when the first of each worker's held answers is through its own link."""
        through: dict[int, float] = {}
        for time, _, worker, _, _, queued in self._held:
            through[worker] = min(time - queued, through.get(worker, math.inf))
        return through

    def enter(self, worker: int, answer: Answer, now: float, fetched: float | None) -> None:
        """Take an offer or a reply. One that was `fetched` has paid its own link with its offer."""
        sending = self.sending(worker, answer.nbytes, answer.messages)
        if fetched is not None:
            sending += now - fetched
        elif sending:
            now = self._free[worker] = max(now, self._free.get(worker, now)) + sending
        shared = self._shared is not None and answer.encoded is not None
        entry = now, next(self._order), worker, answer, sending if shared else None, 0.0
        heapq.heappush(self._held, entry)

    def due(self, now: float) -> Iterator[tuple[float, int, Answer, float]]:
        """Yield what is through: when, the worker, its answer, and its time in the queue."""
        held = self._held
        while held and held[0][0] <= now:
            time, order, worker, answer, sending, queued = heapq.heappop(held)
            if sending is None or self._shared is None:
                yield time, worker, answer, queued
            else:
                through = self._shared.deliver(time, answer.nbytes, sending)
                heapq.heappush(held, (through, order, worker, answer, None, through - time))
