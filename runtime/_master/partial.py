"""The policy of `partial`: once every dataset is done m times, all send what they have finished.

The master needs every one of those replies. If one is overdue the others compute on, and it asks
anew without that worker. Whichever set of replies is complete first is decoded.
"""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from linsep.runtime._master.adaptive.pace import Waits
from linsep.runtime._master.flexible import FlexiblePolicy
from linsep.runtime._master.policy import Account, Decode, GiveUp, Wait
from linsep.runtime._messages import Answer, Failed, Report, Task
from linsep.runtime._worker.recipes import recipe_of

if TYPE_CHECKING:
    from linsep.coding._code import Code
    from linsep.coding._schemes.partial import PartialCode

_FIRST_PATIENCE = 0.25
_LEAST_PATIENCE = 0.005
_OVERDUE = 3.0
"""Times the usual longest gap between a round's replies, after which the missing are overdue."""


@dataclass
class _Request:
    """One code over what was finished, and the replies to it."""

    code: "Code"
    tasks: dict[int, Task]
    replies: dict[int, tuple[int, Answer]] = field(default_factory=dict)

    @property
    def missing(self) -> set[int]:
        return self.tasks.keys() - self.replies.keys()


class PartialPolicy(FlexiblePolicy):
    watches = True
    code: "PartialCode"

    def __init__(self, code: "PartialCode") -> None:
        super().__init__(code, {})
        workers = code.workers
        self._computing = [
            Task(n, tuple(sorted(held, key=lambda k: ((k - n) % workers, k))), None)
            for n, held in enumerate(code.assignment)
        ]
        self._gaps = Waits(_FIRST_PATIENCE, 9)
        self.begin(-1, 0.0)

    def begin(self, ticket: int, now: float) -> Mapping[int, tuple[Task, ...]]:
        self._start(ticket, now)
        self._finished: list[tuple[int, ...]] = [()] * self.code.workers
        self._counts = [0] * self.code.datasets
        self._lacking = self.code.datasets
        """Datasets that fewer than m workers have finished, leaving out those passed over."""
        self._failed: set[int] = set()
        self._passed_over: set[int] = set()
        self._requests: list[_Request] = []
        self._awaited: _Request | None = None
        self._complete: _Request | None = None
        self._tried: set[Hashable] = set()
        self._last_news, self._longest_gap = now, 0.0
        self._failures_seen = 0
        return {task.number: (task,) for task in self._computing}

    def heard(self, worker: int, report: Report, now: float) -> None:
        super().heard(worker, report, now)
        if report.ticket == self._ticket and len(report.computed) != len(self._finished[worker]):
            self._update(worker, tuple([k for k, _ in report.computed]))

    def offered(self, worker: int, offer: Answer, now: float) -> None:
        """Every task is sent at once, so there are no offers."""

    def replied(self, worker: int, answer: Answer, now: float) -> None:
        self._longest_gap, self._last_news = max(self._longest_gap, now - self._last_news), now
        for request in self._requests:
            if worker in request.tasks and request.tasks[worker].recipe == answer.recipe:
                request.replies[worker] = worker, answer
                if len(request.replies) == len(request.tasks):
                    self._complete = self._complete or request
        if worker not in self._failed:
            self._update(worker, self._finished[worker], passed_over=False)

    def failed(self, worker: int, failed: Failed, now: float) -> None:
        self._failed.add(worker)
        self._update(worker, (), passed_over=True)

    def lost(self, worker: int, now: float) -> None:
        super().lost(worker, now)
        self._update(worker, ())
        if self._awaited and worker in self._awaited.missing:
            self._update(worker, (), passed_over=True)

    def rejected(self) -> None:
        assert self._complete is not None
        self._requests = [request for request in self._requests if request is not self._complete]
        self._complete = next((r for r in self._requests if not r.missing), None)

    def decide(self, now: float) -> Wait | Decode | GiveUp:
        if self._complete:
            return Decode(self._complete.code, self._complete.replies)
        if len(self._failed) > self._failures_seen:
            self._failures_seen = len(self._failed)
            held = (task.datasets for task in self._computing if task.number not in self._failed)
            holders = Counter(k for datasets in held for k in datasets)
            if min(holders[k] for k in range(self.code.datasets)) < self.code.m:
                return GiveUp()
        was_awaiting = self._awaited is not None
        if request := self._awaited:
            missing = request.missing
            if now >= self._overdue_at():
                for worker in missing:
                    self._update(worker, self._finished[worker], passed_over=True)
            if missing and missing.isdisjoint(self._passed_over):
                return Wait(self._overdue_at())
        self._awaited = None if self._lacking else self._request(now)
        if self._awaited:
            return Wait(self._overdue_at(), self._orders())
        if not self._lacking and self._exhausted():
            return GiveUp()
        return Wait(math.inf, self._orders() if was_awaiting else None)

    def account(self, decode: Decode, now: float) -> Account:
        self._gaps.add(self._longest_gap)
        return Account("partial", self._work(decode))

    def _overdue_at(self) -> float:
        patience = _LEAST_PATIENCE + _OVERDUE * self._gaps.typical
        return self._last_news + patience * 2.0 ** (len(self._requests) - 1)

    def _update(
        self, worker: int, finished: tuple[int, ...], passed_over: bool | None = None
    ) -> None:
        """Note what a worker has finished, and whether it is counted on."""
        old = () if worker in self._passed_over else self._finished[worker]
        if passed_over is not None:
            (self._passed_over.add if passed_over else self._passed_over.discard)(worker)
        self._finished[worker] = finished
        new = () if worker in self._passed_over else finished
        for datasets, change in ((old[len(new) :], -1), (new[len(old) :], 1)):
            for k in datasets:
                self._lacking -= self._counts[k] < self.code.m
                self._counts[k] += change
                self._lacking += self._counts[k] < self.code.m

    def _request(self, now: float) -> _Request | None:
        """Return a request that has not been tried, if what is finished allows one."""
        passed = self._passed_over
        finished = tuple(() if n in passed else own for n, own in enumerate(self._finished))
        code: Code | None = None
        if finished not in self._tried:
            self._tried.add(finished)
            code, senders = (
                self.code.for_finished(finished),
                tuple(n for n, own in enumerate(finished) if own),
            )
        if code is None:  # A small field, or rounding, can foil it where the fixed code decodes.
            whole = zip(finished, self._computing, strict=True)
            senders = tuple(
                t.number for own, t in whole if own == t.datasets and t.number not in passed
            )
            if senders in self._tried or not self.code.decodable(senders):
                return None
            self._tried.add(senders)
            code = self.code
        tasks = {n: Task(n, finished[n], recipe_of(code._encoder(n)), True) for n in senders}
        self._requests.append(_Request(code, tasks))
        self._last_news = now
        return self._requests[-1]

    def _exhausted(self) -> bool:
        """Return whether nothing more can be finished or arrive."""
        return self._passed_over <= self._failed and all(
            task.number in self._failed or task.datasets == own
            for task, own in zip(self._computing, self._finished, strict=True)
        )

    def _orders(self) -> dict[int, tuple[Task, ...]]:
        """Ask for the missing replies. Unless those are expected to do, the computing goes on."""
        orders = {}
        for n, computing in enumerate(self._computing):
            asked = (r.tasks[n] for r in self._requests if n in r.tasks and n not in r.replies)
            if n not in self._failed:
                orders[n] = (*asked, computing) if self._awaited is None else tuple(asked)
        return orders
