"""`linsep demo`: the same jobs with and without coding, on real data."""

import click

from linsep._cli import output


@click.command()
def command() -> None:
    """See what coding does, in about half a minute.

    Ten workers on Ray train a classifier of handwritten digits with the adaptive scheme, uncoded
    and with a fixed code, while their processes are stopped at the same random times. Then they
    compute six bootstrap samples in one round, and the bytes are compared with coding each one
    alone. Nothing is downloaded, and no file is written.
    """
    from linsep._cli.demo.story import tell
    from linsep._cli.demo.view import Screen

    tell(Screen(output.console()))
