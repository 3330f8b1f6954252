"""Line plots as inline SVG. Their legends are HTML, so scheme labels never reach matplotlib."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from linsep.benchmarks._report.summary import OURS, CellSummary, Rounds, times
from linsep.benchmarks._report.text import printable

_BASELINE = "#3b4252"
_COLOURS = ("#d55e00", "#cc79a7", "#e69f00", "#009e73", "#56b4e9", "#8a6fd1", "#8c6d31", "#7f8c2b")
_OURS = "#0b62c4"
_MOST_POINTS = 400
_MOST_BAR_GROUPS = 3
_MOST_NAMED_KEYS = 3
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "linsep",
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#aab1bd",
    "axes.labelcolor": "#596273",
    "axes.grid": True,
    "grid.color": "#e9ecf1",
    "xtick.color": "#596273",
    "ytick.color": "#596273",
    "lines.linewidth": 1.7,
}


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


def tail(cell: CellSummary, rounds: Rounds, palette: dict[str, str]) -> Markup:
    """Time against percentile, with the tail stretched. A line stops where rounds failed."""
    with _axes("percentile of rounds", "round time (ms)") as axes:
        most = 2
        for scheme in cell.schemes:
            ranked = np.sort(list(times(rounds[cell.cell, scheme.label]).values()))
            if not ranked.size:
                continue
            most = max(most, 2 * ranked.size)
            slower = _thinned(ranked.size)
            style = "-" if scheme.exact else ":"
            # A time stands at its nearest-rank percentile, as in the table; the maximum last.
            line = ranked.size / np.maximum(slower, 0.5), ranked[-1 - slower] * 1e3
            axes.plot(*line, style, color=palette[scheme.label])
        axes.set_xscale("log")
        marks = {2: "p50", 4: "p75", 10: "p90", 100: "p99", 1000: "p99.9"}
        marks = {at: name for at, name in marks.items() if at * 1.4 < most} | {most: "max"}
        axes.set_xticks(list(marks), list(marks.values()))
        axes.set_xticks([], minor=True)
        axes.set_xlim(left=1)
        _scale(axes)
        return _svg(axes)


def loss(cell: CellSummary, rounds: Rounds, palette: dict[str, str]) -> Markup:
    """Loss against the time spent in rounds, failed ones included."""
    with _axes("time in rounds (s)", "loss") as axes:
        for scheme in cell.schemes:
            rows = rounds[cell.cell, scheme.label]
            clock = np.cumsum([row.seconds for row in rows])
            losses = np.array([row.loss for row in rows], dtype=float)
            known = np.flatnonzero(np.isfinite(losses))
            if known.size:
                shown = known[_thinned(known.size)]
                style = "o-" if scheme.exact else "o:"
                colour = palette[scheme.label]
                axes.plot(clock[shown], losses[shown], style, color=colour, markevery=[-1])
        axes.set_xscale("log")
        _plain_marks(axes.xaxis, *axes.dataLim.intervalx)
        _scale(axes, from_zero=False)
        return _svg(axes)


def sweep(cells: Sequence[CellSummary], palette: dict[str, str]) -> Markup:
    """Mean time in each cell: as bars for a few cells, and else as lines."""
    values = [[printable(str(value)) for value in cell.sweep.values()] for cell in cells]
    widest = max(len(value) for point in values for value in point)
    named = len(values[0]) <= _MOST_NAMED_KEYS and (widest + 1) * len(cells) <= 100
    across = printable(", ".join(cells[0].sweep)) if named else "setting"
    with _axes(across, "mean round time (ms)") as axes:
        if len(cells) <= _MOST_BAR_GROUPS:
            _bars(axes, cells, palette)
        else:
            _lines(axes, cells, palette)
        marks = range(0, len(cells), -(-len(cells) // 20))
        axes.set_xticks(marks, ["\n".join(values[n]) if named else str(n) for n in marks])
        return _svg(axes)


def _bars(axes: Axes, cells: Sequence[CellSummary], palette: dict[str, str]) -> None:
    """A scheme that is not exact gets a pale bar."""
    width = min(0.8 / len(palette), 0.12)
    for cell in cells:
        for place, scheme in enumerate(cell.schemes):
            at = cell.cell + (place - (len(cell.schemes) - 1) / 2) * width
            look = palette[scheme.label], 1 if scheme.exact else 0.35
            if scheme.mean:
                bar = axes.bar(at, scheme.mean * 1e3, 0.88 * width, color=look, zorder=2)
                axes.bar_label(bar, [f"{scheme.mean * 1e3:,.0f}"], padding=2, fontsize=8)
    axes.set_xlim(-0.5, len(cells) - 0.5)
    axes.margins(y=0.1)
    axes.grid(False, axis="x")


def _lines(axes: Axes, cells: Sequence[CellSummary], palette: dict[str, str]) -> None:
    """Join the cells that differ only in the last swept key."""
    lines: dict[tuple[str, bool, str], list[tuple[int, float]]] = {}
    for cell in cells:
        for scheme in cell.schemes:
            group = scheme.label, scheme.exact, str(list(cell.sweep.values())[:-1])
            lines.setdefault(group, []).append((cell.cell, (scheme.mean or np.nan) * 1e3))
    for (label, exact, _), points in lines.items():
        style = "o-" if exact else "o:"
        axes.plot(*np.transpose(points), style, markersize=4, color=palette[label])
    _scale(axes)


@contextmanager
def _axes(across: str, up: str) -> Iterator[Axes]:
    with matplotlib.rc_context(matplotlib.rcParamsDefault), matplotlib.rc_context(_STYLE):
        axes = Figure(figsize=(9.6, 3.3), layout="constrained").subplots()
        axes.set(xlabel=across, ylabel=up)
        yield axes


def _scale(axes: Axes, *, from_zero: bool = True) -> None:
    """Use a logarithmic scale where the values span more than a factor of ten."""
    low, high = axes.dataLim.intervaly
    if 0 < 10 * low < high:
        axes.set_yscale("log")
        _plain_marks(axes.yaxis, low, high)
    elif from_zero:
        axes.set_ylim(bottom=0)


def _plain_marks(axis: Axis, low: float, high: float) -> None:
    """Mark a logarithmic axis with ordinary numbers."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())


def _thinned(count: int) -> NDArray[np.int64]:
    """Return indices from 0 to `count` - 1, evenly spaced on a logarithmic axis."""
    return np.unique(np.geomspace(1, count, _MOST_POINTS).round().astype(np.int64) - 1)


def _svg(axes: Axes) -> Markup:
    """Matplotlib escapes the text that it writes, so its output is safe as markup."""
    buffer = io.StringIO()
    assert isinstance(axes.figure, Figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser draws the text with its fonts.
        axes.figure.savefig(buffer, format="svg", transparent=True)
    svg = buffer.getvalue()
    # Drop what would leak into the page or repeat in it: styles, metadata and the ids of groups.
    unwanted = r'<metadata>.*?</metadata>|<style.*?</style>|(?<=<g) id="[^"]*"'
    return Markup(re.sub(unwanted, "", svg[svg.index("<svg") :], flags=re.DOTALL))
