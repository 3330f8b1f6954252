"""One round of plain sums, in which units move to whichever holder will be through first.

A *piece* is a run of units that a worker sends as one sum. It is either the first units of that
worker's own group, or a single unit. So whatever arrives, and in whatever order, the longest run
of a group and single units after it count each dataset exactly once.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from linsep.runtime._master.adaptive.pace import Pace
from linsep.runtime._master.adaptive.units import Units

_LEAST_GAIN = 0.00025
"""Seconds that a change must save, to pay for its messages."""
_DOUBT = 0.1
"""The share of a unit's time that a change must save as well, since times are only foreseen."""
_LOOK_AGAIN = 0.2
"""A late step is looked at again after this share of its length so far."""


@dataclass(slots=True)
class Plan:
    """What one worker is asked for, and when that is expected."""

    pieces: list[range]
    queue: list[int] = field(default_factory=list)
    """The units that it has yet to finish, in order. It may have begun the first."""
    expected: dict[int, float] = field(default_factory=dict)
    """When each of its units will be ready to send. A late reply moves that time on."""
    end: float = 0.0
    """When it could begin one more unit."""
    weighed: float = -math.inf
    """Its `end` when it was last weighed against its neighbours."""
    slowness: float = 0.0
    sent: dict[range, float] = field(default_factory=dict)
    """Since when each finished piece has been awaited."""
    look_at: float = math.inf


