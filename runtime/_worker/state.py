"""A worker's decisions. Messages and finished steps go in; steps and reports come out.

There is no I/O and no clock here, so the actor, the simulator and the tests drive the same object.
"""

from collections import deque
from collections.abc import Hashable
from typing import Any, NamedTuple

from linsep.runtime._messages import (
    BRIEF,
    Answer,
    Failed,
    Failure,
    Order,
    Probe,
    Report,
    Stop,
    Task,
)
from linsep.runtime._shipping.sealed import INLINE_BYTES
from linsep.runtime._worker.running_sum import Reading, RunningSum

_SLOWEST_LINK = 20_000
"""Bytes per second. Until a large reply could have crossed such a link, it is not sent again."""

_Key = tuple[int, Hashable]


class Work:
    """One round on this worker."""

    __slots__ = (
        "behind", "busy_since", "computed", "computing", "current", "failures", "large", "messages",
        "opened_x", "order", "over", "quiet", "received", "results", "running", "sent", "ticket",
        "todo", "unsafe", "unsent", "waited", "x",
    )  # fmt: skip

    def __init__(self, ticket: int, order: Order | None, now: float) -> None:
        self.ticket = ticket
        self.order: Any = order
        self.x: Any = order.x if order else None
        self.opened_x: Any = None
        """What the computing thread has made of x."""
        self.over = order is None
        self.received = now
        self.busy_since: float | None = None
        self.behind = self.waited = 0.0
        self.todo: deque[int] = deque()
        self.quiet: set[int] = set()
        self.current: int | None = None
        self.messages: dict[int, Any] = {}
        self.unsafe: int | None = None
        """The dataset whose message the next call of the function may overwrite."""
        self.large = False
        """Whether the computing thread has found the messages too large to hold."""
        self.running: RunningSum | None = None
        self.failures: dict[int, Failure] = {}
        self.computed: list[tuple[int, float]] = []
        self.computing: dict[int, float] = {}
        self.results: dict[_Key, Answer | Failed | None] = {}
        """None while the task is being encoded."""
        self.sent: dict[_Key, float] = {}
        """When each large reply was sent."""
        self.unsent: list[Answer | Failed] = []


class Delay(NamedTuple):
    """Wait for the order's injected delay."""

    work: Work


class Compute(NamedTuple):
    """Wait for the order's emulated compute time, and call the function."""

    work: Work
    dataset: int
    last: bool
    """Whether its message is encoded and dropped before the function is called again."""


class Encode(NamedTuple):
    work: Work
    task: Task
    messages: dict[int, Any]
    summed: tuple[RunningSum, Reading] | None = None
    """If its messages are in a running sum instead."""


Step = Delay | Compute | Encode


