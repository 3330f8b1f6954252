"""`make bench`: print the speed table as Markdown, a row at a time."""

import importlib
import os
import platform
from importlib.metadata import version

import click
from threadpoolctl import threadpool_limits

from linsep.benchmarks._speed.table import HEADER

PARTS = "coding", "nests", "planning", "rounds", "lasting", "opening", "memory"


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(parts: tuple[str, ...]) -> None:
    """Measure each figure beside its baseline: all of them, or only some PARTS."""
    modules = [importlib.import_module(f"{__package__}.{part}") for part in parts or PARTS]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("ray", "numpy", "galois"))
    click.echo(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}\n")
    click.echo(HEADER)
    # Ray gives each worker one thread, so a baseline in this process gets one too.
    with threadpool_limits(1):
        for module in modules:
            for row in module.rows():
                click.echo(row.markdown())


if __name__ == "__main__":
    main()
