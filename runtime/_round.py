"""The decisions of one round. Events go in and decisions come out: no Ray, no clock.

A *task* is the reply that the code expects from one worker, and has that worker's number.
Only a backup copy runs a task on another worker. Times are seconds from the start of the round.
"""

import math
import statistics
from collections.abc import Callable, Collection
from dataclasses import dataclass

from linsep.coding._errors import InputError


@dataclass(frozen=True)
class Backups:
    """Speculative copies of late work, by the rule that Spark uses.

    Once `quantile` of the tasks are done and the round has lasted `multiplier` times their
    median, each late task is copied once to an idle worker that holds its datasets. For that,
    worker n also stores the datasets of workers n + 1 to n + `copies`.
    """

    copies: int = 1
    quantile: float = 0.75
    multiplier: float = 1.5

    def __post_init__(self) -> None:
        if not isinstance(self.copies, int) or self.copies < 1:
            raise InputError(f"copies must be a whole number, 1 or more; got {self.copies!r}")
        if not 0 < self.quantile <= 1:
            raise InputError(f"quantile must be above 0 and at most 1; got {self.quantile!r}")
        if not 0 <= self.multiplier < math.inf:
            raise InputError(f"multiplier must be finite, 0 or more; got {self.multiplier!r}")

    def holders(self, task: int, workers: int) -> list[int]:
        """Return the other workers that can run `task`."""
        return [(task - step) % workers for step in range(1, min(self.copies, workers - 1) + 1)]


@dataclass(slots=True)
class Wait:
    """Start the copies in `launch`, as (worker, task). Ask again after an event or at `until`."""

    until: float
    launch: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class Decode:
    """The replies to these tasks, in order of arrival, determine the result."""

    tasks: tuple[int, ...]


@dataclass(frozen=True)
class GiveUp:
    """The deadline has passed, or so many tasks have failed that waiting cannot help."""

    timed_out: bool
    missing: tuple[int, ...]


class Round:
    """Collects the events of round `number`; `decide` says what to do next.

    A worker that has died is no event: its replacement may still answer before the deadline.
    """

    def __init__(
        self,
        number: int,
        workers: int,
        decodable: Callable[[Collection[int]], bool],
        deadline: float = math.inf,
        backups: Backups | None = None,
    ) -> None:
        self._number = number
        self._workers = workers
        self._decodable = decodable
        self._deadline = deadline
        self._backups = backups
        self._done: dict[int, float] = {}
        self._failed: set[tuple[int, int]] = set()
        self._idle: list[int] = []
        self._copies: dict[int, int] = {}
        self._rejected = -1

    def reply(self, number: int, worker: int, task: int, now: float) -> bool:
        """Note a good reply. Return whether it counts: of this round, and first for its task."""
        if number != self._number:
            return False
        self._idle.append(worker)
        if task in self._done:
            return False
        self._done[task] = now
        return True

    def failure(self, number: int, worker: int, task: int) -> None:
        """Note that `worker` will never deliver `task` in this round."""
        if number == self._number:
            self._failed.add((worker, task))

    def reject(self) -> None:
        """Note that the replies so far did not decode well enough, so that one more is needed."""
        self._rejected = len(self._done)

    def decide(self, now: float) -> Wait | Decode | GiveUp:
        if len(self._done) > self._rejected and self._decodable(self._done.keys()):
            return Decode(tuple(self._done))
        hopeless = self._hopeless()
        if hopeless or now >= self._deadline:
            return GiveUp(timed_out=not hopeless, missing=self._missing())
        return self._speculate(self._backups, now) if self._backups else Wait(self._deadline)

    def _missing(self) -> tuple[int, ...]:
        return tuple(task for task in range(self._workers) if task not in self._done)

    def _hopeless(self) -> bool:
        if not self._failed and len(self._done) < self._workers:
            return False
        possible = [task for task in self._missing() if self._can_finish(task)]
        return not possible or not self._decodable([*self._done, *possible])

    def _can_finish(self, task: int) -> bool:
        if (task, task) not in self._failed:
            return True
        if task in self._copies:
            return (self._copies[task], task) not in self._failed
        holders = self._backups.holders(task, self._workers) if self._backups else []
        return any((holder, holder) not in self._failed for holder in holders)

    def _speculate(self, backups: Backups, now: float) -> Wait:
        due = math.inf
        failed = sum(worker == task for worker, task in self._failed)
        if self._done and len(self._done) + failed >= int(backups.quantile * self._workers):
            due = backups.multiplier * statistics.median(self._done.values())
        if now < due:
            return Wait(min(due, self._deadline))
        launch = []
        for task in self._missing():
            holders = backups.holders(task, self._workers)
            worker = next((worker for worker in self._idle if worker in holders), None)
            if worker is not None and task not in self._copies:
                self._idle.remove(worker)
                self._copies[task] = worker
                launch.append((worker, task))
        return Wait(self._deadline, tuple(launch))
