"""PyTorch's tensors in a sealed value: their own entries only, opened without a copy.

Nothing here imports torch before a tensor has been met.
"""

import sys
from contextvars import ContextVar
from pickle import PickleBuffer
from typing import Any

import numpy as np

from linsep.runtime._shipping.objects import unguarded

opened: ContextVar[list[Any] | None] = ContextVar("opened", default=None)
"""Gathers the tensors that are rebuilt, for a caller that watches them for writes."""


def is_tensor(value: object) -> bool:
    return issubclass(type(value), getattr(sys.modules.get("torch"), "Tensor", ()))


def is_plain(value: Any, *, anywhere: bool = False) -> bool:
    """Return whether `value` is a dense tensor or parameter, in main memory or `anywhere`."""
    if not is_tensor(value):
        return False
    torch = sys.modules["torch"]
    return (
        type(value) in (torch.Tensor, torch.nn.Parameter)
        and (anywhere or value.is_cpu)
        and value.layout is torch.strided
        and not (value.is_quantized or value.is_nested)
    )


def reduce(tensor: Any) -> tuple[Any, ...]:
    """Return pickle's recipe for a plain tensor. A transposed one keeps its layout."""
    torch = sys.modules["torch"]
    dense = tensor.detach().cpu().resolve_conj().resolve_neg()
    if not dense.permute(sorted(range(dense.ndim), key=dense.stride, reverse=True)).is_contiguous():
        dense = dense.contiguous()
    flat = dense.as_strided([dense.numel()], [1]) if dense.numel() else dense.new_zeros(1)
    content = flat.view(torch.uint8).numpy()
    layout = dense.dtype, tuple(dense.shape), dense.stride()
    kind = tensor.requires_grad, type(tensor) is torch.nn.Parameter
    return _rebuild, (PickleBuffer(content), *layout, *kind), vars(tensor) or None, None, None, _set


def _rebuild(
    content: Any,
    dtype: Any,
    shape: tuple[int, ...],
    strides: tuple[int, ...],
    requires_grad: bool,
    parameter: bool,
) -> Any:
    import torch

    # Torch would warn of a read-only flag, and then ignore it.
    flat = torch.from_numpy(unguarded(np.frombuffer(content, np.uint8))).view(dtype)
    tensor = flat.as_strided(shape, strides).detach()
    if (watched := opened.get()) is not None:
        watched.append(flat)
    if parameter:
        return torch.nn.Parameter(tensor, requires_grad)
    return tensor.requires_grad_(requires_grad)


def _set(tensor: Any, attributes: dict[str, Any]) -> None:
    vars(tensor).update(attributes)
