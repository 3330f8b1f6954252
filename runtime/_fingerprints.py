"""Telling whether the holders of a dataset computed the same message.

Decoding cancels the holders' contributions against each other, so a difference between them
would come out as a wrong value. A fingerprint costs one pass over the message.
"""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from linsep.coding._errors import ComputeError, ReplicaError

_EPSILON = float(np.finfo(np.float64).eps)


class Fingerprint(NamedTuple):
    value: float
    """A hash in an exact field; over the reals, a projection that rounding hardly moves."""
    scale: float
    """The size that a difference in `value` is measured against; 0 where none is allowed."""
    epsilon: float
    """The precision that the message was computed in."""
    shape: tuple[int, ...]


def fingerprint(message: NDArray[Any], symbols: NDArray[Any], *, exact: bool) -> Fingerprint:
    """Return the fingerprint of a message with these symbols. NaN or infinity spoils its value."""
    if exact:
        content = repr(symbols.tolist()).encode() if symbols.dtype.hasobject else symbols.data
        return Fingerprint(xxhash.xxh3_64_intdigest(content), 0.0, 0.0, message.shape)
    across, down = _probes(len(symbols))
    whole = len(symbols) - len(symbols) % len(across)
    with np.errstate(all="ignore"):
        folded = np.concatenate(
            (symbols[:whole].reshape(-1, len(across)) @ across, symbols[whole:])
        )
        value, scale = float(folded @ down), float(np.abs(folded).max(initial=0))
    coarse = message.dtype.kind == "f" and message.dtype.itemsize < 8
    epsilon = float(np.finfo(message.dtype).eps) if coarse else _EPSILON
    return Fingerprint(value, scale, epsilon, message.shape)


@lru_cache(maxsize=8)
def _probes(length: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return two unit vectors whose outer product is the projection. No entry is near zero."""
    width = math.isqrt(length) if length > 4096 else 1
    rng = np.random.Generator(np.random.PCG64(length))
    across, down = (
        rng.uniform(0.5, 1, size) * rng.choice((-1, 1), size)
        for size in (width, length // width + length % width)
    )
    return across / np.linalg.norm(across), down / np.linalg.norm(down)


def compare(
    answers: Iterable[tuple[int, Mapping[int, Fingerprint]]], tolerance: float | None
) -> float:
    """Check the fingerprints that each worker sent, and return by how much replicas differ.

    The result is in units of float64 rounding, and at least 1. Without a `tolerance`, replicas
    must agree to 60% of their digits: about 4e-10 in float64 and 7e-5 in float32.
    """
    first: dict[int, tuple[int, Fingerprint]] = {}
    worst = _EPSILON
    for worker, fingerprints in answers:
        for dataset, this in fingerprints.items():
            holder, that = first.setdefault(dataset, (worker, this))
            if this == that:
                continue
            gap = abs(this.value - that.value) / this.scale if this.scale else math.inf
            allowed = max(this.epsilon, that.epsilon) ** 0.6 if tolerance is None else tolerance
            if not gap <= allowed or this.shape != that.shape:
                size = f" (by {gap:.1e} of its size)" if 0 < gap < math.inf else ""
                raise ReplicaError(
                    f"workers {holder} and {worker} computed different messages for dataset "
                    f"{dataset}{size}; every holder must compute the same one, so draw random "
                    "numbers from linsep.rng() and keep no state between calls",
                    dataset,
                    worker,
                )
            worst = max(worst, gap)
    if problem := unequal_shapes({dataset: that.shape for dataset, (_, that) in first.items()}):
        raise ComputeError(problem)
    return worst / _EPSILON


def unequal_shapes(shapes: Mapping[int, tuple[int, ...]]) -> str | None:
    """Return a sentence that names the datasets, if their messages differ in shape."""
    if len(set(shapes.values())) < 2:
        return None
    groups: dict[tuple[int, ...], list[str]] = {}
    for dataset, shape in sorted(shapes.items()):
        groups.setdefault(shape, []).append(str(dataset))
    parts = [
        f"{shape} for dataset{'s' * (len(names) > 1)} {', '.join(names[:8])}"
        + (" and more" if len(names) > 8 else "")
        for shape, names in list(groups.items())[:8]
    ]
    return f"messages must all have one shape; got {'; '.join(parts)}"
