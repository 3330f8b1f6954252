"""Times that really happened, and how a trace gives them."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from linsep.benchmarks._waiting import Pace
from linsep.coding._errors import InputError
from linsep.coding._sizes import MAX_DATASETS

if TYPE_CHECKING:
    from linsep._files.trace import Trace


@dataclass(frozen=True)
class Recording:
    """The pace of some workers in some rounds, and what is known of the job that they ran."""

    pace: Pace
    notes: tuple[str, ...]
    """How it was read, for the user."""
    datasets: int | None = None
    """None if unknown. `pace.per_dataset` is then the time for a worker's whole uncoded share."""
    demands: int = 1
    message_bytes: int | None = None
    master_rate: float | str | None = None
    lasting: bool = False
    faults: str | None = None
    """A model of the stalls, throttles and kills that it met. `pace` leaves them out."""
    overhead: float = 0.0
    """What a round took besides the wait for replies: decoding, and the caller's messages."""
    weights: tuple[float, ...] = ()
    """Each dataset's time over the mean one's, which `pace` gives; none if all are alike."""
    doubts: tuple[str, ...] = ()
    """What it cannot tell, though the advice depends on it."""

    @property
    def rounds(self) -> int:
        return len(self.pace.delay)

    @property
    def workers(self) -> int:
        return len(self.pace.delay[0])


def from_trace(path: Path, meaning: str | None = None) -> Recording:
    """Read a trace whose seconds mean "compute" or "delay".

    By default a pool's own says which is which, a run's is of delays, and any other of compute.
    """
    from linsep._files.trace import read_whole_trace
    from linsep.benchmarks._experiment.folder import MANIFEST

    path = path / "trace.csv" if path.is_dir() else path
    trace = read_whole_trace(path)
    seconds = trace.completed()
    nothing = np.zeros_like(seconds)
    of_a_run = path.name.startswith("trace") and (path.parent / MANIFEST).is_file()
    notes = []
    if bounds := int(trace.at_least.sum()):
        notes.append(
            f'{bounds:,} of the trace\'s {seconds.size:,} times are known only as "at least". '
            "The worker's usual time stood in where that is longer; they may be understated."
        )
    if trace.job_datasets and meaning is None:
        return _measured(trace, notes)
    if of_a_run:
        if not seconds.any():
            raise InputError(
                f"{path} holds no delays, since none were injected; "
                f"--run {path.parent} reads that run's emulated and measured times"
            )
        notes.append("A run's trace has only its injected delays; --run reads its other times too.")
    if (meaning or ("delay" if of_a_run else "compute")) == "delay":
        pace = Pace(seconds, nothing, nothing)
        reading = "delays, which redundancy leaves as they are"
    else:
        crashed = np.isinf(seconds)
        pace = Pace(np.where(crashed, np.inf, 0.0), np.where(crashed, 0.0, seconds), nothing)
        reading = "each worker's compute time for its uncoded share, which redundancy multiplies"
    notes.append(f"The trace's seconds were read as {reading} (see --trace-is).")
    return Recording(pace, tuple(notes), demands=trace.job_demands or 1)


def _measured(trace: "Trace", notes: list[str]) -> Recording:
    """Read a trace that a pool has saved."""
    notes = [*notes, "The pool's measured times were split into delays and time per dataset."]
    if not trace.job_demands:
        notes.append("The trace does not give the job's demands; without --demands, K_c is 1.")
    known = {k: weight for k, weight in trace.dataset_weights.items() if not math.isnan(weight)}
    mean = 1 + (sum(known.values()) - len(known)) / trace.job_datasets
    doubts, weights = [], []
    if known:
        weights = [known.get(k, 1.0) / mean for k in range(min(trace.job_datasets, MAX_DATASETS))]
    if undecided := sorted(trace.dataset_weights.keys() - known):
        doubts.append(
            f"The trace cannot tell whether {_some('dataset', undecided)} took long because of "
            "the data or the machine. The machine is assumed, and for heavy data the gains cannot "
            "be predicted; record the default scheme with fewer responders than workers to tell."
        )
    unheard = trace.at_least.all(axis=0) & ~trace.datasets.any(axis=0)
    if silent := np.flatnonzero(unheard).tolist():
        doubts.append(
            f"No dataset was finished by {_some('worker', silent)}, so uncoded and other choices "
            "that wait for the slowest may take far longer than shown."
        )
    delay, per_dataset = trace.split()
    return Recording(
        Pace(delay, per_dataset * mean, np.zeros_like(delay)),
        tuple(notes),
        trace.job_datasets,
        trace.job_demands or 1,
        lasting=True,
        overhead=trace.overhead,
        weights=tuple(weights),
        doubts=tuple(doubts),
    )


def _some(noun: str, numbers: list[int]) -> str:
    others = len(numbers) - 1
    return f"{noun} {numbers[0]}" + (f" and {others:,} more" if others else "")
