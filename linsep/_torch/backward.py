"""The driver's side of a step: a round, and putting its sums into the model."""

import warnings
from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
import torch
from torch.utils._pytree import tree_leaves

from linsep._torch import buffers, sparse
from linsep._torch.gradient import Message
from linsep._torch.step import Loss, Steps
from linsep.coding._errors import ComputeError, LinsepWarning
from linsep.runtime._pool import Pool

_DROPPED = (
    "the forward pass made a buffer or changed its shape, and the change is dropped; to keep it, "
    "run the model once on a batch before the first step",
    "the forward pass wrote to a tensor that the model or the loss holds, and the change is "
    "dropped; to keep it, register the tensor as a buffer of a module",
)


class Backward:
    def __init__(self, model: Any, loss: Loss, shards: list[Any]) -> None:
        self.steps = Steps(model, loss)
        self._changing: set[str] = set()
        self._sparse: dict[int, int] = {}
        if any(torch.is_tensor(leaf) and leaf.requires_grad for leaf in tree_leaves(shards)):
            warnings.warn(
                "a shard holds a tensor that requires a gradient, and neither it nor what it was "
                "computed from will get one; make what you train a part of the model",
                LinsepWarning,
                stacklevel=3,
            )

    def __call__(self, pool: Pool, timeout: float | None, round: int | None) -> float:
        step, trained, named = self.steps.make(self._changing, self._sparse)
        result = pool.run(step, timeout, round=round)
        total = Message(*result.value)
        ends = np.cumsum([len(trained)] * 3 + [len(named)])
        dense, rows, entries, moved, dropped = np.split(total.flags[0].real > 0.5, ends)
        if not (given := dense | rows | entries).any():
            raise ComputeError(
                "loss must depend on a tensor that requires a gradient; it gave no gradient "
                "on any shard"
            )
        changed = {name for name, flag in zip(named, moved, strict=True) if flag}
        depths = {n: 1 + int(entries[n]) for n in np.flatnonzero(given & ~dense).tolist()}
        if not (changed.issubset(step.buffers) and depths.items() <= step.sparse.items()):
            self._changing |= changed
            self._sparse |= depths
            return self(pool, timeout, result.round)
        for warning in compress(_DROPPED, dropped):
            warnings.warn(warning, LinsepWarning, stacklevel=3)
        _accumulate(
            (
                tensor,
                _like(tensor, total.gradients[n][0], total.listed[n][0] if n in depths else None),
            )
            for n, tensor in compress(enumerate(trained), given)
        )
        for name, (added, replaced) in zip(step.buffers, total.changes, strict=True):
            if name in changed:
                buffer = named[name]
                buffers.apply(buffer, _tensor(buffer, added[0]), torch.as_tensor(replaced[0].real))
        return np.float64(total.loss[0].real)  # It is a float, and has a tensor's `item()`.


def _tensor(model_tensor: Any, values: Any) -> Any:
    return torch.as_tensor(values if model_tensor.is_complex() else values.real)


def _like(tensor: Any, values: Any, listed: Any | None) -> Any:
    """Return a gradient with the type, the device and the memory layout of its tensor."""
    gradient = _tensor(tensor, values).to(tensor.device, tensor.dtype)
    if listed is not None:
        return sparse.restore(gradient, listed)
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
