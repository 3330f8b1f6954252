"""Turns the records of rounds, measured or simulated, into the rows of a run folder."""

import math
from collections.abc import Iterator
from typing import Any

from linsep.benchmarks._experiment.folder import RoundRow, SpanRow
from linsep.benchmarks._experiment.tables import Key
from linsep.runtime._records import Attempt, Record


def round_row(key: Key, record: Record, simulated: float) -> RoundRow:
    used = (attempt for attempt in record.attempts if attempt.state == "used")
    begun = sum(len(calls.datasets) for calls in record.work)
    return RoundRow(
        *key,
        "ok",
        record.seconds,
        simulated=simulated if math.isfinite(simulated) else None,
        injected=_injected(max(used, key=lambda attempt: attempt.replied or 0)),
        decoding=record.decoding,
        bytes=record.bytes_received,
        computed=begun or sum(attempt.datasets for attempt in record.attempts),
        finish=record.finish,
    )


def attempt_rows(key: Key, record: Record) -> Iterator[tuple[Any, ...]]:
    """Yield the fields of each `AttemptRow`."""
    carried = dict(record.carried)
    for attempt in record.attempts:
        yield key + attempt + (carried.pop(attempt.worker, 0.0),)  # Its own attempt comes first.


def span_rows(key: Key, record: Record) -> Iterator[SpanRow]:
    for fault in record.faults:
        yield SpanRow(*key, fault.worker, fault.kind, fault.start, fault.end)
    for calls in record.work:
        kind, datasets = "helping" if calls.helping else "own", " ".join(map(str, calls.datasets))
        times = calls.began, calls.finished
        yield SpanRow(*key, calls.worker, kind, *times, datasets, int(calls.used))


def _injected(attempt: Attempt) -> float:
    own = attempt.injected_delay + attempt.injected_compute + attempt.injected_send
    return own + attempt.injected_queue
