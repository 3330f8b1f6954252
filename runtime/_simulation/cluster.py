"""A driver, a master and its workers on a virtual clock, joined by the transport in memory."""

import math
from collections.abc import Callable
from itertools import count

from linsep.runtime._master.decoding import Solution
from linsep.runtime._master.loop import turn
from linsep.runtime._master.policy import Decode
from linsep.runtime._master.state import MasterState
from linsep.runtime._master.supervisor import Instruction
from linsep.runtime._messages import Identity, Injection, Open, Outcome, Request, Shipped
from linsep.runtime._simulation.clock import Clock
from linsep.runtime._simulation.worker import Machines, SimulatedWorker
from linsep.runtime._transport import DRIVER, MASTER
from linsep.runtime._transport.memory import Carry, MemoryNetwork, MemoryTransport


class SimulatedCluster:
    """Add jobs to `master`, then `open` and `run` them. A replacement takes `restart` seconds."""

    def __init__(
        self,
        master: MasterState,
        clock: Clock,
        machines: Machines,
        solve: Callable[[Decode, float | None], Solution],
        carry: Carry,
        restart: float,
    ) -> None:
        self.master = master
        self._clock = clock
        self._machines = machines
        self._solve = solve
        self._restart = restart
        self._network = MemoryNetwork(carry)
        self._outcome: Outcome | None = None
        self._driver = MemoryTransport(self._network, DRIVER, self._read_outcome)
        self._transport = MemoryTransport(self._network, MASTER, self._wake)
        self._workers: dict[int, SimulatedWorker] = {}
        self._numbers = count()
        self._asked = -1
        self._woken = False
        self._due = math.inf

    def open(self, job: int, timeout: float = math.inf) -> Outcome | None:
        return self._ask(Open(next(self._numbers), job, timeout))

    def run(self, job: int, injection: Injection, x: Shipped, timeout: float) -> Outcome | None:
        """Return a round's outcome, or None if nothing more can happen."""
        return self._ask(Request(next(self._numbers), job, injection, x, timeout))

    def interrupt(self) -> None:
        """Give up the running request, as Ctrl-C does."""
        self.master.abort(self._asked, self._clock.now)
        self._wake()

    def kill(self, worker: int, noticed_after: float = 0.0) -> None:
        """End a worker's process, if it has one."""
        process = self._workers.get(worker)

        def notice() -> None:
            if self._workers.get(worker) is process:
                self._remove(worker)
                self.master.died(worker, "died", self._clock.now)
                self._wake()

        if process:
            process.kill()
            self._clock.at(self._clock.now + noticed_after, notice)

    def _ask(self, request: Open | Request) -> Outcome | None:
        self._outcome, self._asked = None, request.number
        self._driver.send(MASTER, request)
        while self._outcome is None and self._clock.step():
            pass
        return self._outcome

    def _read_outcome(self) -> None:
        for _, outcome in self._driver.receive(0):
            if outcome.number == self._asked:
                self._outcome = outcome

    def _wake(self) -> None:
        if not self._woken:
            self._woken = True
            self._clock.at(self._clock.now, self._turn, last=True)

    def _wake_if_due(self) -> None:
        if self._clock.now >= self._due:
            self._due = math.inf
            self._wake()

    def _turn(self) -> None:
        self._woken = False
        arrived = self._transport.receive(0)
        due = turn(self.master, arrived, self._transport, self._now, self._solve, self._carry_out)
        if due != self._due:
            self._due = due
            self._clock.at(due, self._wake_if_due)

    def _now(self) -> float:
        return self._clock.now

    def _carry_out(self, instruction: Instruction) -> None:
        verb, worker, job = instruction
        supervisor, now = self.master.supervisor, self._clock.now

        def answer() -> None:
            if verb == "start":
                self._workers[worker] = SimulatedWorker(
                    worker, self._clock, self._network, self._machines
                )
                supervisor.started(worker, Identity(0, 0.0, "", "simulated", has_socket=False))
            elif self._workers.get(worker) is not process:
                return
            elif verb == "load":
                supervisor.loaded(worker, job, None, self._clock.now)
            else:
                supervisor.unloaded(worker)
            self._wake()

        process = self._workers.get(worker)
        if verb == "kill":
            self._remove(worker)
        else:
            replacing = verb == "start" and supervisor.workers[worker].restarts > 0
            self._clock.at(now + self._restart * replacing, answer)

    def _remove(self, worker: int) -> None:
        self._transport.disconnect(worker)
        if process := self._workers.pop(worker, None):
            process.kill()
