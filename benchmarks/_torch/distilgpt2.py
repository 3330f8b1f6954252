"""A few steps of fine-tuning distilgpt2 on three workers, one of which is stopped."""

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


def lines() -> Iterator[str]:
    from transformers import AutoModelForCausalLM, AutoTokenizer

    model = AutoModelForCausalLM.from_pretrained(_MODEL).train()
    tokens = AutoTokenizer.from_pretrained(_MODEL)(topics["assignment"][:4000]).input_ids
    shards = list(torch.tensor(tokens[: _SHARDS * _TOKENS]).view(_SHARDS, 1, _TOKENS))
    parameters = list(model.parameters())
    optimizer = torch.optim.SGD(parameters, lr=0.01)
    ours, serial, losses, error = [], [], [], 0.0
    with TorchPool(model, loss, shards, workers=3, responders=2, address="local") as pool:
        stopped, *running = _processes.workers(pool._pool).values()
        watched = [*running, _processes.master(pool._pool)]
        idle = [_processes.reset_peak(process) for process in watched]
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
            peaks = [_processes.peak(p) - rest for p, rest in zip(watched, idle, strict=True)]
        finally:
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
    for who, peak in ("a worker's", max(peaks[:-1])), ("the master's", peaks[-1]):
        yield f"| {who} peak above idle | {peak / 1e6:,.0f} MB, {peak / size:.1f} models |"


def _times(seconds: list[float]) -> str:
    return f"{seconds[0]:.1f} s, {median(seconds[1:]):.1f} s"
