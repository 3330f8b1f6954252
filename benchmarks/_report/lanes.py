"""A lane for each worker: in chosen rounds, and over a stretch of rounds back to back."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from matplotlib.ticker import MaxNLocator

from linsep.benchmarks._experiment.folder import AttemptRow, RoundRow, RunFolder, SpanRow
from linsep.benchmarks._experiment.tables import Key
from linsep.benchmarks._report.summary import CellSummary, Rounds, times

_PITCHES = (16, 14), (64, 7), (160, 4)
_CALLS = {"own": "compute", "helping": "helping"}
_ROUNDING = 1e-9
"""A step this short cannot be seen, and must not put its kind into the legend."""
_MOST_ROUNDS_IN_STRETCH = 40
_MOST_ATTEMPTS_IN_STRETCH = 1200


class Segment(NamedTuple):
    kind: str
    start: float
    end: float
    wasted: bool = False
    """Whether nothing of it went into the result."""


class Lane(NamedTuple):
    attempt: AttemptRow
    segments: list[Segment]


class Panel(NamedTuple):
    row: RoundRow
    lanes: list[Lane]
    decoding: float
    """When the last reply that was used came in."""

    @property
    def pitch(self) -> int:
        return pitch(len(self.lanes))


class Pair(NamedTuple):
    """One round of the compared schemes, on one time axis from 0 to `span`."""

    why: str
    round: int
    span: float
    panels: list[Panel]


class Stretch(NamedTuple):
    """The first `span` seconds of one block, and the rounds that each scheme began in them."""

    block: int
    span: float
    rounds: dict[str, list[RoundRow]]


class Lanes:
    """The lanes of some cells. Only the attempts and spans that they show are read."""

    def __init__(self, folder: RunFolder, cells: Sequence[CellSummary], rounds: Rounds) -> None:
        self._rounds = rounds
        self.stretches = {cell.cell: _stretch(cell, rounds) for cell in cells}
        wanted = {
            (cell.cell, label, number)
            for cell in cells
            for number in _choose(cell, rounds)
            for label in _compared(cell)
        }
        for stretch in filter(None, self.stretches.values()):
            wanted.update(row[:3] for rows in stretch.rounds.values() for row in rows)
        self._attempts: dict[Key, list[AttemptRow]] = defaultdict(list)
        self._spans: dict[Key, list[SpanRow]] = defaultdict(list)
        for attempt in folder.attempts(wanted):
            self._attempts[attempt[:3]].append(attempt)
        for span in folder.spans(wanted):
            self._spans[span[:3]].append(span)

    def pairs(self, cell: CellSummary) -> Iterator[Pair]:
        for number, why in _choose(cell, self._rounds).items():
            rows = (row for label in _compared(cell) for row in self._rounds[cell.cell, label])
            panels = [self.panel(row) for row in rows if row.round == number]
            span = max((panel.row.seconds for panel in panels if panel.lanes), default=0)
            yield Pair(why, number, span or 1.0, panels)

    def panel(self, row: RoundRow) -> Panel:
        attempts, spans = self._attempts[row[:3]], defaultdict(list)
        for span in self._spans[row[:3]]:
            spans[span.worker].append(span)
        moment = max((each.replied or 0 for each in attempts if each.state == "used"), default=0)
        lanes = []
        parts: dict[int, list[AttemptRow]] = defaultdict(list)
        for attempt in attempts:
            parts[attempt.worker if row.reacted else len(parts)].append(attempt)
        for own in parts.values():
            held = spans[own[0].worker]
            steps = _calls(own, held, moment) if row.reacted else _steps(own[0], moment)
            steps = [step for step in steps if step.end - step.start > _ROUNDING]
            lanes.append(Lane(own[0], [*steps, *_faults(held, row.seconds)]))
        return Panel(row, lanes, moment)

    def kinds(self, cell: CellSummary) -> set[str]:
        """Return the kinds of segment that a cell's lanes have."""
        panels = [panel for pair in self.pairs(cell) for panel in pair.panels]
        if stretch := self.stretches[cell.cell]:
            panels += (self.panel(row) for rows in stretch.rounds.values() for row in rows)
        return {part.kind for panel in panels for lane in panel.lanes for part in lane.segments}


def pitch(lanes: int) -> int:
    """Return the height of a lane, in pixels. Many workers get thin ones."""
    return next((pitch for most, pitch in _PITCHES if lanes <= most), 2)


def ticks(span: float, count: int = 5) -> list[float]:
    return [float(tick) for tick in MaxNLocator(count).tick_values(0, span) if tick <= span]


