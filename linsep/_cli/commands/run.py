"""`linsep run`: one coded round on the user's own files."""

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from linsep._cli import options, output


class _Command(click.Command):
    """Lets one --data take several files, as a shell glob gives them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        listing = False
        for word in args:
            if word.startswith("-"):
                listing = word.lower().partition("=")[0].strip() == "--data"
            elif listing and spread[-1].lower().strip() != "--data":
                spread.append("--data")
            spread.append(word)
        return super().parse_args(ctx, spread)


def _resources(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> dict[str, float] | None:
    resources = {}
    for item in (item for group in given for item in group.split(",")):
        name, _, text = (part.strip() for part in item.partition("="))
        try:
            amount = float(text)
        except ValueError:
            amount = math.nan
        if not name or name in resources or not 0 < amount < math.inf:
            raise click.BadParameter(f"write each once, as NAME=AMOUNT above 0; got {item!r}")
        resources[name] = amount
    return resources or None


_FILE = click.Path(path_type=Path, readable=False)


@click.command(cls=_Command, short_help="Compute weighted sums over your own files.")
@click.option(
    "--data",
    type=_FILE,
    multiple=True,
    required=True,
    metavar="DIR|FILES...",
    help="The datasets, one a file, in natural order: part2 before part10.",
)
@click.option(
    "--demand",
    type=_FILE,
    metavar="FILE",
    help="Weights: a row for each result, a column for each dataset.  [default: the sum]",
)
@click.option(
    "--function",
    metavar="FILE.py:NAME",
    help="Makes a dataset's message, as NAME(dataset, x) or NAME(dataset).  "
    "[default: the file's numbers]",
)
@click.option("--x", type=_FILE, metavar="FILE", help="The function's second argument.")
@click.option(
    "--out",
    type=_FILE,
    required=True,
    metavar="FILE",
    help="Where the result goes: .npy or .csv, or .npz if the function returns several arrays.",
)
@options.workers(required=True)
@options.responders(show_default="all workers")
@options.m
@options.field
@options.scheme
@options.seed
@options.tolerance
@click.option(
    "--replica-tolerance",
    type=float,
    metavar="SHARE",
    help="Over the reals, how far the messages of a dataset's holders may differ.  "
    "[default: 4e-10, or 7e-5 in float32]",
)
@options.stragglers
@options.lasting
@options.timeout
@options.address
@options.transport
@click.option(
    "--start-timeout",
    type=options.Seconds(),
    default="120",
    help="Deadline for starting or joining Ray, and again for loading the workers.",
)
@click.option("--cpus", type=float, default=0, metavar="N", help="CPUs to reserve for each worker.")
@click.option(
    "--resources",
    multiple=True,
    callback=_resources,
    metavar="NAME=AMOUNT",
    help="Another Ray resource for each worker, such as GPU=1. May be repeated.",
)
@click.option(
    "--load-on-workers",
    is_flag=True,
    help="Workers read their own files, from the same paths, so the data need not fit here.",
)
@options.reading
@options.as_json
def command(
    data: tuple[Path, ...],
    demand: Path | None,
    function: str | None,
    x: Path | None,
    out: Path,
    workers: int,
    responders: int | None,
    m: int,
    field: str,
    scheme: str,
    seed: int,
    tolerance: float,
    replica_tolerance: float | None,
    stragglers: str,
    lasting: bool,
    timeout: float | None,
    address: str | None,
    transport: Any,
    start_timeout: float,
    cpus: float,
    resources: dict[str, float] | None,
    load_on_workers: bool,
    as_json: bool,
) -> None:
    """Compute weighted sums over your own files, without waiting for stragglers.

    Row i of the result is the sum over k of demand[i, k] * function(dataset k, x). Files may be
    CSV or other text, .npy, .npz, .xlsx or Parquet, also packed as .gz, .bz2, .xz or .zip.

    \b
    Examples:
      linsep run --data shards --workers 6 --responders 4 --out sum.npy
      linsep run --data shards/*.csv --function model.py:gradient --x weights.npy \\
          --workers 6 --responders 4 -m 2 --out gradient.npy \\
          --stragglers random:count=2,delay=5s
    """
    import linsep
    from linsep._cli.job import Job
    from linsep._cli.results import check_out, describe, summarise, write_result
    from linsep._files import noting_inputs
    from linsep.coding._fields import resolve_field
    from linsep.runtime._driver import arguments as check

    check.needs(cpus, resources)
    check.duration(start_timeout, "--start-timeout")
    if timeout is not None:
        check.duration(timeout, "--timeout")
    # Whatever the user's function prints stays out of the results.
    with redirect_stdout(sys.stderr):
        with noting_inputs() as inputs:
            job = Job(data, demand, function, x, resolve_field(field))
            delay = linsep.stragglers(stragglers)
        check_out(out, job, inputs)
        code = linsep.plan(
            job.demand, workers, responders, m,
            field=job.field, scheme=scheme, seed=seed, tolerance=tolerance,
        )  # fmt: skip
        delay.check(workers)
        datasets = job.datasets(code.field, on_workers=load_on_workers)

        starting = f"Starting {workers} workers on Ray"
        if not sys.stderr.isatty():
            click.echo(starting, err=True)
        with output.progress(starting):
            pool = linsep.Pool(
                code,
                datasets,
                job.compute,
                delay,
                address,
                seed=seed,
                timeout=timeout,
                start_timeout=start_timeout,
                cpus=cpus,
                resources=resources,
                replica_tolerance=replica_tolerance,
                lasting=lasting,
                transport=transport,
            )
        with pool, job.naming_files(), output.progress("Waiting for replies"):
            result = pool.run(job.x)
            write_result(out, result.value)

    summary = summarise(job, code, result, str(delay), out)
    summary |= {"lasting": lasting, "diagnosis": pool.diagnose().summary}
    if as_json:
        output.print_json(summary)
    else:
        click.echo(describe(summary, delay._has_faults))
