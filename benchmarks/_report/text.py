"""Figures as text, the same on the page, on a terminal and in Markdown."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from linsep.benchmarks._report.summary import CellSummary, Ratio, SchemeSummary

NOTHING = "–"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return NOTHING
    return f"{_three(seconds)} s" if seconds >= 0.9995 else f"{_three(seconds * 1e3)} ms"


def size(count: float | None) -> str:
    if count is None:
        return NOTHING
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= 0.9995 * scale:
            return f"{_three(count / scale)} {unit}"
    return f"{count:.0f} B"


def error(value: float | None) -> str:
    if value is None:
        return NOTHING
    if value == 0:
        return "0"
    return f"{value:.1%}" if 1e-3 <= value < 10 else f"{value:.0e}"


def loss(value: float | None) -> str:
    return NOTHING if value is None else f"{value:.6g}"


def ratio(found: Ratio | None) -> str:
    if found is None:
        return NOTHING
    interval = "" if found.low is None else f" ({found.low:.2f}–{found.high:.2f})"
    return f"{found.ratio:.2f}×{interval}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def settings(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def columns(cell: CellSummary) -> list[str]:
    return [
        *("scheme", "rounds", "mean", "p50", "p90", "p99", "max", "speed-up"),
        *["rounds/s"] * bool(cell.blocks),
        *("simulated", "error") * (not cell.simulated),
    ]


def row(cell: CellSummary, scheme: SchemeSummary) -> list[str]:
    """Return one scheme's entries under `columns(cell)`."""
    if scheme.skipped:
        return [scheme.label, "not planned", *[NOTHING] * (len(columns(cell)) - 2)]
    ranks, rate = (scheme.p50, scheme.p90, scheme.p99, scheme.max), scheme.rounds_per_second
    return [
        scheme.label,
        f"{scheme.rounds:,}" + (f" ({scheme.failed:,} failed)" if scheme.failed else ""),
        duration(scheme.mean),
        *("failed" if rank is None and scheme.failed else duration(rank) for rank in ranks),
        "baseline" if scheme.label == cell.baseline else ratio(scheme.speed_up),
        *[_three(rate) if rate else NOTHING] * bool(cell.blocks),
        *(duration(scheme.simulated_mean or None), error(scheme.error_max)) * (not cell.simulated),
    ]


def table(cell: CellSummary) -> list[list[str]]:
    """Return a header and a row for each scheme, with the outcome of training where it applies."""
    rows = [columns(cell), *(row(cell, scheme) for scheme in cell.schemes)]
    if any(scheme.loss is not None for scheme in cell.schemes):
        rows[0] += ["loss", "model drift"]
        for entries, scheme in zip(rows[1:], cell.schemes, strict=True):
            entries += [loss(scheme.loss), error(cell.drift.get(scheme.label))]
    return rows


def unbroken(sentence: str) -> str:
    """Keep each time on one line with its unit."""
    return re.sub(r"(?<=\d) (?=m?s\b)", "\N{NO-BREAK SPACE}", sentence)


def printable(text: str) -> str:
    """Return `text` with its control characters spelt out, so that no terminal obeys them."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def markdown(text: str) -> str:
    """Return `text` on one line, with nothing that Markdown would take for markup."""
    line = printable(" ".join(text.split()))
    return re.sub(r"([\\`*\[\]<>|#&~$]|\b_|_\b)", r"\\\1", line)


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    header, *body = ([markdown(entry) for entry in entries] for entries in rows)
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(entries)} |" for entries in (header, rule, *body))


def _three(value: float) -> str:
    """Three significant digits, and never an exponent."""
    whole = math.floor(math.log10(float(f"{value:.3g}"))) + 1 if value > 0 else 3
    return f"{value:,.{min(max(3 - whole, 0), 3)}f}"
