"""What `linsep advise` prints."""

import math

import click
from rich.table import Table

from linsep._cli import output
from linsep.benchmarks._advice import Advice
from linsep.benchmarks._advice.job import Job

_ROWS_SHOWN = 8


def as_json(advice: Advice) -> list[dict[str, object]]:
    return [
        {
            "responders": choice.responders,
            "m": choice.m,
            "mean": _finite(choice.mean),
            "p99": _finite(choice.p99),
            "standard_error": _finite(choice.error),
            "failed": choice.failed,
            "coded": choice.coded,
            "datasets_per_worker": choice.held,
            "cost": float(choice.cost),
            "rounds": advice.rounds,
            "searched": advice.searched,
        }
        for choice in advice.choices
    ]


def show(job: Job, advice: Advice) -> None:
    click.echo(_verdict(advice))
    click.echo(
        f"\nN = {job.workers:,}, K = {job.datasets:,}, K_c = {job.demands:,}. "
        f"Seconds a round, without decoding; rounds simulated: {advice.rounds:,}."
    )
    shown = advice.choices[:_ROWS_SHOWN]
    shown += [] if advice.uncoded in shown else [advice.uncoded]
    failures = any(choice.failed for choice in shown)
    table = Table(box=None, pad_edge=False)
    for heading in ["responders", "m", "datasets", "cost", "mean", "±", "p99"]:
        table.add_column(heading, justify="right", overflow="fold")
    if failures:
        table.add_column("failed", justify="right", overflow="fold")
    for choice in shown:
        table.add_row(
            str(choice.responders) if choice.coded else f"(uncoded) {choice.responders}",
            *map(str, (choice.m, choice.held)),
            *(f"{value:.5g}" for value in (float(choice.cost), choice.mean)),
            f"{round(choice.error, 12):.2g}",
            f"{choice.p99:.5g}",
            *([_share(choice.failed)] if failures else []),
        )
    output.console().print(table)


def _verdict(advice: Advice) -> str:
    best, uncoded = advice.choices[0], advice.uncoded
    if best.failed == 1:
        return "Every choice fails in every round."
    if math.isinf(best.mean):
        return "No choice has a finite mean round time."
    mean = f"a mean round of {best.mean:.4g} s"
    if best.failed:
        mean += f" ({_share(best.failed)} of the rounds fail)"
    if not best.coded:
        verdict = f"Do not code: use --scheme uncoded, for {mean}."
        if len(advice.choices) == 1:
            return verdict
        if (code := advice.choices[1]).rank[:2] == best.rank[:2]:
            return f"{verdict} No code is faster."
        return f"{verdict} The best code takes {code.mean:.4g} s."
    verdict = f"Use --responders {best.responders} -m {best.m}, for {mean}"
    if uncoded.rank[0] > best.rank[0]:
        return f"{verdict}. Uncoded fails in {_share(uncoded.failed)} of the rounds."
    if math.isinf(uncoded.mean):
        return f"{verdict}. Uncoded has no finite mean."
    return f"{verdict}: {1 - best.mean / uncoded.mean:.1%} less than uncoded."


def _finite(seconds: float) -> float | None:
    return seconds if math.isfinite(seconds) else None


def _share(fraction: float) -> str:
    return f"{100 * fraction:.4g}%"
