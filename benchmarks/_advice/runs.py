"""Recovers how slow the workers were from the attempts in a folder of `linsep bench`."""

import itertools
import math
from collections.abc import Container, Iterable
from pathlib import Path

import numpy as np

from linsep.benchmarks._advice.recordings import Recording
from linsep.benchmarks._experiment.folder import AttemptRow, CellInfo, RoundRow, RunFolder
from linsep.benchmarks._report.text import printable, settings
from linsep.benchmarks._waiting import Pace
from linsep.coding._errors import InputError
from linsep.runtime._injection.stragglers import Times

_CELLS_NAMED = 8


def from_run(path: Path, cell: int | None = None) -> Recording:
    """Read one cell of a run. Each round comes from the scheme that heard most workers in it."""
    folder = RunFolder(path)
    cell = _pick(folder.manifest.cells, cell)
    info = folder.manifest.cells[cell]
    own = (row for row in folder.attempts() if row.cell == cell and row.worker == row.task)
    struck = _struck(folder, cell)
    # A scheme that decides round by round gives a worker no one task to take apart.
    finished = [row for row in folder.rounds() if row.cell == cell and row.status == "ok"]
    reacting = {row.scheme for row in finished if row.reacted}
    rounds = _fullest((row for row in own if row.scheme not in reacting), info, struck)
    if not rounds:
        raise InputError(
            f"--run must hold a finished round of uncoded or a fixed code; "
            f"{path} has none in cell {cell}"
        )
    pace, unheard = _take_apart(np.array(rounds))

    notes = ["The run's measured time for the real network counts as a fixed delay."]
    if info.simulated:
        notes = ["The run was simulated, so its times have no overhead but the one that was set."]
    if unheard:
        notes.append(
            f"{unheard:,} of the run's attempts were never waited for, so their real slowness may "
            "be understated; a run that includes uncoded records every worker."
        )
    if len(rounds) < info.rounds:
        notes.append(f"Only {len(rounds):,} of the run's {info.rounds:,} rounds finished.")
    master_rate = info.emulation.get("master_rate")
    sizes = info.datasets, info.demands, info.message_bytes
    overhead = _overhead(folder, finished)
    return Recording(pace, tuple(notes), *sizes, master_rate, info.lasting, info.faults, overhead)


def _overhead(folder: RunFolder, rounds: list[RoundRow]) -> float:
    """Return what these rounds usually took besides the wait for their last reply."""
    seconds = {row[:3]: row.seconds for row in rounds}
    rest = dict(seconds)
    for row in folder.attempts(seconds):
        if row.state == "used" and row.replied is not None:
            rest[row[:3]] = min(rest[row[:3]], seconds[row[:3]] - row.replied)
    return max(0.0, float(np.median(list(rest.values()) or [0.0])))


def _struck(folder: RunFolder, cell: int) -> set[tuple[object, ...]]:
    """A killed worker counts as struck until the end of the round in which it next replies."""
    faults = [span for span in folder.spans() if span.cell == cell and not span.datasets]
    struck: set[tuple[object, ...]] = {span[1:4] for span in faults}
    kills, down = {span[1:4] for span in faults if span.kind == "kill"}, set()
    for row in folder.attempts() if kills else ():
        if row.cell == cell and (row[1:4] in kills or (row.scheme, row.worker) in down):
            struck.add(row[1:4])
            down.add((row.scheme, row.worker))
            if _heard(row) and row[1:4] not in kills:
                down.remove((row.scheme, row.worker))
    return struck


def _pick(cells: list[CellInfo], cell: int | None) -> int:
    if cell is None and len(cells) == 1:
        return 0
    if cell is None or not 0 <= cell < len(cells):
        points = [settings(info.sweep) or "the only one" for info in cells[:_CELLS_NAMED]]
        named = printable("; ".join(f"{n}: {point}" for n, point in enumerate(points)))
        raise InputError(
            f"--cell must pick a point of the run's sweep, 0 to {len(cells) - 1} ({named}); "
            f"got {'none' if cell is None else cell}"
        )
    return cell


def _fullest(
    attempts: Iterable[AttemptRow], info: CellInfo, struck: Container[tuple[object, ...]]
) -> list[Times]:
    """Return, for each round in order, `_numbers` of every worker under one of the schemes.

    `struck` has the scheme, round and worker of each attempt that met a fault.
    """
    best: dict[int, tuple[int, Times]] = {}
    replies: dict[tuple[str, int], float] = {}
    schemes: dict[int, str] = {}
    for (scheme, number), group in itertools.groupby(attempts, lambda row: (row.scheme, row.round)):
        rows = sorted(group, key=lambda row: row.worker)
        heard = [row for row in rows if _heard(row)]
        replies |= {(scheme, row.worker): row.bytes / max(1, info.message_bytes) for row in heard}
        if len(rows) == info.workers and (number not in best or len(heard) > best[number][0]):
            numbers = [_numbers(row, row[1:4] in struck) for row in rows]
            best[number] = len(heard), np.array(numbers)
            schemes[number] = scheme
    # A late attempt has no size, but the same task has the same one in other rounds.
    sizes = {
        scheme: [replies.get((scheme, worker), math.nan) for worker in range(info.workers)]
        for scheme in set(schemes.values())
    }
    return [np.column_stack([best[number][1], sizes[schemes[number]]]) for number in sorted(best)]


def _heard(row: AttemptRow) -> bool:
    return row.state in ("used", "unused") and row.replied is not None


def _numbers(row: AttemptRow, struck: bool) -> tuple[float, ...]:
    """NaN stands for what was not measured, or only together with a fault."""
    arrival = working = math.nan
    if row.replied is not None and _heard(row) and not struck:
        arrival, working = row.replied - row.injected_queue, row.computing + row.encoding
    delay = math.inf if row.state in ("dead", "failed") and not struck else row.injected_delay
    injected = delay, row.injected_compute, row.injected_send
    return row.datasets, *injected, working, arrival, math.inf if struck else row.carried


def _take_apart(numbers: Times) -> tuple[Pace, int]:
    """Split each attempt into time that grows with datasets, with bytes, and with neither.

    Also return how many attempts were still under way when their round ended.
    """
    held, delay, compute, send, working, arrival, carried, sent = np.moveaxis(numbers, -1, 0)
    unheard = np.isnan(arrival)
    working = _fill(_per(working, held))
    explained = carried + delay + compute + send + working * held
    # Of a late worker it is known only that it took longer than all who were heard.
    at_least = np.where(unheard, np.fmax.reduce(arrival, axis=1, keepdims=True) - explained, 0.0)
    overhead = np.fmax(_fill(arrival - explained), np.fmax(at_least, 0.0))
    pace = Pace(
        delay + overhead,
        working + _fill(_per(compute, held)),
        _fill(_per(send, _fill(sent, default=1.0))),
    )
    return pace, int(np.count_nonzero(unheard & np.isfinite(explained)))


def _per(seconds: Times, amount: Times) -> Times:
    """A worker that was given nothing to do says nothing about its speed."""
    return seconds / np.where(amount > 0, amount, np.nan)


def _fill(values: Times, default: float = 0.0) -> Times:
    """Put the median of the known values in place of each NaN."""
    known = ~np.isnan(values)
    return np.where(known, values, np.median(values[known]) if known.any() else default)
