"""What `linsep train` reports."""

from pathlib import Path
from typing import Any

from linsep._training.fit import Fit, held_out_scores
from linsep._training.problem import Problem
from linsep.coding._code import Code


def summarise(
    rows: int, problem: Problem, fit: Fit, code: Code, stragglers: str, out: Path
) -> dict[str, Any]:
    objective, held_out = problem.objective, len(problem.held_out.targets)
    return {
        "format_version": 1,
        "model": objective.kind,
        "target": problem.target,
        "classes": problem.classes,
        "columns": [column.name for column in problem.columns],
        "features": len(fit.weights) - 1,
        "training_rows": objective.rows,
        "held_out_rows": held_out,
        "skipped_rows": rows - objective.rows - held_out,
        "l2": objective.l2,
        "loss": objective.loss(problem.training, fit.weights),
        **held_out_scores(problem, fit.weights),
        "converged": fit.converged,
        "rounds": fit.rounds,
        "seconds": fit.seconds,
        "scheme": code.scheme,
        "workers": code.workers,
        "responders": code.responders,
        "m": code.m,
        "stragglers": stragglers,
        "out": str(out),
    }


def describe(summary: dict[str, Any]) -> str:
    classes = f", {len(summary['classes'])} classes" if summary["classes"] else ""
    plural = "s" if summary["features"] > 1 else ""
    lines = {
        "model": "{model} regression of {target!r} on {features:,} feature" + plural + classes,
        "rows": "{training_rows:,} for training, {held_out_rows:,} held out"
        + (", {skipped_rows:,} incomplete and skipped" if summary["skipped_rows"] else ""),
        "code": "{scheme}, {responders} of {workers} workers needed, m = {m}",
        "rounds": "{rounds:,} in {seconds:.2f} s, "
        + ("converged" if summary["converged"] else "not converged"),
    }
    if summary["stragglers"] != "none":
        lines["injected"] = "{stragglers}" + ", lasting" * summary["lasting"]
    lines["loss"] = "{loss:.6g} on the training rows, with the penalty"
    if summary["held_out_rows"] and classes:
        lines["accuracy"] = (
            "{accuracy:.1%} on the held-out rows (the commonest class: {baseline:.1%})"
        )
    elif summary["held_out_rows"]:
        lines["rmse"] = "{rmse:.6g} on the held-out rows (the mean: {baseline:.6g})"
    if summary["diagnosis"]:
        lines["noticed"] = "{diagnosis}"
    lines["saved"] = "{out}"
    return "\n".join(f"{name:<10}{text.format(**summary)}" for name, text in lines.items())
