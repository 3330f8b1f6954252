"""The worker actor. Each call has its own thread, so that a new round can end an old one."""

import os
import threading
from collections.abc import Callable
from typing import Any

import ray

from linsep.runtime._protocol import Failure, Identity, Order, Share, pack, unpack
from linsep.runtime._sealed import Sealed
from linsep.runtime._workbench import TaskError, Workbench, blame


class Worker:
    def __init__(self) -> None:
        self._jobs: dict[int, Workbench] = {}
        self._changed = threading.Condition()
        self._newest = -1
        self._busy = False

    def ping(self) -> Identity:
        node = ray.get_runtime_context().get_node_id()
        return Identity(os.getpid(), node, ray.util.get_node_ip_address())

    def load(self, job: int, share: Share) -> Failure | None:
        try:
            share.user_code.install()
            datasets = dict(zip(share.datasets, ray.get([*share.datasets.values()]), strict=True))
            opened = {
                ref: ray.get(ref).open(writable=True) for ref in set(share.functions.values())
            }
            functions = {k: opened[ref] for k, ref in share.functions.items()}
            self._jobs[job] = Workbench(share.encoders.open(), datasets, functions, share.seed)
        except TaskError as error:
            return error.failure
        except BaseException as error:
            return blame(None, "loading the job", error)
        return None

    def unload(self, job: int) -> None:
        self._jobs.pop(job, None)

    def work(self, packed_order: bytes, x: bytes | Sealed) -> Any:
        """Return an `Answer` or a `Failure`, packed, or None if a newer round came first."""
        order: Order = unpack(packed_order)

        def dropped() -> bool:
            return self._newest > order.ticket

        with self._changed:
            if order.ticket > self._newest:
                self._newest = order.ticket
                self._changed.notify_all()
            self._pause(order.wait, dropped)
            self._changed.wait_for(lambda: dropped() or not self._busy)
            if dropped():
                return None
            self._busy = True
        try:
            answer = self._jobs[order.job].run(order, unpack(x), dropped)
        except TaskError as error:
            return pack(error.failure)
        except Exception as error:
            return pack(blame(None, "encoding", error))
        finally:
            with self._changed:
                self._busy = False
                self._changed.notify_all()
        if answer is None:
            return None
        self._pause(answer.sending, dropped)
        return None if dropped() else pack(answer, answer.reply.payload.nbytes)

    def _pause(self, seconds: float, dropped: Callable[[], bool]) -> None:
        if seconds:
            with self._changed:
                self._changed.wait_for(dropped, min(seconds, threading.TIMEOUT_MAX))
