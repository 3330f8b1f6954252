"""The driver's side of a step: a round, and putting its sums into the model."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from linsep._torch import buffers
from linsep._torch.gradient import Message
from linsep._torch.step import Loss, Steps
from linsep.coding._errors import ComputeError, LinsepWarning
from linsep.runtime._pool import Pool


class Backward:
    def __init__(self, model: Any, loss: Loss) -> None:
        self.steps = Steps(model, loss)
        self._changing: set[str] = set()

    def __call__(self, pool: Pool, timeout: float | None, round: int | None) -> float:
        step, trained, named = self.steps.make(self._changing)
        result = pool.run(step, timeout, round=round)
        total = Message(*result.value)
        flags = total.flags[0].real > 0.5
        dense, sparse, moved = np.split(flags[:-1], [len(trained), 2 * len(trained)])
        if not (dense | sparse).any():
            raise ComputeError(
                "loss must depend on a tensor that requires a gradient; it gave no gradient "
                "on any shard"
            )
        changed = {name for name, flag in zip(named, moved, strict=True) if flag}
        if not changed.issubset(step.buffers):
            self._changing |= changed
            return self(pool, timeout, result.round)
        if flags[-1]:
            warnings.warn(
                "the forward pass wrote to a tensor that the model or the loss holds, and the "
                "change is dropped; to keep it, register the tensor as a buffer of a module",
                LinsepWarning,
                stacklevel=3,
            )
        _accumulate(
            (tensor, _like(tensor, total.gradients[n][0], sparse=not dense[n]))
            for n, tensor in enumerate(trained)
            if dense[n] or sparse[n]
        )
        for name, change in zip(step.buffers, total.changes, strict=True):
            if name in changed:
                buffers.apply(named[name], _tensor(named[name], change[0]))
        return np.float64(total.loss[0].real)  # It is a float, and has a tensor's `item()`.


def _tensor(model_tensor: Any, values: Any) -> Any:
    return torch.as_tensor(values if model_tensor.is_complex() else values.real)


def _like(tensor: Any, values: Any, *, sparse: bool) -> Any:
    """Return a gradient with the type, the device and the memory layout of its tensor."""
    gradient = _tensor(tensor, values).to(tensor.device, tensor.dtype)
    if sparse:
        return gradient.to_sparse(1)
    return gradient if tensor.is_contiguous() else torch.empty_like(tensor).copy_(gradient)


def _accumulate(gradients: Iterable[tuple[Any, Any]]) -> None:
    """Leave to autograd what has hooks or a history. For the rest it would only add a copy."""
    others = []
    for tensor, gradient in gradients:
        hooked = tensor._backward_hooks or tensor._post_accumulate_grad_hooks
        if tensor.is_leaf and tensor.grad is None and not hooked:
            tensor.grad = gradient
        else:
            others.append((tensor, gradient))
    if others:
        torch.autograd.backward(*zip(*others, strict=True))
