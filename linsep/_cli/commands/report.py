"""`linsep report`: rebuild the report of a run."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from linsep._cli import options, output

if TYPE_CHECKING:
    from linsep.benchmarks._report.report import Report


@click.command(short_help="Rebuild the report of a run, and print its summary.")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--markdown", is_flag=True, help="Print the summary as Markdown.")
@click.option(
    "--figures",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Also save each plot there as PDF and SVG, with its data as CSV.",
)
@options.as_json
def command(folder: Path, markdown: bool, figures: Path | None, as_json: bool) -> None:
    """Rebuild report.html, summary.json and trace.json from the rounds recorded in DIR.

    DIR is a folder of `linsep bench`. The run may be finished, interrupted or still going.

    A percentile is a time that was observed: the nearest rank. The first 24 cells of a sweep get
    plots of their own, and all get words and tables. --json prints summary.json, which has
    format_version, title, simulated, finished, headline, cautions, sessions, and cells with the
    figures of each of their schemes.

    In trace.json each scheme's rounds lie end to end from 0, so Perfetto's axis is not the run's
    clock. An attempt's slice is named by its state, and its arguments are its injected and measured
    times. Past 50,000 attempts the file has each scheme's first rounds.

    \b
    Examples:
      linsep report runs/quick --markdown
      linsep report runs/quick --figures paper/figures
    """
    if markdown and as_json:
        raise click.UsageError("give either --markdown or --json, not both")

    from linsep._cli.summaries import print_report
    from linsep.benchmarks._report.report import Report

    report = Report(folder)
    report.write()
    if figures is not None:
        _save_figures(report, figures)
    if as_json:
        output.print_json(report.summary())
    elif markdown:
        click.echo(report.markdown())
    else:
        print_report(report)


def _save_figures(report: "Report", folder: Path) -> None:
    from linsep.benchmarks._report import figures, text

    plots = figures.plots_of(report)
    with output.progress("Saving figures", len(plots)) as advance:
        for plot in plots:
            figures.save(plot, report, folder)
            advance(1)
    count = text.count(len(plots), "figure")
    click.echo(text.printable(f"Saved {count} in {folder}, as PDF, SVG and CSV"), err=True)
