"""`linsep advise`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from linsep._cli import options, output
from linsep.coding._errors import InputError

if TYPE_CHECKING:
    from linsep.benchmarks._advice.recordings import Recording


@click.command("advise", short_help="Recommend responders and m, or not coding at all.")
@options.workers()
@click.option("--datasets", type=int, metavar="K", help="Number of datasets.  [default: N]")
@click.option("--demands", type=int, metavar="KC", help="Rows of the demand.  [default: 1]")
@click.option("--compute", metavar="SPEC", help="Time per dataset: a time or a model.")
@click.option("--send", metavar="SPEC", help="Time per whole message: a time or a model.")
@options.stragglers
@click.option("--message-size", metavar="SIZE", help="Size of one message, such as 8MB.")
@click.option("--worker-rate", metavar="RATE", help="Each worker's own link, such as 1Gbit/s.")
@click.option("--master-rate", metavar="RATE", help="The master's link, which all replies share.")
@click.option(
    "--trace",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Recorded times: a table of round, worker and seconds.",
)
@click.option(
    "--trace-is",
    type=click.Choice(["compute", "delay"], case_sensitive=False),
    help="What the trace's seconds are: a worker's compute time for its uncoded share, which "
    "redundancy multiplies, or a delay added once.  [default: compute; delay for a run's own]",
)
@click.option(
    "--run",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A folder of `linsep bench`, for its sizes and its injected and measured times.",
)
@click.option("--cell", type=int, metavar="I", help="Which point of the run's sweep, from 0.")
@click.option("--rounds", type=int, help="Rounds to simulate.  [default: a few seconds' worth]")
@options.seed
@options.as_json
def command(
    workers: int | None,
    datasets: int | None,
    demands: int | None,
    compute: str | None,
    send: str | None,
    stragglers: str,
    message_size: str | None,
    worker_rate: str | None,
    master_rate: str | None,
    trace: Path | None,
    trace_is: str | None,
    run: Path | None,
    cell: int | None,
    rounds: int | None,
    seed: int,
    as_json: bool,
) -> None:
    """Recommend responders and m, or not coding at all, by simulating every choice.

    Times come from models, a trace or a run, and add up. A model is drawn once per worker and
    round. Above 100 workers the choices are searched; the limit is 50,000. Ray is not started.

    \b
    Examples:
      linsep advise --workers 8 --compute shifted-exp:shift=1.6,mean=1.25 \\
          --send shifted-exp:shift=6,mean=10
      linsep advise --trace steps.csv --message-size 500MB --master-rate 10Gbit/s
      linsep advise --run results/
    """
    from linsep._cli import advice_view
    from linsep.benchmarks._advice import advise
    from linsep.benchmarks._advice.job import Job
    from linsep.runtime._injection.emulation import Emulation
    from linsep.runtime._injection.stragglers import read_model
    from linsep.runtime._units import rate, size

    recording = _recording(trace, trace_is, run, cell)
    message_bytes = None if message_size is None else size(message_size, "--message-size")
    own = (
        None if worker_rate is None else [rate(r, "--worker-rate") for r in worker_rate.split(",")]
    )
    shared: str | float | None = None if master_rate is None else rate(master_rate, "--master-rate")
    if recording:
        workers = recording.workers if workers is None else workers
        datasets = recording.datasets if datasets is None else datasets
        demands = recording.demands if demands is None else demands
        message_bytes = message_bytes or recording.message_bytes
        shared = recording.master_rate if master_rate is None else master_rate
    elif workers is None:
        raise InputError("--workers must be given, unless --trace or --run is; got none")
    models = read_model(compute, "--compute"), read_model(send, "--send")
    job = Job(
        workers,
        workers if datasets is None else datasets,
        1 if demands is None else demands,
        message_bytes,
        read_model(stragglers, "--stragglers"),
        Emulation(*models, own, shared),
        recording,
    )
    with output.progress("Simulating choices") as advance:
        advice = advise(job, rounds, seed, advance)
    if as_json:
        output.print_json(advice_view.as_json(advice))
    else:
        advice_view.show(job, advice)
    for note in advice.notes:
        click.echo(f"Note: {note}", err=as_json)


def _recording(
    trace: Path | None, trace_is: str | None, run: Path | None, cell: int | None
) -> "Recording | None":
    from linsep.benchmarks._advice.recordings import from_trace

    if trace and run:
        raise InputError("only one of --trace and --run may be given; got both")
    if trace_is and not trace:
        raise InputError(f"--trace-is needs --trace; got --trace-is {trace_is} alone")
    if cell is not None and not run:
        raise InputError(f"--cell needs --run; got --cell {cell} alone")
    if trace:
        return from_trace(trace, trace_is)
    if run:
        from linsep.benchmarks._advice.runs import from_run

        return from_run(run, cell)
    return None
