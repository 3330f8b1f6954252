"""When each worker is stopped or killed, as seconds on a *fault clock* that starts at 0.

The schedule has no I/O and reads no clock. The process that sends the signals, the workers that
emulate compute time, the records and the simulator all ask the same one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from linsep.runtime._injection.stragglers.chance import uniform
from linsep.runtime._records import Fault

_THROTTLE_PERIOD = 0.02
_SHORTEST_TURN = 0.002
_ROUNDING = 1e-9


class Spells:
    """Spans of `duration` without end. The gaps before them are exponential with mean `gap`."""

    def __init__(self, gap: float, duration: float, stream: str) -> None:
        self._gap = gap
        self._duration = duration
        self._stream = stream
        self._ends = np.zeros(1)

    def next(self, time: float) -> tuple[float, float]:
        """Return the start and end of the first span that ends after `time`."""
        time, ends = max(time, 0.0), self._ends
        while ends[-1] <= time:
            draws = uniform(self._stream, range(max(64, 2 * len(ends))), 1)[:, 0]
            ends = self._ends = np.cumsum(self._duration - self._gap * np.log(draws))
        end = float(ends[ends.searchsorted(time, side="right")])
        return end - self._duration, end

    def between(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        while (span := self.next(start))[0] <= end:
            yield span
            start = span[1]


@dataclass
class WorkerFaults:
    """One worker's faults. They belong to its number, so a replacement inherits them."""

    stalls: list[Spells] = field(default_factory=list)
    kills: list[Spells] = field(default_factory=list)
    share: float = 1.0
    """The part of the time that a throttle lets it run: a turn at the start of every period."""

    def __bool__(self) -> bool:
        return bool(self.stalls or self.kills or self.share < 1)

    def finish(self, start: float, seconds: float) -> float:
        """Return when work is done that begins at `start` and needs `seconds` of running.

        With 0 seconds, that is when the process next runs. Kills play no part.
        """
        if math.isinf(start + seconds):
            return math.inf
        while True:
            stalled, resumed = self._next_stall(start)
            if stalled > start:
                if (done := self._throttled_finish(start, seconds)) < stalled:
                    return done
                seconds = max(0.0, seconds - (self._run_by(stalled) - self._run_by(start)))
            start = resumed

    def state(self, time: float) -> tuple[bool, float]:
        """Return whether the process is stopped at `time`, and until when that holds."""
        if (resumed := self.finish(time, 0.0)) > time:
            return True, resumed
        turn_ends = math.inf
        if self.share < 1:
            turn_ends = (self._period_at(time) + self.share) * self._period
        return False, min(turn_ends, self._next_stall(time)[0])

    def next_kill(self, time: float) -> float:
        """Return the time of the first kill after `time`; inf if there is none."""
        return min((kills.next(time)[1] for kills in self.kills), default=math.inf)

    def _next_stall(self, time: float) -> tuple[float, float]:
        return min((stalls.next(time) for stalls in self.stalls), default=(math.inf, math.inf))

    @property
    def _period(self) -> float:
        return max(_THROTTLE_PERIOD, _SHORTEST_TURN / self.share)

    def _period_at(self, time: float) -> int:
        return math.floor((time + _ROUNDING) / self._period)

    def _run_by(self, time: float) -> float:
        """Return how long the throttle alone has let the process run, from 0 until `time`."""
        periods, turn = self._period_at(time), self.share * self._period
        return periods * turn + min(time - periods * self._period, turn)

    def _throttled_finish(self, start: float, seconds: float) -> float:
        if self.share == 1:
            return start + seconds
        turn = self.share * self._period
        needed = self._run_by(start) + seconds
        periods = math.floor((needed + _ROUNDING) / turn)
        done = periods * self._period + needed - periods * turn
        return done if done > start + seconds + _ROUNDING else start + seconds


class Faults:
    """Every worker's faults: `faults[worker]`. It is false if there are none."""

    def __init__(self, workers: Sequence[WorkerFaults]) -> None:
        self._workers = tuple(workers)

    def __bool__(self) -> bool:
        return any(self._workers)

    def __len__(self) -> int:
        return len(self._workers)

    def __getitem__(self, worker: int) -> WorkerFaults:
        return self._workers[worker]

    def between(self, start: float, end: float) -> tuple[Fault, ...]:
        """Return the faults that hold at some time from `start` to `end`, counted from `start`.

        A stall is given whole, so it may begin below 0. A throttle holds throughout.
        """
        found: list[Fault] = []
        for worker, own in enumerate(self._workers):
            if own.share < 1:
                found.append(Fault(worker, "throttle", 0.0, end - start))
            for stalls in own.stalls:
                spans = stalls.between(start, end)
                found += (Fault(worker, "stall", a - start, b - start) for a, b in spans)
            for kills in own.kills:
                spans = kills.between(start, end)
                found += (Fault(worker, "kill", a - start, b - start) for a, b in spans)
        return tuple(sorted(found, key=lambda fault: fault.start))
