"""Sparse gradients. They cross as dense ones, with a count of the shards that list each place.

Optimizers such as `SparseAdam` update just the listed places, even those whose gradient is 0.
"""

from typing import Any

import torch


def depth(gradient: Any) -> int:
    """Return 0 for a dense gradient, 1 if it lists rows, and 2 if it lists more than rows."""
    return min(int(gradient.sparse_dim()), 2) if gradient.is_sparse else 0


def listed(leaf: Any, depth: int) -> Any:
    """Return 1 for each row, or at depth 2 for each entry, that the leaf's gradient lists."""
    marks = torch.zeros(leaf.shape[:1] if depth == 1 else leaf.shape, dtype=torch.float32)
    if leaf.grad is not None and leaf.grad.is_sparse:
        marks[tuple(leaf.grad._indices()[: marks.ndim].cpu())] = 1
    return marks


def restore(gradient: Any, counts: Any) -> Any:
    places = (torch.as_tensor(counts.real) > 0.5).nonzero().T.to(gradient.device)
    return torch.sparse_coo_tensor(
        places, gradient[tuple(places)], gradient.shape, is_coalesced=True, check_invariants=False
    )
