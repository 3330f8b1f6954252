"""Telling whether the holders of a dataset computed the same message.

Decoding cancels the holders' contributions against each other, so a difference between them
would come out as a wrong value.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import ComputeError, ReplicaError
from linsep.coding._marking import Marked

_EPSILON = float(np.finfo(np.float64).eps)
_COARSE = {np.dtype(kind): float(np.finfo(kind).eps) for kind in (np.float16, np.float32)}

Fingerprint = tuple[float, float, float]
"""A message's mark, the size that a difference is measured against, and its precision."""


def fingerprints(marked: Marked, messages: Iterable[NDArray[Any]]) -> list[Fingerprint]:
    precisions = [_COARSE.get(message.dtype, _EPSILON) for message in messages]
    return list(zip(marked.marks, marked.sizes, precisions, strict=True))


def compare(
    answers: Iterable[tuple[int, Sequence[int], Sequence[Fingerprint]]], tolerance: float | None
) -> float:
    """Check each worker's datasets and their fingerprints, and return by how much replicas differ.

    The result is in units of float64 rounding, and at least 1. Without a `tolerance`, replicas
    must agree to 60% of their digits: about 4e-10 in float64 and 7e-5 in float32.
    """
    first: dict[int, tuple[int, Fingerprint]] = {}
    worst = _EPSILON
    for worker, datasets, prints in answers:
        for dataset, this in zip(datasets, prints, strict=True):
            holder, that = first.setdefault(dataset, (worker, this))
            if this == that:
                continue
            size = max(this[1], that[1])
            difference = max(abs(this[0] - that[0]), abs(this[1] - that[1]))
            gap = difference / size if size else math.inf if difference else 0.0
            if not gap <= (max(this[2], that[2]) ** 0.6 if tolerance is None else tolerance):
                by = f" (by {gap:.1e} of its size)" if gap < math.inf else ""
                raise ReplicaError(
                    f"workers {holder} and {worker} computed different messages for dataset "
                    f"{dataset}{by}; every holder must compute the same one, so draw random "
                    "numbers from linsep.rng() and keep no state between calls",
                    dataset,
                    worker,
                )
            worst = max(worst, gap)
    return worst / _EPSILON


def compare_shapes(answers: Sequence[tuple[Sequence[int], tuple[int, ...] | None]]) -> None:
    """Check each worker's datasets and the shape of their messages, which is None for none."""
    shapes: dict[tuple[int, ...], set[int]] = {}
    for datasets, shape in answers:
        if shape is not None:
            shapes.setdefault(shape, set()).update(datasets)
    if len(shapes) > 1:
        raise ComputeError(unequal_shapes(shapes))


def unequal_shapes(shapes: Mapping[tuple[int, ...], Iterable[int]]) -> str:
    """Return a sentence that names the datasets of each shape."""
    groups = sorted((sorted(datasets), shape) for shape, datasets in shapes.items())
    parts = [
        f"{shape} for dataset{'s' * (len(names) > 1)} {', '.join(map(str, names[:8]))}"
        + (" and more" if len(names) > 8 else "")
        for names, shape in groups[:8]
    ]
    return f"messages must all have one shape; got {'; '.join(parts)}"
