"""How long things have taken, and from that, when each worker will be through with its step."""

import math
import statistics
from bisect import bisect_left, bisect_right, insort
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from linsep.runtime._master.adaptive.units import Units
from linsep.runtime._messages import Report

_FIRST_GUESS = 0.05
"""Seconds for a dataset, until one has been measured."""
_HOP = 0.0005
"""Seconds from an order to its report, until that has been measured."""
_RESTART = 2.0
"""Seconds that the replacement of a lost process is thought to be away, at the least."""
_MOST_CAUTION = 4.0
_FORGIVING = 0.99
_TINY = 1e-7


class Waits:
    """The recent lengths of one kind of wait."""

    def __init__(self, guess: float, room: int) -> None:
        self.typical = guess
        self._recent: deque[float] = deque()
        self._sorted: list[float] = []
        self._room = room

    @property
    def count(self) -> int:
        return len(self._recent)

    def add(self, length: float) -> None:
        if len(self._recent) == self._room:
            del self._sorted[bisect_left(self._sorted, self._recent.popleft())]
        self._recent.append(length)
        insort(self._sorted, length)
        self.typical = self._sorted[(len(self._sorted) - 1) // 2]

    def add_unfinished(self, elapsed: float) -> None:
        """Note a wait that was given up. Leaving those out would hide just the long ones."""
        if elapsed > self.typical:
            self.add(self.total(elapsed))

    def total(self, elapsed: float) -> float:
        """Return the likely length of a wait that has lasted this long.

        That is the median of those that lasted longer. Past all of them, it is expected to go on
        for twice as long as it is overdue.
        """
        shorter = bisect_right(self._sorted, elapsed)
        if len(self._sorted) - shorter > 1:
            return self._sorted[(shorter + len(self._sorted)) // 2]
        return max(self.typical, elapsed + 2 * (elapsed - self.typical))


class Step(NamedTuple):
    """What a worker is at: a unit, or else getting to its next one."""

    ticket: int
    since: float
    waits: Waits
    """In seconds, or for a unit in multiples of its expected time."""
    unit: int | None = None


@dataclass(slots=True)
class Progress:
    """One worker in the newest round that it has computed in."""

    ticket: int = -1
    began: float = math.inf
    """When it was first seen computing."""
    latency: float = 0.0
    """The part of the time until then that it did not account for."""
    seen: int = 0
    seconds: dict[int, float] = field(default_factory=dict)
    finished: set[int] = field(default_factory=set)
    slowness: list[float] = field(default_factory=list)
    """For each finished unit, its seconds over its weight."""


class Pace:
    """A unit takes its weight times its worker's slowness. Both come from measured times."""

    def __init__(self, units: Units) -> None:
        workers = len(units.own)
        room = max(256, 8 * workers)
        self.progress = [Progress() for _ in range(workers)]
        self.steps: list[Step | None] = [None] * workers
        self.weights = [float(len(datasets)) for datasets in units.datasets]
        self.sending = Waits(0.0, room // 4)
        """Seconds for each message, from the end of computing to the arrival of a reply."""
        self.caution = 0.0
        """The share of its own time that a copy must be expected to save."""
        self._units = units
        self._starting, self._resuming = Waits(_HOP, room), Waits(_HOP, room)
        # Over the expected time. A worker's first unit of a round is the harder to foresee.
        self._first_unit, self._later_unit = Waits(1.0, room), Waits(1.0, room)
        self._pooled = Waits(_FIRST_GUESS, 3 * workers)
        self._earlier = [deque[float](maxlen=3) for _ in range(workers)]
        self._lost: set[int] = set()
        self._ticket, self._begun, self._began_unwatched = -1, 0.0, False

    @property
    def unit_seconds(self) -> float:
        return self._pooled.typical * self.weights[0]

    def begin(self, ticket: int, now: float, *, unwatched: bool = False) -> None:
        """Note that all workers were sent orders. One that has not reported stays at its step."""
        self._ticket, self._begun = ticket, now
        self._began_unwatched = unwatched
        self.caution *= _FORGIVING
        for worker, step in enumerate(self.steps):
            if step is None or step.waits is self._resuming:
                self.steps[worker] = Step(ticket, now, self._starting)

    def resume(self, worker: int, now: float) -> None:
        """Note that a worker has more to compute, which an idle one has yet to hear."""
        if self.steps[worker] is None:
            self.steps[worker] = Step(self._ticket, now, self._resuming)

    def lost(self, worker: int, now: float) -> None:
        self._lost.add(worker)
        self.progress[worker] = Progress()
        self.steps[worker] = Step(self._ticket, now, self._starting)

    def heard(self, worker: int, report: Report, now: float) -> None:
        progress, step = self.progress[worker], self.steps[worker]
        if worker in self._lost:
            self._lost.remove(worker)
            step = Step(self._ticket, now, self._starting)
        scale = self._scale(worker, step) if step and self._pooled.count else None
        unit = None if report.current is None else self._units.of[report.current]
        if report.ticket != progress.ticket and (unit is not None or report.computed):
            busy = sum([seconds for _, seconds in report.computed])
            earliest = self._begun + report.behind + report.waited
            if self._began_unwatched and report.ticket == self._ticket:
                now = min(now, earliest + _HOP + busy)  # This is when it would have reported.
            latency = max(now - busy - earliest, 0.0)
            progress = self.progress[worker] = Progress(report.ticket, now - busy, latency)
        if len(report.computed) > progress.seen:
            self._measure(worker, progress, report.computed)
        if step and self._has_ended(step, report, unit):
            has_begun = unit is not None and not (step.waits is self._starting and report.computed)
            done = has_begun if step.unit is None else step.unit in progress.finished
            if scale and done:
                step.waits.add((now - step.since) / scale)
            elif scale and (step.unit is not None or not report.computed):
                step.waits.add_unfinished((now - step.since) / scale)
            step = None
        is_done = report.ticket == self._ticket and report.busy is None
        if step is None and unit is not None:
            waits = self._later_unit if progress.slowness else self._first_unit
            step = Step(report.ticket, now, waits, unit)
        elif step is None and progress.ticket < self._ticket and not is_done:
            step = Step(self._ticket, now, self._starting)
        self.steps[worker] = step

    def copied(self, *, in_vain: bool) -> None:
        """Note how a copy turned out. One in vain holds up its worker, and any that share cores."""
        self.caution = min(self.caution + 0.5, _MOST_CAUTION) if in_vain else self.caution * 0.7

    def finished(self, worker: int) -> set[int]:
        """Return the units that a worker has computed in this round."""
        progress = self.progress[worker]
        return progress.finished if progress.ticket == self._ticket else set()

    def running(self, worker: int) -> int | None:
        step = self.steps[worker]
        return step.unit if step and step.ticket == self._ticket else None

    def slowness(self, worker: int) -> float:
        progress, earlier = self.progress[worker], self._earlier[worker]
        if progress.ticket == self._ticket and progress.slowness:
            return min(progress.slowness[-2:])  # One long call may have been a stall.
        pooled = self._pooled.typical
        return min(max(pooled, min(earlier)), max(earlier)) if earlier else pooled

    def usual(self, worker: int, step: Step) -> float:
        return self._scale(worker, step) * step.waits.typical

    def free_at(self, worker: int, now: float) -> float:
        """Return when a worker will have finished its running unit, or else can begin one."""
        step = self.steps[worker]
        if step is None:
            return now + self._resuming.typical
        if worker in self._lost:
            return now + max(_RESTART, now - step.since)
        scale = self._scale(worker, step)
        end = step.since + scale * step.waits.total((now - step.since) / scale)
        if step.ticket != self._ticket:
            end += self._starting.typical
        return end

    def end(self) -> None:
        """Note that the round is over: only workers that are at work have a step."""
        self._ticket = -1

    def _scale(self, worker: int, step: Step) -> float:
        return 1.0 if step.unit is None else self.slowness(worker) * self.weights[step.unit]

    def _has_ended(self, step: Step, report: Report, unit: int | None) -> bool:
        if step.ticket != report.ticket:
            return step.ticket < report.ticket and report.busy in (None, report.ticket)
        if step.unit is not None:
            return unit != step.unit
        return unit is not None or report.busy != report.ticket

    def _measure(
        self, worker: int, progress: Progress, computed: tuple[tuple[int, float], ...]
    ) -> None:
        units, seconds = self._units, progress.seconds
        for k, taken in computed[progress.seen :]:
            unit = units.of[k]
            seconds[unit] = seconds.get(unit, _TINY) + taken
            if k == units.datasets[unit][-1] and unit not in progress.finished:
                progress.finished.add(unit)
                self._learn(worker, progress, unit)
        progress.seen = len(computed)

    def _learn(self, worker: int, progress: Progress, unit: int) -> None:
        slowness, earlier = progress.seconds[unit] / self.weights[unit], self._earlier[worker]
        if progress.slowness:
            # Only beside a worker's other units does a heavy one differ from a slow worker.
            ratio = slowness / statistics.median(progress.slowness)
            self.weights[unit] *= min(2.0, max(0.5, ratio)) ** 0.5
        else:
            earlier.append(slowness)
            self._pooled.add(slowness)
        progress.slowness.append(slowness)