class WorkerState:
    def __init__(self) -> None:
        self._work = Work(-1, None, 0.0)
        self._step: Step | None = None
        """What the computing thread is doing."""
        self._begun = 0.0
        self._was_brief = False
        self.due: dict[Work, bool] = {}
        """The rounds to report on, and whether in answer to a probe."""
        self._sequence = 0

    def expects_brief_work(self) -> bool:
        """Return whether an order waits to be begun, after one that took next to no time."""
        work = self._work
        fresh = self._step is None and work.busy_since is None and not work.over
        return fresh and self._was_brief and not (work.order.delay or work.order.per_dataset)

    def is_brief(self, now: float) -> bool:
        """Return whether the round is over, done, or so far has taken next to no time."""
        work = self._work
        if work.over:
            return True
        if work.order.delay or work.order.per_dataset or not self._was_brief:
            return False
        return not work.todo or now - work.received < BRIEF

    def in_long_step(self, now: float) -> bool:
        return self._step is not None and now - self._begun >= BRIEF

    def receive(self, message: Order | Stop | Probe, now: float) -> None:
        work = self._work
        if type(message) is Order:
            if message.ticket > work.ticket and message.x is not None:
                self._replace(Work(message.ticket, message, now))
                self._plan(self._work, now)
            elif not work.over and message.revises(work.order):
                work.order = message
                self._plan(work, now)
                if message.watched and (self._step or not work.todo):
                    self.due.setdefault(work, False)
        elif type(message) is Stop:
            if message.ticket > work.ticket:
                self._replace(Work(message.ticket, None, now))
            if message.ticket == self._work.ticket:
                self._end(self._work)
        elif type(message) is Probe:
            self.due[work] = True
            for task in () if work.over else work.order.tasks:
                if task.number in message.missing:
                    self._tell(work, task, now)

    def next_step(self, now: float) -> Step | None:
        """Return what the computing thread is to do, now that it is free."""
        work = self._work
        if work.over:
            return None
        step: Step | None = None
        if work.busy_since is None:
            work.busy_since, work.behind = now, now - work.received
            step = Delay(work) if work.order.delay else None
        step = step or self._next_encoding(work)
        if step is None and work.todo:
            if work.unsafe is not None:  # The order was revised during a `last` call.
                work.messages.pop(work.unsafe, None)
                if work.running and work.unsafe in work.running.datasets:
                    work.running = None
                work.unsafe = None
                self._plan(work, now)
            work.current = work.todo.popleft()
            if work.large and work.current not in work.quiet:
                self._add_finished(work, work.current)
            step = Compute(work, work.current, not (work.order.watched or work.todo))
            if work.order.watched and work.current not in work.quiet:
                self.due.setdefault(work, False)
        self._step, self._begun = step, now
        return step

    def encoding_meanwhile(self) -> Encode | None:
        """Return a reply to make of finished messages, while the function runs on."""
        work = self._work
        if type(self._step) is Compute and not work.over and work.order.watched:
            return self._next_encoding(work)
        return None

    def cancelled(self, step: Step) -> bool:
        """Return whether the injected wait of this step ends early."""
        return step.work.over and not step.work.order.lasting

    def delayed(self, step: Delay, now: float) -> None:
        step.work.waited = now - self._begun
        self._finish(step)

    def computed(self, step: Compute, message: Any, computing: float, now: float) -> None:
        """Note a message, a `Failure`, or None for a cancelled step.

        `computing` is the part of the step's time that the function took.
        """
        work, k = step.work, step.dataset
        work.current = None
        if isinstance(message, Failure):
            work.failures[k] = message
            self._plan(work, now)
        elif message is not None:
            work.computed.append((k, now - self._begun))
            work.computing[k] = computing
            if not work.over:
                work.messages[k] = message
                work.unsafe = k if step.last else None
        self._finish(step)

    def encoded(self, step: Encode, result: Answer | Failed, now: float) -> None:
        work, key = step.work, (step.task.number, step.task.recipe)
        if not work.over:
            work.results[key] = result
            for task in work.order.tasks:  # It may have been revised, or asked for, meanwhile.
                if (task.number, task.recipe) == key:
                    self._tell(work, task, now)
        self._finish(step)

    def reports(self) -> list[Report]:
        """Return what the master has to be told."""
        if not self.due:
            return []
        reports = []
        due, self.due = self.due, {}
        for work, probed in due.items():
            self._sequence += 1
            results, work.unsent = tuple(work.unsent), []
            version = work.order.version if work.order else -1
            state = self._busy(), work.current, work.behind, work.waited, tuple(work.computed)
            reports.append(Report(self._sequence, work.ticket, version, *state, probed, results))
        return reports

    def _replace(self, work: Work) -> None:
        if not self._work.over and self._busy() == self._work.ticket:
            self._end(self._work)
        self._work.over = True
        if self._work.computing:
            self._was_brief = sum(self._work.computing.values()) < BRIEF
        self._work = work

    def _end(self, work: Work) -> None:
        work.over = True
        work.messages, work.results, work.running = {}, {}, None
        if self._step is None or self._step.work is not work:  # Otherwise, when the step ends.
            self.due.setdefault(work, False)

    def _finish(self, step: Step) -> None:
        if self._step is step:
            self._step = None
        work = step.work
        if work.over or (work.order.watched and not (work.todo and work.todo[0] in work.quiet)):
            self.due.setdefault(work, False)

    def _busy(self) -> int | None:
        work = self._work
        if self._step:
            return self._step.work.ticket
        if work.over:
            return None
        delay_ahead = work.busy_since is None and work.order.delay
        return work.ticket if work.todo or delay_ahead or self._open_tasks(work) else None

    def _open_tasks(self, work: Work) -> list[Task]:
        tasks, results = work.order.tasks, work.results
        return [t for t in tasks if t.recipe is not None and not results.get((t.number, t.recipe))]

    def _plan(self, work: Work, now: float) -> None:
        """Queue the datasets that the tasks lack, fail those that must, and serve fetches."""
        todo: dict[int, None] = {}
        again: list[int] = []
        for task in work.order.tasks:
            key = task.number, task.recipe
            if key in work.results:
                if task.send and key not in work.sent and _is_large(work.results[key]):
                    self._tell(work, task, now)
            elif work.failures and (bad := [k for k in task.datasets if k in work.failures]):
                work.results[key] = Failed(*key, work.failures[bad[0]])
                self._tell(work, task, now)
            elif work.running and work.running.has_passed(task):
                again += task.datasets  # Last, since the longer sum will most likely do.
            else:
                lacking = work.running.lacks(task) if work.running else task.datasets
                todo.update(dict.fromkeys(lacking))
                work.quiet.update(task.quiet)
        todo.update(dict.fromkeys(again))
        work.todo = deque([k for k in todo if k not in work.messages and k != work.current])
        if work.large:
            wanted = {(task.number, task.recipe) for task in work.order.tasks}
            for key in work.sent.keys() - wanted:
                del work.sent[key], work.results[key]

    def _add_finished(self, work: Work, dataset: int) -> None:
        """Put the messages before a dataset that is about to be computed into their running sum."""
        tasks, running = self._open_tasks(work), work.running
        task = next((task for task in tasks if dataset in task.datasets), None)
        if task is None or task.running is None:
            return
        if running is None or not any(map(running.leads_to, tasks)):
            running = RunningSum(task.running)
        before = task.datasets[len(running.datasets) : task.datasets.index(dataset)]
        shared = any(
            not running.leads_to(other) and not set(before).isdisjoint(other.datasets)
            for other in tasks
        )
        if before and running.leads_to(task) and not shared and work.messages.keys() >= set(before):
            running.add(before, work.messages)
            work.running = running
            self._plan(work, self._begun)

    def _next_encoding(self, work: Work) -> Encode | None:
        messages = work.messages
        for task in work.order.tasks:
            key = task.number, task.recipe
            if task.recipe is None or key in work.results:
                continue
            lacking = work.running.lacks(task) if work.running else task.datasets
            if all(map(messages.__contains__, reversed(lacking))):
                work.results[key], summed = None, None
                if work.running and work.running.leads_to(task):
                    work.running.add(lacking, messages)
                    summed = work.running, work.running.read()
                if not work.order.watched:
                    work.messages, work.unsafe, work.running = {}, None, None
                elif work.large:
                    done = set(lacking if task.running is not None else ())
                    others = (other for other in self._open_tasks(work) if other is not task)
                    done.difference_update(*(other.datasets for other in others))
                    work.messages = {k: each for k, each in messages.items() if k not in done}
                if len(work.order.tasks) > 1 and (work.large or not work.order.watched):
                    self._plan(work, self._begun)
                return Encode(work, task, messages, summed)
        return None

    def _tell(self, work: Work, task: Task, now: float) -> None:
        """Put a task's result, if it has one, into the next report."""
        key = task.number, task.recipe
        result = work.results.get(key)
        if result is None:
            return
        if isinstance(result, Answer) and _is_large(result):
            if not task.send:
                result = result._replace(encoded=None)
            elif key in work.sent and now < work.sent[key] + result.nbytes / _SLOWEST_LINK:
                return
            else:
                work.sent[key] = now
        work.unsent.append(result)
        self.due.setdefault(work, False)


def _is_large(result: Answer | Failed | None) -> bool:
    return type(result) is Answer and result.nbytes >= INLINE_BYTES
