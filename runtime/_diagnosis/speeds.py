"""Tells slow workers from heavy datasets by the times of single calls.

A call's time is taken as its dataset's weight × its worker's slowdown × a factor of the round ×
noise. Logarithms make that a sum. Each pair of worker and dataset is summed up by its lower
quartile, since noise on a busy machine only adds time, and least squares fits those.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep.runtime._diagnosis.history import Turn

Floats = NDArray[np.float64]

_SLOW = math.log(1.25)
_HEAVY = math.log(1.5)
_STANDARD_ERRORS = 3.5
_LEAST_EXCESS = 0.001
"""Seconds. Below this, calls differ by their place in the round and the state of the caches."""
_JITTERS = 2
"""Nor does an excess count that is within this many deviations of the time outside the function.
On a crowded machine, one worker may lose its core at the same point of most rounds."""
_LEAST_CALLS = 3
# Standard deviations of logarithms: between equal workers, between datasets, and of one pair.
_WORKERS_VARY, _DATASETS_VARY, _PAIRS_VARY = 0.03, 1.0, 0.03


class Speeds(NamedTuple):
    slow: dict[int, float]
    """Workers that are slow on the same data as others, with their slowdown."""
    heavy: dict[int, float]
    """Datasets that are heavy whoever computes them, with their time over the typical one's."""
    undecided: dict[int, float]
    """Datasets that took long, but only on workers that were never seen to be quick."""
    computers: list[set[int]]
    """The workers that were measured on each dataset."""
    usual: Floats
    """Each dataset's seconds on a typical worker; NaN if no dataset was measured often enough."""


class _Pairs(NamedTuple):
    """Workers by datasets. A pair with too few calls has no precision."""

    logs: Floats
    precision: Floats
    medians: Floats


def fit_speeds(rounds: Sequence[Sequence[Turn]], datasets: int) -> Speeds:
    workers = len(rounds[0])
    pairs = _pairs(rounds, workers, datasets)
    seen = pairs.precision > 0
    known = seen.any(axis=0)
    computers = [set(np.flatnonzero(column).tolist()) for column in seen.T]
    if not known.any():
        return Speeds({}, {}, {}, computers, np.full(datasets, np.nan))

    centre = float(np.median(pairs.logs[seen]))
    logs = pairs.logs - centre
    slowdowns, distinct = _slowdowns(logs, pairs.precision)
    for worker in set(range(workers)) - distinct:
        if slowdown := _slowdown_beside_helpers(logs, pairs.precision, worker):
            slowdowns[worker] = slowdown
            distinct.add(worker)

    precision = np.where(known, pairs.precision.sum(axis=0), 1.0)
    weights, usual = (
        (pairs.precision * (quantile - slowdowns[:, None])).sum(axis=0) / precision
        for quantile in (pairs.logs, pairs.medians)
    )
    seconds, typical = np.exp(weights), float(np.median(weights[known]))
    overheads = [t.seconds - t.computing for turns in rounds for t in turns if t.delivered]
    least = max(_LEAST_EXCESS, _JITTERS * deviation(np.array(overheads)))
    slow = {
        worker: math.exp(slowdowns[worker])
        for worker in sorted(distinct)
        if slowdowns[worker] >= _SLOW
        and math.expm1(slowdowns[worker]) * seconds[seen[worker]].sum() >= least
    }

    errors = np.sqrt(1 / precision + _WORKERS_VARY**2)
    long = known & (weights - typical >= np.maximum(_SLOW, _STANDARD_ERRORS * errors))
    long &= seconds - math.exp(typical) >= least
    heavy, undecided = {}, {}
    for k in np.flatnonzero(long).tolist():
        # One worker's own quick calls clear it. Several are also cleared by those linked to them.
        peers = _linked_datasets(seen, k) if len(computers[k]) > 1 else seen[min(computers[k])]
        lightest = (weights + errors)[peers].min()
        if lightest - typical >= _SLOW and weights[k] - errors[k] - lightest < _SLOW:
            undecided[k] = math.exp(weights[k] - typical)
        elif weights[k] - typical >= _HEAVY:
            heavy[k] = math.exp(weights[k] - typical)
    known = np.asarray(known)
    known[list(undecided)] = False
    usual[~known] = np.median(usual[known])
    return Speeds(slow, heavy, undecided, computers, np.exp(usual))


def deviation(values: Floats) -> float:
    """Return a standard deviation that a few large values do not move. NaN is left out."""
    known = values[~np.isnan(values)]
    return float(np.ptp(np.quantile(known, [0.25, 0.75]))) / 1.35 if len(known) else 0.0


