"""A report's plots as files for a paper: PDF and SVG, each with its data as CSV."""

import textwrap
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from linsep._files import write_atomically
from linsep.benchmarks._experiment import tables
from linsep.benchmarks._report import lane_plots, plots, sweeps, text
from linsep.benchmarks._report.drawing import Plot
from linsep.benchmarks._report.lanes import Lanes
from linsep.benchmarks._report.report import MOST_DRAWN, Report
from linsep.coding._errors import InputError

_WIDTH = 5.5
"""In inches: the text of a paper in one column."""
_STYLE = {
    "font.size": 9,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.fonttype": "path",
    **dict.fromkeys(["axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"], "black"),
}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def plots_of(report: Report) -> list[Plot]:
    """Return the page's plots, and those of the whole sweep that it has no room for."""
    return [plot for plot in _plots(report) if plot.rows]


def save(plot: Plot, report: Report, folder: Path) -> None:
    """Write NAME.pdf, NAME.svg and NAME.csv. The same run gives the same bytes."""
    origin = _origin(report)
    try:
        (folder / plot.name).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--figures must name a folder; got {folder}: {error.strerror}") from None
    with plot.drawn(_WIDTH, _STYLE) as figure:
        _explain(figure, plot, origin)
        for suffix, metadata in _UNDATED.items():
            with write_atomically(folder / f"{plot.name}.{suffix}") as file:
                figure.savefig(file, format=suffix, metadata=metadata)
            figure.set_layout_engine("none")  # Laying out takes as long as saving; once is enough.
    rows = [{**plot.setting, **row, "times": origin} for row in plot.rows]
    cells = ([_cell(value) for value in row.values()] for row in rows)
    with write_atomically(folder / f"{plot.name}.csv") as file:
        file.write(tables.lines([list(rows[0]), *cells]))


def _plots(report: Report) -> Iterator[Plot]:
    drawn = report.cells[:MOST_DRAWN]
    palette, lanes = plots.colours(report.cells), Lanes(report.folder, drawn, report.rounds)
    yield from sweeps.overview(report.cells, report.rounds, palette)
    for cell in drawn:
        yield plots.tail(cell, report.rounds, palette)
        yield plots.loss(cell, report.rounds, palette)
        yield from lane_plots.of(cell, lanes)


def _origin(report: Report) -> str:
    """Say where the times come from. A figure travels without its report, so it must say so."""
    cells = report.cells
    if any(cell.simulated for cell in cells):
        return "simulated"
    added = ["injected delays"] * any(cell.stragglers != "none" for cell in cells)
    added += ["emulated times"] * any(cell.emulation for cell in cells)
    return "measured" + f", with {' and '.join(added)}" * bool(added)


def _explain(figure: Figure, plot: Plot, origin: str) -> None:
    """Add what the page says around a plot: its legend, its setting and its origin."""
    axes, intervals = figure.axes[0], "95% intervals" * plot.has_intervals
    title = "; ".join(filter(None, [text.settings(plot.setting), origin, intervals]))
    lines = textwrap.wrap(text.printable(title), 80, max_lines=3, placeholder=" …")
    axes.set_title("\n".join(lines), loc="left", fontsize=8, color="#596273")
    handles, labels = axes.get_legend_handles_labels()
    names = (textwrap.shorten(text.printable(label), 60, placeholder=" …") for label in labels)
    if keys := dict(zip(names, handles, strict=True)):
        widths = sorted((len(key) + 7 for key in keys), reverse=True)
        columns = max(1, sum(total <= 90 for total in accumulate(widths)))
        figure.set_figheight(plot.height + 0.17 * (-(-len(keys) // columns) - 1))
        legend = figure.legend(
            keys.values(), [" "] * len(keys), loc="outside lower center", ncols=columns,
            frameon=False, fontsize=8, columnspacing=1.2,
        )  # fmt: skip
        for entry, name in zip(legend.get_texts(), keys, strict=True):
            entry.set_text(name)  # Given at once, one that starts with an underscore is hidden.


def _cell(value: object) -> object:
    return value if value is None or isinstance(value, int | float) else text.printable(str(value))
