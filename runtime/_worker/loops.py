"""A worker's two threads: one computes, and the other keeps it in touch with the master."""

import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from time import perf_counter
from typing import Any

from linsep.runtime._injection.clock import wait_as_work
from linsep.runtime._transport import MASTER, Delivery, Transport
from linsep.runtime._worker.jobs import Jobs
from linsep.runtime._worker.state import Compute, Delay, Encode, Step, WorkerState

_LOOK_EVERY = 0.1
"""How soon the listener notices that a step which was to be brief is not."""


class Loops:
    """Run `listen` and `compute` on a thread each."""

    def __init__(self, transport: Transport, jobs: Jobs) -> None:
        self._transport = transport
        self._jobs = jobs
        self._state = WorkerState()
        self._changed = threading.Condition(threading.Lock())
        """Guards the state, and wakes the computing thread."""
        self._between_steps: deque[Callable[[], None]] = deque()
        self._alone = False
        """Whether the computing thread also listens, which spares brief work a change of thread."""
        self._listener_needed = threading.Event()

    def between_steps(self, function: Callable[[], Any]) -> Any:
        """Call a function on the computing thread, and return its result."""
        result: Future[Any] = Future()
        with self._changed:
            self._between_steps.append(lambda: result.set_result(function()))
            self._changed.notify()
        self._transport.wake()
        return result.result()

    def listen(self) -> None:
        while True:
            if self._alone:
                self._listener_needed.wait(_LOOK_EVERY)
                with self._changed:
                    self._listener_needed.clear()
                    self._alone &= not self._state.in_long_step(perf_counter())
            elif arrived := self._transport.receive(math.inf):
                with self._changed:
                    self._hear(arrived)
                    self._alone = self._state.expects_brief_work()
                    self._changed.notify()
                    self._encode_meanwhile()

    def _hear(self, arrived: list[Delivery]) -> None:
        now = perf_counter()
        while arrived:
            self._state.receive(arrived.pop(0)[1], now)

    def _encode_meanwhile(self) -> None:
        while step := self._state.encoding_meanwhile():
            self._state.encoded(step, self._unlocked(self._jobs.encode, step), perf_counter())
        self._report()

    def compute(self) -> None:
        """The lock is held, except in waits and real work."""
        state, jobs, unlocked = self._state, self._jobs, self._unlocked
        self._changed.acquire()
        while True:
            now = perf_counter()
            if self._alone and (self._between_steps or not state.is_brief(now)):
                self._hear(self._transport.receive(0))
                self._alone, now = False, perf_counter()
                self._listener_needed.set()
            step = None if self._between_steps else state.next_step(now)
            if state.due:
                self._report()
            if type(step) is Compute:
                if step.work.order.per_dataset and not self._emulate(step):
                    state.computed(step, None, 0.0, perf_counter())
                else:
                    message, seconds = unlocked(jobs.compute, step)
                    state.computed(step, message, seconds, perf_counter())
                    del message
            elif type(step) is Encode:
                state.encoded(step, unlocked(jobs.encode, step), perf_counter())
            elif type(step) is Delay:
                self._wait(step, step.work.order.delay)
                state.delayed(step, perf_counter())
            elif self._between_steps:
                unlocked(self._between_steps.popleft())
            elif self._alone:
                self._hear(unlocked(self._transport.receive, math.inf))
            else:
                self._changed.wait()

    def _emulate(self, step: Compute) -> bool:
        """Wait for the emulated compute time. Return False if the step was cancelled meanwhile."""
        order = step.work.order
        if order.fault_origin is None:
            return self._wait(step, order.per_dataset)
        faults, wait = self._jobs.faults(order.job), partial(self._wait, step)
        return wait_as_work(order.per_dataset, faults, order.fault_origin, wait)

    def _wait(self, step: Step, seconds: float) -> bool:
        """Wait for an injected time. Return False if the step was cancelled meanwhile."""
        return not seconds or not self._changed.wait_for(
            lambda: self._state.cancelled(step), min(seconds, threading.TIMEOUT_MAX)
        )

    def _unlocked(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self._changed.release()
        try:
            return function(*arguments)
        finally:
            self._changed.acquire()

    def _report(self) -> None:
        for report in self._state.reports():
            self._transport.send(MASTER, report)
