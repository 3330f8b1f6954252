"""DistributedDataParallel on this machine: gloo, over loopback only."""

import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import torch

from linsep._torch.heap import keep_freed_memory
from linsep.benchmarks._torch import perceptron
from linsep.benchmarks._torch.perceptron import WORKERS

_PATIENCE = 60


class Ranks:
    """Processes that train together when told to."""

    def __init__(self, pids: list[int], pipes: list[Connection], last_step: Any) -> None:
        self.pids, self._pipes, self._last_step = pids, pipes, last_step

    def train(self, rows: int, seconds: float) -> list[float]:
        """Train for this long, and return how long each step took."""
        self.begin(rows, seconds)
        results = self.results(range(WORKERS))
        if errors := [result for result in results if isinstance(result, str)]:
            raise RuntimeError(f"DistributedDataParallel failed: {errors[0]}")
        steps: list[float] = results[0]
        return steps

    def begin(self, rows: int, seconds: float) -> None:
        self._last_step.value = sys.maxsize
        for pipe in self._pipes:
            pipe.send((rows, seconds))

    def results(self, ranks: range) -> list[Any]:
        """Return each rank's times, or the name of the error that stopped it."""
        return [self._pipes[rank].recv() for rank in ranks]


@contextmanager
def started() -> Iterator[Ranks]:
    context = multiprocessing.get_context("spawn")
    last_step = context.RawValue("q")
    processes, pipes = [], []
    with tempfile.TemporaryDirectory() as folder:
        try:
            for rank in range(WORKERS):
                ours, theirs = context.Pipe()
                arguments = rank, Path(folder, "store").as_uri(), theirs, last_step
                process = context.Process(target=_serve, args=arguments, daemon=True)
                process.start()
                theirs.close()
                processes.append(process)
                pipes.append(ours)
            yield Ranks([process.pid or 0 for process in processes], pipes, last_step)
        finally:
            for process in processes:
                process.kill()
                process.join()


def _serve(rank: int, store: str, pipe: Connection, last_step: Any) -> None:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    torch.set_num_threads(1)
    keep_freed_memory()  # As the pool's workers do.
    torch.distributed.init_process_group(
        "gloo", store, timedelta(seconds=_PATIENCE), world_size=WORKERS, rank=rank
    )
    model, optimizer = perceptron.model_and_optimizer()
    model = torch.nn.parallel.DistributedDataParallel(
        model, gradient_as_bucket_view=True, static_graph=True
    )
    while True:
        rows, seconds = pipe.recv()
        shard, steps = perceptron.shards(rows)[rank], []
        try:
            torch.distributed.barrier()
            begun = previous = time.perf_counter()
            for step in count():
                optimizer.zero_grad()
                perceptron.loss(model, shard).backward()
                optimizer.step()
                now = time.perf_counter()
                steps.append(now - previous)
                previous = now
                if step >= last_step.value:
                    break
                # No rank can finish the next step without this one, so all of them see it.
                if rank == 0 and now - begun >= seconds:
                    last_step.value = step + 1
        except RuntimeError as error:
            pipe.send(type(error).__name__)
            return
        pipe.send(steps)
