"""The page's lanes as plots, so that they can be saved."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from linsep.benchmarks._report import notes
from linsep.benchmarks._report.drawing import FAULT, Plot, Row, grouped
from linsep.benchmarks._report.lanes import Lanes, Panel
from linsep.benchmarks._report.summary import CellSummary
from linsep.benchmarks._report.text import printable

# As in page.css.
_COLOURS = {
    "delay": "#f0a830", "compute": "#4a86d4", "send": "#3fb8a5", "real": "#6b7484",
    "carried": "#8c5a2b", "helping": "#a855d6",
}  # fmt: skip


def of(cell: CellSummary, lanes: Lanes) -> Iterator[Plot]:
    for pair in lanes.pairs(cell):
        if not any(panel.row.seconds for panel in pair.panels):
            continue
        rows = [row for panel in pair.panels for row in _rows(panel, 0.0)]
        shown = {"round": f"{pair.round} ({pair.why})"}
        yield _plot(f"round-{pair.round}", cell, shown, rows, pair.span)
    if stretch := lanes.stretches[cell.cell]:
        begun = (each for own in stretch.rounds.values() for each in own)
        rows = [row for each in begun for row in _rows(lanes.panel(each), each.began)]
        yield _plot("back-to-back", cell, {"block": stretch.block}, rows, stretch.span)


def _rows(panel: Panel, began: float) -> Iterator[Row]:
    def row(worker: int | None, kind: str, start: float, end: float, wasted: bool) -> Row:
        return {
            "scheme": panel.row.scheme, "round": panel.row.round, "worker": worker, "kind": kind,
            "start_ms": (began + start) * 1e3, "end_ms": (began + end) * 1e3, "wasted": wasted,
        }  # fmt: skip

    for lane in panel.lanes:
        yield from (row(lane.attempt.worker, *segment) for segment in lane.segments)
    yield row(None, "round" if panel.row.status == "ok" else "failed", 0, panel.row.seconds, False)


def _plot(name: str, cell: CellSummary, shown: Row, rows: list[Row], span: float) -> Plot:
    schemes = list(grouped(rows))
    pitch = cell.workers * 1.15 + 0.5

    def draw(axes: Axes) -> None:
        tops = {label: n * pitch for n, label in enumerate(schemes)}
        kinds = grouped(rows, "kind")
        used = {row["kind"] for row in rows if not row["wasted"]}
        for kind, meaning in notes.SEGMENTS.items():
            for wasted, own in sorted(grouped(kinds.get(kind, []), "wasted").items()):
                boxes = [_box(row, tops[row["scheme"]], span) for row in own]
                shade = _COLOURS.get(kind, FAULT), 0.35 if wasted else 1
                label = None if wasted and kind in used else meaning
                axes.add_collection(PolyCollection(boxes, facecolor=shade, label=label))
        for kind, meaning, colour in ("round", "result", "black"), ("failed", "no result", FAULT):
            if ends := kinds.get(kind):
                top = [tops[row["scheme"]] for row in ends]
                at, bottom = [row["end_ms"] for row in ends], [y + cell.workers for y in top]
                axes.vlines(at, top, bottom, color=colour, linewidth=0.7, label=meaning)
        middles = [top + cell.workers / 2 for top in tops.values()]
        axes.set_yticks(middles, [printable(label)[:24] for label in schemes])
        axes.set(
            xlim=(0, span * 1.01e3), ylim=((len(schemes) - 1) * pitch + cell.workers + 0.3, -0.3)
        )
        axes.set(xlabel="time (ms); a lane for each worker, pale where its work went unused")
        axes.tick_params(axis="y", length=0)
        axes.grid(False, axis="y")
        axes.set_axisbelow(True)

    height = 1.2 + len(schemes) * min(max(0.09 * cell.workers, 0.5), 1.6)
    return Plot(
        f"lanes/{cell.cell}-{name}", "Lanes", rows, draw, (), cell.sweep | shown, height=height
    )


def _box(row: Row, top: float, span: float) -> Sequence[tuple[float, float]]:
    """A throttle is a line under its lane, and a kill a stroke across it."""
    left, right = row["start_ms"], row["end_ms"]
    right = left + 4 * span if row["kind"] == "kill" else right
    above, below = (0.85, 1.0) if row["kind"] == "throttle" else (0.1, 0.85)
    above, below = (top + row["worker"] + offset for offset in (above, below))
    return (left, above), (right, above), (right, below), (left, below)
