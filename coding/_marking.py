"""A mark of each message, so that its holders can be compared.

In an exact field a mark is a hash. Over the reals it is a projection on a fixed random unit
vector, which rounding hardly moves. It depends only on the message and the code: never on the
other messages that a worker holds.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import xxhash

from linsep.coding._fields import Array
from linsep.coding._fields.base import SLAB

if TYPE_CHECKING:
    from linsep.coding._leaves import Leaves

Fingerprint = tuple[float, ...]
"""A mark, the size that a difference is measured against, and the message's precision.

A nest has these three for each precision among its leaves.
"""


def exact_fingerprint(elements: Array) -> Fingerprint:
    content = repr(elements.tolist()).encode() if elements.dtype.hasobject else elements.data
    return xxhash.xxh3_64_intdigest(content), 0.0, 0.0


@lru_cache(maxsize=16)
def probe(length: int) -> Array:
    """Return a unit vector with no entry near zero."""
    rng = np.random.Generator(np.random.PCG64(length))
    vector = rng.uniform(0.5, 1, length) * rng.choice((-1, 1), length)
    return np.asarray(vector / np.linalg.norm(vector))


class LeafSurvey:
    """Measures all leaves of a message at once, a slab at a time."""

    def __init__(self, leaves: "Leaves") -> None:
        # A segment is the part of a leaf that lies in one slab.
        edges = np.arange(0, leaves.size, SLAB)
        starts = np.union1d(leaves.starts, edges)
        by_slab = np.split(starts % SLAB, starts.searchsorted(edges[1:]))
        self._slabs = list(zip(edges.tolist(), by_slab, strict=False))
        self._firsts = starts.searchsorted(leaves.starts)
        self._probe = _about_one(min(leaves.size, SLAB))
        self._weights = _about_one(len(starts)) / np.sqrt(leaves.lengths[leaves.at(starts)])
        self._size_weights = _about_one(len(leaves.starts) + 1)[1:]

    def measure(self, flat: Array) -> tuple[Array, Array]:
        """Return the largest magnitude in each leaf, and the leaf's own mark."""
        peaks, sums = [np.zeros(0)], [np.zeros(0)]
        for left, starts in self._slabs:
            slab = flat[left : left + SLAB]
            peaks.append(np.maximum.reduceat(np.abs(slab), starts))
            sums.append(np.add.reduceat(slab * self._probe[: len(slab)], starts))
        return (
            np.maximum.reduceat(np.concatenate(peaks), self._firsts),
            np.add.reduceat(np.concatenate(sums) * self._weights, self._firsts),
        )

    def fingerprint(self, peaks: Array, marks: Array, precision: float | Array) -> Fingerprint:
        """Return a fingerprint that moves by as much as any leaf does, relative to its own size."""
        peaks = np.where(peaks > 0, peaks, 1.0)
        relative = marks / peaks + np.log(peaks) * self._size_weights
        if isinstance(precision, float):
            return float(relative.sum()), 1.0, precision
        return tuple(
            number
            for each in sorted(set(precision.tolist()))
            for number in (float(relative[precision == each].sum()), 1.0, each)
        )


survey_of = lru_cache(maxsize=16)(LeafSurvey)


def _about_one(length: int) -> Array:
    return np.asarray(probe(length) * length**0.5) if length else np.zeros(0)
