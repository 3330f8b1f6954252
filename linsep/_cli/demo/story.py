"""The demo's two parts. Every figure that they show is measured as they run."""

import statistics
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import linsep
from linsep._cli import output
from linsep._cli.demo.lanes import Run
from linsep._cli.demo.view import Bar, Screen
from linsep._training.descent import Descent, Gradient
from linsep._training.fit import held_out_scores
from linsep._training.objective import Floats
from linsep._training.problem import Problem, prepare
from linsep._training.shipped import TARGET, shipped_table
from linsep.benchmarks._workloads.gram import GramFits
from linsep.coding._fields import resolve_field

WORKERS = 10
SHARDS = 40
COMPUTE = 0.02
"""Emulated seconds for a shard. Without them, ten workers on a laptop would time its few cores."""
EVERY, STALL = 10.0, 0.5
SEED = 3
"""In the seconds shown, this seed's stalls cover about as much time as they do in the long run."""
SECONDS, CALM_SECONDS = 6.0, 1.0
SCHEMES = {"adaptive": "adaptive", "uncoded": "uncoded", "fixed code": "auto"}
SAMPLES, SAMPLE_SHARDS, SAMPLE_RESPONDERS = 6, 20, 8


def tell(screen: Screen) -> None:
    screen.heading("1. One classifier, trained three times under the same real stalls")
    stalls = f"stall:every={EVERY},duration={STALL}"
    with ExitStack() as stack:
        with output.progress(f"  Starting {WORKERS} workers on Ray"):
            problem = prepare(shipped_table("digits"), TARGET)
            runs: list[Run] = []
            for delay in None, stalls:
                for name in SCHEMES:  # Every pool runs on the processes of the first.
                    pool = _open(problem, name, delay, share=runs[0].pool if runs else None)
                    runs.append(Run(name, stack.enter_context(pool)))
        calm, stalled = runs[: len(SCHEMES)], runs[len(SCHEMES) :]
        _train_under_stalls(screen, problem, stalled)
        _price(screen, problem, calm)
        screen.heading("\n2. The paper's code: several results from one round, for fewer bytes")
        _bootstrap(screen, share=runs[0].pool)
    screen.say("\nNext: linsep train TABLE.csv --target COLUMN, or linsep --help", "dim")


def _open(problem: Problem, name: str, delay: str | None, share: linsep.Pool | None) -> linsep.Pool:
    code = linsep.plan([1] * SHARDS, WORKERS, WORKERS - 1, scheme=SCHEMES[name])
    shards, gradient = problem.training.blocks(SHARDS), Gradient(problem.objective)
    emulation = linsep.Emulation(compute=COMPUTE)
    return linsep.Pool(
        code, shards, gradient, delay, seed=SEED, emulation=emulation, lasting=True, share=share
    )


def _train(problem: Problem, run: Run, seconds: float) -> list[Floats]:
    """Return the weights after each round. The last round begins within `seconds`."""
    descent = Descent(problem.objective, problem.training.features)
    x, weights = descent.start, []
    began, now = time.perf_counter(), 0.0
    while now < seconds:
        result = run.pool.run(x)
        run.rounds.append((now, result))
        x = descent(x, result.value)
        weights.append(x.weights)
        now = time.perf_counter() - began
    return weights


def _train_under_stalls(screen: Screen, problem: Problem, runs: list[Run]) -> None:
    screen.say(
        f"Softmax regression on {problem.objective.rows:,} handwritten digits, in {SHARDS} shards "
        f"on {WORKERS} workers.\nA shard takes an emulated {COMPUTE * 1000:.0f} ms. About every "
        f"{EVERY:g} s, each worker's process\nis stopped for {STALL * 1000:.0f} ms. Each scheme "
        f"trains for {SECONDS:g} s, from left to right.\n"
    )
    with screen.lanes(runs, SECONDS):
        trainings = [_train(problem, run, SECONDS) for run in runs]

    rates = [len(run.rounds) / sum(record.seconds for _, record in run.rounds) for run in runs]
    longest = [max(record.seconds for _, record in run.rounds) for run in runs]
    screen.bars(
        Bar(run.name, rate, f"{rate:.1f} rounds/s", f"longest {seconds * 1000:.0f} ms", not n)
        for n, (run, rate, seconds) in enumerate(zip(runs, rates, longest, strict=True))
    )
    ratio = rates[0] / rates[1]
    screen.say(f"Adaptive ran {ratio:.1f}× as many rounds a second as uncoded.", "bold")
    rounds = min(map(len, trainings))
    models = np.array([weights[rounds - 1] for weights in trainings])
    accuracy = held_out_scores(problem, models[0])["accuracy"]
    screen.say(
        f"After {rounds} rounds the models differ by {np.ptp(models, axis=0).max():.1e}; "
        f"held-out accuracy is {accuracy:.1%}."
    )


def _price(screen: Screen, problem: Problem, runs: list[Run]) -> None:
    times = []
    for run in runs:
        _train(problem, run, CALM_SECONDS)
        seconds = statistics.median(record.seconds for _, record in run.rounds)
        times.append(f"{run.name} {seconds * 1000:.0f} ms")
    held = len(runs[0].pool.code.assignment[0])
    screen.say(
        f"The price: a worker stores {held} shards in place of {SHARDS // WORKERS}. The fixed code "
        "computes\nthem all in every round, and adaptive only those of a late worker.\n"
        f"A calm round: {', '.join(times)}."
    )


def _bootstrap(screen: Screen, share: linsep.Pool) -> None:
    screen.say(
        f"{SAMPLES} bootstrap-weighted sums of the Gram matrices of {SAMPLE_SHARDS} shards of the "
        f"digits,\nfrom any {SAMPLE_RESPONDERS} workers, with no stalls. "
        "The master received:\n"
    )
    job = GramFits(demands=SAMPLES).build(SAMPLE_SHARDS, resolve_field("real"), 0, Path())
    expected = job.expected(None, 0, 0)
    bars, errors = [], []
    for name, scheme in (("row by row", "rowwise"), ("together", "auto")):
        code = linsep.plan(job.demand, WORKERS, SAMPLE_RESPONDERS, m=2, scheme=scheme)
        with linsep.Pool(code, job.datasets, job.compute, share=share) as pool:
            result = pool.run()
        size = result.bytes_received
        figure, note = f"{size / 1000:,.0f} kB", f"{code.cost} matrices"
        bars.append(Bar(name, size, figure, note, leads=scheme == "auto"))
        errors.append(np.abs(result.value - expected).max() / np.abs(expected).max())
    screen.bars(bars)
    screen.say(
        f"Coding them together took {1 - bars[1].size / bars[0].size:.0%} fewer bytes. "
        f"Both match NumPy to {max(errors):.1e}.",
        "bold",
    )
