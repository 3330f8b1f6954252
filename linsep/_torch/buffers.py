"""The rule for buffers: each moves by the weighted mean of what the shards did to it."""

from collections.abc import Iterable
from typing import Any

import torch

_ALWAYS_SENT = 4096
"""A larger buffer is usually a constant, so its changes are sent only once one has been seen."""


def named(modules: Iterable[Any]) -> dict[str, Any]:
    """Return the buffers of these modules, each once."""
    found: dict[int, tuple[str, Any]] = {}
    for n, module in enumerate(modules):
        for name, buffer in module._buffers.items():
            if buffer is not None:
                found.setdefault(id(buffer), (f"{n}.{name}", buffer))
    return dict(found.values())


def wanted(buffers: dict[str, Any], changing: set[str]) -> tuple[str, ...]:
    return tuple(
        name
        for name, buffer in buffers.items()
        if name in changing or 0 < buffer.numel() <= _ALWAYS_SENT
    )


def protect(modules: list[Any]) -> dict[str, Any]:
    """Give the buffers memory of their own, and return their present values."""
    before = {}
    for name, buffer in named(modules).items():
        before[name] = buffer.detach()
        buffer.data = buffer.detach().clone()
    return before


def changed(modules: list[Any], before: dict[str, Any]) -> dict[str, Any]:
    """Return the buffers that have new values. One with a new shape is a cache, and is left."""
    return {
        name: buffer.detach()
        for name, buffer in named(modules).items()
        if name in before and _differs(buffer, before[name])
    }


def _differs(new: Any, old: Any) -> bool:
    if new.shape != old.shape or new.layout is not torch.strided or torch.equal(new, old):
        return False
    return bool(((new != old) & ~(new.isnan() & old.isnan())).any())


def change(new: Any, old: Any) -> Any:
    """Return new - old, where what is not finite counts as 0."""
    return (_finite(new) - _finite(old)).to(torch.promote_types(old.dtype, torch.float32))


def apply(buffer: Any, mean_change: Any) -> None:
    moved = _finite(buffer) + mean_change.to(buffer.device)
    if not (buffer.is_floating_point() or buffer.is_complex()):
        moved = moved.round()
    kept = (mean_change == 0).to(buffer.device)
    buffer.detach().copy_(torch.where(kept, buffer.detach(), moved.to(buffer.dtype)))


def _finite(values: Any) -> Any:
    if values.is_floating_point() or values.is_complex():
        return values.detach().nan_to_num(0, 0, 0)
    return values.double()
