"""The rule for buffers: each moves by the weighted mean of what the shards did to it."""

from collections.abc import Iterable
from typing import Any

import torch

from linsep.coding._errors import InputError

_ALWAYS_SENT = 4096
"""A larger buffer is usually a constant, so its changes are sent only once one has been seen."""
_NO_WEIGHT = 1e-5
"""A smaller share of the shards' weight is rounding."""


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
        if buffer.layout is torch.strided
        and (name in changing or 0 < buffer.numel() <= _ALWAYS_SENT)
    )


def protect(modules: list[Any]) -> dict[str, Any]:
    """Give the buffers memory of their own, and return their present values."""
    before = {}
    for name, buffer in named(modules).items():
        before[name] = buffer.detach()
        buffer.data = buffer.detach().clone()
    return before


def shapes(modules: list[Any]) -> dict[tuple[int, str], Any]:
    """Return the shape of each buffer that a checkpoint would hold. The others are caches."""
    return {
        (n, name): buffer.shape
        for n, module in enumerate(modules)
        for name, buffer in module._buffers.items()
        if buffer is not None and name not in module._non_persistent_buffers_set
    }


def changed(modules: list[Any], before: dict[str, Any]) -> dict[str, Any]:
    """Return the buffers that have new values in their old shape."""
    return {
        name: buffer.detach()
        for name, buffer in named(modules).items()
        if name in before and _differs(buffer, before[name])
    }


def _differs(new: Any, old: Any) -> bool:
    if new.shape != old.shape or new.layout is not torch.strided or torch.equal(new, old):
        return False
    return not _same(new, old).all()


def _same(new: Any, old: Any) -> Any:
    return (new == old) | (new.isnan() & old.isnan())


def change(name: str, new: Any, old: Any) -> tuple[Any, Any]:
    """Return what to add to each entry, and 1 where that replaces the old value.

    A difference would lose a small value that follows a huge or infinite one, such as a minimum.
    """
    kind, same = torch.promote_types(old.dtype, torch.float32), _same(new, old)
    if not (same | new.isfinite()).all():
        raise InputError(
            f"the forward pass must keep buffers finite; it wrote inf or NaN to "
            f"{name.partition('.')[2]}"
        )
    new, old = _numbers(new), _numbers(old)
    replaces = ~same & ~((new - old).abs() <= new.abs())
    added = torch.where(replaces, new, new - old).masked_fill(same, 0)
    return added.to(kind), replaces.to(kind.to_real())


def apply(buffer: Any, added: Any, replaced: Any) -> None:
    """Move a buffer by the weighted means of the two parts of `change`."""
    old = _numbers(buffer.detach())
    added, replaced = added.to(buffer.device), replaced.to(buffer.device)
    untouched, whole = replaced < _NO_WEIGHT, replaced > 1 - _NO_WEIGHT
    moved = added + old * torch.where(untouched, 1, torch.where(whole, 0, 1 - replaced))
    finite = old.isfinite()
    moved = torch.where(finite, moved, added / replaced)
    if not (buffer.is_floating_point() or buffer.is_complex()):
        moved = moved.round()
    kept = untouched & ((added == 0) | ~finite)
    buffer.detach().copy_(torch.where(kept, buffer.detach(), moved.to(buffer.dtype)))


def _numbers(values: Any) -> Any:
    return values if values.is_floating_point() or values.is_complex() else values.double()
