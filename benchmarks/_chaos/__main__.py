"""`make chaos`: exits with 1 on a wrong value, a hang, a needless error, or memory that grows."""

import sys
from collections import Counter

import click

from linsep.benchmarks._chaos import faults, simulated, soak

PARTS = "simulated", "live", "memory"
_SIMULATED_PER_LIVE = 10
_MOST_GROWTH = 0.1
_MOST_ERRORS = 0.01
"""The share of live rounds that may time out while replacements start."""


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--rounds", type=click.IntRange(min=10), default=20_000, show_default=True)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
def main(parts: tuple[str, ...], rounds: int, seed: int) -> None:
    """Run --rounds live rounds under faults, ten times as many simulated, and watch memory."""
    checks = dict(zip(PARTS, (_simulated, _live, _memory), strict=True))
    passed = [checks[part](rounds, seed) for part in parts or PARTS]
    sys.exit(not all(passed))


def _simulated(rounds: int, seed: int) -> bool:
    rounds *= _SIMULATED_PER_LIVE
    click.echo(f"{rounds:,} simulated rounds with faults of network and processes, seed {seed}")
    seen = _shown(simulated.run(rounds, seed))
    return not any(seen[fault] for fault in simulated.FAULTS)


def _live(rounds: int, seed: int) -> bool:
    click.echo(f"{rounds:,} live rounds with random kills, freezes and delays, seed {seed}")
    seen = _shown(faults.run(rounds, seed))
    failed = seen["wrong values"] or seen["hangs"] or seen["false alarms"]
    return not failed and seen["clear errors"] <= _MOST_ERRORS * rounds


def _memory(rounds: int, seed: int) -> bool:
    if sys.platform != "linux":
        return True
    rounds //= 10
    click.echo(f"{rounds:,} rounds of 1 MB messages with one worker frozen, after a warm-up")
    growths = []
    for what, before, after in soak.run(rounds):
        growths.append(after / before - 1)
        click.echo(f"  {what}: {before / 1e6:,.1f} to {after / 1e6:,.1f} MB, {growths[-1]:+.1%}")
    return max(growths) < _MOST_GROWTH


def _shown(seen: Counter[str]) -> Counter[str]:
    for what, count in seen.items():
        click.echo(f"  {count:,} {what}")
    return seen


if __name__ == "__main__":
    main()
