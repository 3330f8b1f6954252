"""A few steps of fine-tuning distilgpt2 on three workers, one of which is stopped."""

import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pydoc_data.topics import topics
from statistics import median
from typing import Any

import numpy as np
import psutil
import torch

from linsep._torch.pool import TorchPool
from linsep.benchmarks import _processes

_MODEL = "distilbert/distilgpt2"
_SHARDS, _TOKENS, _STEPS = 6, 128, 4


def loss(model: Any, tokens: Any) -> Any:
    return model(tokens, labels=tokens, use_cache=False).loss


def _serial(model: Any, shards: list[Any], step: int) -> float:
    """Leave in `.grad` what a serial loop gives, with dropout seeded as on the workers."""
    total = 0.0
    for k, shard in enumerate(shards):
        torch.manual_seed(int(np.random.SeedSequence([0, step, k]).generate_state(1)[0]))
        part = loss(model, shard) / len(shards)
        part.backward()
        total += part.item()
    return total


class _Peaks:
    """Samples the heaps of some processes, and then the machine's shared memory, every 10 ms."""

    def __init__(self, processes: list[psutil.Process]) -> None:
        self._processes = processes
        self._idle = self._peaks = self._sample()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def stop(self) -> list[int]:
        self._stopped.set()
        self._thread.join()
        return [peak - idle for peak, idle in zip(self._peaks, self._idle, strict=True)]

    def _sample(self) -> list[int]:
        return [*map(_processes.heap, self._processes), psutil.virtual_memory().shared]

    def _watch(self) -> None:
        while not self._stopped.wait(0.01):
            self._peaks = list(map(max, self._peaks, self._sample()))


def lines() -> Iterator[str]:
    from transformers import AutoModelForCausalLM, AutoTokenizer

    model = AutoModelForCausalLM.from_pretrained(_MODEL).train()
    tokens = AutoTokenizer.from_pretrained(_MODEL)(topics["assignment"][:3500]).input_ids
    shards = list(torch.tensor(tokens[: _SHARDS * _TOKENS]).view(_SHARDS, 1, _TOKENS))
    parameters = list(model.parameters())
    optimizer = torch.optim.SGD(parameters, lr=0.001)
    ours, serial, losses, error = [], [], [], 0.0
    with TorchPool(model, loss, shards, workers=3, responders=2, address="local") as pool:
        stopped, *running = _processes.workers(pool._pool).values()
        peaks = _Peaks([*running, _processes.master(pool._pool)])
        stopped.suspend()
        try:
            for step in range(_STEPS):
                optimizer.zero_grad()
                start = time.perf_counter()
                _serial(model, shards, step)
                serial.append(time.perf_counter() - start)
                expected = [parameter.grad for parameter in parameters]
                optimizer.zero_grad()
                start = time.perf_counter()
                losses.append(pool.backward())
                ours.append(time.perf_counter() - start)
                for parameter, gradient in zip(parameters, expected, strict=True):
                    error = max(
                        error, ((parameter.grad - gradient).norm() / gradient.norm()).item()
                    )
                optimizer.step()
        finally:
            *workers, master, shared = peaks.stop()
            with suppress(psutil.NoSuchProcess):
                stopped.resume()
    size = sum(parameter.nbytes for parameter in parameters)
    yield f"distilgpt2, {_SHARDS} shards of {_TOKENS} tokens, 3 workers of which 1 is stopped\n"
    yield "| what | measured |\n| --- | --- |"
    yield f"| the model's size | {size / 1e6:,.0f} MB |"
    yield f"| loss in {_STEPS} steps | {', '.join(f'{value:.2f}' for value in losses)} |"
    yield f"| largest relative difference of a parameter's gradient from serial | {error:.0e} |"
    yield f"| `backward()`: the first, and the median of the rest | {_times(ours)} |"
    yield f"| the same in a serial loop on one thread | {_times(serial)} |"
    for what, peak in (
        ("a worker's own memory", max(workers)),
        ("the master's own memory", master),
        ("the node's shared memory", shared),
    ):
        yield f"| peak of {what}, above idle | {peak / 1e6:,.0f} MB, {peak / size:.1f} models |"


def _times(seconds: list[float]) -> str:
    return f"{seconds[0]:.1f} s, {median(seconds[1:]):.1f} s"
