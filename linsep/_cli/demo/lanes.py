"""A lane for each worker, drawn from the records. A mark shows one moment."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field

from rich.text import Text

import linsep

LABEL_WIDTH = 11
_MARKS, _GAP = 20, 2
_Mark = tuple[str, str]
_WORKING, _HELPING, _IDLE = ("·", "dim"), ("+", "bold cyan"), (" ", "")
_WAITED_FOR, _NOT_NEEDED = ("■", "red"), ("○", "green")


@dataclass
class Run:
    """One training, whose rounds are drawn as they finish."""

    name: str
    pool: linsep.Pool
    rounds: list[tuple[float, linsep.Record]] = field(default_factory=list)
    """Each with its start, in seconds from that of the first."""


def draw_lanes(runs: Sequence[Run], seconds: float) -> list[Text]:
    """Draw the first `seconds` of the runs side by side."""
    workers = runs[0].pool.code.workers
    head = Text(" " * LABEL_WIDTH)
    lanes = [Text.assemble((f"worker {n}".ljust(LABEL_WIDTH), "dim")) for n in range(workers)]
    for column, run in enumerate(runs, 1):
        head.append(run.name, "bold")
        for mark in range(_MARKS):
            for lane, sign in zip(lanes, _marks(run, (mark + 0.5) * seconds / _MARKS), strict=True):
                lane.append(*sign)
        for line in head, *lanes:
            line.align("left", LABEL_WIDTH + column * (_MARKS + _GAP))
    legend = Text.assemble(
        " " * LABEL_WIDTH,
        *(_WORKING, " working  ", _HELPING, " helping  "),
        *(_WAITED_FOR, " stopped, all wait  ", _NOT_NEEDED, " stopped, not needed"),
    )
    return [head, *lanes, legend, Text()]


def _marks(run: Run, time: float) -> list[_Mark]:
    """Return each worker's mark for one moment; blanks if its round has not finished yet."""
    workers = run.pool.code.workers
    index = bisect_right(run.rounds, time, key=lambda round: round[0])
    if not index:
        return [_IDLE] * workers
    start, record = run.rounds[index - 1]
    time -= start
    if index == len(run.rounds) and time > record.seconds:
        return [_IDLE] * workers
    stalls = [fault for fault in record.faults if fault.start <= time < fault.end]
    all_wait = any(_waited_for(record, stall) for stall in stalls)
    marks = [_IDLE if all_wait else _WORKING] * workers
    for work in record.work:
        if work.helping and work.used:
            marks[work.worker] = _HELPING
    for stall in stalls:
        marks[stall.worker] = _WAITED_FOR if all_wait else _NOT_NEEDED
    return marks


def _waited_for(record: linsep.Record, stall: linsep.Fault) -> bool:
    """Tell whether the round used a reply that the stall delayed, with no help for its worker."""
    attempt = record.attempts[stall.worker]
    used = attempt.state == "used" and (attempt.replied or 0.0) > stall.end
    helped = any(one.task == stall.worker != one.worker for one in record.attempts)
    return used and not helped
