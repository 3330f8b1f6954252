"""How long rounds would take: the pool's own decisions and draws, with no data."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Spec, stragglers
from linsep.runtime._master.backups import Backups
from linsep.runtime._master.decoding import Solution
from linsep.runtime._master.policies import policy_for
from linsep.runtime._master.policy import Decode
from linsep.runtime._master.state import MasterState
from linsep.runtime._messages import Answer, Injection, Settings, Timing
from linsep.runtime._records import Record
from linsep.runtime._simulation.clock import Clock
from linsep.runtime._simulation.cluster import SimulatedCluster
from linsep.runtime._transport import DRIVER
from linsep.runtime._worker.state import Compute, Encode

if TYPE_CHECKING:
    from linsep.coding._code import Code
    from linsep.runtime._injection.stragglers.schedule import Faults

RESTART = 1.0
"""The seconds that a replacement takes to start, unless told otherwise."""
_JOB = 0
_NO_DATA: Any = object()


class Simulator:
    """Rounds of one code with messages of `length` symbols. The other arguments are a pool's.

    `hop` is the time of one message between master and worker. `call(round, worker, dataset)`
    gives the seconds of the user's function, which nothing cuts short. `overhead` passes after the
    last reply that a round needs, while late work and faults go on. `weights` multiply each
    dataset's emulated compute time.
    """

    def __init__(
        self,
        code: "Code",
        length: int,
        *,
        delay: Spec = None,
        emulation: Emulation | None = None,
        backups: Backups | None = None,
        seed: int = 0,
        timeout: float = math.inf,
        lasting: bool = False,
        hop: float = 0.0,
        overhead: float = 0.0,
        restart: float = RESTART,
        call: Callable[[int, int, int], float] | None = None,
        weights: Sequence[float] = (),
    ) -> None:
        self.timings: list[Timing] = []
        """What the master has measured in the last block."""
        self._workers, self._length, self._seed, self._timeout = code.workers, length, seed, timeout
        self._delay, self._emulation = stragglers(delay), emulation or Emulation()
        self._delay.check(code.workers)
        self._emulation.check(code.workers)
        self._hop, self._overhead, self._call = hop, overhead, call
        self._weights = weights
        self._message_bytes = max(1, length * code.field.symbol_bytes)
        self._policy = policy_for(code, backups)
        self._payload_bytes = lru_cache(4 * code.workers)(self._policy.payload_bytes)
        self._clock = Clock()
        self._faults: Faults | None = None
        self._fault_offset = 0.0
        self._block = 0
        rates = self._emulation.worker_rates(code.workers).tolist()
        settings = Settings(seed, backups, rates, self._emulation.master_rate, None, lasting)
        master = MasterState(code.workers, probe_every=math.inf, replace_stuck=False)
        master.add_job(_JOB, self._policy, settings)
        self._cluster = SimulatedCluster(
            master, self._clock, self, self._solve, self._carry, restart
        )
        self._cluster.open(_JOB)

    def run(self, rounds: range, fault_clock: float = 0.0) -> list[Record | None]:
        """Run a block of rounds back to back, and return their records; None where one fails.

        The workers are idle at its start, where the wall-clock faults read `fault_clock`.
        """
        self._settle()
        self._start_faults(fault_clock)
        delays = self._delay._sample(rounds, self._workers, self._seed)
        paces = self._emulation._sample(rounds, self._workers, self._seed)
        records, self.timings = [], []
        for number, *rows in zip(rounds, delays, *paces, strict=True):
            injection = Injection(number, *(row.tolist() for row in rows))
            began = self._clock.now + self._fault_offset
            outcome = self._cluster.run(_JOB, injection, b"x", self._timeout)
            record = outcome.record if outcome else None
            if record and self._overhead:
                self._clock.wait(self._overhead)
                record = replace(record, seconds=record.seconds + self._overhead)
            if record and self._faults:
                record = replace(record, faults=self._faults.between(began, began + record.seconds))
            records.append(record)
            self.timings += outcome.timings if outcome else ()
        return records

    def compute(self, worker: int, step: Compute) -> tuple[Any, float]:
        call = self._call
        return _NO_DATA, call(step.work.order.round, worker, step.dataset) if call else 0.0

    def emulated(self, step: Compute) -> float:
        weight = self._weights[step.dataset] if self._weights else 1.0
        return float(step.work.order.per_dataset * weight)

    def encode(self, worker: int, step: Encode) -> Answer:
        number, datasets, recipe, *_ = step.task
        nbytes = self._payload_bytes(recipe, self._length)
        computing = sum([step.work.computing[k] for k in datasets]) if self._call else 0.0
        messages = nbytes / self._message_bytes
        return Answer(number, recipe, _NO_DATA, nbytes, messages, computing, 0.0)

    def finish(self, worker: int, start: float, seconds: float) -> float:
        if self._faults is None:
            return start + seconds
        offset = self._fault_offset
        return self._faults[worker].finish(start + offset, seconds) - offset

    def _solve(self, decode: Decode, replica_tolerance: float | None) -> Solution:
        return Solution(None, tuple(decode.replies), 0.0, self._length or 1)

    def _carry(self, sender: int, receiver: int, deliver: Callable[[], None]) -> None:
        if self._hop and DRIVER not in (sender, receiver):
            self._clock.at(self._clock.now + self._hop, deliver)
        else:
            deliver()

    def _settle(self) -> None:
        self._faults = None
        self._block += 1
        self._cluster.interrupt()
        while self._clock.step():
            pass

    def _start_faults(self, reading: float) -> None:
        self._faults = self._delay.faults(self._workers, self._seed) or None
        self._fault_offset = reading - self._clock.now
        for worker in range(self._workers if self._faults else 0):
            self._plan_kill(worker, reading, self._block)

    def _plan_kill(self, worker: int, after: float, block: int) -> None:
        assert self._faults is not None
        time = self._faults[worker].next_kill(after)
        self._clock.at(time - self._fault_offset, partial(self._kill, worker, time, block))

    def _kill(self, worker: int, time: float, block: int) -> None:
        if block == self._block:
            self._cluster.kill(worker)
            self._plan_kill(worker, time, block)
