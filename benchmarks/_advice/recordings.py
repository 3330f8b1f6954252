"""Times that really happened, and how a trace gives them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linsep.benchmarks._waiting import Pace
from linsep.coding._errors import InputError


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
        notes.append("The pool's measured times were split into delays and time per dataset.")
        pace = Pace(*trace.split(), nothing)
        return Recording(
            pace, tuple(notes), trace.job_datasets, lasting=True, overhead=trace.overhead
        )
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
    return Recording(pace, tuple(notes))