def _pairs(rounds: Sequence[Sequence[Turn]], workers: int, datasets: int) -> _Pairs:
    calls = [
        (index, turn.worker * datasets + k, seconds)
        for index, turns in enumerate(rounds)
        for turn in turns
        for k, seconds in turn.calls + turn.later_calls
    ]
    found = _Pairs(*np.zeros((3, workers, datasets)))
    if not calls:
        return found
    round_of, pair_of, seconds = np.array(calls).T
    logs, by_pair = np.log(np.maximum(seconds, 1e-9)), _positions(pair_of)
    residuals = logs.copy()
    for own in by_pair.values():
        residuals[own] -= np.median(logs[own])
    # The median of only a few calls would take up their own noise, and hide it.
    for own in _positions(round_of).values():
        if len(own) >= 5:
            logs[own] -= np.median(residuals[own])

    enough = {pair: own for pair, own in by_pair.items() if len(own) >= _LEAST_CALLS}
    if enough:
        low, middle, high = np.array(
            [np.quantile(logs[own], [0.25, 0.5, 0.75]) for own in enough.values()]
        ).T
        deviations = np.maximum(high - low, np.median(high - low)) / 1.35
        counts = np.array([len(own) for own in enough.values()])
        variances = (1.36 * deviations) ** 2 / counts + _PAIRS_VARY**2
        for array, values in zip(found, (low, 1 / variances, middle), strict=True):
            array.flat[list(enough)] = values
    return found


def _positions(keys: Floats) -> dict[int, NDArray[np.intp]]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(order, starts[1:]), strict=True))


def _slowdowns(logs: Floats, precision: Floats) -> tuple[Floats, set[int]]:
    """Return the workers' slowdowns, and those workers that clearly differ from the rest.

    All are held to be nearly equal at first. The one that most resists this is set free, and so
    on. Only one that shares a dataset with another can be, since its data may be to blame.
    """
    seen = precision > 0
    comparable = (seen & (seen.sum(axis=0) > 1)).any(axis=1)
    shares = precision / (precision.sum(axis=0) + _DATASETS_VARY**-2)
    normal = np.diag(precision.sum(axis=1)) - shares @ precision.T
    right = (precision * logs).sum(axis=1) - shares @ (precision * logs).sum(axis=0)
    prior = np.full(len(logs), _WORKERS_VARY**-2)
    free: set[int] = set()
    while True:
        covariance = np.linalg.inv(normal + np.diag(prior))
        slowdowns, variances = covariance @ right, covariance.diagonal()
        evidence = np.maximum(1 / variances - prior, 1e-9)
        if_free = slowdowns / variances / evidence
        scores = comparable * abs(if_free) / np.sqrt(1 / evidence + _WORKERS_VARY**2)
        scores[list(free)] = 0
        # Of two workers, either may be said to differ. The slower one is the straggler.
        scores[if_free < 0] *= 0.9 if len(logs) == 2 else 1
        worker = int(scores.argmax())
        if scores[worker] < _STANDARD_ERRORS or 2 * (len(free) + 1) > len(logs):
            return slowdowns, free
        free.add(worker)
        prior[worker] = _DATASETS_VARY**-2


def _slowdown_beside_helpers(logs: Floats, precision: Floats, worker: int) -> float | None:
    """Return its slowdown if it is equally slow on all it reaches, and others quick on its group.

    Under the adaptive scheme a slow worker and its helper may never compute the same dataset. But
    to blame the data, exactly those datasets that it reaches would have to be heavy, and alike.
    """
    workers, datasets = logs.shape
    reached = precision[worker] > 0
    helpers = np.ix_(np.arange(workers) != worker, np.arange(worker, datasets, workers))
    if reached.sum() < 2 or not precision[helpers].any():
        return None
    slowdown = float(np.average(logs[worker], weights=precision[worker]))
    helped = max(0.0, np.average(logs[helpers], weights=precision[helpers]))
    error = math.sqrt(1 / precision[worker].sum() + 1 / precision[helpers].sum())
    departures = abs(logs[worker, reached] - slowdown) - 2 / np.sqrt(precision[worker, reached])
    is_slower = slowdown - helped >= max(_SLOW, _STANDARD_ERRORS * error)
    return slowdown if is_slower and departures.max() < _SLOW / 2 else None


def _linked_datasets(seen: NDArray[np.bool_], dataset: int) -> NDArray[np.bool_]:
    """Mark the datasets that can be compared with this one, through workers that computed both."""
    linked = np.arange(seen.shape[1]) == dataset
    while ((wider := seen[seen[:, linked].any(axis=1)].any(axis=0)) != linked).any():
        linked = wider
    return np.asarray(linked)
