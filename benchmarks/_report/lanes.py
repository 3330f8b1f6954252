"""A lane for each worker in chosen rounds, the baseline beside the featured scheme."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from matplotlib.ticker import MaxNLocator

from linsep.benchmarks._experiment.folder import AttemptRow, RoundRow
from linsep.benchmarks._report.summary import CellSummary, Rounds, times

Attempts = Mapping[tuple[int, str, int], Sequence[AttemptRow]]
"""The attempts of each cell, scheme label and round."""

_PITCHES = (16, 14), (64, 7), (160, 4)


class Segment(NamedTuple):
    kind: str
    start: float
    end: float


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
        """The height of a lane, in pixels. Many workers get thin ones."""
        return next((pitch for most, pitch in _PITCHES if len(self.lanes) <= most), 2)


class Pair(NamedTuple):
    """One round of both schemes, on one time axis from 0 to `span`."""

    why: str
    round: int
    span: float
    ticks: list[float]
    panels: list[Panel]


def compared(cell: CellSummary) -> list[str]:
    return [label for label in (cell.baseline, cell.featured) if label is not None]


def choose(cell: CellSummary, rounds: Rounds) -> dict[int, str]:
    """Pick rounds by rule, so that the picture cannot flatter. Return each with its reason."""
    labels = compared(cell)
    if not labels:
        return {}
    base, own = (times(rounds[cell.cell, label]) for label in (labels[0], labels[-1]))
    ranked = sorted(base.keys() & own.keys(), key=lambda n: (base[n], own[n]))
    if not ranked:
        return {}
    chosen = {ranked[(len(ranked) - 1) // 2]: f"the median round of {labels[0]}"}
    chosen.setdefault(ranked[-1], f"the worst round of {labels[0]}")
    finished = [n for n in ranked if math.isfinite(base[n])]
    if finished and len(labels) > 1:
        worst = max(finished, key=lambda n: own[n] / base[n])
        chosen.setdefault(worst, f"where {labels[-1]} did worst against {labels[0]}")
    return chosen


def pairs(cell: CellSummary, rounds: Rounds, attempts: Attempts) -> Iterator[Pair]:
    for number, why in choose(cell, rounds).items():
        panels = []
        for label in compared(cell):
            row = next(row for row in rounds[cell.cell, label] if row.round == number)
            own = attempts.get((cell.cell, label, number), ())
            moment = max((each.replied or 0 for each in own if each.state == "used"), default=0)
            panels.append(Panel(row, [_lane(attempt, moment) for attempt in own], moment))
        span = max((panel.row.seconds for panel in panels if panel.lanes), default=1.0)
        ticks = [float(tick) for tick in MaxNLocator(5).tick_values(0, span) if tick <= span]
        yield Pair(why, number, span, ticks, panels)


def _lane(attempt: AttemptRow, decoded: float) -> Lane:
    """Lay the injected times end to end. What is left until the reply was measured."""
    if attempt.state == "dead":
        return Lane(attempt, [])
    waits = [("delay", attempt.injected_delay), ("compute", attempt.injected_compute)]
    links = attempt.injected_send + attempt.injected_queue
    if attempt.replied is None:
        end, lengths = decoded, [*waits, ("send", links), ("real", math.inf)]
    else:
        real = attempt.replied - attempt.started - sum(wait for _, wait in waits) - links
        end, lengths = min(attempt.replied, decoded), [*waits, ("real", real), ("send", links)]
    segments, start = [], attempt.started
    for kind, length in lengths:
        if (stop := min(start + length, end)) > start:
            segments.append(Segment(kind, start, stop))
            start = stop
    return Lane(attempt, segments)
