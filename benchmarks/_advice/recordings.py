"""Times that really happened, from a trace or from a run of `linsep bench`."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from linsep.benchmarks._simulator import Pace
from linsep.coding._errors import InputError
from linsep.runtime._stragglers import Times

if TYPE_CHECKING:
    from linsep.benchmarks._experiment.folder import AttemptRow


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

    @property
    def rounds(self) -> int:
        return len(self.pace.delay)

    @property
    def workers(self) -> int:
        return len(self.pace.delay[0])


def from_trace(path: Path, meaning: str | None = None) -> Recording:
    """Read a trace whose seconds mean "compute" or "delay". Only a run's own defaults to delay."""
    from linsep.benchmarks._experiment.folder import MANIFEST
    from linsep.runtime._files import read_trace

    path = path / "trace.csv" if path.is_dir() else path
    seconds = read_trace(path)
    nothing = np.zeros_like(seconds)
    of_a_run = path.name.startswith("trace") and (path.parent / MANIFEST).is_file()
    if (meaning or ("delay" if of_a_run else "compute")) == "delay":
        pace = Pace(seconds, nothing, nothing)
        reading = "delays, which redundancy leaves as they are"
    else:
        crashed = np.isinf(seconds)
        pace = Pace(np.where(crashed, np.inf, 0.0), np.where(crashed, 0.0, seconds), nothing)
        reading = "each worker's compute time for its uncoded share, which redundancy multiplies"
    return Recording(pace, (f"The trace's seconds were read as {reading} (see --trace-is).",))


def from_run(path: Path, cell: int | None = None) -> Recording:
    """Read one cell of a run. Each round comes from the scheme that heard most workers in it."""
    from linsep.benchmarks._experiment.folder import RunFolder

    folder = RunFolder(path)
    cells = folder.manifest.cells
    if cell is None and len(cells) == 1:
        cell = 0
    if cell is None or not 0 <= cell < len(cells):
        choices = "; ".join(f"{index}: {info.sweep}" for index, info in enumerate(cells[:8]))
        raise InputError(
            f"--cell must pick a point of the run's sweep, 0 to {len(cells) - 1} ({choices}); "
            f"got {'none' if cell is None else cell}"
        )
    info = cells[cell]
    seen: dict[int, dict[str, dict[int, AttemptRow]]] = defaultdict(lambda: defaultdict(dict))
    payloads: dict[tuple[str, int], float] = {}
    for row in folder.attempts():
        if row.cell == cell and row.worker == row.task:
            seen[row.round][row.scheme][row.worker] = row
            if row.bytes and info.message_bytes:
                payloads[row.scheme, row.task] = row.bytes / info.message_bytes
    rounds = []
    for _, schemes in sorted(seen.items()):
        whole = [list(rows.values()) for rows in schemes.values() if len(rows) == info.workers]
        if whole:
            rounds.append(max(whole, key=lambda rows: sum(map(_heard, rows))))
    if not rounds:
        raise InputError(f"--run must hold a finished round; {path} has none in cell {cell}")

    notes = ["The run's injected and measured times were replayed; its real network time counts "
             "as a fixed delay."]  # fmt: skip
    if unheard := sum(row.state == "late" for rows in rounds for row in rows):
        notes.append(
            f"{unheard} of the run's attempts were never waited for, so their real slowness may be "
            "understated; a run that includes uncoded records every worker."
        )
    if len(rounds) < info.rounds:
        notes.append(f"Only {len(rounds)} of the run's {info.rounds} rounds finished.")
    pace, master_rate = _take_apart(rounds, payloads), info.emulation.get("master_rate")
    return Recording(
        pace, tuple(notes), info.datasets, info.demands, info.message_bytes, master_rate
    )


def _heard(row: "AttemptRow") -> bool:
    return row.state in ("used", "unused") and row.replied is not None


def _take_apart(rounds: list[list["AttemptRow"]], payloads: dict[tuple[str, int], float]) -> Pace:
    """Split each attempt into time that grows with datasets, with bytes, and with neither."""

    def column(name: str) -> Times:
        return np.array([[getattr(row, name) for row in rows] for rows in rounds], dtype=float)

    heard = np.array([[_heard(row) for row in rows] for rows in rounds])
    lost = np.array([[row.state in ("dead", "failed") for row in rows] for rows in rounds])
    sent = np.array([[payloads.get((r.scheme, r.task), np.nan) for r in rows] for rows in rounds])
    held = np.where(column("datasets") > 0, column("datasets"), np.nan)
    delay, compute, send = (column(f"injected_{name}") for name in ("delay", "compute", "send"))

    working = _fill(np.where(heard, column("computing") + column("encoding"), np.nan) / held)
    explained = delay + compute + send + working * np.nan_to_num(held)
    arrival = np.where(heard, column("replied") - column("injected_queue"), np.nan)
    # Of a late worker it is known only that it took longer than all who were heard.
    at_least = np.where(heard, 0.0, np.fmax.reduce(arrival, axis=1, keepdims=True) - explained)
    overhead = np.fmax(_fill(arrival - explained), np.fmax(at_least, 0.0))
    return Pace(
        np.where(lost, np.inf, delay + overhead),
        working + _fill(compute / held),
        _fill(send / _fill(sent, default=1.0)),
    )


def _fill(values: Times, default: float = 0.0) -> Times:
    """Put the median of the known values in place of each NaN."""
    known = ~np.isnan(values)
    return np.where(known, values, np.median(values[known]) if known.any() else default)
