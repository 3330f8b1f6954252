"""Speculative copies of late work: the rule, and the policy that follows it."""

import math
from bisect import insort
from dataclasses import dataclass
from typing import TYPE_CHECKING

from linsep.coding._errors import InputError
from linsep.runtime._master.fixed import FixedPolicy
from linsep.runtime._master.policy import Decode, GiveUp, Wait
from linsep.runtime._messages import Answer, Failed, Task

if TYPE_CHECKING:
    from linsep.coding._code import Code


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


class BackupPolicy(FixedPolicy):
    def __init__(self, code: "Code", rule: Backups) -> None:
        super().__init__(code)
        self._rule = rule
        self._holders = [rule.holders(task, code.workers) for task in range(code.workers)]
        self._spares: list[list[int]] = [[] for _ in range(code.workers)]
        """For each worker, the other workers' tasks that it can run."""
        for task, holders in enumerate(self._holders):
            for worker in holders:
                self._spares[worker].append(task)

    def begin(self, ticket: int, now: float) -> dict[int, tuple[Task, ...]]:
        self._begun = now
        self._times: list[float] = []
        """Of the tasks that are done, shortest first."""
        self._lost_tasks = 0
        """How many have failed on their own workers."""
        self._freed: list[int] = []
        """Workers that have replied since copies were last handed out. Those before them that
        are still idle hold no task that lacks a copy, and so never will."""
        self._uncopied = set(range(self.code.workers))
        """The missing tasks that have no copy."""
        self._copies: dict[int, int] = {}
        return super().begin(ticket, now)

    def replied(self, worker: int, answer: Answer, now: float) -> None:
        if answer.task not in self._done:
            insort(self._times, now - self._begun)
            self._uncopied.discard(answer.task)
        self._freed.append(worker)
        super().replied(worker, answer, now)

    def failed(self, worker: int, failed: Failed, now: float) -> None:
        self._lost_tasks += worker == failed.task
        super().failed(worker, failed, now)

    def decide(self, now: float) -> Wait | Decode | GiveUp:
        decision = super().decide(now)
        if not isinstance(decision, Wait):
            return decision
        if now < (due := self._due()):
            return Wait(min(due, decision.until), decision.assign)
        assign = dict(decision.assign or {})
        idle, self._freed = {worker: place for place, worker in enumerate(self._freed)}, []
        held = (task for worker in idle for task in self._spares[worker])
        for task in sorted(self._uncopied.intersection(held)):
            if holders := idle.keys() & self._holders[task]:
                worker = self._copies[task] = min(holders, key=idle.__getitem__)
                del idle[worker]
                self._uncopied.remove(task)
                assign[worker] = self._assigned[worker] = (self._tasks[task],)
        return Wait(decision.until, assign)

    def _due(self) -> float:
        times, enough = self._times, int(self._rule.quantile * self.code.workers)
        if not times or len(times) + self._lost_tasks < enough:
            return math.inf
        median = (times[(len(times) - 1) // 2] + times[len(times) // 2]) / 2
        return self._begun + self._rule.multiplier * median

    def _may_run(self, worker: int) -> list[int]:
        return [worker, *self._spares[worker]]

    def _can_finish(self, task: int) -> bool:
        if super()._can_finish(task):
            return True
        if task in self._copies:
            return (self._copies[task], task) not in self._failed
        return any((holder, holder) not in self._failed for holder in self._holders[task])
