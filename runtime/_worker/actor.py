"""The worker actor. Ray wraps each of its methods, so its work is done in `Loops`."""

import gc
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray

from linsep.runtime._identity import identify
from linsep.runtime._messages import Failure, Identity, Share
from linsep.runtime._ray.forks import protect_children
from linsep.runtime._threads import Threads
from linsep.runtime._transport import MASTER
from linsep.runtime._transport.ray_calls import MOST_CALLS, RayTransport
from linsep.runtime._transport.sockets import Credentials, SocketClient
from linsep.runtime._worker.jobs import Jobs
from linsep.runtime._worker.loops import Loops

THREADS = MOST_CALLS + 2
"""For Ray's calls: those of the transport, `watch`, and one of the others at a time."""


class Worker:
    def __init__(self) -> None:
        self._jobs = Jobs(ray.get)
        self._calls = RayTransport(MASTER)
        self._threads = Threads()
        protect_children()

    def start(self, credentials: Credentials | None) -> Identity:
        client = SocketClient(credentials, self._calls) if credentials else None
        self._loops = Loops(client or self._calls, self._jobs)
        _wake_without_preempting()
        gc.freeze()  # A full collection of Ray's modules would pass for straggling.
        self._threads.start(self._loops.listen, self._loops.compute)
        return identify(has_socket=bool(client and client.connected))

    def watch(self) -> None:
        """Never return. The call fails when this process does."""
        self._threads.wait_for_failure()

    def exchange(self, batch: Any) -> Any:
        return self._calls.exchange(batch)

    def load(self, job: int, share: Share) -> Failure | None:
        """Load on the computing thread, since the user's code may keep things for each thread."""
        failure: Failure | None = self._loops.between_steps(lambda: self._jobs.load(job, share))
        return failure

    def unload(self, job: int) -> None:
        self._jobs.unload(job)


def _wake_without_preempting() -> None:
    """Keep a worker that wakes from pushing the master off a shared core in mid-fan-out.

    The batch policy leaves a thread its share of the processor, and new threads inherit it.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # A sandbox may forbid it, and a thread may have ended.
            for thread in Path("/proc/self/task").iterdir():
                if os.sched_getscheduler(int(thread.name)) == os.SCHED_OTHER:
                    os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))
