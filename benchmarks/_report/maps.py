"""A sweep over responders and m, as a map of what computation buys and what it costs."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullLocator

from linsep.benchmarks._report import text
from linsep.benchmarks._report.drawing import FAULT, Plot, Row, column, grouped

KEYS = "responders", "m"
_NOTE = (
    "A square gives the mean round time and, where there is room, the speed-up, the traffic in "
    "messages and the work in passes over the datasets. The lowest mean has a frame, and any whose "
    "95% interval overlaps its own a dashed one. A cross marks failed rounds; grey has no code."
)
_LOWEST = {"label": "lowest mean", "linewidth": 1.6}
_CLOSE = {"label": "its 95% interval overlaps the lowest's", "linewidth": 0.8, "linestyle": "--"}
_LINE = 0.135
"""The height of a line in a square, in inches."""


def trade_offs(suffix: str, setting: dict[str, Any], rows: list[Row]) -> Iterator[Plot]:
    """Yield a map for each scheme that follows both keys. All share one scale of colours."""

    def follows(own: list[Row]) -> bool:
        planned = [row for row in own if row["planned"] and row["exact"]]
        return all(len({row[f"planned_{key}"] for row in planned}) > 1 for key in KEYS)

    schemes = {label: own for label, own in grouped(rows).items() if follows(own)}
    means = [row["mean_ms"] for own in schemes.values() for row in own if row["mean_ms"]]
    for n, (label, own) in enumerate(schemes.items()):
        if any(row["mean_ms"] for row in own):
            word = "-".join(re.findall("[a-z0-9]+", label.lower()))[:30]
            name = f"map{suffix}-{word}" if word == label else f"map{suffix}-{word}_{n}"
            yield _map(name, setting, own, (min(means), max(means)))


def _map(name: str, setting: dict[str, Any], rows: list[Row], span: tuple[float, float]) -> Plot:
    across, up = (sorted({float(row[key]) for row in rows}) for key in KEYS)
    height = min(max(1.0 + 0.62 * len(up), 2.4), 6.0)
    timed = [row for row in rows if row["mean_ms"]]
    best = min(
        (row for row in timed if not row["failed"]), key=lambda r: r["mean_ms"], default=None
    )

    def draw(axes: Axes) -> None:
        # A scale that spans less would paint noise in strong colours.
        norm = LogNorm(span[0], max(span[1], 1.25 * span[0]))
        colours = ScalarMappable(norm, colormaps["viridis_r"])
        width = (axes.figure.bbox.width / axes.figure.dpi - 1.4) / len(across)
        lines = min(int((height - 0.9) / len(up) / _LINE), 4 if width > 0.58 else width > 0.3)
        size = min(6.5, 10 * width) if lines > 1 and width > 0.58 else 6.5
        write = partial(axes.text, ha="center", va="center", fontsize=size)
        for row in rows:
            x, y = across.index(float(row["responders"])), up.index(float(row["m"]))
            if not row["mean_ms"]:
                missing = "✕" if row["failed"] else "" if row["planned"] else "no\ncode"
                write(x, y, missing if lines else "", color="#596273")
                continue
            colour: Any = colours.to_rgba(row["mean_ms"])
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=colour, edgecolor="white"))
            ink = "white" if norm(row["mean_ms"]) > 0.45 else "black"
            words = "\n".join(_lines(row, brief=width < 0.45)[:lines]) or "✕" * bool(row["failed"])
            write(x, y, words, color=ink)
            if best and not row["failed"] and (row is best or _overlaps(row, best)):
                frame = Rectangle((x - 0.48, y - 0.48), 0.96, 0.96, fill=False, edgecolor=FAULT)
                frame.set(**(_LOWEST if row is best else _CLOSE))
                axes.add_patch(frame)
        for axis, values in (axes.xaxis, across), (axes.yaxis, up):
            marks = range(0, len(values), -(-len(values) // 16))
            axis.set_ticks(marks, [f"{values[n]:g}" for n in marks])
        axes.set(xlim=(-0.5, len(across) - 0.5), ylim=(-0.5, len(up) - 0.5), facecolor="#f1f3f6")
        axes.set(
            xlabel="responders (fewer tolerate more stragglers)", ylabel="m (higher sends less)"
        )
        axes.grid(False)
        bar = axes.figure.colorbar(colours, ax=axes, label="mean round time (ms)", pad=0.02)
        ticks = [float(f"{tick:.3g}") for tick in np.geomspace(*bar.ax.get_ylim(), 11)[1::2]]
        bar.set_ticks(ticks, labels=[f"{tick:,g}" for tick in ticks])
        bar.ax.yaxis.set_minor_locator(NullLocator())
        if bar.solids:
            bar.solids.set(rasterized=False, edgecolor="face")  # The page may load no image.

    label = rows[0]["scheme"]
    caption = f"Mean round time of {label} by responders and m"
    return Plot(name, caption, rows, draw, (), {**setting, "scheme": label}, _NOTE, height=height)


def _lines(row: Row, *, brief: bool) -> list[str]:
    time = f"{row['mean_ms']:.0f}" if brief else text.duration(row["mean_ms"] / 1e3)
    others = {"speed_up": "speed {:.2f}×", "traffic": "traffic {:.3g}", "work": "work {:.3g}×"}
    known = (form.format(row[name]) for name, form in others.items() if row[name])
    return [time + " ✕" * bool(row["failed"]), *known]


def _overlaps(row: Row, best: Row) -> bool:
    return column([row], "mean_low_ms")[0] <= column([best], "mean_high_ms")[0]
