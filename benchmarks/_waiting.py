"""Round times of fixed codes as array arithmetic, for many rounds or many codes at once.

A fixed code waits for a number of replies from each team of neighbours, so no events need to be
played. The tests hold these times against the event-driven simulator's.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Spec, Times, stragglers

_ROUNDING = 1e-9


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
    """What the workers' tasks ask of them: a column for each, and for several codes a row each."""

    datasets: Times
    messages: Times
    """The size of the reply, in whole messages."""


class Teams(NamedTuple):
    """The master needs `needed` replies from each `size` neighbours that hold any data."""

    size: int
    needed: int | NDArray[np.intp]
    """One number, or one for each code."""
    fetched: bool | NDArray[np.bool_] = False
    """Whether replies are so large that those which are not needed stay off the master's link."""
    decodable: Callable[[list[int]], bool] | None = None
    """For one team of all workers: whether these will do, though they are fewer than `needed`."""


class Played(NamedTuple):
    """A row for each round or code. Times are from the round's start."""

    seconds: Times
    carried: Times
    """When each worker is free of earlier rounds."""
    sent: Times
    """When each reply is through its worker's own link, if the round lasts so long."""
    arrived: Times
    """When it is through the master's too."""
    needed: NDArray[np.intp]
    """How many of each team's replies are used."""


def draw_pace(
    rounds: range, workers: int, delay: Spec, emulation: Emulation, message_bytes: int, seed: int
) -> Pace:
    """Return what a pool with this seed draws in these rounds."""
    per_dataset, per_message = emulation._sample(rounds, workers, seed)
    per_message += message_bytes / emulation.worker_rates(workers)
    return Pace(stragglers(delay)._sample(rounds, workers, seed), per_dataset, per_message)


def play(
    pace: Pace, load: Load, teams: Teams, shared: float, carried: Times | float = 0.0
) -> Played:
    """Play rounds that are independent of each other. A time is inf where the round fails.

    `shared` is the seconds that a whole message takes on the master's link.
    """
    sending = pace.per_message * load.messages
    arrived = sent = carried + pace.delay + pace.per_dataset * load.datasets + sending
    rows, needed = len(sent), np.reshape(teams.needed, (-1, 1, 1))
    if teams.decodable:
        orders = sent.argsort(kind="stable")[:, : teams.needed].tolist()
        needed = np.reshape([_fewest(order, teams.decodable) for order in orders], (-1, 1, 1))
    if shared:
        carrying = np.broadcast_to(load.messages * shared, sent.shape)
        if np.any(teams.fetched):
            places = sent.reshape(rows, -1, teams.size).argsort(kind="stable").argsort()
            spare = (places >= needed) & np.reshape(teams.fetched, (-1, 1, 1))
            carrying = np.where(spare.reshape(sent.shape), 0.0, carrying)
        order = np.arange(rows)[:, None], sent.argsort(axis=1, kind="stable")
        began, carrying = np.where(carrying > 0, sent - sending, 0.0)[order], carrying[order]
        total = carrying.cumsum(axis=1)
        arrived = np.empty_like(sent)
        arrived[order] = total + np.maximum.accumulate(began - total + carrying, axis=1)
        np.maximum(arrived, sent, out=arrived)
    ranked = np.sort(arrived.reshape(rows, -1, teams.size))
    enough = ranked[np.arange(rows), :, needed[:, 0, 0] - 1]
    holds = load.datasets.reshape(-1, enough.shape[1], teams.size).any(axis=2)
    seconds = np.where(holds, enough, 0.0).max(axis=1)
    used = np.broadcast_to(needed.ravel(), rows)
    return Played(seconds, np.broadcast_to(carried, sent.shape), sent, arrived, used)


def _fewest(order: list[int], decodable: Callable[[list[int]], bool]) -> int:
    """Return how many of the first replies decode, given that all do. Most codes need all."""
    if not decodable(order[:-1]):
        return len(order)
    return bisect_left(range(len(order) - 1), True, key=lambda count: decodable(order[:count]))


def back_to_back(
    pace: Pace, load: Load, teams: Teams, shared: float, gap: float = 0.0
) -> Iterator[Played]:
    """Yield each round with lasting time, for all the codes of `load`, which has a row for each.

    Late workers catch up for `gap` seconds between rounds.
    """
    carried = np.zeros(load.datasets.shape)
    for row in map(Pace._make, zip(*pace, strict=True)):
        played = play(row, load, teams, shared, carried)
        yield played
        # A round that crashes have made hopeless ends at once, and no worker begins it.
        end = np.where(np.isinf(played.seconds), 0.0, played.seconds)[:, None]
        begins = (carried < end + _ROUNDING) & np.isfinite(row.delay) & (end > 0)
        awake = carried + np.where(begins, row.delay, 0.0)
        calls = np.floor((end - awake + _ROUNDING) / np.maximum(row.per_dataset, 1e-30)) + 1
        free = awake + begins * np.clip(calls, 0, load.datasets) * row.per_dataset
        carried = np.maximum(free - end - gap * np.isfinite(played.seconds)[:, None], 0.0)


def threshold_times(pace: Pace, load: Load, responders: int, shared: float = 0.0) -> Times:
    """Return the seconds of `play` for one team of all workers, several times as quickly."""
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
