"""What `linsep advise` prints."""

import math

import click
from rich.table import Table

from linsep._cli import output
from linsep.benchmarks._advice import Advice
from linsep.benchmarks._advice.choice import Choice
from linsep.benchmarks._advice.scenario import Scenario

_BEST_SHOWN = 5
_LEAST_GAIN = 0.02
"""A smaller share of uncoded's time is not worth the storage, nor within the simulator's reach."""


def as_json(advice: Advice) -> list[dict[str, object]]:
    return [
        {
            "scheme": choice.scheme,
            "responders": choice.responders,
            "m": choice.m,
            "mean": _finite(choice.mean),
            "p99": _finite(choice.p99),
            "standard_error": _finite(choice.error),
            "failed": choice.failed,
            "coded": choice.coded,
            "datasets_per_worker": choice.held,
            "cost": float(choice.cost),
            "backups": choice.backups and vars(choice.backups),
            "rounds": choice.rounds,
            "searched": advice.searched,
        }
        for choice in advice.choices
    ]


def show(scenario: Scenario, advice: Advice) -> None:
    if advice.doubts:
        click.echo(" ".join(["This advice is uncertain.", *advice.doubts]))
    click.echo(_verdict(advice))
    click.echo(
        f"\nN = {scenario.workers:,}, K = {scenario.datasets:,}, K_c = {scenario.demands:,}. "
        f"Seconds a round, {'with lasting time' if scenario.lasting else 'without carry-over'}; "
        + ("the recorded overhead is included." if scenario.overhead else "decoding is left out.")
    )
    firsts = {choice.scheme: choice for choice in reversed(advice.choices)}.values()
    shown = [c for place, c in enumerate(advice.choices) if place < _BEST_SHOWN or c in firsts]
    failures = any(choice.failed for choice in shown)
    table = Table(box=None, pad_edge=False)
    table.add_column("scheme")
    for heading in ["responders", "m", "datasets", "cost", "mean", "±", "p99", "rounds"]:
        table.add_column(heading, justify="right", overflow="fold")
    if failures:
        table.add_column("failed", justify="right", overflow="fold")
    for choice in shown:
        table.add_row(
            choice.scheme,
            str(choice.responders),
            *map(str, (choice.m, choice.held)),
            *(f"{value:.5g}" for value in (float(choice.cost), choice.mean)),
            f"{round(choice.error, 12):.2g}",
            f"{choice.p99:.5g}",
            f"{choice.rounds:,}",
            *([_share(choice.failed)] if failures else []),
        )
    output.console().print(table)


def _verdict(advice: Advice) -> str:
    best, uncoded = advice.choices[0], advice.uncoded
    if best.failed == 1:
        return "Every choice fails in every round."
    if math.isinf(best.mean):
        return "No choice has a finite mean round time."
    if uncoded.rank[0] == best.rank[0] and best.mean >= (1 - _LEAST_GAIN) * uncoded.mean:
        verdict = f"Do not code: use --scheme uncoded, for {_mean(uncoded)}."
        if advice.doubts:
            verdict = f"In these rounds uncoded does as well as any, with {_mean(uncoded)}."
        if len(advice.choices) == 1 or advice.doubts:
            return verdict
        if best.coded:
            return f"{verdict} Nothing else is even {_LEAST_GAIN:.0%} faster."
        if (other := advice.choices[1]).rank[:2] == best.rank[:2]:
            return f"{verdict} Nothing else is faster."
        return f"{verdict} The next best, {other.scheme}, takes {other.mean:.4g} s."
    verdict = f"Use {_arguments(best)}, for {_mean(best)}"
    if uncoded.rank[0] > best.rank[0]:
        return f"{verdict}. Uncoded fails in {_share(uncoded.failed)} of the rounds."
    if math.isinf(uncoded.mean):
        return f"{verdict}. Uncoded has no finite mean."
    return f"{verdict}: {1 - best.mean / uncoded.mean:.1%} less than uncoded."


def _mean(choice: Choice) -> str:
    failures = f" ({_share(choice.failed)} of the rounds fail)" if choice.failed else ""
    return f"a mean round of {choice.mean:.4g} s{failures}"


def _arguments(choice: Choice) -> str:
    if choice.backups:
        return f'scheme="uncoded" with backups=linsep.{choice.backups!r}'
    scheme = "" if choice.scheme == "aligned" else f"--scheme {choice.scheme} "
    return f"{scheme}--responders {choice.responders} -m {choice.m}"


def _finite(seconds: float) -> float | None:
    return seconds if math.isfinite(seconds) else None


def _share(fraction: float) -> str:
    return f"{100 * fraction:.4g}%"
