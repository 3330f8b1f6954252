"""Speculative copies of late work: the rule, and the policy that follows it."""

import math
import statistics
from dataclasses import dataclass
from typing import TYPE_CHECKING

from linsep.coding._errors import InputError
from linsep.runtime._master.fixed import FixedPolicy
from linsep.runtime._master.policy import Decode, GiveUp, Wait
from linsep.runtime._messages import Answer, Task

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

    def begin(self, ticket: int, now: float) -> dict[int, tuple[Task, ...]]:
        self._begun = now
        self._times: dict[int, float] = {}
        self._idle: list[int] = []
        self._copies: dict[int, int] = {}
        return super().begin(ticket, now)

    def replied(self, worker: int, answer: Answer, now: float) -> None:
        super().replied(worker, answer, now)
        self._idle.append(worker)
        self._times.setdefault(answer.task, now - self._begun)

    def decide(self, now: float) -> Wait | Decode | GiveUp:
        decision = super().decide(now)
        if not isinstance(decision, Wait):
            return decision
        if now < (due := self._due()):
            return Wait(min(due, decision.until), decision.assign)
        assign = dict(decision.assign or {})
        for task in self._missing():
            if task not in self._copies and (
                idle := [worker for worker in self._idle if worker in self._holders[task]]
            ):
                worker = self._copies[task] = idle[0]
                self._idle.remove(worker)
                assign[worker] = self._assigned[worker] = (self._tasks[task],)
        return Wait(decision.until, assign)

    def _due(self) -> float:
        failed = sum(worker == task for worker, task in self._failed)
        if self._times and len(self._times) + failed >= int(
            self._rule.quantile * self.code.workers
        ):
            return self._begun + self._rule.multiplier * statistics.median(self._times.values())
        return math.inf

    def _may_run(self, worker: int) -> list[int]:
        return [worker, *(task for task, holders in enumerate(self._holders) if worker in holders)]

    def _can_finish(self, task: int) -> bool:
        if super()._can_finish(task):
            return True
        if task in self._copies:
            return (self._copies[task], task) not in self._failed
        return any((holder, holder) not in self._failed for holder in self._holders[task])
