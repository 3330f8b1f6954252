"""Faults on the wall clock, which are done to the workers' processes and know nothing of rounds."""

import math
from abc import abstractmethod

import numpy as np

from linsep.runtime._injection.stragglers.chosen import Named
from linsep.runtime._injection.stragglers.keys import Keys
from linsep.runtime._injection.stragglers.schedule import Spells, WorkerFaults
from linsep.runtime._injection.stragglers.term import Term, Times

_LEAST_GAP = 0.001
_LEAST_SHARE = 0.001


class FaultTerm(Term):
    """A fault of the named `workers`, or of all. It adds nothing to a round's delays."""

    def __init__(self, keys: Keys) -> None:
        self._named = Named(keys) if "workers" in keys else None

    def check(self, workers: int) -> None:
        if self._named:
            self._named.check(workers)

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        return np.array(0.0)

    def affects(self, worker: int) -> bool:
        return self._named is None or worker in self._named

    def frequency(self, workers: int) -> float:
        """Return how often a second it strikes at random in a pool of this size, on average."""
        return sum(map(self.affects, range(workers))) / self._period()

    def _period(self) -> float:
        return math.inf

    @abstractmethod
    def add_to(self, faults: WorkerFaults, stream: str) -> None:
        """Add this fault to one worker's, with random numbers from `stream`."""


class Stall(FaultTerm):
    """Each worker runs for an exponential time with mean `every`, then stops for `duration`."""

    KEYS = ("every", "duration", "workers")

    def __init__(self, keys: Keys) -> None:
        super().__init__(keys)
        self._every = _gap(keys)
        self._duration = keys.seconds("duration")

    def _period(self) -> float:
        return self._every if self._duration else math.inf

    def add_to(self, faults: WorkerFaults, stream: str) -> None:
        if self._duration and math.isfinite(self._every):
            faults.stalls.append(Spells(self._every, self._duration, stream))


class Throttle(FaultTerm):
    """The named `workers` run for only `share` of the time."""

    KEYS = ("workers", "share")

    def __init__(self, keys: Keys) -> None:
        self._named = Named(keys)
        rule = f"from {_LEAST_SHARE} to 1, such as 0.25 or 25%"
        self._share = keys.number("share", rule, lambda share: _LEAST_SHARE <= share <= 1)

    def add_to(self, faults: WorkerFaults, stream: str) -> None:
        faults.share *= self._share


class Kill(FaultTerm):
    """Each worker is killed at random times, whose gaps are exponential with mean `every`."""

    KEYS = ("every", "workers")

    def __init__(self, keys: Keys) -> None:
        super().__init__(keys)
        self._every = _gap(keys)

    def _period(self) -> float:
        return self._every

    def add_to(self, faults: WorkerFaults, stream: str) -> None:
        if math.isfinite(self._every):
            faults.kills.append(Spells(self._every, 0.0, stream))


def _gap(keys: Keys) -> float:
    gap = keys.seconds("every", infinite=True)
    if gap < _LEAST_GAP:
        raise keys.error("every", "1ms or more")
    return gap
