"""Compares decoded values with the direct computation. None of this is timed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linsep.benchmarks._workloads import Workload
from linsep.benchmarks._workloads.numbers import carries_floats
from linsep.coding._fields import Field


class Checker:
    def __init__(self, workload: Workload, seed: int, tolerance: float) -> None:
        self._workload, self._seed, self._tolerance = workload, seed, tolerance
        self._latest: tuple[Any, int, NDArray[Any]] | None = None
        self._first = self._expected(workload.start, 0)

    def compare(self, value: NDArray[Any], x: Any, round: int, field: Field) -> tuple[float, bool]:
        """Return the relative error, and whether an exact scheme may have that much.

        In a finite field the error is the share of symbols that differ, and must be 0.
        """
        expected = self._expected(x, round)
        if not carries_floats(field):
            share = float(np.mean(np.asarray(value) != expected))
            return share, share == 0
        difference = value - expected
        distance, size = np.linalg.norm(difference), np.linalg.norm(expected)
        error = float(distance / (size or 1))
        if field.resolution is not None and np.abs(difference).max() <= field.resolution:
            return error, True
        # A gradient shrinks as it converges, and the rounding errors of its terms do not.
        scale = max(size, np.linalg.norm(self._first)) or 1
        return error, bool(distance <= self._tolerance * scale)

    def _expected(self, x: Any, round: int) -> NDArray[Any]:
        """Schemes that were given the very same input share one computation."""
        if self._latest is None or self._latest[0] is not x or self._latest[1] != round:
            self._latest = x, round, np.asarray(self._workload.expected(x, round, self._seed))
        return self._latest[2]


def drift(x: Any, baseline: Any) -> float | None:
    """Return the relative distance between two models. Of a tuple, the model is the first item."""
    try:
        own, base = (np.asarray(m[0] if isinstance(m, tuple) else m, float) for m in (x, baseline))
        distance = float(np.linalg.norm(own - base) / (np.linalg.norm(base) or 1))
    except (TypeError, ValueError):
        return None
    return distance if np.isfinite(distance) else None
