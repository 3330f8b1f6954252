"""What `Pool.diagnose` returns, and how it reads."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

_MOST_NAMED = 6
ENOUGH_ROUNDS = 10


class WorkerDiagnosis(NamedTuple):
    """One worker's row of a `Diagnosis`. Times are seconds."""

    worker: int
    """Its number, from 0."""
    node: str | None
    """The address of its Ray node."""
    late_rounds: int
    """Rounds in which it took clearly longer than a typical worker would have on the same data,
    or which it missed altogether."""
    late_by: float
    """The median of its extra time in those rounds. Missed rounds count with their cause."""
    worst: float
    """The most extra time in one round, or in one spell of silence."""
    pattern: Literal["steady", "bursts"] | None
    """steady: late in most rounds. bursts: held up now and then."""
    slowdown: float | None
    """Its time over a typical worker's on the same data, where that is clearly above 1."""


@dataclass(frozen=True)
class Diagnosis:
    """Who held up a pool's latest rounds, by measured times alone. `str()` gives a table."""

    rounds: int
    """How many rounds it rests on."""
    workers: tuple[WorkerDiagnosis, ...]
    """A row for each worker."""
    slow_workers: tuple[int, ...]
    """Workers that stand out from the others, steadily or in bursts, whatever their data."""
    heavy_datasets: tuple[int, ...]
    """Datasets that take at least 1.5 times as long as the typical one, on a typical worker."""
    undecided_workers: tuple[int, ...]
    """Workers that are slow or else hold heavy data: no quick worker computed the same."""
    undecided_datasets: tuple[int, ...]
    """The datasets of those workers."""
    dataset_weights: Mapping[int, float]
    """For each heavy or undecided dataset, its time over the typical one's."""

    @property
    def summary(self) -> str:
        """The findings in one line; empty if there are none."""
        return " ".join(self._findings())

    def __str__(self) -> str:
        if not self.rounds:
            return "No round has been measured yet."
        rows = [("worker", "node", "late in", "by", "worst", "pattern", "")]
        rows += map(self._row, self.workers)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                f"{cell:{side}{width}}"
                for cell, side, width in zip(row, "><>>><<", widths, strict=True)
            ).rstrip()
            for row in rows
        ]
        return "\n".join([*lines, "", *(self._findings() or [self._nothing()]), *self._remedy()])

    def _row(self, row: WorkerDiagnosis) -> tuple[str, str, str, str, str, str, str]:
        verdict = "slow, or heavy data" if row.worker in self.undecided_workers else ""
        return (
            str(row.worker),
            row.node or "-",
            f"{row.late_rounds} of {self.rounds}",
            _time(row.late_by) if row.worst else "-",
            _time(row.worst) if row.worst else "-",
            row.pattern or "-",
            "slow" if row.worker in self.slow_workers else verdict,
        )

    def _findings(self) -> list[str]:
        found = [_slow(self.workers[worker]) for worker in self.slow_workers[:_MOST_NAMED]]
        if rest := self.slow_workers[_MOST_NAMED:]:
            found.append(f"Also slow: {_named('worker', rest)}.")
        if heavy := self.heavy_datasets:
            verb = "takes" if len(heavy) == 1 else "take"
            named = _named("Dataset", heavy)
            found.append(f"{named} {verb} {self._weights(heavy)} as long as the typical one.")
        if datasets := self.undecided_datasets:
            found.append(
                f"{_named('Worker', self.undecided_workers)} took {self._weights(datasets)} as "
                f"long as others; whether that is the machine or {_named('dataset', datasets)} "
                "cannot be told, since no quick worker computed the same data."
            )
        return found

    def _nothing(self) -> str:
        if self.rounds < ENOUGH_ROUNDS:
            return f"Nothing stands out so far, but it takes about {ENOUGH_ROUNDS} rounds to tell."
        if any(row.pattern for row in self.workers):
            return "Workers were held up, but none clearly more than the others."
        return "No worker and no dataset stands out."

    def _remedy(self) -> list[str]:
        remedy = (
            "To tell, run some rounds of the default scheme with fewer responders than workers."
        )
        return [remedy] if self.undecided_datasets else []

    def _weights(self, datasets: Iterable[int]) -> str:
        weights = [self.dataset_weights[k] for k in datasets]
        least, most = f"{min(weights):.1f}×", f"{max(weights):.1f}×"
        return most if least == most else f"{least} to {most}"


def _slow(row: WorkerDiagnosis) -> str:
    who = f"Worker {row.worker}" + (f" on {row.node}" if row.node else "")
    if row.slowdown:
        return f"{who} takes {row.slowdown:.1f}× as long as others on the same data."
    if row.pattern == "steady":
        return f"{who} is steadily late, by {_time(row.late_by)} or more."
    return f"{who} is held up in bursts, for up to {_time(row.worst)}."


def _named(noun: str, numbers: tuple[int, ...]) -> str:
    words = [str(number) for number in numbers[:_MOST_NAMED]]
    if len(numbers) > _MOST_NAMED:
        words.append(f"{len(numbers) - _MOST_NAMED} more")
    if len(words) == 1:
        return f"{noun} {words[0]}"
    return f"{noun}s {', '.join(words[:-1])} and {words[-1]}"


def _time(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms" if seconds < 0.9995 else f"{seconds:.1f} s"
