"""A worker's process on a virtual clock. It does for `WorkerState` what the actor's threads do."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from linsep.runtime._messages import Answer, Failed
from linsep.runtime._simulation.clock import Clock
from linsep.runtime._transport import MASTER
from linsep.runtime._transport.memory import MemoryNetwork, MemoryTransport
from linsep.runtime._worker.state import Compute, Delay, Encode, Step, WorkerState


class Machines(Protocol):
    """The work itself, and how fast it goes."""

    def compute(self, worker: int, step: Compute) -> tuple[Any, float]:
        """Return a message or a `Failure`, and the function's seconds, which cannot be cut."""

    def emulated(self, step: Compute) -> float:
        """Return the seconds of the wait before the function is called."""

    def encode(self, worker: int, step: Encode) -> Answer | Failed: ...

    def finish(self, worker: int, start: float, seconds: float) -> float:
        """Return when a process has run for `seconds` from `start`: later if it is stopped."""


class SimulatedWorker:
    def __init__(self, number: int, clock: Clock, network: MemoryNetwork, machines: Machines):
        self._number = number
        self._clock = clock
        self._machines = machines
        self._state = WorkerState()
        self._transport = MemoryTransport(network, number, self._notice)
        self._alive = True
        self._noticed = False
        self._step: Step | None = None
        self._in_injected_wait = False

    def kill(self) -> None:
        self._alive, self._step = False, None
        self._transport.close()

    def _notice(self) -> None:
        if not self._noticed:
            self._noticed = True
            self._clock.at(self._finish(self._clock.now, 0.0), self._listen)

    def _listen(self) -> None:
        self._noticed = False
        if not self._alive:
            return
        state, now = self._state, self._clock.now
        for _, message in self._transport.receive(0):
            state.receive(message, now)
        while meanwhile := state.encoding_meanwhile():
            state.encoded(meanwhile, self._machines.encode(self._number, meanwhile), now)
        if (step := self._step) is None:
            self._go_on()
        elif self._in_injected_wait and state.cancelled(step):
            self._end(step, None, 0.0)
        else:
            self._report()

    def _go_on(self) -> None:
        state, now = self._state, self._clock.now
        while type(step := state.next_step(now)) is Encode:
            state.encoded(step, self._machines.encode(self._number, step), now)
        self._step, self._in_injected_wait = step, True
        self._report()
        if type(step) is Compute:
            self._after(self._machines.emulated(step), partial(self._call, step))
        elif type(step) is Delay:
            awake = self._finish(now + step.work.order.delay, 0.0)
            self._clock.at(awake, partial(self._end, step, None, 0.0))

    def _call(self, step: Compute) -> None:
        if self._step is step:
            self._in_injected_wait = False
            message, seconds = self._machines.compute(self._number, step)
            if seconds:
                self._after(seconds, partial(self._end, step, message, seconds))
            else:
                self._end(step, message, 0.0)

    def _end(self, step: Step, message: Any, seconds: float) -> None:
        if self._step is not step:
            return
        if type(step) is Compute:
            self._state.computed(step, message, seconds, self._clock.now)
        elif type(step) is Delay:
            self._state.delayed(step, self._clock.now)
        self._go_on()

    def _after(self, seconds: float, event: Callable[[], None]) -> None:
        self._clock.at(self._finish(self._clock.now, seconds), event)

    def _finish(self, start: float, seconds: float) -> float:
        return self._machines.finish(self._number, start, seconds)

    def _report(self) -> None:
        for report in self._state.reports():
            self._transport.send(MASTER, report)
