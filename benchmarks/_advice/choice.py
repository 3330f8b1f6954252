"""One way to run the job, and what its simulated rounds say of it."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep.benchmarks._advice.scenario import Scenario
from linsep.runtime._injection.stragglers import Times
from linsep.runtime._master.backups import Backups

SCHEMES = ("uncoded", "aligned", "repetition", "backup", "adaptive", "partial")
"""Of choices that are otherwise equal, the earlier wins."""
TOLERATED_FAILURES = 0.001
"""A choice that fails in a larger share of the rounds ranks after all that do not."""
_BATCHES = 20


class Choice(NamedTuple):
    """Times are seconds, and inf where there is no finite value."""

    responders: int
    m: int
    """With `responders`, it sets the storage, also for backups."""
    coded: bool
    """False only for uncoded."""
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
    scheme: str
    rounds: int
    backups: Backups | None = None

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better.

        Of choices that differ only by rounding, the least redundant wins; and of those, the
        simplest scheme, then the one that sends least, then the one that spares most workers.
        """
        failed = self.failed if self.failed > TOLERATED_FAILURES else 0.0
        mean, redundancy = float(f"{self.mean:.10g}"), self.m - self.responders
        simplicity = SCHEMES.index(self.scheme)
        return failed, mean, redundancy, simplicity, float(self.cost), self.responders


def judge(
    scenario: Scenario, scheme: str, pair: tuple[int, int], held: int, cost: Fraction, times: Times
) -> Choice:
    """Sum up the times of the scheme with this pair of responders and m."""
    period = min(times.size, scenario.recording.rounds) if scenario.recording else times.size
    finished = times[np.isfinite(times)]
    # The k-th largest of some power-law times has a mean only if k times the power exceeds 1.
    # Lasting times that have no mean come to hold up all workers at once.
    spare = 0 if scenario.lasting else scenario.workers - pair[0]
    has_mean = finished.size > 0 and scenario.tail * (spare + 1) > 1
    rank = math.ceil(0.99 * times.size) - 1
    return Choice(
        *pair,
        coded=scheme != "uncoded",
        held=held,
        cost=cost,
        mean=float(finished.mean()) if has_mean else math.inf,
        error=_standard_error(times, period) if has_mean else math.inf,
        p99=float(np.partition(times, rank)[rank]),
        failed=1 - finished.size / times.size,
        scheme=scheme,
        rounds=times.size,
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
