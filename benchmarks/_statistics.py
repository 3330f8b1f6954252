"""Latency statistics. No round is left out: one that failed has an infinite time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

CONFIDENCE = 0.95
_FEWEST_BATCHES = 4
_MOST_BATCHES = 30
_MEMORIES_PER_BATCH = 6


class Latency(NamedTuple):
    """None stands for no value: nothing finished, or that rank falls on a failed round."""

    rounds: int
    failed: int
    mean: float | None
    """Of the rounds that finished."""
    p50: float | None
    p90: float | None
    p99: float | None
    max: float | None


class SpeedUp(NamedTuple):
    """The baseline's mean time over the scheme's, on the `pairs` rounds that both finished."""

    ratio: float
    low: float | None
    high: float | None
    pairs: int


def latency(seconds: ArrayLike) -> Latency:
    """Summarise round times. Each percentile is a time that was observed (the nearest rank).

    >>> latency([1.0, 2.0, 3.0, math.inf])
    Latency(rounds=4, failed=1, mean=2.0, p50=2.0, p90=None, p99=None, max=None)
    """
    times = np.asarray(seconds, dtype=float)
    finished = times[np.isfinite(times)]
    if not finished.size:
        return Latency(times.size, times.size, None, None, None, None, None)
    ranks = np.quantile(times, [0.5, 0.9, 0.99, 1], method="inverted_cdf")
    percentiles = (float(time) if math.isfinite(time) else None for time in ranks)
    return Latency(times.size, times.size - finished.size, float(finished.mean()), *percentiles)


def speed_up(
    baseline: ArrayLike, seconds: ArrayLike, blocks: ArrayLike | None = None
) -> SpeedUp | None:
    """Compare two schemes whose round i ran under the same delays, in block `blocks[i]`.

    The interval is Student's, for the logarithm of the ratio, by the method of batch means.
    Working on differences within a round keeps the pairing, and batches several times longer
    than the series' memory keep bursts from passing for independent evidence. Rounds that ran
    back to back in a block depend on each other, so a batch is made of whole blocks.
    """
    from scipy.special import stdtrit

    pairs = np.array([baseline, seconds], dtype=float)
    finished = np.isfinite(pairs).all(axis=0)
    base, own = pairs[:, finished]
    if not own.sum() > 0 < base.sum():
        return None
    ratio = float(base.mean() / own.mean())
    numbers = np.arange(finished.size) if blocks is None else np.asarray(blocks)
    _, firsts = np.unique(numbers[finished], return_index=True)
    if base.size < _FEWEST_BATCHES or firsts.size < 2:
        return SpeedUp(ratio, None, None, base.size)
    influence = base / base.mean() - own / own.mean()
    count = int(base.size / (_MEMORIES_PER_BATCH * _memory(influence)))
    count = min(max(count, _FEWEST_BATCHES), _MOST_BATCHES, firsts.size)
    starts = [batch[0] for batch in np.array_split(firsts, count)]
    means = [batch.mean() for batch in np.split(influence, starts[1:])]
    spread = np.std(means, ddof=1) / math.sqrt(count)
    margin = math.exp(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * spread)
    return SpeedUp(ratio, ratio / margin, ratio * margin, base.size)


def _memory(series: NDArray[np.float64]) -> float:
    """Return the integrated autocorrelation time of a centred series, in rounds."""
    spectrum = np.abs(np.fft.rfft(series, 2 * series.size)) ** 2
    covariance = np.fft.irfft(spectrum)[: series.size]
    if covariance[0] <= 0:
        return 1.0
    positive = np.logical_and.accumulate(covariance > 0)
    return float(2 * covariance[positive].sum() / covariance[0] - 1)
