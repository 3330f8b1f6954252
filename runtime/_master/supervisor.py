"""Keeping a process with its jobs loaded in each worker's place. No I/O and no clock."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from linsep.runtime._messages import Failure, Identity

_LONGEST_PAUSE = 10.0


class Instruction(NamedTuple):
    """Each but "kill" is answered by `started`, `loaded`, `unloaded` or `died`."""

    verb: Literal["start", "load", "unload", "kill"]
    worker: int
    job: int = -1


@dataclass
class WorkerInfo:
    """What is known of one worker. It outlives any one process."""

    worker: int
    identity: Identity | None = None
    restarts: int = -1
    calling: bool = False
    """Whether an instruction is unanswered. A process gets one at a time."""
    loaded: set[int] = field(default_factory=set)
    load_failures: dict[int, Failure] = field(default_factory=dict)
    trouble: str = ""
    """What went wrong with the process, until it or its replacement is ready again."""
    setbacks: int = 0
    """Troubles in a row. Each doubles the pause before the next try."""


class Supervisor:
    def __init__(self, workers: int) -> None:
        self.workers = [WorkerInfo(worker) for worker in range(workers)]
        self._jobs: dict[int, int] = {}
        """How many workers each job has."""
        self._due = dict.fromkeys(range(workers), -math.inf)
        """When to look again at each worker that may need an instruction."""
        self._kills: list[Instruction] = []

    @property
    def next_due(self) -> float:
        return min(self._due.values()) if self._due else math.inf

    def identities(self) -> list[Identity | None]:
        return [info.identity for info in self.workers]

    def add_job(self, job: int, workers: int) -> None:
        """Load a job on the first `workers`, and on every later replacement of them."""
        self._jobs[job] = workers
        self._look_at_all()

    def remove_job(self, job: int) -> None:
        self._jobs.pop(job, None)
        for info in self.workers:
            info.load_failures.pop(job, None)
        self._look_at_all()

    def started(self, worker: int, identity: Identity) -> None:
        self._answered(worker).identity = identity

    def loaded(self, worker: int, job: int, failure: Failure | None, now: float) -> None:
        info = self._answered(worker)
        if failure is None:
            info.loaded.add(job)
            info.load_failures.pop(job, None)
            info.trouble = ""
        elif job in self._jobs:
            info.load_failures[job] = failure
            self._set_back(info, "could not load its datasets", now)

    def unloaded(self, worker: int) -> None:
        self._answered(worker)

    def died(self, worker: int, fate: str, now: float) -> None:
        """Replace a worker, and kill its process in case that still runs."""
        info = self.workers[worker]
        info.identity, info.calling = None, False
        info.loaded.clear()
        self._kills.append(Instruction("kill", worker))
        self._set_back(info, f"{fate}, and its replacement is not ready yet", now)

    def instructions(self, now: float) -> list[Instruction]:
        if not self._due:
            return []
        instructions, self._kills = self._kills, []
        for worker in [worker for worker, time in self._due.items() if time <= now]:
            del self._due[worker]
            info = self.workers[worker]
            if not info.calling and (instruction := self._next(info)):
                info.calling = True
                instructions.append(instruction)
        return instructions

    def why_missing(self, worker: int, job: int) -> str:
        info = self.workers[worker]
        if job in info.load_failures:
            return info.load_failures[job].summary
        if info.trouble:
            return info.trouble
        if info.identity is None:
            return "has not started: no node has room for it, or it is slow to start"
        if job not in info.loaded:
            return "is still loading its datasets"
        return "has not answered: slow, frozen or cut off"

    def _next(self, info: WorkerInfo) -> Instruction | None:
        if info.identity is None:
            info.restarts += 1
            return Instruction("start", info.worker)
        for job in info.loaded - self._jobs.keys():
            info.loaded.remove(job)
            return Instruction("unload", info.worker, job)
        wanted = [j for j, count in self._jobs.items() if info.worker < count]
        # A job that keeps failing to load must not hold up the others.
        for job in sorted(wanted, key=info.load_failures.__contains__):
            if job not in info.loaded:
                return Instruction("load", info.worker, job)
        return None

    def _look_at_all(self) -> None:
        for info in self.workers:
            if info.identity:
                self._due[info.worker] = -math.inf

    def _answered(self, worker: int) -> WorkerInfo:
        self._due[worker] = -math.inf
        self.workers[worker].calling = False
        return self.workers[worker]

    def _set_back(self, info: WorkerInfo, trouble: str, now: float) -> None:
        info.trouble = trouble
        self._due[info.worker] = now + min(0.05 * (2**info.setbacks - 1), _LONGEST_PAUSE)
        info.setbacks = min(info.setbacks + 1, 10)
