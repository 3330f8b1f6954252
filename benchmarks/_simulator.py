"""Rounds on a virtual clock: the pool's own decisions and draws, without Ray or any overhead.

`simulate` plays a code's rounds event by event. `threshold_times` gives the same times for a
master that waits for a number of replies, for many rounds at once.
"""

import math
from typing import NamedTuple

import numpy as np

from linsep.coding._code import Code
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Spec, Times, stragglers
from linsep.runtime._master.backups import Backups
from linsep.runtime._simulation.timing import Simulator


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
    code: Code,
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
    numbers = range(rounds) if isinstance(rounds, int) else rounds
    simulator = Simulator(
        code, length, delay=delay, emulation=emulation, backups=backups, seed=seed, timeout=timeout
    )
    return np.array([record.seconds if record else math.inf for record in simulator.run(numbers)])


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
