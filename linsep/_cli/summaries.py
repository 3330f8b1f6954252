"""A run's summary, and the plan of a run, as text for a terminal."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING, Any

import click
from rich.cells import cell_len

from linsep.benchmarks._experiment.folder import REPORT
from linsep.benchmarks._report import text, words

if TYPE_CHECKING:
    from linsep.benchmarks._experiment.cells import Cell
    from linsep.benchmarks._report.report import Report

_ROUNDS_SIMULATED = 200


def print_report(report: "Report") -> None:
    for cell in report.cells:
        if cell.sweep:
            _say(text.settings(cell.sweep), bold=True)
        _print_table(text.table(cell))
        for remark in (*words.remarks(cell, report.headline), words.conditions(cell)):
            _say(remark)
        _say("")
    _say(report.headline, bold=True)
    for caution in report.cautions:
        _say(f"Note: {caution}")
    _say(f"Report: {report.folder.path / REPORT}")


def forecast(cell: "Cell") -> dict[str, Any]:
    """Describe a cell that has not run, with the simulator's mean over its first rounds."""
    described = cell.info.model_dump(mode="json", exclude={"fingerprint", "drift", "finished"})
    rounds = min(cell.info.rounds, _ROUNDS_SIMULATED)
    for scheme in described["schemes"]:
        label = scheme["label"]
        times = cell.simulate(label, rounds).tolist() if label in cell.codes else []
        finished = list(filter(math.isfinite, times))
        scheme["simulated_mean"] = fmean(finished) if finished else None
        scheme["simulated_rounds"] = len(times)
        scheme["simulated_failed"] = len(times) - len(finished)
    return described


def print_forecast(cells: Sequence["Cell"]) -> None:
    total, failing = 0.0, False
    for index, cell in enumerate(cells):
        info, schemes = cell.info, forecast(cell)["schemes"]
        _say(f"Cell {index}: {text.settings(info.sweep)}".removesuffix(": "), bold=True)
        keys = {"workers", "datasets", "field", "seed", "rounds"}
        _say(f"{text.settings(info.model_dump(include=keys))}. Workload: {info.workload}.")
        _say(words.conditions(info))
        columns = ["label", "built", "responders", "m", "cost", "stored"]
        rows = [["scheme", *columns[1:], "simulated"]]
        for scheme in schemes:
            entries = (str(scheme[column] or text.NOTHING) for column in columns)
            rows.append([*entries, text.duration(scheme["simulated_mean"])])
            total += (scheme["simulated_mean"] or 0) * (info.rounds + cell.settings.warmup)
        _print_table(rows)
        if info.rounds > _ROUNDS_SIMULATED:
            _say(f"Only the first {_ROUNDS_SIMULATED} rounds were simulated.")
        for scheme in schemes:
            if failed := scheme["simulated_failed"]:
                failing = True
                _say(
                    f"{scheme['label']} fails in {failed} of {scheme['simulated_rounds']} rounds, "
                    f"by crashes or the timeout of {cell.timeout:g} s; its mean leaves them out."
                )
        for scheme in info.schemes:
            if scheme.skipped:
                _say(f"{scheme.label} cannot be planned: {scheme.skipped}")
        if info.error:
            _say(f"This cell cannot run: {info.error}")
        _say("")
    beyond = ", and more where rounds wait for the timeout" * failing
    _say(f"Injected time alone will take about {total:,.0f} s{beyond}. Nothing was run.")


def _say(line: str, *, bold: bool = False) -> None:
    click.secho(text.printable(line), bold=bold or None, reset=bold)


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    """Align the columns, and never wrap or shorten an entry."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for label, *figures in rows:
        gaps = (" " * (w - cell_len(e)) for w, e in zip(widths, (label, *figures), strict=True))
        _say("  ".join([label + next(gaps), *(next(gaps) + entry for entry in figures)]))
