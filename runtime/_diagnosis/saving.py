"""A pool's turns as a trace file."""

import math
from collections.abc import Sequence
from itertools import pairwise
from os import PathLike
from statistics import median

import numpy as np

from linsep._files.trace import write_trace
from linsep.coding._errors import InputError
from linsep.runtime._diagnosis.history import Turn
from linsep.runtime._diagnosis.speeds import fit_speeds
from linsep.runtime._records import Record

_ALIKE_SECONDS, _ALIKE_SHARE = 0.0002, 0.1
"""A dataset that is within either of these of the typical one counts as typical."""


def save_trace(
    path: str | PathLike[str],
    rounds: Sequence[Sequence[Turn]],
    datasets: int,
    demands: int,
    records: Sequence[Record],
) -> None:
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must name a file; got {path!r}")
    if not rounds:
        raise InputError(f"a trace needs at least one round; run some before saving {path}")
    numbers: Sequence[int] = [turns[0].round for turns in rounds]
    if any(earlier >= later for earlier, later in pairwise(numbers)):
        numbers = range(len(rounds))  # A trace is replayed in the order of its numbers.
    weights, typical = _weights(rounds, datasets)
    known = {k: weight for k, weight in weights.items() if not math.isnan(weight)}

    def row(number: int, turn: Turn) -> tuple[float, ...]:
        calls = [(seconds, known.get(k, 1.0)) for k, seconds in turn.calls]
        longest, weight = max(calls, key=lambda c: c[0] - c[1] * typical, default=(0.0, 0.0))
        times = turn.seconds, turn.at_least, len(calls), turn.computing, longest
        return number, turn.worker, *times, datasets, sum(work for _, work in calls), weight

    rows = (row(n, turn) for n, turns in zip(numbers, rounds, strict=True) for turn in turns)
    overheads = [max(0.0, record.seconds - record.waiting) for record in records]
    write_trace(path, rows, median(overheads or [0.0]), demands, weights)


def _weights(rounds: Sequence[Sequence[Turn]], datasets: int) -> tuple[dict[int, float], float]:
    """Return `Trace.dataset_weights`, and the seconds of a typical dataset."""
    speeds = fit_speeds(rounds, datasets)
    if np.isnan(speeds.usual).any():
        return {}, 0.0
    typical = float(np.quantile(speeds.usual, 0.5, method="lower"))
    differs = abs(speeds.usual - typical) > max(_ALIKE_SECONDS, _ALIKE_SHARE * typical)
    ratios = np.maximum(speeds.usual / typical, 0.001).round(3).tolist()
    weights = {k: ratios[k] for k in np.flatnonzero(differs).tolist()}
    return weights | dict.fromkeys(speeds.undecided, math.nan), typical
