"""The plots of one cell: the tail of its round times, and its loss."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from linsep.benchmarks._report import drawing
from linsep.benchmarks._report.drawing import Plot, Row, column, grouped, legend_name
from linsep.benchmarks._report.summary import OURS, CellSummary, Rounds, times

_BASELINE = "#3b4252"
_COLOURS = ("#d55e00", "#cc79a7", "#e69f00", "#009e73", "#56b4e9", "#8a6fd1", "#8c6d31", "#7f8c2b")
_OURS = "#0b62c4"
_MOST_POINTS = 400


def colours(cells: Sequence[CellSummary]) -> dict[str, str]:
    """Give each label one colour for the whole report."""
    kinds = {scheme.label: scheme.scheme for cell in cells for scheme in cell.schemes}
    chosen = {}
    for names, colour in ((("uncoded",), _BASELINE), (OURS, _OURS)):
        if labels := [label for label, kind in kinds.items() if kind in names]:
            chosen[labels[-1]] = colour
    rest = [label for label in kinds if label not in chosen]
    chosen |= {label: _COLOURS[n % len(_COLOURS)] for n, label in enumerate(rest)}
    return {label: chosen[label] for label in kinds}


def tail(cell: CellSummary, rounds: Rounds, palette: dict[str, str]) -> Plot:
    """Time against percentile, with the tail stretched. A line stops where rounds failed."""
    rows: list[Row] = []
    for scheme in cell.schemes:
        ranked = sorted(times(rounds[cell.cell, scheme.label]).values())
        for slower in _thinned(len(ranked))[::-1].tolist():
            rows.append(
                {
                    "scheme": scheme.label,
                    "exact": scheme.exact,
                    "rounds": len(ranked),
                    "slower_rounds": slower,
                    "percentile": 100 * (1 - slower / len(ranked)),
                    "ms": ranked[-1 - slower] * 1e3,
                }
            )

    def draw(axes: Axes) -> None:
        ends = []
        for label, own in grouped(rows).items():
            # A time stands at its nearest-rank percentile, as in the table; the maximum last.
            stretched = own[0]["rounds"] / np.maximum(column(own, "slower_rounds"), 0.5)
            look = "-" if own[0]["exact"] else ":"
            colour, name = palette[label], legend_name(own[0])
            axes.plot(stretched, column(own, "ms"), look, color=colour, label=name)
            if 0 < (good := int(np.isfinite(column(own, "ms")).sum())) < len(own):
                ends.append((stretched[good - 1], own[good - 1]["ms"]))
        drawing.uncover(axes.lines)
        drawing.cross(axes, ends, "the other rounds failed")
        most = 2 * max(column(rows, "rounds"), default=1)
        axes.set(xlabel="percentile of rounds", ylabel="round time (ms)", xscale="log")
        marks: dict[float, str] = {2: "p50", 4: "p75", 10: "p90", 100: "p99", 1000: "p99.9"}
        marks = {at: name for at, name in marks.items() if at * 1.4 < most} | {most: "max"}
        axes.set_xticks(list(marks), list(marks.values()))
        axes.set_xticks([], minor=True)
        axes.set_xlim(left=1)
        drawing.scale(axes)

    return Plot(f"tail-{cell.cell}", "Round time against percentile", rows, draw, (), cell.sweep)


def loss(cell: CellSummary, rounds: Rounds, palette: dict[str, str]) -> Plot:
    """Loss against the time spent in rounds, failed ones included."""
    rows: list[Row] = []
    for scheme in cell.schemes:
        ran = rounds[cell.cell, scheme.label]
        clock = np.cumsum([row.seconds for row in ran]).tolist()
        known = np.flatnonzero(np.isfinite(np.array([row.loss for row in ran], dtype=float)))
        for n in known[_thinned(known.size)]:
            point = {"round": ran[n].round, "seconds": clock[n], "loss": ran[n].loss}
            rows.append({"scheme": scheme.label, "exact": scheme.exact, **point})

    def draw(axes: Axes) -> None:
        for label, own in grouped(rows).items():
            line = column(own, "seconds"), column(own, "loss"), "o-" if own[0]["exact"] else "o:"
            axes.plot(*line, color=palette[label], markevery=[-1], label=legend_name(own[0]))
        axes.set(xlabel="time in rounds (s)", ylabel="loss", xscale="log")
        drawing.plain_marks(axes.xaxis, *axes.dataLim.intervalx)
        drawing.scale(axes, from_zero=False)

    return Plot(f"loss-{cell.cell}", "Training loss against time", rows, draw, (), cell.sweep)


def _thinned(count: int) -> NDArray[np.int64]:
    """Return indices from 0 to `count` - 1: all of a few, or else evenly on a logarithmic axis."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    return np.unique(np.geomspace(1, count, _MOST_POINTS).round().astype(np.int64) - 1)
