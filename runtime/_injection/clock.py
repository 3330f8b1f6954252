"""The fault clock, which reads `time.time()` minus an origin in every process that asks."""

import time
from collections.abc import Callable
from typing import NamedTuple

from linsep.runtime._injection.stragglers.schedule import Faults, WorkerFaults

_CHECK_EVERY = 0.1


class Strikes(NamedTuple):
    """The faults that are being done now."""

    faults: Faults
    origin: float


NO_STRIKES = Strikes(Faults([]), 0.0)


class FaultClock:
    """One pool's clock, in the driver. It stands at 0 until it is started."""

    def __init__(self, faults: Faults) -> None:
        self.reading = 0.0
        """Where it stands, or last stood."""
        self._faults = faults
        self._strikes: Strikes | None = None

    def start(self) -> Strikes:
        """Let it run on, if it stands. The result is the same object for as long as it runs."""
        if self._strikes is None:
            self._strikes = Strikes(self._faults, time.time() - self.reading)
        return self._strikes

    def stop(self) -> bool:
        """Return whether it was running."""
        strikes, self._strikes = self._strikes, None
        if strikes:
            self.reading = time.time() - strikes.origin
        return strikes is not None


def wait_as_work(
    seconds: float,
    faults: WorkerFaults,
    origin: float,
    wait: Callable[[float], bool],
    now: Callable[[], float] = time.time,
) -> bool:
    """Wait as long as `seconds` of work take under `faults`. A sleep would run on through them.

    `wait(seconds)` returns False if the work is cancelled, and then so does this.
    """
    end, awake_in_stall = origin + faults.finish(now() - origin, seconds), 0
    while (left := end - now()) > 0:
        if not wait(min(left, _CHECK_EVERY)):
            return False
        reading = now() - origin
        is_stalled = faults.finish(reading, 0.0) > reading + _CHECK_EVERY
        awake_in_stall = awake_in_stall + 1 if is_stalled else 0
        if awake_in_stall == 2:  # Nothing stops this process, so the faults have been paused.
            end = min(end, now() + seconds)
    return True
