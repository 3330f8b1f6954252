"""`linsep demo`: the same jobs with and without coding, on real data."""

from pathlib import Path

import click


@click.command()
@click.option("--svg", type=click.Path(path_type=Path), hidden=True)
def command(svg: Path | None) -> None:
    """See what coding does, in about half a minute.

    Ten workers on Ray train a classifier of handwritten digits twice, uncoded and coded, under
    the same injected stragglers. Then they compute six bootstrap fits in one round, and the bytes
    are compared with coding each fit alone. Nothing is downloaded, and no file is written.
    """
    from linsep._cli import output
    from linsep.runtime._files import check_writable

    if svg:
        check_writable(svg)
    from linsep._cli.demo.story import tell
    from linsep._cli.demo.view import Screen

    screen = Screen(output.console())
    tell(screen)
    if svg:
        screen.save_svg(svg)
