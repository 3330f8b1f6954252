"""`make chaos`: exits with 1 on a wrong value, a hang, a needless error, or memory that grows."""

import sys

import click

from linsep.benchmarks._chaos import faults, soak

_MOST_GROWTH = 0.1
_MOST_ERRORS = 0.01
"""The share of rounds that may time out while replacements start."""


@click.command()
@click.option("--rounds", type=click.IntRange(min=1), default=2000, show_default=True)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
def main(rounds: int, seed: int) -> None:
    """Kill, freeze and delay the processes of a private pool, then watch its memory."""
    click.echo(f"{rounds:,} rounds with random kills, freezes and delays, seed {seed}")
    seen = faults.run(rounds, seed)
    for what, count in seen.items():
        click.echo(f"  {count:,} {what}")
    failed = bool(seen["wrong values"] or seen["hangs"] or seen["false alarms"])
    failed |= seen["clear errors"] > _MOST_ERRORS * rounds
    if sys.platform == "linux":
        click.echo(f"{rounds:,} rounds of 1 MB messages with one worker frozen, after a warm-up")
        for what, before, after in soak.run(rounds):
            growth = after / before - 1
            click.echo(f"  {what}: {before / 1e6:,.1f} to {after / 1e6:,.1f} MB, {growth:+.1%}")
            failed |= growth >= _MOST_GROWTH
    sys.exit(failed)


if __name__ == "__main__":
    main()
