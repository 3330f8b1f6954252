"""A row of the speed table, and the fair way to time its two sides."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

HEADER = "| what | baseline | ours | baseline's | ratio | at most |\n" + "| --- " * 6 + "|"


@dataclass(frozen=True)
class Row:
    """Our figure beside its baseline's. The target is the highest ratio that we accept."""

    what: str
    baseline: str
    ours: float
    base: float
    target: float | None = None
    unit: Literal["s", "B"] = "s"
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.ours / self.base

    @property
    def met(self) -> bool:
        return self.target is None or self.ratio <= self.target

    def markdown(self) -> str:
        what = f"{self.what} ({self.note})" if self.note else self.what
        amounts = (_amount(value, self.unit) for value in (self.ours, self.base))
        verdict = (_times(self.target) if self.target else "") + (
            "" if self.met else ", **missed**"
        )
        return f"| {' | '.join((what, self.baseline, *amounts, _times(self.ratio), verdict))} |"


def _amount(value: float, unit: str) -> str:
    if unit == "B":
        return f"{value / 1e6:,.1f} MB"
    return f"{value:.3g} s" if value >= 0.9995 else f"{value * 1e3:.3g} ms"


def _times(ratio: float) -> str:
    return f"{ratio:.2f}×" if ratio >= 0.1 else f"1/{1 / ratio:,.0f}"


def alternate(
    *sides: Callable[[], object],
    repeats: int,
    average: Callable[[list[float]], float] = statistics.median,
) -> list[float]:
    """Return each side's seconds. They take turns, so that noise hits them alike."""
    samples: list[list[float]] = [[] for _ in sides]
    for _ in range(1 + repeats):
        for side, seconds in zip(sides, samples, strict=True):
            start = time.perf_counter()
            side()
            seconds.append(time.perf_counter() - start)
    return [average(seconds[1:]) for seconds in samples]
