"""How much longer each worker took than a typical one would have, round by round.

This finds what the usual time of its calls does not show: waits outside the function, and stalls.
Every limit grows with the noise of the other workers, so that a busy machine raises no alarm.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from linsep.runtime._diagnosis.history import Turn
from linsep.runtime._diagnosis.speeds import Floats, deviation

_LATE_SECONDS, _LATE_SHARE = 0.002, 0.2
"""A worker is late by both of these: a time, and a share of the typical turn."""
_STEADY_SECONDS, _STEADY_DEVIATIONS, _STEADY_ROUNDS = 0.005, 4, 5
_BURSTS = {1: (20, 0.5), 2: (10, 0.1), 3: (6, 0.05), 5: (3, 0.025), 8: (1.5, 0.01)}
"""How often a worker was late: by how many times the others' worst, and by how many seconds."""
_SILENT_SECONDS = 0.05
_STALL_SECONDS, _STALL_DEVIATIONS = 0.1, 10


class Lateness(NamedTuple):
    late_rounds: int
    late_by: float
    worst: float
    usually: bool
    """Whether it was late in most of the rounds that it began."""
    waits: float | None
    """The seconds that it loses outside the function in most rounds, if that stands out."""
    stalls: int
    """How often it was held up far beyond the usual noise, whether or not others were too."""
    stands_out: bool
    """Whether its worst rounds are far worse than those of the others."""


def measure_lateness(rounds: Sequence[Sequence[Turn]], usual: Floats) -> list[Lateness]:
    """`usual` is each dataset's time on a typical worker."""
    excess = np.array([_excess(turns, usual) for turns in rounds])
    outside, total = excess[:, 0], excess.sum(axis=1)
    replies = [turn.seconds for turns in rounds for turn in turns if turn.delivered]
    typical = float(np.median(replies or [0.0]))
    tolerance = max(_LATE_SECONDS, _LATE_SHARE * typical)
    worsts = np.nan_to_num(total).max(axis=0)
    stall = max(_STALL_SECONDS, typical, _STALL_DEVIATIONS * deviation(total))

    found = []
    for worker, own in enumerate(total.T):
        others = np.arange(len(worsts)) != worker
        late = np.sort(own[own > tolerance])[::-1]
        noise = float(np.quantile(worsts[others], 0.7, method="lower")) if others.any() else np.inf
        begun = int((~np.isnan(own)).sum())
        fruitless = _fruitless([turns[worker] for turns in rounds], noise)
        retries = sum(not turn.missed for turn in fruitless)
        found.append(
            Lateness(
                late_rounds=len(late) + int(np.isnan(own).sum()),
                late_by=float(np.median(late)) if len(late) else 0.0,
                worst=float(late.max(initial=0.0)),
                usually=max(len(late), retries) > max(_STEADY_ROUNDS, begun / 2),
                waits=_steady_wait(outside[:, worker], deviation(outside[:, others]), tolerance),
                stalls=int((late > stall).sum()),
                stands_out=_stands_out(late, max(noise, tolerance))
                or _is_silent(own, noise)
                or bool(fruitless and len(late)),
            )
        )
    return found


def _excess(turns: Sequence[Turn], usual: Floats) -> Floats:
    """Return each worker's extra seconds outside and inside the function; NaN if it missed this.

    What delays most workers of the round, or all who compute one dataset, counts against none.
    """
    times: dict[int, list[float]] = {}
    for turn in turns:
        for k, seconds in turn.calls + turn.later_calls:
            times.setdefault(k, []).append(seconds)
    ratios = [min(seconds) / usual[k] for k, seconds in times.items() if usual[k] > 0]
    factor = max(1.0, _lower_median(ratios))
    call = _lower_median([seconds for own in times.values() for seconds in own])

    def expected(k: int) -> float:
        alone = factor * usual[k] if usual[k] > 0 else call
        return max(alone, min(times[k])) if len(times[k]) > 1 else alone

    replied = [turn for turn in turns if turn.delivered]
    overhead = _lower_median([turn.seconds - turn.computing for turn in replied])
    length = _lower_median([turn.seconds for turn in replied])
    excess = np.full((2, len(turns)), np.nan)
    for turn in turns:
        if not turn.missed:
            outside = turn.seconds - turn.computing
            if turn.at_least:  # It may have been in the middle of a call.
                outside = max(turn.waited, outside - call) - overhead
            else:  # A quick worker may have had to wait until the master asked for its reply.
                outside = min(outside - overhead, max(0.0, turn.seconds - length))
            if not (turn.at_least or turn.delivered):  # With nothing to send, it is not early.
                outside = max(outside, 0.0)
            inside = sum(seconds - expected(k) for k, seconds in turn.calls)
            excess[:, turn.worker] = outside, inside
    return excess


def _steady_wait(outside: Floats, jitter: float, tolerance: float) -> float | None:
    known = outside[~np.isnan(outside)]
    if len(known) < _STEADY_ROUNDS:
        return None
    low, middle = np.quantile(known, [0.25, 0.5])
    limit = max(_STEADY_SECONDS, tolerance, _STEADY_DEVIATIONS * jitter)
    return float(middle) if middle > limit and low > limit / 2 else None


def _stands_out(late: Floats, noise: float) -> bool:
    """`late` is in falling order. The fewer the delays, the longer they have to be."""
    return any(
        len(late) >= count and late[count - 1] > max(factor * noise, seconds)
        for count, (factor, seconds) in _BURSTS.items()
    )


def _is_silent(excess: Floats, noise: float) -> bool:
    """Tell whether it has missed the latest half of the rounds, which may have been short."""
    heard = np.flatnonzero(~np.isnan(excess))
    last = heard[-1] if len(heard) else 0
    long_enough = len(excess) - last >= max(len(excess) / 2, 2 * _STEADY_ROUNDS)
    return bool(long_enough and excess[last] > max(5 * noise, _SILENT_SECONDS))


def _fruitless(turns: Sequence[Turn], noise: float) -> list[Turn]:
    """Return its latest turns if it finished nothing in them, and they are many and long enough.

    A wait that ends with its round shows only a little of its length each time.
    """
    latest = list(takewhile(lambda turn: turn.at_least and not turn.calls, reversed(turns)))
    many = len(latest) >= max(len(turns) / 2, 2 * _STEADY_ROUNDS)
    long = sum(turn.seconds for turn in latest) > max(5 * noise, _SILENT_SECONDS)
    return latest if many and long else []


def _lower_median(values: Sequence[float]) -> float:
    return sorted(values)[(len(values) - 1) // 2] if values else 0.0
