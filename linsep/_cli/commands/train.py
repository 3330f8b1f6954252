"""`linsep train`: a linear, logistic or softmax model from a table, in coded rounds."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import click

from linsep._cli import options, output
from linsep.coding._errors import InputError, LinsepWarning

_FILE = click.Path(path_type=Path, readable=False)


@click.command(short_help="Train a model on a table, and save it.")
@click.argument("table", type=_FILE)
@click.option("--target", required=True, metavar="COLUMN", help="The column to predict.")
@click.option(
    "--out",
    type=_FILE,
    metavar="FILE",
    help="Where the model goes. It replaces only another model.  [default: ./TABLE.model.json]",
)
@click.option(
    "--model",
    type=click.Choice(["auto", "linear", "logistic", "softmax"], case_sensitive=False),
    default="auto",
    help="auto: logistic for two values, softmax for text or a few whole numbers, else linear.",
)
@click.option(
    "--drop", multiple=True, metavar="COLUMN", help="Leave a column out. Repeat it, or use commas."
)
@click.option(
    "--categorical",
    multiple=True,
    metavar="COLUMN",
    help="Read a column's values as categories, even numbers and NA. Repeat it, or use commas.",
)
@click.option("--skip-incomplete", is_flag=True, help="Leave out rows that have a missing value.")
@click.option(
    "--holdout", default=0.2, metavar="SHARE", help="Rows kept from training, to score the model."
)
@click.option(
    "--l2", default=1.0, metavar="L2", help="The penalty: scikit-learn's alpha, or its 1/C."
)
@click.option(
    "--max-rounds",
    type=click.IntRange(1, 1_000_000),
    default=3000,
    metavar="N",
    help="Stop here even if the loss has not converged.",
)
@options.workers(default=4)
@options.responders(show_default="all workers but one")
@options.m
@options.scheme
@options.seed
@options.stragglers
@options.lasting
@options.timeout
@options.address
@options.transport
@options.reading
@options.as_json
def command(
    table: Path,
    target: str,
    out: Path | None,
    model: Any,
    max_rounds: int,
    workers: int,
    responders: int | None,
    m: int,
    scheme: str,
    seed: int,
    stragglers: str,
    lasting: bool,
    timeout: float | None,
    address: str | None,
    transport: Any,
    as_json: bool,
    **preparing: Any,
) -> None:
    """Train a model on a table, without waiting for stragglers, and save it.

    Numbers are standardised, text becomes one feature per category, and text that hardly
    repeats, such as names, is left out. Training minimises

    \b
      loss = (sum of the rows' errors + L2 / 2 * sum of squared weights) / rows

    where the error is half the squared residual, or for classes the negative log-likelihood.

    --json prints the summary as one object. Its loss is of the training rows. Its accuracy or rmse
    is of the held-out rows, or null if there are none, and baseline is the same score for always
    answering with the commonest class, or the mean. seconds includes injected delays, but not the
    start of Ray.

    \b
    Examples:
      linsep train wine.csv --target cultivar
      linsep train sales.xlsx --target price --drop id --categorical zip \\
          --workers 8 --responders 6 --stragglers random:count=2,delay=500ms
    """
    import linsep
    from linsep._cli.training import describe, summarise
    from linsep._files import read_table, split_selector, within_memory
    from linsep._files.source import unpacked_name
    from linsep._training.fit import Trainer
    from linsep._training.model import Model, check_destination
    from linsep._training.problem import prepare

    if workers < 1:
        raise InputError(f"workers must be at least 1; got {workers}")
    out = out or Path(f"{unpacked_name(split_selector(table)[0]).stem}.model.json")
    check_destination(out)
    delay = linsep.stragglers(stragglers)
    responders = max(1, workers - 1) if responders is None else responders
    code = linsep.plan([1] * workers, workers, responders, m, scheme=scheme, seed=seed)
    delay.check(workers)
    # Warnings wait, so that a table that is refused gets one line.
    with output.progress("Reading the table"), warnings.catch_warnings(record=True) as doubts:
        cells = read_table(table, [target])
        with within_memory(table, "use fewer rows, or --drop columns of many categories"):
            kind = None if model == "auto" else model
            problem = prepare(cells, target, kind=kind, seed=seed, **preparing)
            trainer = Trainer(problem, code.datasets)
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=1)

    with output.progress(f"Starting {workers} workers on Ray"):
        pool = linsep.Pool(
            code, trainer.datasets, trainer.compute, delay, address,
            seed=seed, timeout=timeout, lasting=lasting, transport=transport,
        )  # fmt: skip
    with pool, output.progress("Training rounds") as advance:
        fit = trainer.fit(partial(pool.iterate, on_round=lambda record: advance(1)), max_rounds)
        Model.of(problem, fit.weights).save(out)
    if not fit.converged:
        message = (
            f"the loss had not converged after {fit.rounds} rounds; raise --max-rounds or --l2"
        )
        warnings.warn(message, LinsepWarning, stacklevel=1)

    summary = summarise(len(cells), problem, fit, code, str(delay), out)
    summary |= {"lasting": lasting, "diagnosis": pool.diagnose().summary}
    if as_json:
        output.print_json(summary)
    else:
        click.echo(describe(summary))
