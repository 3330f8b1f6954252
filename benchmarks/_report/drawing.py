"""What all plots share. A plot is rows of data and a way to draw them, for a page or a paper."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

Row = dict[str, Any]

FAULT = "#d92d20"
_RIM = 1.8
"""In points."""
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


@dataclass(frozen=True)
class Plot:
    name: str
    """The stem of its files."""
    caption: str
    rows: list[Row]
    """All that it shows, as the lines of a table."""
    draw: Callable[[Axes], None]
    """Draws the rows. What it labels goes into a paper's legend."""
    legend: Sequence[str] = ()
    """The schemes in its legend on the page, which is HTML."""
    setting: Mapping[str, Any] = field(default_factory=dict)
    """The values of swept keys that all its rows share."""
    note: str = ""
    has_intervals: bool = False
    height: float = 3.3
    """In inches."""

    def __html__(self) -> Markup:
        """Return inline SVG. Matplotlib escapes the text that it writes, so that is safe."""
        buffer = io.StringIO()
        with self.drawn(9.6) as figure, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # The browser draws the text with its fonts.
            figure.savefig(buffer, format="svg", transparent=True)
        svg = buffer.getvalue()
        # Drop what would leak into the page or repeat in it: styles, metadata and groups' ids.
        unwanted = r'<metadata>.*?</metadata>|<style.*?</style>|(?<=<g) id="[^"]*"'
        return Markup(re.sub(unwanted, "", svg[svg.index("<svg") :], flags=re.DOTALL))

    @contextmanager
    def drawn(self, width: float, style: Mapping[str, Any] | None = None) -> Iterator[Figure]:
        """Yield the figure while our style holds, whatever the user's matplotlibrc says."""
        with (
            matplotlib.rc_context(matplotlib.rcParamsDefault),
            matplotlib.rc_context(_STYLE | dict(style or {})),
        ):
            figure = Figure(figsize=(width, self.height), layout="constrained")
            self.draw(figure.subplots())
            yield figure


def grouped(rows: Iterable[Row], column: str = "scheme") -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def column(rows: Iterable[Row], name: str) -> list[float]:
    """Return a column's numbers, with NaN, which leaves a gap, where there is none."""
    return [float("nan") if row[name] is None else row[name] for row in rows]


def legend_name(row: Row) -> str:
    # The space keeps matplotlib from passing over a label that starts with an underscore.
    return f" {row['scheme']}" + " (not exact)" * (not row["exact"])


def uncover(lines: Iterable[Line2D]) -> None:
    """Widen each line that a later one would hide, so that it shows on both sides of that one."""
    above: list[Line2D] = []
    for line in reversed(list(lines)):
        points = np.asarray(line.get_xydata())
        covers = sum(_coincide(points, np.asarray(other.get_xydata())) for other in above)
        line.set_linewidth(line.get_linewidth() + _RIM * covers)
        line.set_markersize(line.get_markersize() + _RIM * covers)
        above.append(line)


def _coincide(one: NDArray[Any], other: NDArray[Any]) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=0.005, atol=0, equal_nan=True)


def cross(axes: Axes, points: Sequence[tuple[float, float]], meaning: str) -> None:
    if points:
        axes.plot(*np.transpose(points), "x", label=meaning, color=FAULT, markersize=9, zorder=4)


def scale(axes: Axes, *, from_zero: bool = True) -> None:
    """Use a logarithmic scale where the values span more than a factor of ten."""
    low, high = axes.dataLim.intervaly
    if 0 < 10 * low < high:
        axes.set_yscale("log")
        plain_marks(axes.yaxis, low, high)
    elif from_zero:
        axes.set_ylim(0, 1.06 * high if high > 0 else None)


def plain_marks(axis: Axis, low: float, high: float) -> None:
    """Mark a logarithmic axis with ordinary numbers."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())
