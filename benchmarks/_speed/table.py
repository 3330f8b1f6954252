"""A row of the speed table, and the fair way to time its two sides."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Row:
    """Our figure beside its baseline's. The target is the highest ratio that we accept."""

    what: str
    baseline: str
    ours: float
    base: float
    target: float
    unit: Literal["s", "B"] = "s"
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.ours / self.base

    @property
    def met(self) -> bool:
        return self.ratio <= self.target


def alternate(*sides: Callable[[], object], repeats: int) -> list[float]:
    """Return each side's median seconds. They take turns, so that noise hits them alike."""
    samples: list[list[float]] = [[] for _ in sides]
    for _ in range(1 + repeats):
        for side, seconds in zip(sides, samples, strict=True):
            start = time.perf_counter()
            side()
            seconds.append(time.perf_counter() - start)
    return [statistics.median(seconds[1:]) for seconds in samples]
