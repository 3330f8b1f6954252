"""The policy of a fixed code: worker n makes reply n, and the first that decode are used."""

import math
import statistics
from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from linsep.runtime._master.policy import Decode, Encoders, GiveUp, Policy, Wait
from linsep.runtime._messages import Answer, Failed, Task

if TYPE_CHECKING:
    from linsep.coding._code import Code

_FIRST_PATIENCE = 1.0
_LEAST_PATIENCE = 0.005
_STALLED = 2.0
"""A fetch has stalled after this many times the usual longest fetch of a round."""


class FixedPolicy(Policy):
    """A task's number and its recipe are both the number of the code's reply.

    Another policy that runs this one gives `tasks` with recipes of its own.
    """

    def __init__(self, code: "Code", tasks: Sequence[Task] = ()) -> None:
        super().__init__(code)
        all_needed = not code.decodable(range(1, code.workers))
        tasks = tasks or [
            Task(n, own, n, running=n) for n, own in enumerate(_computing_orders(code.assignment))
        ]
        self._tasks = [task._replace(send=all_needed) for task in tasks]
        self._first: dict[int, tuple[Task, ...]] = {task.number: (task,) for task in self._tasks}
        teams = code._design.quorums
        self._teams = {n: team for team in teams if len(teams) > 1 for n in team.workers}
        self._fetch_times: deque[float] = deque(maxlen=9)
        """For each recent round, its longest fetch in seconds per byte."""
        self._longest_fetch = 0.0
        self.begin(-1, 0.0)  # A worker can be lost before the first round.

    def holdings(self, worker: int) -> tuple[int, ...]:
        return tuple(sorted({k for n in self._may_run(worker) for k in self.code.assignment[n]}))

    def encoders(self, worker: int) -> Encoders:
        return {n: self.code._encoder(n) for n in self._may_run(worker)}

    def payload_bytes(self, recipe: Hashable, length: int) -> int:
        assert isinstance(recipe, int)
        return self.code.payload_bytes(recipe, length)

    def begin(self, ticket: int, now: float) -> dict[int, tuple[Task, ...]]:
        if self._longest_fetch:
            self._fetch_times.append(self._longest_fetch)
        self._longest_fetch = 0.0
        self._assigned = dict(self._first)
        self._done: dict[int, tuple[int, Answer]] = {}
        self._failed: set[tuple[int, int]] = set()
        self._offers: dict[tuple[int, int], int] = {}
        """By worker and task, the size of each reply that has not been fetched."""
        self._fetches: dict[tuple[int, int], tuple[float, float]] = {}
        """When each fetch began, and when it counts as stalled."""
        self._enough = 0
        """How many of the first replies decode, once some do."""
        self._rejected = 0
        self._in_doubt = False
        """Whether a task has failed since the round was last found able to finish."""
        return self._first

    def offered(self, worker: int, offer: Answer, now: float) -> None:
        self._offers[worker, offer.task] = offer.nbytes

    def replied(self, worker: int, answer: Answer, now: float) -> None:
        if fetch := self._fetches.pop((worker, answer.task), None):
            self._longest_fetch = max(self._longest_fetch, (now - fetch[0]) / answer.nbytes)
        self._done.setdefault(answer.task, (worker, answer))
        if not self._enough and len(self._done) > self._rejected:
            self._enough = len(self._done) * self.code.decodable(self._done.keys())

    def failed(self, worker: int, failed: Failed, now: float) -> None:
        self._failed.add((worker, failed.task))
        self._in_doubt = True
        self._offers.pop((worker, failed.task), None)
        self._fetches.pop((worker, failed.task), None)

    def lost(self, worker: int, now: float) -> None:
        for key, (begun, _) in self._fetches.items():
            if key[0] == worker:
                self._fetches[key] = begun, now

    def rejected(self) -> None:
        self._rejected = self._enough
        self._enough = len(self._done) if len(self._done) > self._rejected else 0

    def has_enough(self) -> bool:
        return self._enough > 0

    def decide(self, now: float) -> Wait | Decode | GiveUp:
        if self._enough:
            return Decode(self.code, dict(islice(self._done.items(), self._enough)))
        if (self._in_doubt or self._rejected) and self._hopeless():
            return GiveUp()
        self._in_doubt = False
        return self._fetch(now) if self._offers else Wait()

    def _may_run(self, worker: int) -> list[int]:
        return [worker]

    def _missing(self) -> list[int]:
        return [task for task in range(self.code.workers) if task not in self._done]

    def _hopeless(self) -> bool:
        possible = [task for task in self._missing() if self._can_finish(task)]
        return not possible or not self.code.decodable({*self._done, *possible})

    def _can_finish(self, task: int) -> bool:
        return (task, task) not in self._failed

    def _fetch(self, now: float) -> Wait:
        """Fetch offers in order of arrival, until those that have not stalled would decode."""
        moving = [task for (_, task), (_, stalls) in self._fetches.items() if now < stalls]
        coming, assign = {*self._done, *moving}, {}
        for (worker, number), nbytes in list(self._offers.items()):
            if len(coming) > self._rejected and self.code.decodable(coming):
                break
            if number not in coming and (self._rejected or self._helps(coming, number)):
                coming.add(number)
                del self._offers[worker, number]
                self._fetches[worker, number] = now, now + self._patience(nbytes)
                assign[worker] = self._assigned[worker] = tuple(
                    task._replace(send=True) if task.number == number else task
                    for task in self._assigned[worker]
                )
        stalls = [stalls for _, stalls in self._fetches.values() if now < stalls]
        return Wait(min(stalls, default=math.inf) if self._offers else math.inf, assign)

    def _helps(self, tasks: set[int], task: int) -> bool:
        """Return False if the code has all that it needs from this task's team."""
        team = self._teams.get(task)
        return team is None or len(tasks.intersection(team.workers)) < team.needed

    def _patience(self, nbytes: int) -> float:
        if not self._fetch_times:
            return _FIRST_PATIENCE
        return _LEAST_PATIENCE + _STALLED * nbytes * statistics.median(self._fetch_times)


def _computing_orders(assignment: Iterable[Iterable[int]]) -> list[tuple[int, ...]]:
    """Return each worker's datasets, so that the holders of one come to it at different points.

    A function that keeps state then gives them different messages, which the master notices.
    """
    held = [sorted(datasets) for datasets in assignment]
    orders: list[tuple[int, ...]] = []
    twins: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
    for worker, datasets in enumerate(held):
        if earlier := twins.setdefault(tuple(datasets), []):
            order = earlier[-1][1:] + earlier[-1][:1]
        else:
            order = tuple(k for _, k in sorted(((k - worker) % len(held), k) for k in datasets))
        earlier.append(order)
        orders.append(order)
    return orders
