"""Rounds on a live pool, beside bare Ray on the same private cluster."""

import statistics
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ray
from numpy.typing import NDArray

from linsep.benchmarks._speed.table import Row, alternate
from linsep.coding._planner import plan
from linsep.runtime._pool import Pool
from linsep.runtime._ray.session import connected

SPARE = 2
SMALL = 100
LARGE = 1_000_000
_REPEATS = 25


class _Bare:
    """The least that an actor can do for a round: hand back an array, or one BLAS product."""

    def __init__(self, inner: int, width: int) -> None:
        rng = np.random.default_rng(0)
        self._weights, self._stacked = rng.normal(size=(1, inner)), rng.normal(size=(inner, width))

    def answer(self) -> NDArray[Any]:
        return self._stacked

    def multiply(self) -> NDArray[Any]:
        return self._weights @ self._stacked


@contextmanager
def _bare_actors(count: int, inner: int, width: int) -> Iterator[list[Any]]:
    kind = ray.remote(_Bare).options(num_cpus=0, enable_task_events=False)
    actors: list[Any] = [kind.remote(inner, width) for _ in range(count)]
    try:
        yield actors
    finally:
        for actor in actors:
            ray.kill(actor)


@contextmanager
def _pool(workers: int, length: int, **options: Any) -> Iterator[Pool]:
    """Yield a pool whose function costs nothing, and check its value after the timing."""
    rng = np.random.default_rng(0)
    demand, datasets = rng.normal(size=(1, workers)), rng.normal(size=(workers, length))
    code = plan(demand, workers, workers - SPARE, m=2)
    with Pool(code, list(datasets), lambda dataset, x: dataset, **options) as pool:
        yield pool
        np.testing.assert_allclose(pool.run().value, demand @ datasets, atol=1e-8)


def _block(side: Callable[[], object], count: int) -> Callable[[], None]:
    """Rounds are timed in blocks, so that each side pays for the late work that it leaves."""

    def run() -> None:
        for _ in range(count):
            side()

    return run


def _mean_rounds(*blocks: Callable[[], object], count: int) -> list[float]:
    """Return each side's total time over its rounds: a median would hide stalls."""
    means = alternate(*blocks, repeats=_REPEATS, average=statistics.fmean)
    return [seconds / count for seconds in means]


def _calm(workers: int) -> Iterator[Row]:
    with _pool(workers, SMALL) as pool, _bare_actors(workers, 1, SMALL // 2) as actors:
        count = 400 // workers
        run, iterate, bare = _mean_rounds(
            _block(pool.run, count),
            lambda: pool.iterate(None, lambda x, value: x, count),
            _block(lambda: ray.get([actor.answer.remote() for actor in actors]), count),
            count=count,
        )
    baseline = f"bare fan-out to {workers} actors"
    yield Row(f"calm round, {workers} workers", baseline, run, bare, 1.25)
    yield Row("the same in `pool.iterate`", baseline, iterate, bare, 1.25)


def _delayed() -> Row:
    with (
        _pool(10, SMALL) as calm,
        _pool(10, SMALL, delay=f"random:count={SPARE},delay=500ms", share=calm) as delayed,
    ):
        ours, base = _mean_rounds(_block(delayed.run, 40), _block(calm.run, 40), count=40)
    delays = [[attempt.injected_delay for attempt in one.attempts] for one in delayed.records]
    np.testing.assert_allclose(np.sum(delays, axis=1), SPARE * 0.5)
    return Row("mean round, 2 of 10 delayed by 500 ms", "calm round", ours, base, 1.1)


def _large() -> Iterator[Row]:
    with _pool(10, LARGE) as pool:
        code = pool.code
        width, inner = LARGE // code.sub_messages, len(code.assignment[0]) * code.sub_messages
        decoder = code.decoding_matrix(range(code.responders))
        stacked = np.random.default_rng(0).normal(size=(code.responders, width))
        with _bare_actors(10, inner, width) as actors:

            def bare() -> NDArray[Any]:
                calls = [actor.multiply.remote() for actor in actors]
                ray.get(ray.wait(calls, num_returns=code.responders)[0])
                return np.asarray(decoder @ stacked)

            sides = pool.run, lambda: ray.get(ray.put(bare())), bare
            ours, same, less = _mean_rounds(*(_block(side, 6) for side in sides), count=6)
    what = "round with 8 MB messages"
    yield Row(what, "bare Ray and BLAS, same bytes", ours, same, 1.3)
    yield Row(what, "the same, without moving the result", ours, less, 1.3)


def rows() -> Iterator[Row]:
    with connected("local"):
        yield from _calm(10)
        yield from _calm(32)
        yield _delayed()
        yield from _large()
