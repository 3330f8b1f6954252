"""An injected delay that lasts, beside the same sleep in the user's function."""

import os
import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from linsep.benchmarks._speed.table import Row
from linsep.coding._planner import plan
from linsep.runtime._injection.stragglers import stragglers
from linsep.runtime._pool import Pool

WORKERS, SPARE, DELAY = 10, 2, 0.5
_BLOCKS, _BLOCK = 2, 40
_UNCODED_ROUNDS = 10


class _Sleeper:
    """Sleeps once in a round, in the processes that x names."""

    def __init__(self) -> None:
        self._round = -1

    def __call__(self, dataset: Any, x: tuple[int, set[int]]) -> Any:
        round, pids = x
        if round != self._round and os.getpid() in pids:
            time.sleep(DELAY)
        self._round = round
        return dataset


def rows() -> Iterator[Row]:
    datasets = np.random.default_rng(0).normal(size=(WORKERS, 100))
    code = plan([1] * WORKERS, WORKERS, WORKERS - SPARE)
    plain = plan([1] * WORKERS, WORKERS, scheme="uncoded")
    model = stragglers(f"random:count={SPARE},delay={DELAY}")
    with (
        Pool(code, datasets, _Sleeper()) as asleep,
        Pool(code, datasets, _Sleeper(), model, lasting=True, share=asleep) as lasting,
        Pool(code, datasets, _Sleeper(), model, share=asleep) as textbook,
        Pool(plain, datasets, _Sleeper(), model, lasting=True, share=asleep) as uncoded,
    ):
        pids = np.array([status.pid for status in asleep.status()])

        def run(pool: Pool, rounds: range) -> None:
            for round in rounds:
                sleepers: Any = pids[model.draw(round, WORKERS) > 0] if pool is asleep else []
                value = pool.run((round, set(map(int, sleepers))), round=round).value
                np.testing.assert_allclose(value[0], datasets.sum(axis=0), atol=1e-8)
            time.sleep(DELAY)  # The next block starts with idle workers.

        run(uncoded, range(_UNCODED_ROUNDS))
        for block in range(_BLOCKS):
            for pool in asleep, lasting, textbook:
                run(pool, range(block * _BLOCK, (block + 1) * _BLOCK))

    slept, lasted, cancelled, waited = (
        statistics.fmean(record.seconds for record in pool.records)
        for pool in (asleep, lasting, textbook, uncoded)
    )
    what = f"mean round, {SPARE} of {WORKERS} held up {DELAY * 1000:.0f} ms in each"
    yield Row(what, "uncoded", lasted, waited, 1.0, note="lasting")
    yield Row("the same if a round's end cancels the delay", "uncoded", cancelled, waited, 1.0)
    gap = abs(lasted - slept)
    yield Row("error of the lasting delay", "the same sleep in the function", gap, slept, 0.15)
