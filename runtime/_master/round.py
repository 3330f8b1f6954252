"""One round on the master: what each worker was asked, and what has come of it.

It stands between the workers and the policy. The policy gets each result once, after any emulated
link, and an injected crash as a failure. There is no I/O and no clock here.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from linsep.runtime._master.links import Links
from linsep.runtime._master.policy import Decode, GiveUp, Policy, Wait
from linsep.runtime._messages import Answer, Failed, Failure, Order, Report, Request, Settings, Task
from linsep.runtime._shipping.sealed import INLINE_BYTES

CRASH = Failure(None, "an injected crash")
_new: Any = tuple.__new__  # Builds a named tuple without running Python code.
_MOST_DEATHS = 3
_DEADLY = Failure(None, f"the process died in each of {_MOST_DEATHS} tries")


@dataclass(slots=True)
class TaskState:
    """One task on one worker."""

    worker: int
    task: Task
    started: float
    offered: bool = False
    fetched: float | None = None
    received: bool = False
    """Whether its reply or failure is here, though perhaps still on an emulated link."""
    answer: Answer | None = None
    failure: Failure | None = None
    replied: float | None = None
    queued: float = 0.0


class Round:
    def __init__(
        self, ticket: int, request: Request, policy: Policy, settings: Settings, now: float
    ) -> None:
        workers = policy.code.workers
        self.ticket = ticket
        self.request = request
        self.injection = injection = request.injection
        self.policy = policy
        self.begun = now
        self.deadline = now + request.timeout - request.spent
        self.links = Links(injection.per_message, settings.worker_rates, settings.master_rate)
        self.states: dict[tuple[int, int, Hashable], TaskState] = {}
        """By worker, task and recipe, in the order of asking."""
        self.tasks: list[tuple[Task, ...]] = [()] * workers
        self.versions = [-1] * workers
        self.changed: set[int] = set()
        """The workers that have yet to be sent their newest order."""
        self.has_x: set[int] = set()
        self.first_heard: dict[int, float] = {}
        """When each worker's first reply or offer was through."""
        self.refusal = ""
        """Why the replies at hand did not decode."""
        self._lasting = settings.lasting
        self._holds_large = False
        self._deaths: dict[int, int] = {}
        self._out = {n: CRASH for n, delay in enumerate(injection.delay) if delay == math.inf}
        """The workers that take no further part, and why."""
        self._assign(policy.begin(ticket, now), now)

    def order(self, worker: int) -> Order:
        injection = self.injection
        fields = (
            self.ticket,
            self.versions[worker],
            self.request.job,
            injection.round,
            None if worker in self.has_x else self.request.x,
            injection.delay[worker],
            injection.per_dataset[worker],
            injection.fault_origin,
            self._lasting,
            self.policy.watches,
            self.tasks[worker],
        )
        order: Order = _new(Order, fields)
        return order

    def awaited(self, worker: int) -> list[Task]:
        """Return a worker's tasks whose results, or else offers, have not arrived."""
        if worker in self._out:
            return []
        states = [self.states[worker, task.number, task.recipe] for task in self.tasks[worker]]
        return [s.task for s in states if not s.received and (s.task.send or not s.offered)]

    def receive(self, worker: int, report: Report, now: float) -> None:
        if report.version >= 0:
            self.has_x.add(worker)
        for result in report.results:
            state = self.states[worker, result.task, result.recipe]
            if state.received:
                continue
            if isinstance(result, Failed):
                self._fail(state, result.failure, now)
            elif result.encoded is not None:
                state.received = True
                if self.links.emulated:
                    self.links.enter(worker, result, now, state.fetched)
                else:
                    self._deliver(now, worker, result, 0.0)
            elif not state.offered:
                state.offered = True
                self.links.enter(worker, result, now, None)

    def resend(self, worker: int) -> None:
        """Send the whole order again: it was lost, or the process that had it is."""
        if worker not in self._out:
            self.has_x.discard(worker)
            self.changed.add(worker)

    def died(self, worker: int, now: float) -> None:
        """Note a death with this round's order in hand. A task that keeps killing has failed."""
        self._deaths[worker] = self._deaths.get(worker, 0) + 1
        if self._deaths[worker] >= _MOST_DEATHS:
            self._out[worker] = _DEADLY
            self.changed.discard(worker)
            self._assign({worker: self.tasks[worker]}, now)

    def decide(self, now: float) -> Wait | Decode | GiveUp:
        policy = self.policy
        for arrival in self.links.due(now) if self.links.next_due <= now else ():
            self._deliver(*arrival)
        while type(decision := policy.decide(now)) is Wait:
            if not (decision.assign and self._assign(decision.assign, now)):
                return Wait(min(decision.until, self.links.next_due, self.deadline))
        if type(decision) is Decode and self._holds_large:
            replies = {key: self._whole(*one) for key, one in decision.replies.items()}
            return Decode(decision.code, replies)
        return decision

    def _deliver(self, time: float, worker: int, answer: Answer, queued: float) -> None:
        state = self.states[worker, answer.task, answer.recipe]
        self.first_heard.setdefault(worker, time)
        if answer.encoded is not None:
            state.answer, state.replied, state.queued = answer, time, queued
            if answer.nbytes >= INLINE_BYTES:  # A policy would keep it past this round.
                answer, self._holds_large = answer._replace(encoded=None), True
            self.policy.replied(worker, answer, time)
        elif not state.received:
            self.policy.offered(worker, answer, time)

    def _whole(self, worker: int, answer: Answer) -> tuple[int, Answer]:
        return worker, self.states[worker, answer.task, answer.recipe].answer or answer

    def _assign(self, assignments: Mapping[int, tuple[Task, ...]], now: float) -> bool:
        """Return whether a task failed at once."""
        failed = False
        for worker, tasks in assignments.items():
            self.tasks[worker] = tasks
            self.versions[worker] += 1
            out = self._out.get(worker)
            if not out:
                self.changed.add(worker)
            for task in tasks:
                key = worker, task.number, task.recipe
                if (state := self.states.get(key)) is None:
                    state = self.states[key] = TaskState(worker, task, now)
                else:
                    state.task = task
                    if task.send and state.offered and state.fetched is None:
                        state.fetched = now
                if out and not state.received:
                    self._fail(state, out, now)
                    failed = True
        return failed

    def _fail(self, state: TaskState, failure: Failure, now: float) -> None:
        state.received, state.failure = True, failure
        self.policy.failed(state.worker, Failed(state.task.number, state.task.recipe, failure), now)
