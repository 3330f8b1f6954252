"""`TorchPool` beside DistributedDataParallel: same model, data, cores and real faults."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import fmean
from typing import Any

import psutil
import torch

from linsep._torch.pool import TorchPool
from linsep.benchmarks._torch import perceptron, ranks
from linsep.benchmarks._torch.perceptron import WORKERS
from linsep.benchmarks._torch.ranks import Ranks
from linsep.runtime._injection.stragglers import read_model
from linsep.runtime._injection.striker import Striker

ROWS = 256
_SEED = 0
_BLOCKS = 6
_HEADER = "| mean step | TorchPool | DDP | ratio | target | steps timed |\n" + "| --- " * 6 + "|"


class Training:
    """The loop that a user of `TorchPool` writes."""

    def __init__(self, rows: int, **options: Any) -> None:
        self.model, self._optimizer = perceptron.model_and_optimizer()
        shards = perceptron.shards(rows)
        self.pool = TorchPool(
            self.model, perceptron.loss, shards, WORKERS, WORKERS - 1, seed=_SEED, **options
        )

    def step(self) -> None:
        self._optimizer.zero_grad()
        self.pool.backward()
        self._optimizer.step()

    def train(self, seconds: float) -> list[float]:
        """Train for this long, and return how long each step took."""
        steps: list[float] = []
        begun = previous = time.perf_counter()
        while previous - begun < seconds:
            self.step()
            now = time.perf_counter()
            steps.append(now - previous)
            previous = now
        return steps


@contextmanager
def _training(rows: int, **options: Any) -> Iterator[Training]:
    training = Training(rows, **options)
    with training.pool:
        yield training


def lines() -> Iterator[str]:
    with ranks.started() as ddp, _training(ROWS, address="local") as host:
        parameters = sum(parameter.numel() for parameter in host.model.parameters())
        yield f"{WORKERS} workers, {parameters:,} parameters, {ROWS} rows a worker and step\n"
        yield _HEADER
        yield _row("calm", *_calm(host.pool, ddp, ROWS), 1.25)
        for rows in 32, 1024:
            yield _row(f"calm, with {rows} rows a worker", *_calm(host.pool, ddp, rows), None)
        for faults, seconds, target in (
            ("stall:every=3s,duration=1s", 30, 0.67),
            ("throttle:workers=1,share=0.25", 8, 0.8),
        ):
            yield _row(f"`{faults}`", *_under(faults, host.pool, ddp, seconds), target)
        yield f"\nWith one worker killed, {_kill_ours(host.pool)}. {_kill_theirs(ddp)}."


def _row(what: str, ours: list[float], theirs: list[float], target: float | None) -> str:
    ratio = fmean(ours) / fmean(theirs)
    verdict = "none" if target is None else f"{target}×" + ", **missed**" * (ratio > target)
    times = " | ".join(f"{fmean(steps) * 1e3:.1f} ms" for steps in (ours, theirs))
    return f"| {what} | {times} | {ratio:.2f}× | {verdict} | {len(ours)} and {len(theirs)} |"


def _calm(host: TorchPool, ddp: Ranks, rows: int) -> tuple[list[float], list[float]]:
    """The two take turns, so that noise hits them alike."""
    ours, theirs = [], []
    with _training(rows, share=host) as training:
        training.train(1.5)
        ddp.train(rows, 0.5)
        for _ in range(_BLOCKS):
            ours += training.train(0.75)
            theirs += ddp.train(rows, 0.75)
    return ours, theirs


def _under(
    faults: str, host: TorchPool, ddp: Ranks, seconds: float
) -> tuple[list[float], list[float]]:
    """Both get the same signals at the same times after their first step begins."""
    with _training(ROWS, share=host, delay=faults) as training:
        ours = training.train(seconds)
    with Striker() as striker:
        striker.follow(dict(enumerate(ddp.pids)))
        striker.start(read_model(faults, "faults").faults(WORKERS, _SEED))
        return ours, ddp.train(ROWS, seconds)


def _kill_ours(host: TorchPool, steps: int = 40) -> str:
    with _training(ROWS, share=host) as training:
        for step in range(steps):
            if step == steps // 4:
                psutil.Process(training.pool.status()[-1].pid).kill()
            training.step()
        slowest = max(record.seconds for record in training.pool.records[steps // 4 :])
    model, optimizer = perceptron.model_and_optimizer()
    shards = perceptron.shards(ROWS)
    for _ in range(steps):
        optimizer.zero_grad()
        torch.stack([perceptron.loss(model, shard) for shard in shards]).mean().backward()
        optimizer.step()
    flat = torch.nn.utils.parameters_to_vector
    ours, serial = flat(training.model.parameters()), flat(model.parameters())
    return (
        f"TorchPool finished its {steps} steps, the slowest in {slowest * 1e3:.0f} ms, with "
        f"weights within {((ours - serial).norm() / serial.norm()).item():.0e} of a serial loop's"
    )


def _kill_theirs(ddp: Ranks) -> str:
    ddp.begin(ROWS, 5)
    time.sleep(1)
    psutil.Process(ddp.pids[-1]).kill()
    results = ddp.results(range(WORKERS - 1))
    errors = [result for result in results if isinstance(result, str)]
    if not errors:
        return "DDP finished too"
    return f"{len(errors)} of DDP's {len(results)} other ranks stopped with a {errors[0]}"
