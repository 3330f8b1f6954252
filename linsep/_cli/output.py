"""What commands print. Results go to standard output, progress to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 5.0


def console(*, stderr: bool = False) -> Console:
    """Return a console that prints users' text as it is, never as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yield `advance(steps)`, which moves a bar on a terminal and prints a rare line in a pipe."""
    if sys.stderr.isatty():
        columns = TextColumn("{task.description}", markup=False), BarColumn()
        counter = [] if total is None else [MofNCompleteColumn()]
        with Progress(
            *columns, *counter, TimeElapsedColumn(), console=console(stderr=True), transient=True
        ) as bar:
            task = bar.add_task(label, total=total)
            yield lambda steps: bar.advance(task, steps)
        return

    done, printed = 0, time.monotonic()

    def advance(steps: int) -> None:
        nonlocal done, printed
        done += steps
        if time.monotonic() - printed >= _SECONDS_BETWEEN_LINES:
            printed = time.monotonic()
            click.echo(f"{label}: {done}" + (f" of {total}" if total else ""), err=True)

    yield advance
