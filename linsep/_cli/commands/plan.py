"""`linsep plan`: build a code and show it, or sweep its cost, without starting Ray."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from linsep._cli import options, output

if TYPE_CHECKING:
    from linsep.benchmarks._tradeoff import Axis, Sweep
    from linsep.coding._fields import Array, Field

_FILE = click.Path(path_type=Path, readable=False)


@click.command()
@click.option(
    "--demand",
    "file",
    type=_FILE,
    metavar="FILE",
    help="Weights: a row for each result, a column for each dataset.",
)
@click.option(
    "--datasets", type=int, metavar="K", help="Columns of a random demand.  [default: --workers]"
)
@click.option("--demands", type=int, metavar="K_c", help="Rows of a random demand.  [default: 1]")
@options.workers(required=True)
@options.responders(show_default="all workers")
@options.m
@options.field
@options.scheme
@options.seed
@options.tolerance
@click.option("--matrices", is_flag=True, help="Also show the demand and the code's matrices.")
@click.option(
    "--sweep",
    type=click.Choice(["m", "demands"]),
    help="List the costs for each m, or for each number of demands up to K or the one given.",
)
@click.option("--plot", type=_FILE, metavar="FILE", help="Draw the sweep: .png, .svg or .pdf.")
@options.reading
@options.as_json
def command(
    file: Path | None,
    datasets: int | None,
    demands: int | None,
    workers: int,
    responders: int | None,
    m: int,
    field: str,
    scheme: str,
    seed: int,
    tolerance: float,
    matrices: bool,
    sweep: "Axis | None",
    plot: Path | None,
    as_json: bool,
) -> None:
    """Show a code's assignment, and its cost beside the bounds.

    --matrices adds F, each worker's encoding matrix and one decoding matrix, and S and F′ for paper
    and intersection. A sweep builds a code for each m, or for the first 1, 2, ... rows, at up to 40
    evenly spaced points, and lists its cost beside the bounds for that rank.

    --json prints one object with demand, assignment, scheme, reason, cost, bounds and check, or for
    a sweep, points. Costs are exact fractions as text, such as "10/3".

    \b
    Examples:
      linsep plan --demand weights.csv --workers 6 --responders 5 -m 2
      linsep plan --datasets 20 --demands 8 --workers 10 --responders 8 --sweep m --plot m.png
    """
    import linsep
    from linsep._cli import plans
    from linsep.benchmarks._tradeoff import Sweep
    from linsep.coding._fields import resolve_field
    from linsep.coding._schemes import SCHEMES, scheme_name
    from linsep.coding._sizes import Sizes

    if file is not None and (datasets, demands) != (None, None):
        raise click.UsageError(
            "--datasets and --demands make a random demand: drop them or --demand"
        )
    if plot is not None and sweep is None:
        raise click.UsageError("--plot draws a sweep: add --sweep m or --sweep demands")
    if matrices and sweep is not None:
        raise click.UsageError("--matrices shows one code: drop it or --sweep")
    arithmetic, scheme = resolve_field(field), scheme_name(scheme, ["auto", *SCHEMES])
    demand = None if file is None else _read(file, arithmetic)
    if demand is not None:
        demands, datasets = demand.shape
    datasets = workers if datasets is None else datasets
    if demands is None:
        demands = datasets if sweep == "demands" else 1
    sizes = Sizes.checked(datasets, workers, responders, demands, m)
    sizes.require_plannable()
    if demand is None:
        demand = _random(arithmetic, (demands, datasets), seed)

    if sweep is None:
        with output.progress("Planning"):
            code = linsep.plan(
                demand, workers, responders, m,
                field=arithmetic, scheme=scheme, seed=seed, tolerance=tolerance,
            )  # fmt: skip
        summary, describe = plans.summarise(code, matrices=matrices), plans.describe
    else:
        job = Sweep(
            sweep, demand, workers, sizes.responders, m, arithmetic, scheme, seed, tolerance
        )
        summary, describe = _sweep(job, plot), plans.describe_sweep
    if as_json:
        output.print_json(summary)
    else:
        click.echo(describe(summary))


def _takes_integers(field: "Field") -> bool:
    return field.exact and field.resolution is None


def _read(file: Path, field: "Field") -> "Array":
    from linsep._files import read_demand

    return read_demand(file, exact=_takes_integers(field))


def _random(field: "Field", shape: tuple[int, int], seed: int) -> "Array":
    import numpy as np

    rng = np.random.default_rng(seed)
    return field.random(shape, rng) if _takes_integers(field) else rng.standard_normal(shape)


def _sweep(sweep: "Sweep", plot: Path | None) -> dict[str, Any]:
    from linsep._cli.plans import summarise_sweep
    from linsep._files import check_writable, write_atomically
    from linsep.benchmarks._tradeoff import FORMATS, draw
    from linsep.coding._errors import InputError, PlanError

    if plot is not None:
        if plot.suffix[1:].lower() not in FORMATS:
            raise InputError(f"--plot must end in .png, .svg or .pdf; got {str(plot)!r}")
        check_writable(plot)
    values, points = sweep.values(), []
    with output.progress("Planning", len(values)) as advance:
        for value in values:
            points.append(sweep.point(value))
            advance(1)
    if not any(point.scheme for point in points):
        raise PlanError(points[0].reason)
    if plot is not None:
        with write_atomically(plot) as file:
            draw(sweep, points, file, plot.suffix[1:].lower())
    return summarise_sweep(sweep.axis, points, plot)