def _compared(cell: CellSummary) -> list[str]:
    """The baseline, the featured scheme and the fastest fixed code."""
    labels = cell.baseline, cell.featured, cell.fixed_code
    return list(dict.fromkeys(filter(None, labels)))


def _choose(cell: CellSummary, rounds: Rounds) -> dict[int, str]:
    """Pick rounds by rule, so that the picture cannot flatter. Return each with its reason."""
    labels = _compared(cell)[:2]
    if not labels:
        return {}
    base, own = (times(rounds[cell.cell, label]) for label in (labels[0], labels[-1]))
    ranked = sorted(base.keys() & own.keys(), key=lambda n: (base[n], own[n]))
    if not ranked:
        return {}
    chosen = {ranked[(len(ranked) - 1) // 2]: f"the median round of {labels[0]}"}
    if cell.faults:  # They go by the clock, so rounds of one number have nothing in common.
        return chosen
    chosen.setdefault(ranked[-1], f"the worst round of {labels[0]}")
    finished = [n for n in ranked if 0 < base[n] < math.inf]
    if finished and len(labels) > 1:
        worst = max(finished, key=lambda n: own[n] / base[n])
        chosen.setdefault(worst, f"where {labels[-1]} did worst against {labels[0]}")
    return chosen


def _stretch(cell: CellSummary, rounds: Rounds) -> Stretch | None:
    """Take the block in which the baseline began fewest rounds while the fastest ran its first."""
    blocks: dict[int, dict[str, list[RoundRow]]] = defaultdict(lambda: defaultdict(list))
    labels = _compared(cell)
    for row in (row for label in labels for row in rounds[cell.cell, label]):
        if row.block is not None:
            blocks[row.block][row.scheme].append(row)
    most = min(max(_MOST_ATTEMPTS_IN_STRETCH // cell.workers, 3), _MOST_ROUNDS_IN_STRETCH)
    found = []
    for number, block in blocks.items():
        span = min(rows[:most][-1].began + rows[:most][-1].seconds for rows in block.values())
        if len(block) == len(labels) and span > 0:
            shown = {label: [row for row in block[label] if row.began < span] for label in labels}
            found.append(Stretch(number, span, shown))
    return min(found, key=lambda each: len(each.rounds[labels[0]]) / each.span, default=None)


def _steps(attempt: AttemptRow, decoded: float) -> Iterable[Segment]:
    """Lay the known times end to end. What is left until the reply was measured."""
    if attempt.state == "dead":
        return []
    compute = "compute" if attempt.task == attempt.worker else "helping"
    waits = [*_waits(attempt), (compute, attempt.injected_compute)]
    links = attempt.injected_send + attempt.injected_queue
    if attempt.replied is None:
        return _end_to_end(attempt, [*waits, ("send", links), ("real", math.inf)], decoded)
    real = attempt.replied - attempt.started - sum(wait for _, wait in waits) - links
    lengths = [*waits, ("real", real), ("send", links)]
    return _end_to_end(attempt, lengths, min(attempt.replied, decoded))


def _calls(attempts: list[AttemptRow], spans: list[SpanRow], decoded: float) -> Iterator[Segment]:
    """Where calls were recorded, one lane shows all that a worker did."""
    calls, own = [span for span in spans if span.kind in _CALLS], attempts[0]
    if own.state != "dead":
        first = min((call.start for call in calls), default=decoded)
        yield from _end_to_end(own._replace(started=0.0), _waits(own), first)
    for each in attempts:
        if each.replied is not None and (links := each.injected_send + each.injected_queue):
            yield Segment("send", max(each.replied - links, 0), min(each.replied, decoded))
    for call in calls:
        end = decoded if call.end is None else min(call.end, decoded)
        yield Segment(_CALLS[call.kind], min(call.start, end), end, wasted=not call.used)


def _waits(attempt: AttemptRow) -> list[tuple[str, float]]:
    return [("carried", attempt.carried), ("delay", attempt.injected_delay)]


def _end_to_end(
    attempt: AttemptRow, lengths: list[tuple[str, float]], end: float
) -> Iterator[Segment]:
    start = attempt.started
    for kind, length in lengths:
        if (stop := min(start + length, end)) > start:
            yield Segment(kind, start, stop, attempt.state != "used" and kind != "carried")
            start = stop


def _faults(spans: list[SpanRow], seconds: float) -> Iterator[Segment]:
    for span in spans:
        if span.kind not in _CALLS and span.end is not None and span.start <= seconds:
            yield Segment(span.kind, max(span.start, 0), min(span.end, seconds))
