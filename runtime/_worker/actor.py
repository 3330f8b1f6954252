"""The worker actor. One thread computes, and another keeps it in touch with the master."""

import gc
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import ray

from linsep.runtime._identity import identify
from linsep.runtime._injection.clock import wait_as_work
from linsep.runtime._messages import Failure, Identity, Share
from linsep.runtime._ray.forks import protect_children
from linsep.runtime._threads import Threads
from linsep.runtime._transport import MASTER, Delivery, Transport
from linsep.runtime._transport.ray_calls import MOST_CALLS, RayTransport
from linsep.runtime._transport.sockets import Credentials, SocketClient
from linsep.runtime._worker.jobs import Jobs
from linsep.runtime._worker.state import Compute, Delay, Encode, Step, WorkerState

THREADS = MOST_CALLS + 2
"""For Ray's calls: those of the transport, `watch`, and one of the others at a time."""
_LOOK_EVERY = 0.1
"""How soon the listener notices that a step which was to be brief is not."""


class Worker:
    def __init__(self) -> None:
        self._state = WorkerState()
        self._jobs = Jobs(ray.get)
        self._changed = threading.Condition(threading.Lock())
        """Guards the state, and wakes the computing thread."""
        self._between_steps: deque[Callable[[], None]] = deque()
        self._alone = False
        """Whether the computing thread also listens, which spares brief work a change of thread."""
        self._listener_needed = threading.Event()
        self._calls = RayTransport(MASTER)
        self._transport: Transport = self._calls
        self._threads = Threads()
        protect_children()

    def start(self, credentials: Credentials | None) -> Identity:
        connected = False
        if credentials:
            client = self._transport = SocketClient(credentials, self._calls)
            connected = client.connected
        _wake_without_preempting()
        gc.freeze()  # A full collection of Ray's modules would pass for straggling.
        self._threads.start(self._listen, self._compute)
        return identify(has_socket=connected)

    def watch(self) -> None:
        """Never return. The call fails when this process does."""
        self._threads.wait_for_failure()

    def exchange(self, batch: Any) -> Any:
        return self._calls.exchange(batch)

    def load(self, job: int, share: Share) -> Failure | None:
        """Load on the computing thread, since the user's code may keep things for each thread."""
        result: Future[Failure | None] = Future()
        with self._changed:
            self._between_steps.append(lambda: result.set_result(self._jobs.load(job, share)))
            self._changed.notify()
        self._transport.wake()
        return result.result()

    def unload(self, job: int) -> None:
        self._jobs.unload(job)

    def _listen(self) -> None:
        while True:
            if self._alone:
                self._listener_needed.wait(_LOOK_EVERY)
                with self._changed:
                    self._listener_needed.clear()
                    self._alone &= not self._state.in_long_step(time.perf_counter())
            elif arrived := self._transport.receive(math.inf):
                with self._changed:
                    self._hear(arrived)
                    self._alone = self._state.expects_brief_work()
                    self._changed.notify()
                    self._encode_meanwhile()

    def _hear(self, arrived: list[Delivery]) -> None:
        now = time.perf_counter()
        while arrived:
            self._state.receive(arrived.pop(0)[1], now)

    def _encode_meanwhile(self) -> None:
        while step := self._state.encoding_meanwhile():
            self._state.encoded(step, self._unlocked(self._jobs.encode, step), time.perf_counter())
        self._report()

    def _compute(self) -> None:
        with self._changed:
            while True:
                if self._alone and (
                    self._between_steps or not self._state.is_brief(time.perf_counter())
                ):
                    self._hear(self._transport.receive(0))
                    self._alone = False
                    self._listener_needed.set()
                if self._between_steps:
                    self._report()
                    self._unlocked(self._between_steps.popleft())
                elif self._take_step():
                    continue
                elif self._alone:
                    self._hear(self._unlocked(self._transport.receive, math.inf))
                else:
                    self._changed.wait()

    def _take_step(self) -> bool:
        """Return False if there is none. The lock is held, except in waits and real work."""
        state = self._state
        step = state.next_step(time.perf_counter())
        self._report()
        if type(step) is Compute:
            message, seconds = None, 0.0
            if self._emulate(step):
                message, seconds = self._unlocked(self._jobs.compute, step)
            state.computed(step, message, seconds, time.perf_counter())
        elif type(step) is Encode:
            result = self._unlocked(self._jobs.encode, step)
            state.encoded(step, result, time.perf_counter())
        elif type(step) is Delay:
            self._wait(step, step.work.order.delay)
            state.delayed(step, time.perf_counter())
        return step is not None

    def _emulate(self, step: Compute) -> bool:
        """Wait for the emulated compute time. Return False if the step was cancelled meanwhile."""
        order = step.work.order
        if order.fault_origin is None or not order.per_dataset:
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


def _wake_without_preempting() -> None:
    """Keep a worker that wakes from pushing the master off a shared core in mid-fan-out.

    The batch policy leaves a thread its share of the processor, and new threads inherit it.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # A sandbox may forbid it, and a thread may have ended.
            for thread in Path("/proc/self/task").iterdir():
                if os.sched_getscheduler(int(thread.name)) == os.SCHED_OTHER:
                    os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))
