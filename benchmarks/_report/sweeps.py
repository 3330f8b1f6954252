"""The plots of a sweep: curves against a number, or else the settings side by side."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from linsep.benchmarks._report import drawing, maps
from linsep.benchmarks._report.drawing import Plot, Row, column, grouped, legend_name
from linsep.benchmarks._report.summary import CellSummary, Rounds, times
from linsep.benchmarks._report.text import printable
from linsep.benchmarks._statistics import speed_up
from linsep.coding._errors import InputError
from linsep.runtime import _units

_NAMES = ("seed", "field")
"""Their numbers are names, with nothing between them."""
_UNITS: dict[str, Callable[[object, str], float]] = {
    "ms": lambda value, key: _units.seconds(value, key) * 1e3,
    "MB": lambda value, key: _units.size(value, key) / 1e6,
    "Mbit/s": lambda value, key: _units.rate(value, key) * 8 / 1e6,
}
_MOST_BAR_GROUPS = 3
_MOST_LINES = 4
_MOST_MARKED_VALUES = 8
_MARKERS = "osD^vP<>"
_NOTE = "Intervals are 95%. What is pale or dotted is not exact."
_FAILED = " A cross marks a setting where rounds failed; the figure there is of the others."


class _Measure(NamedTuple):
    name: str
    caption: str
    axis: str
    columns: tuple[str, str, str]
    """The value, and the ends of its interval."""


_MEAN = _Measure(
    "mean", "Mean round time", "mean round time (ms)", ("mean_ms", "mean_low_ms", "mean_high_ms")
)
_SPEED_UP = _Measure(
    "speed-up", "Speed-up", "speed-up", ("speed_up", "speed_up_low", "speed_up_high")
)


class _Number(NamedTuple):
    """A swept key whose values lie on one axis."""

    key: str
    unit: str
    values: dict[int, float]
    """By cell."""

    @property
    def heading(self) -> str:
        return f"{self.key} ({self.unit})" if self.unit else self.key


def overview(cells: Sequence[CellSummary], rounds: Rounds, palette: dict[str, str]) -> list[Plot]:
    """Return the plots that compare a sweep's cells, the most telling first."""
    if len(cells) < 2:
        return []
    rows = {cell.cell: list(_rows(cell, rounds)) for cell in cells}
    numbers = [found for key in cells[0].sweep if (found := _number(key, cells))]
    if not numbers:
        return [_side_by_side(cells, [row for own in rows.values() for row in own], palette)]
    plots: list[Plot] = []
    if {number.key for number in numbers}.issuperset(maps.KEYS):
        for suffix, setting, group in _groups(cells, maps.KEYS):
            plots += maps.trade_offs(suffix, setting, [r for c in group for r in rows[c.cell]])
    across = max(reversed(numbers), key=lambda number: len(set(number.values.values())))
    for suffix, setting, group in _groups(cells, [across.key]):
        group.sort(key=lambda cell: across.values[cell.cell])
        own = [r | {across.heading: across.values[c.cell]} for c in group for r in rows[c.cell]]
        for measure in _MEAN, _SPEED_UP:
            if any(row[measure.columns[0]] for row in own):
                plots.append(_curves(measure, across, suffix, setting, own, palette))
    return plots


def _rows(cell: CellSummary, rounds: Rounds) -> Iterator[Row]:
    block_of = {number: turn for turn, numbers in enumerate(cell.turns()) for number in numbers}
    for scheme in cell.schemes:
        seconds = dict(sorted(times(rounds[cell.cell, scheme.label]).items()))
        # The ratio to a millisecond is the mean, and its interval has the speed-ups' method.
        blocks = [block_of.get(number, number) for number in seconds]
        mean = speed_up(list(seconds.values()), np.full(len(seconds), 1e-3), blocks)
        gain, traffic = scheme.speed_up, scheme.bytes_mean
        yield {
            "cell": cell.cell,
            **cell.sweep,
            "scheme": scheme.label,
            "exact": scheme.exact,
            "planned": not scheme.skipped,
            "planned_responders": scheme.responders,
            "planned_m": scheme.m,
            "rounds_run": scheme.rounds,
            "failed": scheme.failed,
            **dict(zip(_MEAN.columns, mean[:3] if mean else [None] * 3, strict=True)),
            "baseline": cell.baseline,
            "speed_up": gain and gain.ratio,
            "speed_up_low": gain and gain.low,
            "speed_up_high": gain and gain.high,
            "traffic": traffic / cell.message_bytes if traffic and cell.message_bytes else None,
            "work": scheme.computed_mean and scheme.computed_mean / cell.datasets,
        }


def _number(key: str, cells: Sequence[CellSummary]) -> _Number | None:
    """Return the key as an axis, if its values are numbers, times, sizes or rates that differ."""
    given = {cell.cell: cell.sweep[key] for cell in cells}
    if key.rpartition(".")[2] in _NAMES or any(type(value) is bool for value in given.values()):
        return None
    for unit, convert in {"": lambda value, key: float(value), **_UNITS}.items():
        with suppress(InputError, ValueError, TypeError, OverflowError):
            values = {cell: float(f"{convert(value, key):.12g}") for cell, value in given.items()}
            if all(map(math.isfinite, values.values())) and len(set(values.values())) > 1:
                return _Number(key, unit, {c: v if v % 1 else int(v) for c, v in values.items()})
    return None


