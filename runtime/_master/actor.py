"""The master actor. It owns the workers, so they end when it does."""

import dataclasses
import os
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

import ray

from linsep.coding._errors import ClusterError, ComputeError, LinsepError, RoundError
from linsep.runtime._live_round import LiveRound
from linsep.runtime._messages import (
    Answer,
    Identity,
    Job,
    Outcome,
    Request,
    Share,
)
from linsep.runtime._ray import calls
from linsep.runtime._records import Record, WorkerStatus
from linsep.runtime._roster import Roster
from linsep.runtime._seat import Seat
from linsep.runtime._shipping.sealed import Sealed, seal
from linsep.runtime._shipping.user_code import UserCode
from linsep.runtime._wire import pack_outcome, pack_x, unpack_request, unpack_x

if TYPE_CHECKING:
    from linsep.coding._code import Code

TURN = 0.25
"""Seconds of iterating after which the master reports to the driver."""
UPDATE_LOST = "the master died while iterating, and `update` with it; the pool can be used again"
_TEND_EVERY = 0.5
_PATIENCE = 10.0
"""How long a job that could run waits for started workers that have not loaded it."""


class Master:
    """`abort` and `status` answer at any time; the other calls take turns."""

    def __init__(self, workers: int, needs: Mapping[str, float]) -> None:
        self._roster = Roster(workers, needs)
        self._jobs: dict[int, tuple[Job, Code]] = {}
        self._updates: dict[int, Callable[[Any, Any], Any]] = {}
        self._tickets = count()
        self._turn = threading.Lock()
        self._live: LiveRound | None = None
        self._aborted = -1
        self._closed = threading.Event()
        self._last_round = 0.0
        calls.keep_process_title()
        threading.Thread(target=self._tend, daemon=True).start()

    def add_job(self, number: int, job: Job) -> None:
        """Start loading a job. A round that comes early waits for the workers like any other."""
        code: Code = job.code.open()
        with self._turn:
            self._jobs[number] = job, code
            self._roster.add_job(number, [_share(job, code, n) for n in range(code.workers)])
        code.field.warm(decoding=True)

    def await_job(self, number: int, request: int, timeout: float) -> Outcome:
        """Wait until the workers have loaded a job."""
        code = self._jobs[number][1]
        seats = self._roster.seats[: code.workers]
        deadline, enough = time.monotonic() + timeout, False
        with self._turn:
            while missing := [s for s in seats if number not in s.loaded or not s.identity]:
                for seat in missing:
                    if failure := seat.load_failures.get(number):
                        text = f"on worker {seat.worker}, {failure.summary}\n{failure.traceback}"
                        error = ComputeError(text, failure.dataset, seat.worker)
                        return self._outcome(number, error)
                if not enough and all(seat.identity or seat.restarts for seat in missing):
                    ready = [seat.worker for seat in seats if number in seat.loaded]
                    if enough := code.decodable(ready):
                        deadline = min(deadline, time.monotonic() + _PATIENCE)
                if time.monotonic() >= deadline or self._aborted >= request:
                    return self._not_ready(number, missing, timeout, enough)
                self._roster.sweep()
                self._roster.wait(0.1)
            return self._outcome(number)

    def _not_ready(self, job: int, missing: list[Seat], timeout: float, enough: bool) -> Outcome:
        names = ", ".join(str(seat.worker) for seat in missing)
        why = f"worker {missing[0].worker} {missing[0].why_missing(job)}"
        if enough:
            self._roster.warn(job, f"the pool opens without workers {names}: {why}")
            return self._outcome(job)
        text = f"workers {names} were not ready within start_timeout ({timeout:.3g} s): {why}"
        return self._outcome(job, ClusterError(text))

    def remove_job(self, number: int) -> None:
        self._jobs.pop(number, None)  # At once: this ends a round that set out during the close.
        with self._turn:
            self._updates.pop(number, None)
            self._roster.remove_job(number)

    def set_update(self, number: int, update: Sealed, user_code: UserCode) -> None:
        user_code.install()
        self._updates[number] = update.open(writable=True)

    def run(self, packed: bytes, stored_x: "Sequence[ray.ObjectRef[Sealed]]" = ()) -> Any:
        """Carry out a `Request`, and return its `Outcome`, packed."""
        request, packed_x = unpack_request(packed)
        x = packed_x or stored_x[0]
        records: list[Record] = []
        value, error = None, None
        with self._turn:
            try:
                if request.iterating:
                    value = self._iterate(request, x, records)
                else:
                    record, value = self._round(request, 0, x)
                    records = [record]
            except LinsepError as problem:
                error = problem
            self._last_round = time.monotonic()
            warnings = self._roster.warnings_for(request.job)
            return pack_outcome(Outcome(records, value, warnings, error))

    def _round(self, request: Request, index: int, x: Any) -> tuple[Record, Any]:
        if (known := self._jobs.get(request.job)) is None:
            raise RoundError("the pool is closed")
        job, code = known
        injection = request.injections[index]
        ticket = next(self._tickets)
        self._live = live = LiveRound(self._roster, ticket, request.job, job, code, injection, x)
        try:
            spent = 0.0 if index else request.spent
            return live.run(
                request.timeout,
                spent,
                lambda: self._aborted >= request.number or request.job not in self._jobs,
            )
        finally:
            self._live = None

    def _iterate(self, request: Request, shipped: Any, records: list[Record]) -> Sealed:
        if request.job in self._jobs and request.job not in self._updates:
            raise RoundError(UPDATE_LOST)
        sealed: Sealed = unpack_x(shipped) if isinstance(shipped, bytes) else ray.get(shipped)
        x = sealed.open(writable=True)
        begun = previous = time.perf_counter()
        for index in range(len(request.injections)):
            if index:
                shipped = pack_x(sealed) or ray.put(sealed)
            record, value = self._round(request, index, shipped)
            now = time.perf_counter()
            try:
                x = self._updates[request.job](x, value)
                sealed = seal(x)
            except BaseException as error:
                raise RoundError(
                    f"update raised {type(error).__name__} after round {record.round}: {error}\n"
                    + traceback.format_exc().rstrip()
                ) from None
            records.append(dataclasses.replace(record, seconds=now - previous))
            previous = time.perf_counter()
            if previous - begun >= TURN:
                break
        return sealed

    def _outcome(self, job: int, error: LinsepError | None = None) -> Outcome:
        return Outcome([], None, self._roster.warnings_for(job), error)

    def abort(self, request: int) -> None:
        """End this request of the driver's, and any earlier one."""
        self._aborted = max(self._aborted, request)

    def status(self, job: int) -> tuple[WorkerStatus, ...] | None:
        """Return None if the job's pool has just closed."""
        live, known = self._live, self._jobs.get(job)
        if known is None:
            return None
        statuses = []
        for seat in self._roster.seats[: known[1].workers]:
            identity = seat.identity
            pid, node = (identity.pid, identity.address) if identity else (None, None)
            status = WorkerStatus(seat.worker, "idle", pid, node, seat.restarts)
            if job not in seat.loaded or identity is None:
                status = status._replace(state="starting")
            elif live and live.job_number == job:
                result = live.result_of(seat.worker)
                done = isinstance(result, Answer)
                status = status._replace(
                    state="working" if result is None else "answered" if done else "failed"
                )
            statuses.append(status)
        return tuple(statuses)

    def identities(self) -> tuple[int, list[Identity | None]]:
        """Return this process's id, and who each worker is."""
        return os.getpid(), [seat.identity for seat in self._roster.seats]

    def close(self) -> list[Identity]:
        self._closed.set()
        with self._turn:
            self._roster.dismiss()
            return [seat.identity for seat in self._roster.seats if seat.identity]

    def _tend(self) -> None:
        while not self._closed.wait(_TEND_EVERY):
            idle = time.monotonic() - self._last_round >= _TEND_EVERY
            if idle and self._turn.acquire(blocking=False):
                try:
                    if not self._closed.is_set():
                        self._roster.tend()
                finally:
                    self._turn.release()


def _share(job: Job, code: "Code", worker: int) -> Share:
    """Return what `worker` needs for its own task, and for those that it may back up."""
    tasks = [
        task
        for task in range(code.workers)
        if task == worker or (job.backups and worker in job.backups.holders(task, code.workers))
    ]
    held = sorted({k for task in tasks for k in code.assignment[task]})
    return Share(
        seal({task: code._encoder(task) for task in tasks}),
        {k: job.datasets[k] for k in held},
        {k: job.functions[k] for k in held},
        job.user_code,
        job.seed,
    )
