"""The worker actor. Each call has its own thread, so that a new round can end an old one."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray

from linsep.runtime._messages import Answer, Failure, Identity, Order, Share
from linsep.runtime._ray import calls
from linsep.runtime._shipping.sealed import Sealed
from linsep.runtime._wire import pack_result, unpack_order, unpack_x
from linsep.runtime._worker.computer import Computer, TaskError, blame
from linsep.runtime._worker.inputs import Input


class Worker:
    def __init__(self) -> None:
        self._jobs: dict[int, tuple[Computer, Any, Any]] = {}
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._sleepers = 0
        self._newest = -1
        self._busy = False
        calls.keep_process_title()
        _wake_without_preempting()

    def ping(self) -> Identity:
        node = ray.get_runtime_context().get_node_id()
        return Identity(os.getpid(), node, ray.util.get_node_ip_address())

    def load(self, job: int, share: Share) -> Failure | None:
        try:
            scope = share.user_code.install()
            datasets = dict(zip(share.datasets, ray.get([*share.datasets.values()]), strict=True))
            opened = {
                ref: ray.get(ref).open(writable=True) for ref in set(share.functions.values())
            }
            functions = {k: opened[ref] for k, ref in share.functions.items()}
            encoders = share.encoders.open()
            field = next(iter(encoders.values())).field
            self._jobs[job] = Computer(field, datasets, functions, share.seed), encoders, scope
        except TaskError as error:
            return error.failure
        except BaseException as error:
            return blame(None, "loading the job", error)
        return None

    def unload(self, job: int) -> None:
        self._jobs.pop(job, None)

    def work(self, packed: bytes, stored_x: Sealed | None = None) -> Any:
        """Return an `Answer` or a `Failure`, packed, or None if a newer round came first."""
        order, packed_x = unpack_order(packed)
        ticket = order.ticket

        def dropped() -> bool:
            return self._newest > ticket

        with self._lock:
            if ticket > self._newest:
                self._newest = ticket
                self._wake()
            if order.wait:
                self._sleep(dropped, order.wait)
            if self._busy:
                self._sleep(lambda: dropped() or not self._busy)
            if dropped():
                return None
            self._busy = True
        try:
            x = stored_x if packed_x is None else unpack_x(packed_x)
            assert x is not None
            answer = self._run(order, Input(x), dropped)
        except TaskError as error:
            return pack_result(error.failure)
        except Exception as error:
            return pack_result(blame(None, "encoding", error))
        finally:
            with self._lock:
                self._busy = False
                self._wake()
        if answer is None:
            return None
        if answer.sending:
            with self._lock:
                self._sleep(dropped, answer.sending)
        return None if dropped() else pack_result(answer)

    def _run(self, order: Order, x: Input, dropped: Callable[[], bool]) -> Answer | None:
        computer, encoders, scope = self._jobs[order.job]
        scope.enter()
        encoder, start, messages = encoders[order.task], time.perf_counter(), []
        for k in encoder.datasets:
            if dropped():
                return None
            messages.append(computer.compute(k, order.round, x, last=k == encoder.datasets[-1]))
        computed = time.perf_counter()
        encoded = computer.encode(encoder, messages)
        sending = order.per_message * encoded.messages
        sending += encoded.reply.payload.size * encoder.field.symbol_bytes / order.rate
        encoding = time.perf_counter() - computed
        return Answer(order.ticket, encoded, computed - start, encoding, sending)

    def _sleep(self, until: Callable[[], bool], seconds: float = math.inf) -> None:
        """Wait with the lock in hand. `_wake` costs nothing while no call does."""
        self._sleepers += 1
        try:
            self._changed.wait_for(until, min(seconds, threading.TIMEOUT_MAX))
        finally:
            self._sleepers -= 1

    def _wake(self) -> None:
        if self._sleepers:
            self._changed.notify_all()


def _wake_without_preempting() -> None:
    """Keep a worker that wakes from pushing the master off a shared core in mid-fan-out.

    The batch policy leaves a thread its share of the processor, and new threads inherit it.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # A sandbox may forbid it, and a thread may have ended.
            for thread in Path("/proc/self/task").iterdir():
                if os.sched_getscheduler(int(thread.name)) == os.SCHED_OTHER:
                    os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))
