"""A pool's turns as a trace file."""

from collections.abc import Sequence
from itertools import pairwise
from os import PathLike
from statistics import median

from linsep._files.trace import write_trace
from linsep.coding._errors import InputError
from linsep.runtime._diagnosis.history import Turn
from linsep.runtime._records import Record


def save_trace(
    path: str | PathLike[str],
    rounds: Sequence[Sequence[Turn]],
    datasets: int,
    records: Sequence[Record],
) -> None:
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must name a file; got {path!r}")
    if not rounds:
        raise InputError(f"a trace needs at least one round; run some before saving {path}")
    numbers: Sequence[int] = [turns[0].round for turns in rounds]
    if any(earlier >= later for earlier, later in pairwise(numbers)):
        numbers = range(len(rounds))  # A trace is replayed in the order of its numbers.
    rows = (
        (
            number,
            turn.worker,
            turn.seconds,
            turn.at_least,
            len(turn.calls),
            turn.computing,
            max((seconds for _, seconds in turn.calls), default=0.0),
            datasets,
        )
        for number, turns in zip(numbers, rounds, strict=True)
        for turn in turns
    )
    overheads = [max(0.0, record.seconds - record.waiting) for record in records]
    write_trace(path, rows, median(overheads or [0.0]))
