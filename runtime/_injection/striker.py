"""Does a schedule's faults to processes of this machine, with real signals. It needs no Ray."""

import math
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Self

from linsep.runtime._injection.process import HeldProcess, require_signals
from linsep.runtime._injection.stragglers.schedule import Faults

_LONGEST_WAIT = 60.0


class Striker:
    """Stops, continues and kills the processes that it follows, from a thread of its own.

    Keep it in a process that is otherwise idle, since a throttle needs its signals on time.
    """

    def __init__(self) -> None:
        require_signals("a stall, throttle or kill")
        self._changed = threading.Condition()
        self._processes: dict[int, HeldProcess] = {}
        self._faults = Faults([])
        self._origin = 0.0
        self._done_until = 0.0
        self._closed = False
        threading.Thread(target=self._run, name="linsep-striker", daemon=True).start()

    def follow(self, pids: Mapping[int, int], created: Mapping[int, float] | None = None) -> None:
        """Take these as the workers' processes, and let go of all others.

        A process that is not the caller's child may have ended and left its id to another. So
        give in `created` when each started, as psutil reports it.
        """
        with self._changed:
            for worker, process in list(self._processes.items()):
                if pids.get(worker) != process.pid:
                    self._processes.pop(worker).release()
            self._strike()
            for worker in pids.keys() - self._processes.keys():
                with suppress(ProcessLookupError):
                    start = created[worker] if created else None
                    self._processes[worker] = HeldProcess(pids[worker], start)
            self._strike_and_wake()

    def start(self, faults: Faults, clock: float = 0.0) -> None:
        """Strike from now on, with the fault clock reading `clock`."""
        with self._changed:
            self._faults, self._done_until = faults, clock
            self._origin = time.time() - clock
            self._strike_and_wake()

    def pause(self) -> None:
        """Let every process run until the next `start`."""
        self.start(Faults([]))

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self.follow({})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self) -> None:
        with self._changed:
            try:
                while not self._closed:
                    due = self._strike() + self._origin
                    self._changed.wait(min(due - time.time(), _LONGEST_WAIT))
            finally:
                self.follow({})

    def _strike_and_wake(self) -> None:
        self._strike()
        self._changed.notify()

    def _strike(self) -> float:
        """Put each process in the state that is due, and return when that next changes."""
        now, due = time.time() - self._origin, math.inf
        for worker, process in self._processes.items():
            if worker >= len(self._faults):
                process.set_stopped(False)
                continue
            faults = self._faults[worker]
            if faults.next_kill(self._done_until) <= now:
                process.kill()
            stopped, until = faults.state(now)
            process.set_stopped(stopped)
            due = min(due, until, faults.next_kill(now))
        self._done_until = max(self._done_until, now)
        return due
