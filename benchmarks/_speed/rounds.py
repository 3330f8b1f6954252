"""Rounds on a live pool, beside bare Ray on the same private cluster."""

import socket
import statistics
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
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
_LOOPBACK = "127.0.0.1"
_ECHOED = SMALL // 2 * 8


class _Bare:
    """The least that an actor can do for a round: hand back an array, or one BLAS product."""

    def __init__(self, inner: int, width: int) -> None:
        rng = np.random.default_rng(0)
        self._weights, self._stacked = rng.normal(size=(1, inner)), rng.normal(size=(inner, width))

    def answer(self) -> NDArray[Any]:
        return self._stacked

    def multiply(self) -> NDArray[Any]:
        return self._weights @ self._stacked

    def echo_to(self, port: int) -> None:
        connection = _undelayed(socket.create_connection((_LOOPBACK, port)))

        def echo() -> None:
            with connection:
                while received := connection.recv(_ECHOED, socket.MSG_WAITALL):
                    connection.sendall(received)

        threading.Thread(target=echo, daemon=True).start()


def _undelayed(connection: socket.socket) -> socket.socket:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


@contextmanager
def _echoes(actors: list[Any]) -> Iterator[Callable[[], None]]:
    """Yield what sends a reply's bytes to each actor's process, and waits for them all again."""
    with ExitStack() as stack:
        connections = []
        with socket.create_server((_LOOPBACK, 0)) as server:
            for actor in actors:
                ray.get(actor.echo_to.remote(server.getsockname()[1]))
                connections.append(stack.enter_context(_undelayed(server.accept()[0])))

        def echo() -> None:
            for connection in connections:
                connection.sendall(bytes(_ECHOED))
            for connection in connections:
                connection.recv(_ECHOED, socket.MSG_WAITALL)

        yield echo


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


def _calm(workers: int, target: float, **options: Any) -> Iterator[Row]:
    with (
        _pool(workers, SMALL, **options) as pool,
        _bare_actors(workers, 1, SMALL // 2) as actors,
        _echoes(actors) as echo,
    ):
        count = 400 // workers
        run, floor, bare = _mean_rounds(
            _block(pool.run, count),
            _block(echo, count),
            _block(lambda: ray.get([actor.answer.remote() for actor in actors]), count),
            count=count,
        )
    baseline, transport = f"bare fan-out to {workers} actors", options["transport"]
    yield Row(
        f'calm round, {workers} workers, `transport="{transport}"`', baseline, run, bare, target
    )
    if transport == "sockets":
        yield Row(f"the floor: plain TCP echoes from {workers} processes", baseline, floor, bare)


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
    yield Row(what, "bare Ray and BLAS, same bytes", ours, same, 1.1)
    yield Row(what, "the same, without moving the result", ours, less)


def rows() -> Iterator[Row]:
    with connected("local"):
        yield from _calm(10, 0.5, transport="sockets")
        yield from _calm(32, 0.6, transport="sockets")
        yield from _calm(10, 1.7, transport="ray")
        yield from _large()
