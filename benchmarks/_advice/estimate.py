"""What one choice of responders and m would take."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep.benchmarks._advice.job import Job
from linsep.benchmarks._simulator import Load, Pace, team_times, threshold_times
from linsep.runtime._injection.stragglers import Times

TOLERATED_FAILURES = 0.001
"""A choice that fails in a larger share of the rounds ranks after all that do not."""
_BATCHES = 20
_CACHED_NUMBERS = 2**15


class Choice(NamedTuple):
    """Times are seconds, and inf where there is no finite value."""

    responders: int
    m: int
    coded: bool
    held: int
    """Datasets on the busiest worker."""
    cost: Fraction
    mean: float
    """Of the rounds that finish."""
    error: float
    """The standard error of `mean`, from the number of simulated or recorded rounds."""
    p99: float
    failed: float
    """The share of rounds in which too many workers crashed."""

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better.

        Of choices that differ only by rounding, the least redundant wins; and of those, the one
        that sends least and then spares most workers.
        """
        failed = self.failed if self.failed > TOLERATED_FAILURES else 0.0
        mean, redundancy = float(f"{self.mean:.10g}"), self.m - self.responders
        return failed, mean, redundancy, float(self.cost), self.responders


def estimate(job: Job, pace: Pace, responders: int, m: int) -> Choice:
    load, cost = job.load(responders, m)
    tasks = len(load.datasets)
    pace, waited = pace.first(tasks), min(responders, tasks)
    times = [threshold_times(rows, load, waited, job.shared) for rows in _blocks(pace)]
    return _choice(job, responders, m, load, cost, np.concatenate(times))


def best_repetition(job: Job, pace: Pace) -> Choice | None:
    """Return the fastest choice for the repetition scheme, whose teams must divide the workers."""
    choices = []
    for team in (team for team in range(2, job.workers + 1) if job.workers % team == 0):
        for m in range(1, team + 1):
            responders = job.workers - team + m
            load, cost = job.team_load(responders, m)
            times = [team_times(rows, load, team, m, job.shared) for rows in _blocks(pace)]
            choices.append(_choice(job, responders, m, load, cost, np.concatenate(times)))
    return min(choices, key=lambda choice: choice.rank, default=None)


def _blocks(pace: Pace) -> Iterator[Pace]:
    rounds, workers = pace.delay.shape
    step = -(-_CACHED_NUMBERS // workers)
    return (pace.rows(start, start + step) for start in range(0, rounds, step))


def _choice(job: Job, responders: int, m: int, load: Load, cost: Fraction, times: Times) -> Choice:
    period = min(times.size, job.recording.rounds) if job.recording else times.size
    finished = times[np.isfinite(times)]
    spare = job.workers - responders
    # The k-th largest of some power-law times has a mean only if k times the power exceeds 1.
    has_mean = finished.size > 0 and job.tail * (spare + 1) > 1
    rank = math.ceil(0.99 * times.size) - 1
    return Choice(
        responders,
        m,
        coded=spare + m > 1,
        held=int(load.datasets.max()),
        cost=cost,
        mean=float(finished.mean()) if has_mean else math.inf,
        error=_standard_error(times, period) if has_mean else math.inf,
        p99=float(np.partition(times, rank)[rank]),
        failed=1 - finished.size / times.size,
    )


def _standard_error(times: Times, period: int) -> float:
    """From the means of batches, since bursts make neighbouring rounds alike.

    Rounds `period` apart replay one recorded round. That is no new evidence, so they share a batch.
    """
    (finished,) = np.isfinite(times).nonzero()
    batch = _batches(times.size, period)[finished]
    counts = np.bincount(batch)
    means = np.bincount(batch, times[finished])[counts > 0] / counts[counts > 0]
    return float(means.std(ddof=1) / math.sqrt(means.size)) if means.size > 1 else math.inf


@lru_cache(maxsize=2)
def _batches(rounds: int, period: int) -> NDArray[np.intp]:
    return np.arange(rounds) % period * _BATCHES // period
