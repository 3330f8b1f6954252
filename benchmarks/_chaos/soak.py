"""Memory over many rounds of 1 MB messages, with one worker frozen throughout."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import psutil

from linsep.benchmarks import _processes
from linsep.coding._planner import plan
from linsep.runtime._pool import MOST_RECORDS, Pool

_LENGTH = 125_000


class Growth(NamedTuple):
    what: str
    before: int
    after: int


def run(rounds: int) -> list[Growth]:
    """Return memory after `rounds` rounds, and after as many more. Each ships a 1 MB x too.

    The object store's figure is a high-water mark, which needs that long to settle.
    """
    rng = np.random.default_rng(0)
    datasets = rng.normal(size=(10, _LENGTH))
    code = plan([1] * 10, workers=10, responders=8, m=2)
    with Pool(code, datasets, lambda data, x: data[: len(x)] * x, address="local") as pool:
        gauges: dict[str, Callable[[], int]] = {
            "all processes": _processes.private_bytes,
            "the driver": partial(_processes.heap, psutil.Process()),
            "the master": partial(_processes.heap, _processes.master(pool)),
            "the object store": _processes.store_bytes,
        }
        _processes.workers(pool)[3].suspend()
        for _ in range(MOST_RECORDS):  # The driver grows until it keeps that many rounds.
            pool.run(np.ones(100))
        readings = []
        for _ in "before", "after":
            for _ in range(rounds):
                x = rng.normal(size=_LENGTH)
                np.testing.assert_allclose(pool.run(x).value[0], datasets.sum(0) * x, atol=1e-9)
            readings.append([gauge() for gauge in gauges.values()])
    return list(map(Growth, gauges, *readings))