class Helping:
    """`size` gives the messages in the reply for a piece."""

    def __init__(self, units: Units, pace: Pace, size: Callable[[range], float]) -> None:
        self.plans = [Plan([own] if own else []) for own in units.own]
        self.look_at = math.inf
        """When to call `revise` at the latest."""
        self._units = units
        self._pace = pace
        self._size = size
        self._runs = [range(own.start, own.start) for own in units.own]
        """The longest piece that has arrived from the start of each group."""
        self._singles: set[int] = set()
        self._open = set(range(len(units.datasets)))
        self._copies: list[tuple[int, int]] = []
        """The workers that were given a unit which another had begun, and those units."""
        self._first_from: dict[int, int] = {}
        self._out: set[int] = set()
        self._orphans: set[int] = set()
        """The units all of whose holders are out."""
        self._looks: list[tuple[float, int]] = []
        """A heap of each `look_at` that a plan has had, with its worker."""
        self._stale = set(range(len(self.plans)))
        self._changed: set[int] = set()
        self._last_arrival = -math.inf
        self._unit_seconds = pace.unit_seconds
        """As it was when all times were last worked out."""

    def touch(self, worker: int) -> None:
        """Note that there is news of a worker."""
        self._stale.add(worker)

    def arrived(self, worker: int, piece: range, now: float) -> None:
        plan = self.plans[worker]
        plan.pieces = [other for other in plan.pieces if other != piece]
        if (since := plan.sent.pop(piece, None)) is not None:
            waited = now - max(since, self._last_arrival)
            self._pace.sending.add(max(waited, 0.0) / self._size(piece))
        self._last_arrival = now
        owner = self._units.owner[piece.start]
        if piece.start == self._runs[owner].start:
            self._runs[owner] = max(self._runs[owner], piece, key=len)
        else:
            self._singles.add(piece.start)
        self._first_from.update(dict.fromkeys(self._open.intersection(piece), worker))
        self._open.difference_update(piece)
        self._stale.update(n for n in self._units.holders[owner] if self.plans[n].expected)

    def exclude(self, worker: int) -> None:
        """Count on nothing more from a worker."""
        self._out.add(worker)
        self._stale.add(worker)
        for owner in self._units.neighbours[worker]:
            if self._out.issuperset(self._units.holders[owner]):
                self._orphans.update(self._units.own[owner])

    def cover(self) -> list[range] | None:
        """Return pieces that have arrived and count every unit once, if there are such."""
        if self._open:
            return None
        pieces = []
        for own, run in zip(self._units.own, self._runs, strict=True):
            pieces += [run] if run else []
            pieces += [range(unit, unit + 1) for unit in range(run.stop, own.stop)]
        return pieces

    def hopeless(self) -> bool:
        return not self._orphans.isdisjoint(self._open)

    def end(self, now: float) -> None:
        """Tell the pace which copies were in vain, and how long missing replies were awaited."""
        for worker, unit in self._copies:
            if unit in self._pace.finished(worker) or unit == self._pace.running(worker):
                self._pace.copied(in_vain=self._first_from.get(unit) != worker)
        for plan in self.plans:
            for piece, since in plan.sent.items():
                waited = now - max(since, self._last_arrival)
                self._pace.sending.add_unfinished(waited / self._size(piece))

    def revise(self, now: float) -> dict[int, list[range]]:
        """Move and copy units while that is expected to gain. Return the pieces that changed."""
        plans, neighbours = self.plans, self._units.neighbours
        if now >= self.look_at:
            for worker in self._due(now):
                self._stale.add(worker)
                plans[worker].weighed = -math.inf
        waiting: dict[int, None] = {}
        unnoticed = _DOUBT * self._pace.unit_seconds
        if abs(self._pace.unit_seconds - self._unit_seconds) > unnoticed:
            self._unit_seconds = self._pace.unit_seconds
            self._stale.update(range(len(plans)))
        for worker in self._stale:
            self._foresee(worker, now)
            if not abs(plans[worker].end - plans[worker].weighed) < unnoticed:
                plans[worker].weighed = plans[worker].end
                waiting.update(dict.fromkeys(neighbours[worker]))
        self._stale.clear()
        todo = deque(sorted(waiting, key=lambda worker: -plans[worker].end))
        while todo:
            worker = todo.popleft()
            del waiting[worker]
            if plans[worker].expected and (other := self._relieve(worker, now)) is not None:
                for near in (*neighbours[worker], other):
                    if near not in waiting:
                        waiting[near] = None
                        todo.append(near)
        changed, self._changed = self._changed, set()
        return {n: [] if n in self._out else plans[n].pieces for n in changed}

    def _due(self, now: float) -> list[int]:
        """Return the workers that it is time to look at, and move `look_at` on to the next."""
        looks, due = self._looks, set()
        while looks:
            time, worker = looks[0]
            if self.plans[worker].look_at == time:
                if time > now:
                    break
                due.add(worker)
            heapq.heappop(looks)
        self.look_at = looks[0][0] if looks else math.inf
        return sorted(due)

    def _foresee(self, worker: int, now: float) -> None:
        """Drop what is no longer needed from a worker's plan, and work out its times."""
        plan, pace = self.plans[worker], self._pace
        finished, running = pace.finished(worker), pace.running(worker)
        self._trim(worker, finished)
        if running in self._open and not any(running in piece for piece in plan.pieces):
            assert running is not None
            self._add(worker, running)  # It had begun this before it heard of a change.
        units = dict.fromkeys(unit for piece in plan.pieces for unit in piece)
        plan.queue = [unit for unit in units if unit not in finished and unit != running]
        if worker in self._out:
            plan.expected, plan.end = dict.fromkeys(units, math.inf), math.inf
            plan.look_at = math.inf
            return
        if plan.queue:
            pace.resume(worker, now)
        plan.expected = expected = dict.fromkeys(units, now)
        plan.slowness, time = pace.slowness(worker), pace.free_at(worker, now)
        if running in units:
            expected[running] = time
        for unit in plan.queue:
            expected[unit] = time = time + plan.slowness * pace.weights[unit]
        if running in units:
            plan.queue.insert(0, running)
        plan.end, plan.look_at = time, math.inf
        if step := pace.steps[worker]:
            self._look(worker, step.since, pace.usual(worker, step), now)
        plan.sent = {p: plan.sent.get(p, now) for p in plan.pieces if finished.issuperset(p)}
        for piece, since in plan.sent.items():
            # While other replies arrive, this one may only be waiting its turn on the link.
            size, since = self._size(piece), max(since, self._last_arrival)
            late = size * (pace.sending.total((now - since) / size) - pace.sending.typical)
            expected.update(dict.fromkeys(piece, since + late))
            plan.end = max(plan.end, since + late)
            self._look(worker, since, size * pace.sending.typical, now)

    def _look(self, worker: int, since: float, usual: float, now: float) -> None:
        length = max(now - since, usual, self._pace.unit_seconds)
        time = max(now, since + usual) + _LOOK_AGAIN * length + 2 * _LEAST_GAIN
        if time < (plan := self.plans[worker]).look_at:
            plan.look_at = time
            self.look_at = min(self.look_at, time)
            heapq.heappush(self._looks, (time, worker))

    def _trim(self, worker: int, finished: set[int]) -> None:
        plan, pieces = self.plans[worker], []
        for asked in plan.pieces:
            piece = asked
            while piece and piece[-1] not in self._open and piece[-1] not in finished:
                piece = piece[:-1]
            if not self._open.isdisjoint(piece) and piece not in pieces:
                pieces.append(piece)
            if asked not in pieces and not finished.issuperset(asked):
                self._changed.add(worker)
        plan.pieces = pieces

    def _relieve(self, worker: int, now: float) -> int | None:
        """Make one change that takes work off a worker. Return the other worker in it."""
        plan = self.plans[worker]
        queued = plan.queue[1:]
        for unit in [p[-1] for p in reversed(plan.pieces) if p[-1] in queued] if queued else ():
            other, time = self._quickest(unit, worker, now, plan.end)
            if time < plan.end:
                self._remove(worker, unit, now)
                if unit not in self.plans[other].expected:
                    self._add(other, unit)
                    self._foresee(other, now)
                return other
        for unit, expected in reversed(plan.expected.items()):
            if expected > now and unit in self._open and unit not in queued:
                other, time = self._quickest(unit, worker, now, expected)
                time += self._pace.caution * self.plans[other].slowness * self._pace.weights[unit]
                if time < expected and unit not in self.plans[other].expected:
                    self._copies.append((other, unit))
                    self._add(other, unit)
                    self._foresee(other, now)
                    self._collect(worker, unit, now)
                    return other
        return None

    def _quickest(self, unit: int, worker: int, now: float, before: float) -> tuple[int, float]:
        """Return which other holder would have a unit ready first, and when, with a margin.

        If none would be ready `before` that time, return the worker itself and that time.
        """
        pace, plans, owner = self._pace, self.plans, self._units.owner[unit]
        best, earliest, weight = worker, before, pace.weights[unit]
        for other in self._units.holders[owner]:
            plan = plans[other]
            if (time := plan.expected.get(unit)) is None:
                if plan.end >= earliest:
                    continue
                seconds = 0.0 if unit in pace.finished(other) else plan.slowness * weight
                time = (plan.end if plan.end > now else now) + seconds + _LEAST_GAIN
                if other != owner:
                    time += _DOUBT * seconds + pace.sending.typical
            if time < earliest and other != worker and other not in self._out:
                best, earliest = other, time
        return best, earliest

    def _add(self, worker: int, unit: int) -> None:
        plan, own = self.plans[worker], self._units.own[worker]
        run = range(own.start, unit)
        if unit in own and run in plan.pieces and run not in plan.sent:
            plan.pieces[plan.pieces.index(run)] = range(own.start, unit + 1)
        else:
            plan.pieces.append(range(unit, unit + 1))
        self._changed.add(worker)

    def _remove(self, worker: int, unit: int, now: float) -> None:
        plan = self.plans[worker]
        plan.pieces = [piece[:-1] if piece[-1] == unit else piece for piece in plan.pieces]
        self._changed.add(worker)
        self._foresee(worker, now)

    def _collect(self, worker: int, unit: int, now: float) -> None:
        """Ask a late worker for what it has finished before a unit that was copied."""
        plan, own = self.plans[worker], self._units.own[worker]
        run = range(own.start, unit)
        waits_for_it = any(unit in piece and piece.start == own.start for piece in plan.pieces)
        if waits_for_it and unit in plan.queue and run not in plan.pieces:
            plan.pieces.insert(0, run)
            self._changed.add(worker)
            self._foresee(worker, now)
