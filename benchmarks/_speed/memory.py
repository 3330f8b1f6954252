"""Peak memory of live workers and the master, and how it and the time grow with the work."""

import statistics
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linsep.benchmarks import _processes
from linsep.benchmarks._speed.table import Row
from linsep.coding._planner import plan
from linsep.runtime._pool import Pool

_LENGTH = 1_000_000
_WARM_UP = 30_000
"""Long enough to load the kernels, whose library a process maps once."""
_SHORT = 100


class _Use(NamedTuple):
    seconds: float
    worker: int
    """The highest of the workers' peaks."""
    master: int
    total: int
    worker_needs: int
    master_needs: int


def _measure(workers: int, length: int, field: str | int = "real", warm_up: int = _WARM_UP) -> _Use:
    """Measure the first large round of new processes, which have no freed memory to reuse."""
    code = plan([1] * workers, workers, workers - 2, m=2, field=field)
    kind = code.field.dtype
    with Pool(code, range(workers), lambda k, x: np.full(x, k + 1, kind), address="local") as pool:
        for _ in range(5):
            pool.run(warm_up)
        processes = [_processes.master(pool), *_processes.workers(pool).values()]
        before = [_processes.reset_peak(process) for process in processes]
        value = pool.run(length).value
        time.sleep(1)  # Late workers finish too.
        peaks = [_processes.peak(p) - rest for p, rest in zip(processes, before, strict=True)]
        np.testing.assert_allclose(value, workers * (workers + 1) // 2, rtol=1e-8)
        # The first rounds are slow, while the object store's pages are new.
        seconds = statistics.median([pool.run(length).seconds for _ in range(25)][10:])
    message, reply = length * kind.itemsize, code.payload_bytes(0, length)
    needs = len(code.assignment[0]) * message + reply, code.responders * reply + message
    return _Use(seconds, max(peaks[1:]), peaks[0], sum(peaks), *needs)


def _peaks(use: _Use, where: str) -> Iterator[Row]:
    own, used = "its messages and reply", "its replies and result"
    yield Row(f"a worker's peak, {where}", own, use.worker, use.worker_needs, 1.5, "B")
    yield Row(f"the master's peak, {where}", used, use.master, use.master_needs, 1.5, "B")


def _growth(large: _Use, small: _Use, what: str, baseline: str, factor: float) -> Iterator[Row]:
    yield Row(f"round {what}", baseline, large.seconds, small.seconds, factor)
    yield Row(f"all peaks together {what}", baseline, large.total, small.total, int(factor), "B")


def rows() -> Iterator[Row]:
    if sys.platform != "linux":
        return
    base = _measure(8, _LENGTH)
    yield from _peaks(base, "reals")
    yield from _peaks(_measure(8, _LENGTH, 2**31 - 1), "GF(2³¹−1)")
    yield from _peaks(_measure(8, _LENGTH, warm_up=_SHORT), "reals, while loading the kernels")
    yield from _growth(_measure(8, 10 * _LENGTH), base, "at 10M symbols", "at 1M", 10)
    yield from _growth(_measure(32, _LENGTH), base, "with 32 workers", "with 8", 4.4)
