"""Rounds on a virtual clock: the pool's own decisions and draws, without Ray or any overhead.

`simulate` plays a code's rounds event by event. `threshold_times` gives the same times for a
master that waits for a number of replies, for many rounds at once.
"""

import heapq
import itertools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from linsep.coding._fields.base import Field
from linsep.runtime._injection.emulation import Emulation, SharedLink
from linsep.runtime._injection.stragglers import Spec, Times, stragglers
from linsep.runtime._round import Backups, Decode, Round, Wait


class Simulable(Protocol):
    """What the simulator asks of a code."""

    @property
    def workers(self) -> int: ...
    @property
    def assignment(self) -> Sequence[Collection[int]]: ...
    @property
    def field(self) -> Field: ...
    def decodable(self, workers: Collection[int]) -> bool: ...
    def payload_bytes(self, worker: int, length: int, /) -> int: ...


class Pace(NamedTuple):
    """How slow the workers are, in seconds: a column for each worker, a row for each round."""

    delay: Times
    per_dataset: Times
    per_message: Times
    """On the worker's own link."""

    def rows(self, start: int, stop: int) -> "Pace":
        return Pace(*(times[start:stop] for times in self))

    def first(self, workers: int) -> "Pace":
        return Pace(*(times[:, :workers] for times in self))


class Load(NamedTuple):
    """What the workers' tasks ask of them, with an entry for each."""

    datasets: Times
    messages: Times
    """The size of the reply, in whole messages."""


def draw_pace(
    rounds: range, workers: int, delay: Spec, emulation: Emulation, message_bytes: int, seed: int
) -> Pace:
    """Return what a pool with this seed draws in these rounds."""
    per_dataset, per_message = emulation._sample(rounds, workers, seed)
    per_message += message_bytes / emulation.worker_rates(workers)
    return Pace(stragglers(delay)._sample(rounds, workers, seed), per_dataset, per_message)


def simulate(
    code: Simulable,
    length: int,
    rounds: int | range,
    *,
    delay: Spec = None,
    emulation: Emulation | None = None,
    backups: Backups | None = None,
    seed: int = 0,
    timeout: float = math.inf,
) -> Times:
    """Return the time of each round, for messages of `length` symbols; inf where it fails.

    `rounds` is a count from round 0, or a range of consecutive rounds.
    """
    workers, model, emulation = code.workers, stragglers(delay), emulation or Emulation()
    model.check(workers)
    emulation.check(workers)
    numbers = range(rounds) if isinstance(rounds, int) else rounds
    message_bytes = max(1, length * code.field.symbol_bytes)
    load = Load(
        np.array([len(held) for held in code.assignment], dtype=float),
        np.array([code.payload_bytes(n, length) for n in range(workers)]) / message_bytes,
    )
    pace = draw_pace(numbers, workers, model, emulation, message_bytes, seed)
    times = np.empty(len(numbers))
    for index, row in enumerate(zip(*pace, strict=True)):
        round = Round(0, workers, code.decodable, timeout, backups)
        link = SharedLink(emulation.master_rate)
        times[index] = _Play(round, link, Pace(*row), load, message_bytes).finish()
    return times


class _Play:
    """One round. A reply is two events: it leaves its worker's link, then the master's."""

    def __init__(
        self, round: Round, link: SharedLink, pace: Pace, load: Load, message_bytes: int
    ) -> None:
        self._round = round
        self._link = link
        self._pace = pace
        self._load = load
        self._message_bytes = message_bytes
        self._events: list[tuple[float, int, bool, int, int]] = []
        self._order = itertools.count()
        self._now = 0.0

    def finish(self) -> float:
        for worker in range(len(self._load.datasets)):
            self._start(worker, worker)
        while isinstance(decision := self._round.decide(self._now), Wait):
            if decision.launch:
                for worker, task in decision.launch:
                    self._start(worker, task)
            elif self._events and self._events[0][0] <= decision.until:
                self._step()
            elif math.isinf(decision.until):
                break
            else:
                self._now = decision.until
        return self._now if isinstance(decision, Decode) else math.inf

    def _start(self, worker: int, task: int) -> None:
        computing = self._load.datasets[task] * self._pace.per_dataset[worker]
        seconds = self._pace.delay[worker] + computing + self._sending(worker, task)
        if math.isinf(seconds):
            self._round.failure(0, worker, task)
        else:
            self._schedule(self._now + seconds, False, worker, task)

    def _step(self) -> None:
        self._now, _, delivered, worker, task = heapq.heappop(self._events)
        if delivered:
            self._round.reply(0, worker, task, self._now)
        else:
            size = round(self._load.messages[task] * self._message_bytes)
            through = self._link.deliver(self._now, size, self._sending(worker, task))
            self._schedule(through, True, worker, task)

    def _sending(self, worker: int, task: int) -> float:
        return float(self._load.messages[task] * self._pace.per_message[worker])

    def _schedule(self, time: float, delivered: bool, worker: int, task: int) -> None:
        heapq.heappush(self._events, (float(time), next(self._order), delivered, worker, task))


def team_times(pace: Pace, load: Load, team: int, m: int, shared: float = 0.0) -> Times:
    """Return when the master has `m` replies from each `team` neighbours that hold any data."""
    sending = pace.per_message * load.messages
    arrivals = pace.delay + pace.per_dataset * load.datasets + sending
    if shared:
        order = arrivals.argsort(axis=1, kind="stable")
        carrying = (load.messages * shared)[order]
        carried = carrying.cumsum(axis=1)
        began = np.take_along_axis(np.where(load.messages > 0, arrivals - sending, 0), order, 1)
        through = carried + np.maximum.accumulate(began - carried + carrying, axis=1)
        np.put_along_axis(through, order, through.copy(), 1)
        arrivals = np.maximum(arrivals, through)
    teams = arrivals.reshape(len(arrivals), -1, team)[:, load.datasets[::team] > 0]
    times: Times = np.partition(teams, m - 1, axis=2)[:, :, m - 1].max(axis=1)
    return times


def threshold_times(pace: Pace, load: Load, responders: int, shared: float = 0.0) -> Times:
    """Return when the master has `responders` replies in each round; inf if it never does.

    `shared` is the seconds that a whole message takes on the master's link.
    """
    sending = pace.per_message * load.messages
    arrivals = pace.per_dataset * load.datasets
    arrivals += pace.delay
    arrivals += sending
    if not shared:
        arrivals.partition(responders - 1, axis=1)
        return arrivals[:, responders - 1].copy()
    # The link is through with the last reply once, for each earlier one, it has had time to
    # carry that reply and all after it from the moment when that one began.
    if not sending.any() and (load.messages == load.messages[0]).all():
        arrivals.sort(axis=1)  # Replies differ only in their times, and this is far quicker.
        queue = np.arange(responders, 0, -1) * (load.messages[0] * shared)
        last: Times = (arrivals[:, :responders] + queue).max(axis=1)
        return last
    first = arrivals.argsort(axis=1)[:, :responders]
    remaining = np.cumsum((load.messages * shared)[first[:, ::-1]], axis=1)[:, ::-1]
    first += np.arange(0, arrivals.size, arrivals.shape[1])[:, None]
    began = arrivals - sending
    began[:, load.messages == 0] = 0
    through = (began.take(first) + remaining).max(axis=1)
    times: Times = np.maximum(arrivals.take(first[:, -1]), through)
    return times
