"""`linsep report`: rebuild the report of a run."""

from pathlib import Path

import click

from linsep._cli import options, output


@click.command(short_help="Rebuild the report of a run, and print its summary.")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--markdown", is_flag=True, help="Print the summary as Markdown.")
@options.as_json
def command(folder: Path, markdown: bool, as_json: bool) -> None:
    """Rebuild report.html, summary.json and trace.json from the rounds recorded in DIR.

    DIR is a folder of `linsep bench`. The run may be finished, interrupted or still going.

    \b
    Example:
      linsep report runs/quick --markdown
    """
    if markdown and as_json:
        raise click.UsageError("give either --markdown or --json, not both")

    from linsep._cli.summaries import print_report
    from linsep.benchmarks._report.report import Report

    report = Report(folder)
    report.write()
    if as_json:
        output.print_json(report.summary())
    elif markdown:
        click.echo(report.markdown())
    else:
        print_report(report)