def _groups(
    cells: Sequence[CellSummary], varied: Collection[str]
) -> Iterator[tuple[str, dict[str, Any], list[CellSummary]]]:
    """Yield the cells that differ only in these keys, with a suffix and what they share."""
    groups: dict[str, tuple[dict[str, Any], list[CellSummary]]] = {}
    for cell in cells:
        setting = {key: value for key, value in cell.sweep.items() if key not in varied}
        groups.setdefault(repr(setting), (setting, []))[1].append(cell)
    for n, (setting, group) in enumerate(groups.values()):
        yield f"-{n}" * (len(groups) > 1), setting, group


def _curves(
    measure: _Measure,
    across: _Number,
    suffix: str,
    setting: dict[str, Any],
    rows: list[Row],
    palette: dict[str, str],
) -> Plot:
    drawn = {
        label: own
        for label, own in grouped(rows).items()
        if any(row[measure.columns[0]] for row in own)
    }
    up = measure.axis
    if measure is _SPEED_UP:
        baselines = {row["baseline"] for row in rows if row["speed_up"]}
        up += f" over {printable(baselines.pop())}" if len(baselines) == 1 else " over the baseline"

    def draw(axes: Axes) -> None:
        markers, lines = dict(zip(palette, cycle(_MARKERS))), []
        for label, own in drawn.items():
            at = column(own, across.heading)
            value, low, high = (column(own, name) for name in measure.columns)
            look, colour = markers[label] + ("-" if own[0]["exact"] else ":"), palette[label]
            name = legend_name(own[0])
            lines += axes.plot(at, value, look, color=colour, markersize=4, label=name)
            axes.fill_between(at, low, high, color=colour, alpha=0.12, linewidth=0)
            axes.vlines(at, low, high, color=colour, linewidth=0.8)
            _cross_failures(axes, at, value, own)
        drawing.uncover(lines)
        if measure is _SPEED_UP:
            axes.axhline(1, color="#596273", linewidth=0.8, linestyle="--")
        axes.set(xlabel=printable(across.heading), ylabel=up)
        _mark_values(axes, sorted(set(column(rows, across.heading))))
        drawing.scale(axes)

    caption = f"{measure.caption} against {across.key}"
    name = measure.name + suffix
    return Plot(name, caption, rows, draw, list(drawn), setting, _note(rows), has_intervals=True)


def _mark_values(axes: Axes, values: list[float]) -> None:
    """Give the swept number a scale that spreads its values out."""
    low, high = values[0], values[-1]
    places = np.array(values)
    if low > 0 and high >= 8 * low and np.median(values) < (3 * low + high) / 4 + high / 10:
        axes.set_xscale("log")
        drawing.plain_marks(axes.xaxis, low, high)
        places = np.log(values)
    elif all(value % 1 == 0 for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(values) <= _MOST_MARKED_VALUES and np.all(np.diff(places) > np.ptp(places) / 12):
        axes.set_xticks(values, [f"{value:,g}" for value in values])
        axes.set_xticks([], minor=True)


def _side_by_side(cells: Sequence[CellSummary], rows: list[Row], palette: dict[str, str]) -> Plot:
    """Mean time in each cell: as bars for a few cells, and else as points."""
    values = [[printable(str(value)) for value in cell.sweep.values()] for cell in cells]
    width = min(0.8 / max(len(palette), 1), 0.12)

    def draw(axes: Axes) -> None:
        for place, (label, own) in enumerate(grouped(rows).items()):
            at = np.add(column(own, "cell"), (place - (len(palette) - 1) / 2) * width)
            value, low, high = (column(own, name) for name in _MEAN.columns)
            look, name = (palette[label], 1 if own[0]["exact"] else 0.35), legend_name(own[0])
            if len(cells) <= _MOST_BAR_GROUPS:
                axes.bar(at, value, 0.88 * width, color=look, zorder=2, label=name)
                axes.vlines(at, low, high, color="#20242c", linewidth=0.8, zorder=3)
            else:
                axes.plot(at, value, "o", color=look, markersize=4, label=name)
                axes.vlines(at, low, high, color=look, linewidth=0.8)
            _cross_failures(axes, at.tolist(), value, own)
        if len(cells) > _MOST_BAR_GROUPS:
            drawing.scale(axes)
        letters = int(11 * axes.figure.bbox.width / axes.figure.dpi / len(cells)) - 1
        names = [[line for value in point for line in _broken(value, letters)] for point in values]
        named = all(len(name) <= _MOST_LINES and max(map(len, name)) <= letters for name in names)
        marks = range(0, len(cells), -(-len(cells) // 20))
        axes.set_xticks(marks, ["\n".join(names[n]) if named else str(n) for n in marks])
        across = printable(", ".join(cells[0].sweep)) if named else "setting"
        axes.set(xlabel=across, ylabel=_MEAN.axis, xlim=(-0.5, len(cells) - 0.5))
        axes.grid(False, axis="x")

    caption = "Mean round time in each setting"
    return Plot("mean", caption, rows, draw, list(palette), note=_note(rows), has_intervals=True)


def _broken(value: str, letters: int) -> list[str]:
    """Break a spec after its punctuation, into lines of so many letters where that is possible."""
    lines = [""]
    for part in re.split("(?<=[:,+ ])", value):
        if lines[-1] and len(lines[-1] + part) > letters:
            lines.append("")
        lines[-1] += part
    return lines


def _cross_failures(axes: Axes, at: list[float], values: list[float], rows: list[Row]) -> None:
    points = [(x, y) for x, y, row in zip(at, values, rows, strict=True) if row["failed"]]
    drawing.cross(axes, points, "some rounds failed")


def _note(rows: list[Row]) -> str:
    return _NOTE + _FAILED * any(row["failed"] for row in rows)
