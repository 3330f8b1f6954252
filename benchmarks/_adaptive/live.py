"""Rounds on a real pool. Every value is checked."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from linsep.benchmarks._adaptive.rivals import TIMEOUT, Entry, adaptive, uncoded
from linsep.benchmarks._adaptive.settings import Setting
from linsep.coding._errors import RoundError
from linsep.coding._fields import Array
from linsep.coding._planner import plan
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import stragglers
from linsep.runtime._pool import Pool
from linsep.runtime._records import Record

_BLOCKS = 6
_delayed: list[object] = [None]
"""In a worker: the last round whose delay it has slept."""


def host(workers: int) -> Pool:
    return Pool(plan([1] * workers, workers), np.zeros(workers))


def run(setting: Setting, entry: Entry, seed: int, on: Pool, *, sleeping: bool) -> list[Record]:
    """Inject the setting's waits; or with `sleeping`, leave them to the function unannounced."""
    workers, emulation, delay = setting.workers, setting.emulation, stragglers(setting.delay)
    data = np.random.default_rng(0).normal(size=(workers * setting.group, setting.length))
    links = Emulation(send=setting.send, master_rate=setting.master_rate)
    pids = [status.pid for status in on.status()[:workers]]
    expected, records = setting.demand @ data, []
    with Pool(
        entry.code, data, _sleep if sleeping else None, None if sleeping else delay,
        seed=seed, emulation=links if sleeping else emulation, backups=entry.backups,
        share=on, timeout=TIMEOUT, lasting=True,
    ) as pool:  # fmt: skip
        for round in range(setting.warm_up + setting.rounds):
            waits = delay.draw(round, workers, seed), emulation.draw(round, workers, seed)[0]
            x = (id(pool), round), dict(zip(pids, np.transpose(waits).tolist(), strict=True))
            if round == setting.warm_up:
                on.run()  # All workers are idle at the start, as in the simulator.
            records.append(result := pool.run(x))
            _check(result.value, expected, f"{entry.name} in round {round} of {setting.name}")
    on.run()
    return [*records[setting.warm_up :]]


def calm_jobs() -> Iterator[tuple[Setting, Callable[[Any, Any], Any] | None]]:
    """Yield jobs with real functions and nothing injected."""
    for name, function in ("sleeping", _nap), ("computing", _spin):
        yield Setting(f"{name} for 10 ms, K = N", 6, 1, 3, rounds=120), function
        yield Setting(f"{name} for 10 ms, K = 4N", 6, 4, 3, rounds=36), function
    yield Setting("no work, 10 workers", 10, 1, 3, rounds=900), None
    yield Setting("computing for 10 ms, 4.4 MB messages", 4, 1, 2, length=550_000, rounds=60), _spin


def run_calm(
    setting: Setting, function: Callable[[Any, Any], Any] | None, on: Pool
) -> Sequence[list[Record]]:
    """Return the records of adaptive and of uncoded. They take turns, so noise hits them alike."""
    data = np.random.default_rng(0).normal(size=(setting.workers * setting.group, setting.length))
    expected = setting.demand @ data
    records: list[list[Record]] = [[], []]
    with ExitStack() as stack:
        entries = adaptive(setting), uncoded(setting)
        pools = [stack.enter_context(Pool(e.code, data, function, share=on)) for e in entries]
        for block in range(1 + _BLOCKS):
            for pool, kept in zip(pools, records, strict=True):
                results = [pool.run() for _ in range(setting.rounds // _BLOCKS)]
                kept += pool.records[-len(results) :] * bool(block)
                for result in results:
                    _check(result.value, expected, setting.name)
                on.run()
    return records


def _check(value: Array, expected: Array, where: str) -> None:
    if not np.allclose(value, expected, rtol=0, atol=1e-6):
        raise RoundError(f"wrong value: {where}")


def _sleep(dataset: Array, x: tuple[object, dict[int, list[float]]]) -> Array:
    round, waits = x
    delay, per_dataset = waits[os.getpid()]
    time.sleep(per_dataset + (delay if _delayed[0] != round else 0.0))
    _delayed[0] = round
    return dataset


def _nap(dataset: Array, x: None) -> Array:
    time.sleep(0.01)
    return dataset


def _spin(dataset: Array, x: None) -> Array:
    end = time.thread_time() + 0.01
    while time.thread_time() < end:
        pass
    return dataset
