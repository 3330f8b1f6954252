"""`TorchPool`: the backward pass of a PyTorch model, on a pool.

This file needs no torch, so that `from linsep import *` and `help` work without it.
"""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any, Self

from linsep.coding._errors import InputError
from linsep.coding._planner import plan
from linsep.runtime._driver import arguments as check
from linsep.runtime._pool import Pool
from linsep.runtime._records import Record, WorkerStatus
from linsep.runtime._shipping.needs import CodeOf

if TYPE_CHECKING:
    from os import PathLike

    import torch

    from linsep.runtime._diagnosis.findings import Diagnosis


class TorchPool:
    """Workers that hold `shards` of the data, and compute a model's gradient on them.

    The model, the optimizer and the training loop stay in this process. In each step the workers
    get the model and the loss as they are then.

    Args:
        model: A `torch.nn.Module`.
        loss: `loss(model, shard)` returns a tensor that holds one number.
        shards: The parts of the data: any picklable values, or a `Loader` for each.
        workers: The number of worker processes.
        responders: How many workers a step needs. Without it, all of them.
        m: Trades more stored shards for shorter replies, as in `linsep.plan`.
        scheme: As in `linsep.plan`.
        weights: Each shard's weight in the mean, such as its number of rows. Equal by default.
        **options: Those of `Pool`, such as `delay`, `address`, `seed` and `resources`. With
            `resources={"GPU": 1}` the model and the shards' tensors go to the worker's GPU.

    A shard's randomness is that of `torch.manual_seed(s)`, where `s` is
    `numpy.random.SeedSequence([seed, round, shard]).generate_state(1)[0]`. The global generators
    of NumPy and `random` get the same seed.
    """

    def __init__(
        self,
        model: "torch.nn.Module",
        loss: Callable[[Any, Any], Any],
        shards: Iterable[Any],
        workers: int,
        responders: int | None = None,
        m: int = 1,
        *,
        scheme: str = "adaptive",
        weights: Sequence[float] | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(model, getattr(sys.modules.get("torch.nn"), "Module", ())):
            raise InputError(f"model must be a torch.nn.Module; got {type(model).__name__}")
        if not callable(loss):
            raise InputError(f"loss must be a function of (model, shard); got {loss!r}")
        listed = _shard_list(shards)
        shares = _shares(weights, len(listed))
        device = "cuda" if check.needs(0, options.get("resources")).get("GPU") else "cpu"
        if isinstance(host := options.get("share"), TorchPool):
            options["share"], device = host._pool, host._device
        self._device: str = device
        self.code = plan([1] * len(listed), workers, responders, m, scheme=scheme)

        from linsep._torch.backward import Backward
        from linsep._torch.gradient import ShardGradient

        self._backward = Backward(model, loss, listed)
        compute = ShardGradient(shares, self._backward.steps.bulk, device, CodeOf((model, loss)))
        self._pool: Pool = Pool(self.code, listed, compute, **options)

    def backward(self, timeout: float | None = None, *, round: int | None = None) -> float:
        """Add to each `.grad` the gradient of the weighted mean of the loss, and return that mean.

        Each buffer moves by the weighted mean of the changes that the shards made to it.
        `timeout` and `round` are those of `Pool.run`. After an error nothing has changed.
        """
        return self._backward(self._pool, timeout, round)

    @property
    def records(self) -> tuple[Record, ...]:
        """The latest steps, as in `Pool.records`."""
        return self._pool.records

    def status(self) -> tuple[WorkerStatus, ...]:
        """Return each worker's state now."""
        return self._pool.status()

    def diagnose(self, rounds: int = 1000) -> "Diagnosis":
        """Name the slow workers and the heavy shards, as `Pool.diagnose` does."""
        return self._pool.diagnose(rounds)

    def save_trace(self, path: "str | PathLike[str]") -> None:
        """Write the measured times of the latest steps, as `Pool.save_trace` does."""
        self._pool.save_trace(path)

    def close(self) -> None:
        """End the workers, unless another pool shares them."""
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _shard_list(shards: Any) -> list[Any]:
    if not isinstance(shards, Iterable) or isinstance(shards, str | bytes | Mapping | Set):
        raise InputError(f"shards must be a list; got {type(shards).__name__}")
    if not (listed := list(shards)):
        raise InputError("shards must hold one shard or more; got none")
    return listed


def _shares(weights: Any, count: int) -> list[float]:
    if weights is None:
        return [1 / count] * count
    listed = weights.tolist() if hasattr(weights, "tolist") else weights
    if not isinstance(listed, Sequence) or len(listed) != count:
        raise InputError(f"weights must be {count} numbers, one for each shard; got {weights!r}")
    amounts = [check.amount(weight, f"weights[{k}]") for k, weight in enumerate(listed)]
    if not (total := math.fsum(amounts)):
        raise InputError(f"weights must not all be 0; got {weights!r}")
    return [amount / total for amount in amounts]
