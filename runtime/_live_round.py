"""One round on the master: feeds real events to `Round`, and carries out its decisions."""

import heapq
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from linsep.coding._errors import ComputeError, DecodeError, RoundError, RoundTimeoutError
from linsep.runtime._injection.emulation import SharedLink
from linsep.runtime._master.decoding import decode
from linsep.runtime._messages import Answer, Failure, Injection, Job, Order
from linsep.runtime._records import Attempt, Record, State
from linsep.runtime._roster import Arrival, Roster, straggling
from linsep.runtime._round import Decode, GiveUp, Round
from linsep.runtime._seat import Errand

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from linsep.coding._code import Code

    Finished = tuple[Record, NDArray[Any]]

_LONGEST_WAIT = 0.1
"""How often the master looks whether the driver has given the round up."""
_HELD_UP = 1.0
"""A round that has lasted this long, or half of its timeout, has stuck workers replaced."""
_CRASH = Failure(None, "an injected crash")


@dataclass(slots=True)
class _Try:
    """One task on one worker."""

    worker: int
    task: int
    started: float
    result: Answer | Failure | None = None
    replied: float | None = None
    queued: float = 0.0


class LiveRound:
    def __init__(
        self,
        roster: Roster,
        ticket: int,
        job_number: int,
        job: Job,
        code: "Code",
        injection: Injection,
        x: Any,
    ) -> None:
        self.job_number = job_number
        self._roster, self._ticket, self._job, self._code = roster, ticket, job, code
        self._injection, self._x = injection, x
        self._tries: dict[tuple[int, int], _Try] = {}
        self._counted: dict[int, tuple[int, Answer]] = {}
        self._link = SharedLink(job.master_rate)
        self._on_link: list[tuple[float, int, int, Answer]] = []
        self._refusal = ""
        self._start = time.perf_counter()

    def run(self, timeout: float, spent: float, given_up: Callable[[], bool]) -> "Finished":
        """Run the round, of whose timeout `spent` seconds were gone before it began."""
        code, deadline = self._code, timeout - spent
        self._round = Round(self._ticket, code.workers, code.decodable, deadline, self._job.backups)
        self._deadline = time.monotonic() + deadline
        self._roster.begin(self._ticket)
        try:
            for worker in range(self._code.workers):
                self._launch(worker, worker)
            self._roster.sweep()
            while not given_up():
                if finished := self._step(timeout):
                    return finished
            self._roster.expire()
            raise RoundError(f"round {self._injection.round} was interrupted")
        finally:
            self._roster.begin(None)

    def result_of(self, worker: int) -> Answer | Failure | None:
        own = self._tries.get((worker, worker))
        return own.result if own else None

    def _now(self) -> float:
        return time.perf_counter() - self._start

    def _step(self, timeout: float) -> "Finished | None":
        now = self._now()
        if self._on_link and self._on_link[0][0] <= now:
            self._deliver(*heapq.heappop(self._on_link))
        decision = self._round.decide(now)
        if isinstance(decision, Decode):
            try:
                return self._decode(decision.tasks)
            except DecodeError as error:
                self._refusal = str(error)
                self._round.reject()
        elif isinstance(decision, GiveUp):
            raise self._timed_out(decision, timeout) if decision.timed_out else self._impossible()
        else:
            for worker, task in decision.launch:
                self._launch(worker, task)
            until = min(decision.until, self._on_link[0][0]) if self._on_link else decision.until
            if now >= _HELD_UP or now >= timeout / 2:
                self._roster.replace_stuck()
            if until > now:
                for arrival in self._roster.wait(min(until - now, _LONGEST_WAIT)):
                    self._arrive(arrival)
        return None

    def _launch(self, worker: int, task: int) -> None:
        injection = self._injection
        self._tries[worker, task] = _Try(worker, task, 0.0 if worker == task else self._now())
        wait = injection.delay[worker] + self._emulated_compute(worker, task)
        if wait == math.inf:
            self._arrive(Arrival(worker, task, _CRASH))
            return
        order = Order(
            self.job_number,
            self._ticket,
            injection.round,
            task,
            wait,
            injection.per_message[worker],
            self._job.worker_rates[worker],
        )
        self._roster.send(worker, Errand(order, self._x, self._deadline))

    def _emulated_compute(self, worker: int, task: int) -> float:
        return len(self._code.assignment[task]) * self._injection.per_dataset[worker]

    def _arrive(self, arrival: Arrival) -> None:
        worker, task, result = arrival
        if isinstance(result, Failure):
            self._tries[worker, task].result = result
            self._round.failure(self._ticket, worker, task)
            return
        now = self._now()
        through = self._link.deliver(now, self._bytes(result), result.sending)
        self._tries[worker, task].queued = through - now
        heapq.heappush(self._on_link, (through, worker, task, result))

    def _deliver(self, now: float, worker: int, task: int, answer: Answer) -> None:
        attempt = self._tries[worker, task]
        attempt.result, attempt.replied = answer, now
        if self._round.reply(answer.ticket, worker, task, now):
            self._counted[task] = worker, answer

    def _bytes(self, answer: Answer) -> int:
        return int(answer.encoded.reply.payload.size * self._code.field.symbol_bytes)

    def _decode(self, tasks: tuple[int, ...]) -> "Finished":
        waited = self._now()
        counted = {task: self._counted[task] for task in tasks}
        replies = {task: (worker, answer.encoded) for task, (worker, answer) in counted.items()}
        decoded = decode(self._code, replies, self._job.replica_tolerance)
        decoding, length, error = self._now() - waited, decoded.length, decoded.error_estimate
        used = [(counted[task][0], task) for task in tasks if task in decoded.tasks]
        for text in decoded.warnings:
            self._roster.warn(self.job_number, text)
        attempts = tuple(
            self._attempt(attempt, key in used, length) for key, attempt in self._tries.items()
        )
        for worker, failure in self._failures():
            self._roster.warn(self.job_number, straggling(worker, failure))
        record = Record(
            round=self._injection.round,
            seconds=self._now(),
            waiting=waited,
            decoding=decoding,
            responders=tuple(worker for worker, _ in used),
            bytes_received=sum(attempt.bytes for attempt in attempts),
            error_estimate=error,
            attempts=attempts,
        )
        return record, decoded.value

    def _attempt(self, attempt: _Try, used: bool, length: int) -> Attempt:
        worker, task, result = attempt.worker, attempt.task, attempt.result
        state: State
        if isinstance(result, Answer):
            state, detail, sending = "used" if used else "unused", "", result.sending
            measured = result.computing, result.encoding, self._bytes(result)
        else:
            detail = result.summary if result else self._roster.seats[worker].trouble
            state = "failed" if result and result is not _CRASH else "dead" if detail else "late"
            measured = 0.0, 0.0, 0
            size = self._code.payload_bytes(task, length)
            messages = size / self._code.field.symbol_bytes / length
            sending = messages * self._injection.per_message[worker]
            sending += size / self._job.worker_rates[worker]
        return Attempt(
            worker,
            task,
            state,
            len(self._code.assignment[task]),
            attempt.started,
            attempt.replied,
            self._injection.delay[worker],
            self._emulated_compute(worker, task),
            sending,
            attempt.queued,
            *measured,
            detail,
        )

    def _failures(self) -> list[tuple[int, Failure]]:
        """Return the workers whose function failed, and how."""
        results = ((attempt.worker, attempt.result) for attempt in self._tries.values())
        return [(n, r) for n, r in results if isinstance(r, Failure) and r is not _CRASH]

    def _impossible(self) -> RoundError:
        head = f"round {self._injection.round} cannot finish"
        if failures := self._failures():
            worker, failure = failures[0]
            others = ", ".join(str(other) for other, _ in failures[1:])
            text = f"{head}: on worker {worker}, {failure.summary}"
            text += f" (workers that failed too: {others})" if others else ""
            return ComputeError(f"{text}\n{failure.traceback}".rstrip(), failure.dataset, worker)
        if self._refusal:
            return RoundError(f"{head}, even with every reply: {self._refusal}")
        crashed = ", ".join(
            str(n) for (n, _), tried in self._tries.items() if tried.result is _CRASH
        )
        workers = "workers" if "," in crashed else "worker"
        return RoundError(f"{head} without {workers} {crashed}, where a crash was injected")

    def _timed_out(self, decision: GiveUp, timeout: float) -> RoundTimeoutError:
        reasons: dict[str, list[str]] = {}
        for worker in decision.missing:
            reasons.setdefault(self._why_missing(worker, timeout), []).append(str(worker))
        missing = "; ".join(
            f"{'each of workers' if len(names) > 1 else 'worker'} {', '.join(names)} {reason}"
            for reason, names in reasons.items()
        )
        refusal = f" ({self._refusal})" if self._refusal else ""
        return RoundTimeoutError(
            f"round {self._injection.round} passed its timeout of {timeout:.3g} s with "
            f"{len(self._counted)} of {self._code.workers} replies, too few to decode{refusal}: "
            f"{missing}"
        )

    def _why_missing(self, worker: int, timeout: float) -> str:
        if isinstance(failure := self.result_of(worker), Failure):
            return f"failed: {failure.summary}"
        wait = self._injection.delay[worker] + self._emulated_compute(worker, worker)
        if wait >= timeout:
            return "is in an injected wait"
        if any(waiting[1] == worker for waiting in self._on_link):
            return "has its reply on the emulated link"
        return self._roster.seats[worker].why_missing(self.job_number)
