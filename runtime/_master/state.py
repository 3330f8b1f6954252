"""The master's decisions. Messages and the supervisor's events go in; messages come out.

There is no I/O and no clock here, so the actor, the simulator and the tests drive the same object.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from linsep.coding._errors import DecodeError, LinsepError, ReplicaError, RoundError
from linsep.runtime._master import explanations, recording
from linsep.runtime._master.decoding import Solution
from linsep.runtime._master.opening import Opening
from linsep.runtime._master.policy import Decode, Policy, Wait
from linsep.runtime._master.progress import Progress
from linsep.runtime._master.round import Round
from linsep.runtime._master.supervisor import Supervisor
from linsep.runtime._master.timings import Timings
from linsep.runtime._messages import (
    BRIEF,
    Failed,
    Open,
    Outcome,
    Probe,
    Report,
    Request,
    Settings,
    Stop,
)
from linsep.runtime._records import Record, WorkerStatus
from linsep.runtime._transport import DRIVER, Delivery

_HELD_UP = 1.0
"""A round that has lasted this long, or half of its timeout, has stuck workers replaced."""
_STUCK_CHECKS = 0.25
_STOP_DELAY = 0.01
"""After brief work, a stop waits so long for the next order, which would stand in for it."""
_REMEMBERED_ROUNDS = 4096


@dataclass
class _Job:
    policy: Policy
    settings: Settings
    warnings: dict[str, None] = field(default_factory=dict)


class MasterState:
    """After any event call `advance`, then send `outbox`. Do so again by `next_due`.

    Every `probe_every` seconds, workers that owe an answer are asked for it, in case it was lost.
    """

    def __init__(self, workers: int, probe_every: float = 1.0, *, replace_stuck: bool = True):
        self.supervisor = Supervisor(workers)
        self.outbox: list[Delivery] = []
        self.next_due = math.inf
        self._progress = [Progress() for _ in range(workers)]
        self._timings = Timings()
        self._jobs: dict[int, _Job] = {}
        self._ticket = -1
        self._job_of_ticket: dict[int, int] = {}
        self._round: Round | None = None
        self._freed: dict[int, float] = {}
        self._unstopped: dict[int, Stop] = {}
        self._stop_at = math.inf
        self._opening: Opening | None = None
        self._aborted = -1
        self._probe_every = probe_every
        self._probe_at = math.inf
        self._replaces_stuck = replace_stuck
        self._check_stuck_at = math.inf

    def add_job(self, number: int, policy: Policy, settings: Settings) -> None:
        """Start loading a job. A round that comes early waits for the workers like any other."""
        self._jobs[number] = _Job(policy, settings)
        self.supervisor.add_job(number, policy.code.workers)

    def remove_job(self, number: int, now: float) -> None:
        if (running := self._round or self._opening) and running.request.job == number:
            self._interrupt(now)
        self._jobs.pop(number, None)
        self._timings.remove_job(number)
        self.supervisor.remove_job(number)

    def abort(self, request: int, now: float) -> None:
        """End this request of the driver's, and any earlier one, even if it has yet to arrive."""
        self._aborted = max(self._aborted, request)
        if (running := self._round or self._opening) and running.request.number <= request:
            self._interrupt(now)

    def warn(self, job: int, text: str) -> None:
        if job in self._jobs:
            self._jobs[job].warnings[text] = None

    def receive(self, peer: int, message: Any, now: float) -> None:
        if peer == DRIVER:
            self._take_request(message, now)
        else:
            self._take_report(peer, message, now)

    def died(self, worker: int, fate: str, now: float, *, blame_round: bool = True) -> None:
        """Note that a worker's process is gone. Nothing more from it may be received."""
        owed, self._progress[worker] = self._progress[worker].owed, Progress()
        self.supervisor.died(worker, fate, now)
        for number, job in self._jobs.items():
            if worker < job.policy.code.workers:
                job.policy.lost(worker, now)
                self.warn(number, f"worker {worker} {fate}; a replacement is starting")
        if (round := self._round) and worker < len(round.tasks):
            round.resend(worker)
            if blame_round and round.ticket in owed:
                round.died(worker, now)

    def has_enough(self) -> bool:
        """Return True if the round can end without any further message."""
        return self._round is not None and self._round.policy.has_enough()

    def advance(self, now: float) -> Decode | None:
        """Act on what has happened. If this returns replies, decode them and call `decoded`."""
        due = math.inf
        if opening := self._opening:
            if opened := opening.decide(self.supervisor, now):
                if opened.warning:
                    self.warn(opening.request.job, opened.warning)
                self._opening = None
                self._answer(opening.request, error=opened.error)
            else:
                due = opening.deadline
        if round := self._round:
            if now >= self._check_stuck_at:
                self._replace_stuck(round, now)
            decision = round.decide(now)
            if type(decision) is Decode:
                return decision
            if type(decision) is not Wait:
                self._end(round, now, error=explanations.impossible(round))
            elif now >= round.deadline:
                self._end(round, now, error=explanations.timed_out(round, self.supervisor))
            else:
                due = min(decision.until, self._check_stuck_at)
                if round.changed:
                    self._send_orders(round, now)
        if self._stop_at < math.inf and (self._round or now >= self._stop_at):
            self._send_stops()
        if now >= self._probe_at:
            self._probe(now)
        self.next_due = min(due, self._probe_at, self._stop_at)
        return None

    def decoded(
        self, decode: Decode, result: Solution | LinsepError, decided: float, now: float
    ) -> None:
        """Note what came of decoding, which began at `decided`. Then call `advance` again."""
        round = self._round
        assert round is not None
        if isinstance(result, DecodeError):
            round.refusal = str(result)
            round.policy.rejected()
        elif isinstance(result, LinsepError):
            if not (isinstance(result, ReplicaError) and round.policy.avoids(str(result))):
                self._end(round, now, error=result)
        elif not (result.warnings and round.policy.avoids("a coded reply would lose digits")):
            for worker, failure in explanations.failures(round).items():
                self.warn(round.request.job, explanations.straggling(worker, failure))
            for text in result.warnings:
                self.warn(round.request.job, text)
            parts = round, decode, result, self.supervisor, self._freed, decided, now
            self._end(round, now, recording.record(*parts), result.value)

    def status(self, job: int) -> tuple[WorkerStatus, ...] | None:
        """Return None if the job's pool has just closed. Any thread may call this."""
        round, known = self._round, self._jobs.get(job)
        if known is None:
            return None
        states: dict[int, Any] = {}
        for one in list(round.states.values()) if round and round.request.job == job else ():
            ready = one.answer or (one.offered and not one.task.send)
            states[one.worker] = "failed" if one.failure else "answered" if ready else "working"
        statuses = []
        for info in self.supervisor.workers[: known.policy.code.workers]:
            identity = info.identity
            pid, node = (identity.pid, identity.address) if identity else (None, None)
            state: Any = states.get(info.worker, "idle") if job in info.loaded else "starting"
            statuses.append(WorkerStatus(info.worker, state, pid, node, max(info.restarts, 0)))
        return tuple(statuses)

    def _take_request(self, request: Open | Request, now: float) -> None:
        job = self._jobs.get(request.job)
        if request.number <= self._aborted:
            self._answer(request, error=_interrupted(request))
            return
        self.abort(request.number - 1, now)
        if job is None:
            self._answer(request, error=RoundError("the pool is closed"))
        elif isinstance(request, Open):
            self._opening = Opening(request, job.policy.code, now)
        else:
            self._ticket += 1
            self._job_of_ticket[self._ticket] = request.job
            self._job_of_ticket.pop(self._ticket - _REMEMBERED_ROUNDS, None)
            own = self._progress[: job.policy.code.workers]
            self._freed = {n: math.inf for n, progress in enumerate(own) if progress.owed}
            self._round = Round(self._ticket, request, job.policy, job.settings, now)
            self._probe_at = min(self._probe_at, now + self._probe_every)
            if self._replaces_stuck:
                self._check_stuck_at = now + min(_HELD_UP, request.timeout / 2)

    def _take_report(self, worker: int, report: Report, now: float) -> None:
        round, ticket = self._round, report.ticket
        if round and worker >= len(round.tasks):
            round = None
        current = round is not None and ticket == round.ticket
        outdated = round is not None and not (current and report.version == round.versions[worker])
        job = self._job_of_ticket.get(ticket, -1)
        if newest := self._progress[worker].heard(report, ticket if current and outdated else None):
            if job in self._jobs and worker < self._jobs[job].policy.code.workers:
                self._jobs[job].policy.heard(worker, newest, now)
            held = self._freed.get(worker) == math.inf
            if round and held and report.busy in (None, round.ticket):
                self._freed[worker] = round.begun + report.behind if current else now
            if round and report.probed and outdated:
                round.resend(worker)
        if round and current:
            round.receive(worker, report, now)
        else:
            self._timings.add_late(worker, report, now)
        for result in report.results:
            if type(result) is not Failed:
                self.supervisor.workers[worker].setbacks = 0
            elif not current:
                self.warn(job, explanations.straggling(worker, result.failure))

    def _send_orders(self, round: Round, now: float) -> None:
        job, ticket, infos = round.request.job, round.ticket, self.supervisor.workers
        for worker in sorted(round.changed):
            if job in infos[worker].loaded and self._progress[worker].can_take(ticket):
                self._progress[worker].sent(ticket, round.deadline)
                self.outbox.append((worker, round.order(worker)))
                round.changed.remove(worker)
                self._unstopped.pop(worker, None)

    def _probe(self, now: float) -> None:
        round, expecting = self._round, False
        ended = Stop(self._ticket - (round is not None))
        for worker, progress in enumerate(self._progress):
            awaited = round.awaited(worker) if round and worker < len(round.tasks) else []
            if (awaited or progress.owed) and self.supervisor.workers[worker].identity:
                expecting = True
                if progress.probe_due():
                    if any(ticket <= ended.ticket for ticket in progress.owed):
                        self.outbox.append((worker, ended))
                    self.outbox.append((worker, Probe(tuple(task.number for task in awaited))))
        self._probe_at = now + self._probe_every if round or expecting else math.inf

    def _replace_stuck(self, round: Round, now: float) -> None:
        """Replace those that this round waits for, and that are frozen or in an endless call."""
        self._check_stuck_at = now + _STUCK_CHECKS
        if round.policy.has_enough():  # Reports of theirs may also still wait in this turn.
            return
        for worker in range(len(round.tasks)):
            if self._progress[worker].stuck(now) and round.awaited(worker):
                self.died(worker, "was stuck in an earlier round", now, blame_round=False)

    def _interrupt(self, now: float) -> None:
        if round := self._round:
            for progress in self._progress:
                progress.expire(round.ticket, now)
            self._end(round, now, error=_interrupted(round.request))
        elif opening := self._opening:
            self._opening = None
            self._answer(opening.request, error=_interrupted(opening.request))

    def _end(
        self,
        round: Round,
        now: float,
        record: Record | None = None,
        value: Any = None,
        error: LinsepError | None = None,
    ) -> None:
        self._round = None
        self._timings.add_round(round, self._progress, now)
        self._answer(round.request, record, value, error)
        late = [n for n, progress in enumerate(self._progress) if round.ticket in progress.owed]
        self._unstopped = dict.fromkeys(late, Stop(round.ticket))
        if record and _is_brief(record):
            self._stop_at = now + _STOP_DELAY
        else:
            self._send_stops()

    def _send_stops(self) -> None:
        self.outbox += self._unstopped.items()
        self._unstopped, self._stop_at = {}, math.inf

    def _answer(
        self,
        request: Open | Request,
        record: Record | None = None,
        value: Any = None,
        error: LinsepError | None = None,
    ) -> None:
        warnings, timings = [], []
        if job := self._jobs.get(request.job):
            warnings = [*job.warnings, *job.policy.warnings]
            job.warnings, job.policy.warnings = {}, []
            timings = self._timings.take(request.job)
        outcome = Outcome(request.number, record, value, error, warnings, timings)
        self.outbox.append((DRIVER, outcome))

    def replica_tolerance(self) -> float | None:
        """Return that of the running round's job."""
        assert self._round is not None
        return self._jobs[self._round.request.job].settings.replica_tolerance


def _is_brief(record: Record) -> bool:
    """Return whether hearing a stop would cost a late worker about as much as finishing."""
    times = [one.computing + one.injected_compute + one.injected_delay for one in record.attempts]
    return 0 < max(times) < BRIEF


def _interrupted(request: Open | Request) -> RoundError:
    what = "opening" if isinstance(request, Open) else f"round {request.injection.round}"
    return RoundError(f"{what} was interrupted")
