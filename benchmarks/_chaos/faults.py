"""Rounds under seeded kills, freezes and delays, each value checked against Python integers."""

import faulthandler
import random
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import psutil

from linsep.benchmarks import _processes
from linsep.coding._errors import ComputeError, LinsepWarning, RoundError
from linsep.coding._planner import plan
from linsep.runtime._pool import Pool

PRIME = 2**31 - 1
WORKERS, RESPONDERS, LENGTH = 10, 7, 50
SCHEMES = "auto", "adaptive", "partial"
_BLOCK = 50
"""The schemes take turns on the same workers, for this many rounds each."""
TIMEOUT = 15.0
HANG = TIMEOUT + 10
"""A call that takes this long has outlived its deadline and the master's grace."""

_CHANCES = {"workers killed": 0.015, "workers frozen": 0.03, "masters killed": 0.001}
_DELAYS = "random:count=2,delay=50ms"


def run(rounds: int, seed: int) -> Counter[str]:
    """Return how often each thing happened. At times more workers fail than the code can spare."""
    rng = random.Random(seed)
    demand = [[rng.randrange(PRIME) for _ in range(WORKERS)] for _ in range(2)]
    datasets = [[rng.randrange(PRIME) for _ in range(LENGTH)] for _ in range(WORKERS)]
    product = np.array(demand, object) @ np.array(datasets, object)
    codes = [
        plan(demand, WORKERS, RESPONDERS, 2, field=PRIME, scheme=s, seed=seed) for s in SCHEMES
    ]
    ends = "right values", "wrong values", "hangs", "clear errors", "false alarms"
    seen = Counter(dict.fromkeys(ends, 0))
    with warnings.catch_warnings(action="ignore", category=LinsepWarning), ExitStack() as stack:
        pools: list[Pool] = []
        for code in codes:
            where: Any = {"share": pools[0]} if pools else {"address": "local"}
            pool = Pool(
                code, np.array(datasets), lambda d, x: d * x % PRIME, _DELAYS, seed=seed, **where
            )
            pools.append(stack.enter_context(pool))
        for x in range(1, rounds + 1):
            pool = pools[x // _BLOCK % len(pools)]
            # A call that never returns ends the benchmark with its stack.
            faulthandler.dump_traceback_later(4 * HANG, exit=True)
            start = time.monotonic()
            try:
                for fault, chance in _CHANCES.items():
                    if rng.random() < chance:
                        seen[fault] += _strike(pool, fault, rng)
                right = pool.run(x, TIMEOUT).value.tolist() == (product * x % PRIME).tolist()
                seen["right values" if right else "wrong values"] += 1
            except ComputeError:  # The function never fails, and never varies.
                seen["false alarms"] += 1
            except RoundError:
                seen["clear errors"] += 1
            finally:
                faulthandler.cancel_dump_traceback_later()
            seen["hangs"] += time.monotonic() - start > HANG
    return seen


def _strike(pool: Pool, fault: str, rng: random.Random) -> bool:
    """Aim a fault at some moment of the next round. Return whether its victim exists."""
    worker, moment, frozen_for = rng.randrange(WORKERS), rng.uniform(0, 0.01), rng.uniform(0, 2)
    try:
        of_master = fault == "masters killed"
        victim = _processes.master(pool) if of_master else _processes.workers(pool).get(worker)
    except _processes.GONE:
        return False
    if victim and fault == "workers frozen":
        _later(moment, victim.suspend)
        _later(moment + frozen_for + 0.05, victim.resume)
    elif victim:
        _later(moment, victim.kill)
    return victim is not None


def _later(seconds: float, signal: Callable[[], object]) -> None:
    def send() -> None:
        with suppress(psutil.NoSuchProcess):
            signal()

    threading.Timer(seconds, send).start()
