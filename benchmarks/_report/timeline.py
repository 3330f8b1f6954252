"""The run in Chrome's trace event format, which Perfetto opens.

Each scheme of each cell is a process, and each worker a thread. Its rounds lie end to end.
"""

import itertools
from collections.abc import Iterator
from typing import Any

from linsep.benchmarks._experiment.folder import AttemptRow, Manifest, RoundRow, RunFolder, SpanRow
from linsep.benchmarks._experiment.tables import Key
from linsep.benchmarks._report.summary import Rounds

MOST_ATTEMPTS = 50_000
"""A longer run shows its first rounds, equally many of each scheme."""

_Event = dict[str, Any]


def rounds_shown(manifest: Manifest) -> int:
    lanes = sum(cell.workers * len(cell.schemes) for cell in manifest.cells)
    return max(MOST_ATTEMPTS // max(lanes, 1), 1)


def timeline(folder: RunFolder, rounds: Rounds) -> _Event:
    manifest = folder.manifest
    events: list[_Event] = []
    placed: dict[Key, tuple[int, float, RoundRow]] = {}
    processes, shown = itertools.count(1), rounds_shown(manifest)
    for index, cell in enumerate(manifest.cells):
        for scheme, process in zip(cell.schemes, processes, strict=False):
            if scheme.skipped:
                continue
            name = f"cell {index}: {scheme.label}" if len(manifest.cells) > 1 else scheme.label
            events += _names(process, name + " (simulated)" * cell.simulated, cell.workers)
            start = 0.0
            for row in rounds[index, scheme.label][:shown]:
                placed[row.cell, row.scheme, row.round] = process, start, row
                name = f"round {row.round}" + ("" if row.status == "ok" else f": {row.status}")
                details = {"injected": row.injected, "decoding": row.decoding, "detail": row.detail}
                events.append(_slice(process, 0, name, start, start + row.seconds, details))
                start += row.seconds
    for attempt in folder.attempts(placed):
        if not placed[attempt[:3]][2].reacted:  # Otherwise its calls say more.
            events.append(_attempt(attempt, *placed[attempt[:3]]))
    events += (_span(span, *placed[span[:3]]) for span in folder.spans(placed))
    return {"traceEvents": events, "displayTimeUnit": "ms"}


def _names(process: int, name: str, workers: int) -> Iterator[_Event]:
    yield {"ph": "M", "name": "process_name", "pid": process, "args": {"name": name}}
    for thread in range(workers + 1):
        title = {"name": f"worker {thread - 1}" if thread else "master"}
        yield {"ph": "M", "name": "thread_name", **_track(process, thread), "args": title}


def _attempt(attempt: AttemptRow, process: int, start: float, row: RoundRow) -> _Event:
    copy = f"copy of task {attempt.task}, " if attempt.task != attempt.worker else ""
    end = row.seconds if attempt.replied is None else min(attempt.replied, row.seconds)
    # JSON has no infinity, which is the delay of an injected crash.
    details = dict(zip(_DETAILS, map(str, attempt[-len(_DETAILS) :]), strict=True))
    times = start + min(attempt.started, end), start + end
    return _slice(process, attempt.worker + 1, copy + attempt.state, *times, details)


def _span(span: SpanRow, process: int, start: float, row: RoundRow) -> _Event:
    """A call is a slice. A fault is a mark where it sets in, since it may overlap any slice."""
    end = row.seconds if span.end is None else min(span.end, row.seconds)
    times = start + min(max(span.start, 0), end), start + end
    if span.datasets:
        name = f"{span.kind}: {span.datasets}"
        return _slice(process, span.worker + 1, name, *times, {"used": bool(span.used)})
    mark = {"ph": "i", "name": span.kind, "ts": round(times[0] * 1e6)}
    return {**mark, **_track(process, span.worker + 1), "args": {"seconds": times[1] - times[0]}}


_DETAILS = AttemptRow._fields[AttemptRow._fields.index("injected_delay") :]


def _slice(
    process: int, thread: int, name: str, start: float, end: float, details: _Event
) -> _Event:
    # Whole microseconds at both ends, so that neighbours never overlap by a rounding error.
    begin, finish = round(start * 1e6), round(end * 1e6)
    span = {"ts": begin, "dur": finish - begin}
    return {"ph": "X", "name": name, **_track(process, thread), **span, "args": details}


def _track(process: int, thread: int) -> _Event:
    """Perfetto takes a thread's number to be unique over all processes."""
    return {"pid": process, "tid": process * 100_000 + thread + 1}
