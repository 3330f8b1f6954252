"""`make bench-torch`: print the PyTorch figures as Markdown."""

import importlib
import os
import platform

import click
import torch

PARTS = "ddp", "distilgpt2"


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(parts: tuple[str, ...]) -> None:
    """Measure all PARTS, or only some. distilgpt2 downloads that model, of 350 MB."""
    torch.set_num_threads(1)  # As in every worker and every rank.
    click.echo(f"{os.cpu_count()} cores, Python {platform.python_version()}, ", nl=False)
    click.echo(f"torch {torch.__version__}")
    for part in parts or PARTS:
        click.echo()
        for line in importlib.import_module(f"{__package__}.{part}").lines():
            click.echo(line)


if __name__ == "__main__":
    main()
