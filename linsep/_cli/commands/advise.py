"""`linsep advise`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from linsep._cli import options, output
from linsep.coding._errors import InputError

if TYPE_CHECKING:
    from linsep.benchmarks._advice.recordings import Recording


@click.command("advise", short_help="Recommend a scheme, responders and m, or plain uncoded.")
@options.workers()
@click.option("--datasets", type=int, metavar="K", help="Number of datasets.  [default: N]")
@click.option("--demands", type=int, metavar="KC", help="Rows of the demand.  [default: 1]")
@click.option("--compute", metavar="SPEC", help="Time per dataset: a time or a model.")
@click.option("--send", metavar="SPEC", help="Time per whole message: a time or a model.")
@options.stragglers
@click.option(
    "--lasting/--no-lasting",
    default=None,
    help="Whether delays and calls run to their end after their round, as real ones do.  "
    "[default: as in the run; yes for a trace from Pool.save_trace; else no]",
)
@click.option(
    "--schemes",
    metavar="NAMES",
    help="What to rank with uncoded: all, or some of aligned, repetition, backup, adaptive and "
    "partial, with commas.  [default: all; with --json, aligned alone unless time is lasting]",
)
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
    "redundancy multiplies, or a delay added once.  [default: compute; delay for a run's own; "
    "a trace from Pool.save_trace says which part is which]",
)
@click.option(
    "--run",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A folder of `linsep bench`, for its sizes and its injected and measured times.",
)
@click.option("--cell", type=int, metavar="I", help="Which point of the run's sweep, from 0.")
@click.option(
    "--rounds",
    type=int,
    help="Rounds to simulate. Rounds × workers is at most 20 million.  "
    "[default: a few seconds' worth]",
)
@options.seed
@options.reading
@options.as_json
def command(
    workers: int | None,
    datasets: int | None,
    demands: int | None,
    compute: str | None,
    send: str | None,
    stragglers: str,
    lasting: bool | None,
    schemes: str | None,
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
    """Recommend a scheme with its responders and m, or plain uncoded, by simulating the choices.

    Times come from models, a trace or a run, and add up. A model is drawn once per worker and
    round. Ray is not started.

    Every code is tried up to 100 workers (40 with lasting time), and above that they are searched,
    up to 50,000 workers. Repetition is tried with every team size, up to 100 workers. Backups,
    adaptive and partial are played event by event on fewer rounds, with the storage for one spare
    worker, for two, and of the best code; under stalls, throttles or kills, or with a trace of
    uneven datasets, so is every scheme.

    Choices are ranked by mean, and equal ones by least storage. Those that fail in more than 0.1%
    of the rounds come last. With --json, each has scheme, responders, m, mean and p99 (null if not
    finite), standard_error, failed (a share), coded (false only for uncoded), datasets_per_worker,
    cost (in messages), backups, rounds and searched. Notes then go to standard error.

    \b
    Examples:
      linsep advise --workers 8 --compute shifted-exp:shift=1.6,mean=1.25 \\
          --send shifted-exp:shift=6,mean=10
      linsep advise --trace steps.csv --message-size 500MB --master-rate 10Gbit/s
      linsep advise --workers 8 --compute 20ms --stragglers stall:every=5s,duration=500ms --lasting
      linsep advise --run results/
    """
    from linsep._cli import advice_view
    from linsep.benchmarks._advice import advise
    from linsep.benchmarks._advice.scenario import Scenario
    from linsep.runtime._injection.emulation import Emulation
    from linsep.runtime._injection.stragglers import read_model
    from linsep.runtime._units import rate, size

    recording = _recording(trace, trace_is, run, cell)
    message_bytes = None if message_size is None else size(message_size, "--message-size")
    own = (
        None if worker_rate is None else [rate(r, "--worker-rate") for r in worker_rate.split(",")]
    )
    shared: str | float | None = None if master_rate is None else rate(master_rate, "--master-rate")
    delay = read_model(stragglers, "--stragglers")
    if recording:
        lasting = recording.lasting if lasting is None else lasting
        delay += read_model(recording.faults, "the run's stragglers")
        workers = recording.workers if workers is None else workers
        datasets = recording.datasets if datasets is None else datasets
        demands = recording.demands if demands is None else demands
        message_bytes = message_bytes or recording.message_bytes
        shared = recording.master_rate if master_rate is None else master_rate
    elif workers is None:
        raise InputError("--workers must be given, unless --trace or --run is; got none")
    models = read_model(compute, "--compute"), read_model(send, "--send")
    scenario = Scenario(
        workers,
        workers if datasets is None else datasets,
        1 if demands is None else demands,
        message_bytes,
        delay,
        Emulation(*models, own, shared),
        recording,
        bool(lasting),
    )
    # The list had one entry for each responders and m, and programs that ask as before rely on it.
    as_before = as_json and schemes is None and not (lasting or delay._has_faults)
    names = _schemes("aligned" if as_before else schemes or "all")
    with output.progress("Simulating choices") as advance:
        advice = advise(scenario, rounds, seed, advance, names)
    if as_json:
        output.print_json(advice_view.as_json(advice))
    else:
        advice_view.show(scenario, advice)
    notes = [*advice.doubts, *advice.notes] if as_json else advice.notes
    for note in [*notes, *["--schemes all ranks the other schemes too."] * as_before]:
        click.echo(f"Note: {note}", err=as_json)


def _schemes(text: str) -> tuple[str, ...]:
    from linsep.benchmarks._advice.choice import SCHEMES
    from linsep.coding._schemes import scheme_name

    names = tuple(scheme_name(name, ["all", *SCHEMES]) for name in text.split(","))
    return SCHEMES if "all" in names else names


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
