"""What a worker does with a shard: the forward and the backward pass."""

import random
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.utils._pytree import tree_map_only

from linsep._torch import buffers, sparse
from linsep._torch.heap import keep_freed_memory
from linsep._torch.step import BULK_BYTES, Step, mark_of, trained
from linsep.coding._errors import InputError
from linsep.coding._message import Approximate
from linsep.runtime._shipping import tensors
from linsep.runtime._shipping.needs import CodeOf
from linsep.runtime._worker.rng import running_call

_SAMPLED = 1024


class Message(NamedTuple):
    """A shard's part of each sum. A flag is 1 or 0, so that its sum counts shards."""

    loss: Any
    gradients: tuple[Any, ...]
    listed: dict[int, Any]
    """The places that the step's sparse gradients list."""
    changes: tuple[tuple[Any, Any], ...]
    """Of the step's buffers."""
    flags: Any
    """Which gradients have each `sparse.depth`, which buffers changed, whether one got a new
    shape, and whether another tensor was written to."""


class ShardGradient:
    """The pool's compute function."""

    def __init__(
        self, weights: Sequence[float], bulk: Sequence[Any], device: str, code: CodeOf
    ) -> None:
        self._weights, self._bulk, self._device, self._code = weights, bulk, device, code
        self._marks: list[object] = []
        self._damaged = False

    def __call__(self, shard: Any, step: Step) -> Approximate:
        keep_freed_memory()
        seed, round, k = running_call().seed
        weight = self._weights[k]
        self._marks = self._marks or [*map(mark_of, self._bulk)]
        model, loss, found, modules = step.open(self._bulk)
        if self._device != "cpu":
            shard = tree_map_only(torch.Tensor, lambda tensor: tensor.to(self._device), shard)
            for tensor in found:
                tensor.data = tensor.data.to(self._device)
        leaves, before = trained(found), buffers.protect(modules)
        shapes = buffers.shapes(modules)
        parameters = {name: (p, p._version, _sample(p)) for name, p in model.named_parameters()}
        ruled = {*map(id, buffers.named(modules).values()), *map(id, model.parameters())}
        others = [(t, t._version, _sample(t)) for t in found if id(t) not in ruled]
        self._seed(int(np.random.SeedSequence([seed, round, k]).generate_state(1)[0]))
        with torch.autocast(self._device, step.autocast) if step.autocast else nullcontext():
            value = loss(model, shard)
        _check(value, leaves, parameters)
        if value.requires_grad:
            (value * weight).backward()
        written = [watched[0] for watched in others if _is_written(*watched)]
        self._check_bulk(written)
        changed, reshaped = buffers.changed(modules, before), shapes != buffers.shapes(modules)
        depths = [None if leaf.grad is None else sparse.depth(leaf.grad) for leaf in leaves]
        flags = [depth == kind for kind in range(3) for depth in depths]
        moved = [name in changed for name in before]
        changes = [buffers.change(n, changed.get(n, before[n]), before[n]) for n in step.buffers]
        message = Message(
            value.detach().reshape(()).to(torch.promote_types(value.dtype, torch.float32)).cpu()
            * weight,
            tuple(_dense_gradient(leaf).cpu() for leaf in leaves),
            {n: sparse.listed(leaves[n], depth) for n, depth in step.sparse.items()},
            tuple((added.cpu() * weight, replaces.cpu() * weight) for added, replaces in changes),
            np.array([*flags, *moved, reshaped, bool(written)], np.float32),
        )
        return Approximate(tuple(message))

    def _check_bulk(self, written: list[Any]) -> None:
        """Large data outlives a call, so a write to it would count in all later ones."""
        self._damaged |= any(tensor.numel() * tensor.itemsize >= BULK_BYTES for tensor in written)
        if self._damaged or self._marks != [*map(mark_of, self._bulk)]:
            raise InputError(
                "the forward pass wrote to an array of 1 MiB or more that the model or the loss "
                "holds; copy it first or register it as a buffer, and open a new pool"
            )

    def _seed(self, seed: int) -> None:
        # `torch.manual_seed` would also queue a call for each kind of device, for ever.
        (torch.default_generator if self._device == "cpu" else torch).manual_seed(seed)
        np.random.seed(seed)
        random.seed(seed)


def _dense_gradient(leaf: Any) -> Any:
    return torch.zeros_like(leaf) if leaf.grad is None else leaf.grad.to_dense()


def _sample(parameter: Any) -> bytes:
    """Return some of a parameter's entries. Torch does not count writes through `.data`."""
    if not tensors.is_plain(parameter) or not parameter.numel():
        return b""
    entries = parameter.detach().reshape(-1)[:: parameter.numel() // _SAMPLED | 1]
    return bytes(entries.contiguous().view(torch.uint8).numpy())


def _is_written(tensor: Any, version: int, sample: bytes) -> bool:
    return bool(tensor._version != version or _sample(tensor) != sample)


def _check(value: Any, leaves: list[Any], parameters: dict[str, tuple[Any, int, bytes]]) -> None:
    """Refuse what a serial loop would do otherwise."""
    if not isinstance(value, torch.Tensor) or value.numel() != 1:
        got = f"shape {tuple(value.shape)}" if torch.is_tensor(value) else type(value).__name__
        raise InputError(f"loss must return a tensor that holds one number; got {got}")
    for name, watched in parameters.items():
        if _is_written(*watched):
            raise InputError(
                f"the forward pass must not change a parameter, and it wrote to {name}; "
                "do that in the training loop"
            )
    known, nodes = set(map(id, leaves)), [value.grad_fn] if value.grad_fn else []
    seen = set(nodes)
    for node in nodes:
        source = getattr(node, "variable", None)
        if isinstance(source, torch.nn.Parameter) and id(source) not in known:
            raise InputError(
                f"loss must reach parameters through its first argument; it uses one of shape "
                f"{tuple(source.shape)} from an imported module or from the shard"
            )
        for child, _ in node.next_functions:
            if child is not None and child not in seen:
                seen.add(child)
                nodes.append(child)
