"""What `linsep plan` prints: a summary for `--json`, and the same as text."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from linsep.benchmarks._tradeoff import Point
from linsep.coding._bounds import Costs, costs
from linsep.coding._code import Code
from linsep.coding._encoder import listed
from linsep.coding._errors import InputError

_MOST_ENTRIES = 10**6
_NUMBERED_COLUMNS = 30
_GRID_COLUMNS = 120
_BOUNDS = {
    "optimal": "tightened bound",
    "converse": "Theorem 1",
    "paper": "Theorem 2",
    "baseline": "row by row",
}


def summarise(code: Code, *, matrices: bool) -> dict[str, Any]:
    """Costs are exact fractions, as text. Bounds are for a generic demand of the same rank."""
    sizes = code.datasets, code.workers, code.responders, max(1, code.rank), code.m
    summary = {
        "scheme": code.scheme,
        "reason": code.reason,
        "cost": str(code.cost),
        "bounds": _bounds(costs(*sizes)) if code.rank else None,
        "datasets": code.datasets,
        "workers": code.workers,
        "responders": code.responders,
        "m": code.m,
        "rank": code.rank,
        "sub_messages": code.sub_messages,
        "field": code.field.name,
        "resolution": code.field.resolution,
        "seed": code.seed,
        "check": {
            "summary": str(code.check),
            "sets": code.check.sets,
            "exhaustive": code.check.exhaustive,
            "error_estimate": code.check.error_estimate,
        },
        "assignment": code.assignment,
        "demand": code.demand.tolist(),
    }
    return summary | {"matrices": _matrices(code)} if matrices else summary


def describe(summary: dict[str, Any]) -> str:
    check, rank, pieces = summary["check"], summary["rank"], summary["sub_messages"]
    facts = {
        "problem": "K = {datasets}, N = {workers}, N_r = {responders}, m = {m}, ".format(**summary)
        + f"K_c = {len(summary['demand'])}, field {summary['field']}",
        "scheme": summary["scheme"],
        "why": summary["reason"],
        "cost": f"{_cost(summary['cost'])} messages"
        + (f", each cut into {pieces} sub-messages" if pieces > 1 else ""),
        "checked": check["summary"],
    }
    if check["error_estimate"]:
        facts["error"] = f"estimated at {check['error_estimate']:.0e} for the worst of those sets"
    if summary["resolution"]:
        facts["error"] = f"at most {summary['resolution']:.1e}"
    parts = [_table(facts.items()), "\n".join(_grid(summary["assignment"], summary["datasets"]))]
    if bounds := summary["bounds"]:
        padded = summary["datasets"] % summary["workers"] > 0
        verdict = f"by Theorem 3, {bounds['verdict']}"
        notes = {"paper": verdict if bounds["paper"] else "its constraint is not met"}
        rows = [("  this code", _cost(summary["cost"]), "")]
        rows += [(f"  {name}", _cost(bounds[k]), notes.get(k, "")) for k, name in _BOUNDS.items()]
        parts.append(
            f"Costs for a generic demand of rank {rank} under cyclic assignment"
            f"{', with K filled up to a multiple of N' * padded}:\n{_table(rows)}"
        )
    if "matrices" in summary:
        parts += _matrix_texts(summary)
    return "\n\n".join(parts)


def summarise_sweep(axis: str, points: Sequence[Point], plot: Path | None) -> dict[str, Any]:
    rows = [
        {
            axis: point.value,
            "scheme": point.scheme,
            "reason": point.reason,
            "cost": _text(point.cost),
            "bounds": _bounds(point.bounds),
        }
        for point in points
    ]
    return {"sweep": axis, "points": rows, "plot": _text(plot)}


def describe_sweep(summary: dict[str, Any]) -> str:
    axis = summary["sweep"]
    rows = [[axis, "scheme", "cost", *_BOUNDS.values()]]
    for point in summary["points"]:
        shown = map(_cost, [point["cost"], *(point["bounds"][key] for key in _BOUNDS)])
        rows.append([str(point[axis]), point["scheme"] or "refused", *shown])
    parts = [_table(rows)]
    if refused := [point for point in summary["points"] if not point["scheme"]]:
        ends = refused[:1] + refused[1:][-1:]
        parts.append("\n".join(f"At {axis} = {point[axis]}, {point['reason']}" for point in ends))
    if summary["plot"]:
        parts.append(f"Wrote {summary['plot']}")
    return "\n\n".join(parts)


def _bounds(bounds: Costs) -> dict[str, str | None]:
    return {name: _text(value) for name, value in vars(bounds).items()}


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _cost(text: str | None) -> str:
    return f"{text} = {float(Fraction(text)):.2f}" if text and "/" in text else text or "-"


def _table(rows: Iterable[Sequence[str]], *, right: bool = False) -> str:
    cells, align = list(rows), str.rjust if right else str.ljust
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(align, row, widths)).rstrip() for row in cells)


def _grid(assignment: Sequence[tuple[int, ...]], datasets: int) -> Iterator[str]:
    """Yield a line for each worker, with a mark under each dataset that it holds."""
    margin = len(f"worker {len(assignment) - 1}") + 1
    width, step = (len(str(datasets - 1)) + 1, 1) if datasets <= _NUMBERED_COLUMNS else (1, 10)
    if datasets <= _GRID_COLUMNS:
        numbers = (str(k).rjust(width).ljust(width * step) for k in range(0, datasets, step))
        yield ("dataset".ljust(margin) + "".join(numbers)).rstrip()
    for worker, held in enumerate(assignment):
        if datasets <= _GRID_COLUMNS:
            marks = "".join(("#" if k in held else ".").rjust(width) for k in range(datasets))
        else:
            marks = f"holds {listed(held)}"
        yield f"worker {worker}".ljust(margin) + marks


def _matrices(code: Code) -> dict[str, Any]:
    rows = code.cost * code.sub_messages * code.workers / code.responders
    entries = int(rows * code.sub_messages * (code.datasets + len(code.demand)))
    if entries > _MOST_ENTRIES:
        raise InputError(
            f"--matrices shows up to {_MOST_ENTRIES:,} entries; got about {entries:,}. "
            "Read them in Python, with Code.encoding_matrix"
        )
    responders = list(range(code.responders))
    return {
        "encoding": [code.encoding_matrix(n).tolist() for n in range(code.workers)],
        "decoding": {"workers": responders, "matrix": code.decoding_matrix(responders).tolist()},
        "factors": [
            {"transmission": left.tolist(), "effective_demand": right.tolist()}
            for left, right in code.factors()
        ],
    }


def _matrix_texts(summary: dict[str, Any]) -> Iterator[str]:
    matrices, datasets = summary["matrices"], summary["datasets"]
    yield _matrix("Demand F", summary["demand"])
    for number, factors in enumerate(matrices["factors"]):
        which = f" of sub-problem {number}" if len(matrices["factors"]) > 1 else ""
        yield _matrix(f"S{which}", factors["transmission"])
        yield _matrix(f"F′{which}", factors["effective_demand"])
    if summary["sub_messages"] > 1:
        yield f"Column t·{datasets} + k of an encoding weighs sub-message t of dataset k."
    for worker, matrix in enumerate(matrices["encoding"]):
        yield _matrix(f"Encoding of worker {worker}", matrix)
    decoding = matrices["decoding"]
    yield _matrix(f"Decoding from workers 0 to {decoding['workers'][-1]}", decoding["matrix"])


def _matrix(title: str, rows: list[list[float]]) -> str:
    if not np.size(rows):
        return f"{title}: empty"
    cells = ([f"{x + 0.0:.4g}" if isinstance(x, float) else str(x) for x in row] for row in rows)
    return f"{title}, {len(rows)} × {len(rows[0])}:\n{_table(cells, right=True)}"
