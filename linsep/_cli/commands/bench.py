"""`linsep bench`: run an experiment and write its report."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from linsep._cli import options, output

if TYPE_CHECKING:
    from linsep.benchmarks._experiment.cells import Cell
    from linsep.benchmarks._experiment.writer import RunWriter


@click.command(short_help="Compare schemes under stragglers, and write a report.")
@click.argument("experiment", required=False)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for the run.  [default: runs/NAME, or runs/NAME-simulated]",
)
@click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key, such as rounds=500, stragglers.delay=1s or sweep.m=1,2,3. Repeatable.",
)
@options.lasting
@click.option(
    "--simulate",
    is_flag=True,
    help="Take every time from the simulator: no Ray, and no values to check.",
)
@options.address
@click.option("--overwrite", is_flag=True, help="Replace the run that is in the folder.")
@click.option(
    "--dry-run", is_flag=True, help="Check the file, plan its schemes and simulate 200 rounds."
)
@click.option("--list", "listing", is_flag=True, help="List the shipped experiments.")
@options.reading
@options.as_json
def command(
    experiment: str | None,
    out: Path | None,
    overrides: tuple[str, ...],
    lasting: bool,
    simulate: bool,
    address: str | None,
    overwrite: bool,
    dry_run: bool,
    listing: bool,
    as_json: bool,
) -> None:
    """Run EXPERIMENT, a TOML file or the name of a shipped one, and write report.html.

    Every scheme runs on the same workers under the same delays, and its values are checked against
    the direct computation. With lasting stragglers, a scheme's rounds run back to back in blocks.
    If the run is cut short, the same command resumes it.

    The file may be in UTF-8, UTF-16 or a Windows code page, and its keys in any letter case, with
    hyphens for underscores. It may ask for up to 100,000 rounds, 1,000 of warm-up and 100 blocks.
    A shipped experiment's relative paths start from the working folder.

    --overwrite removes the old run's files once the workers have started, and leaves other files.
    A folder is refused if another run is writing there, or if it is not a run's and has a file that
    a run would write. In the CSV files, text that a spreadsheet would run as a formula gets a
    leading apostrophe.

    Exit status is 2 for bad input, which is found before Ray starts. It is 1 if a cell stopped, an
    exact scheme gave a wrong value, or all rounds of a cell failed. Rounds lost to injected crashes
    are a result, not an error.

    \b
    Examples:
      linsep bench quick
      linsep bench heavy-tails --set rounds=500 --set sweep.stragglers.shape=1.1,2
      linsep bench stalls --simulate --set workers=200 --set responders=190 --set datasets=400
      linsep bench limited-link --set emulation=none --out runs/real --address head:6379
    """
    if listing:
        _list(as_json)
        return
    if experiment is None:
        raise click.UsageError("name an experiment file, or a shipped one from --list")

    from linsep._cli import summaries
    from linsep.benchmarks._experiment.cells import prepare
    from linsep.benchmarks._experiment.file import read_experiment
    from linsep.benchmarks._experiment.writer import open_run
    from linsep.benchmarks._report.report import Report
    from linsep.benchmarks._report.text import printable

    if simulate and address:
        raise click.UsageError("give either --simulate or --address, not both")
    read = read_experiment(experiment, [*overrides, *["lasting=true"] * lasting])
    manifest, cells = prepare(read, simulated=simulate)
    if dry_run:
        if as_json:
            output.print_json({"cells": [summaries.forecast(cell) for cell in cells]})
        else:
            summaries.print_forecast(cells)
        return
    out = out or Path("runs", Path(experiment.strip()).stem + "-simulated" * simulate)
    cluster = not simulate and (address or os.environ.get("RAY_ADDRESS") or "local") != "local"
    with open_run(out, manifest, read.base, cluster=cluster, overwrite=overwrite) as writer:
        _measure(cells, writer, address)
        report = Report(out)
        report.write()
    if as_json:
        output.print_json(report.summary())
    else:
        summaries.print_report(report)
    if report.problem:
        raise click.ClickException(printable(report.problem))


def _measure(cells: list["Cell"], writer: "RunWriter", address: str | None) -> None:
    from linsep.benchmarks._experiment.runner import rounds_in, run_cells
    from linsep.benchmarks._experiment.simulated import simulate_cells

    total, kept = sum(map(rounds_in, cells)), len(writer.done)
    if kept:
        click.echo(f"Resuming {writer.path} after {kept:,} of {total:,} rounds", err=True)
    try:
        with output.progress("rounds", total) as advance:
            advance(kept)
            if writer.manifest.simulated:
                simulate_cells(cells, writer, advance)
            else:
                run_cells(cells, writer, advance, address)
    except (KeyboardInterrupt, SystemExit):
        if not writer.done:
            raise
        click.echo(
            f"{len(writer.done):,} of {total:,} rounds are kept. The same command resumes the run, "
            f"and this reports on it so far: linsep report {shlex.quote(str(writer.path))}",
            err=True,
        )
        raise


def _list(as_json: bool) -> None:
    from linsep.benchmarks._experiment.file import SHIPPED, read_experiment, shipped

    found = {name: read_experiment(name) for name in shipped()}
    if as_json:
        output.print_json(
            [{"name": n, "title": found[n].title, "file": str(p)} for n, p in shipped().items()]
        )
        return
    width = max(map(len, found))
    for name, experiment in found.items():
        click.echo(f"{name:{width}}  {experiment.title}")
    click.echo(f"\nThe files, to copy and change, are in {SHIPPED}")
