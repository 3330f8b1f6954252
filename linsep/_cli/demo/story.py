"""The demo's two parts. Every figure that they show is measured as they run."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

import linsep
from linsep._cli import output
from linsep._cli.demo.view import Bar, Run, Screen
from linsep._training.descent import Descent, Gradient
from linsep._training.fit import held_out_scores
from linsep._training.objective import Floats
from linsep._training.problem import Problem, prepare
from linsep._training.shipped import TARGET, shipped_table
from linsep.benchmarks._workloads.gram import GramFits
from linsep.coding._fields import resolve_field

WORKERS = 10
RESPONDERS = 8
ROUNDS = 25
DELAY = 0.5
SAMPLES = 6
SHARDS = 20


def tell(screen: Screen) -> None:
    screen.heading("1. One classifier, trained twice under the same stragglers")
    with ExitStack() as stack:
        with output.progress(f"  Starting {WORKERS} workers on Ray"):
            problem = prepare(shipped_table("digits"), TARGET)
            # Every pool runs on the processes of the first.
            first = _open(stack, problem, "uncoded", 0, None)
            calm = first, _open(stack, problem, "coded", 0, first.pool)
            uncoded, coded = (_open(stack, problem, run.name, DELAY, first.pool) for run in calm)
        _train_twice(screen, problem, uncoded, coded)
        for run in calm:
            _train(problem, run)
        screen.say(
            f"The price: each worker computes {len(coded.pool.code.assignment[0])} shards in "
            f"place of 1.\nWith no delays, uncoded took {calm[0].seconds:.2f} s and coded "
            f"{calm[1].seconds:.2f} s."
        )
        screen.heading("\n2. Several results from one round, for fewer bytes")
        _bootstrap(screen, share=first.pool)
    screen.say("\nNext: linsep train TABLE.csv --target COLUMN, or linsep --help", "dim")


def _open(
    stack: ExitStack, problem: Problem, name: str, delay: float, share: linsep.Pool | None
) -> Run:
    scheme = "auto" if name == "coded" else name
    code = linsep.plan([1] * WORKERS, WORKERS, RESPONDERS, scheme=scheme)
    stragglers = linsep.stragglers(f"random:count={WORKERS - RESPONDERS},delay={delay}")
    shards = problem.training.blocks(WORKERS)
    pool = linsep.Pool(code, shards, Gradient(problem.objective), stragglers, share=share)
    return Run(name, stack.enter_context(pool), stragglers)


def _train(problem: Problem, run: Run) -> Floats:
    descent = Descent(problem.objective, problem.training.features)
    x = descent.start
    for _ in range(ROUNDS):
        x = descent(x, run.round(x).value)
    return x.weights


def _train_twice(screen: Screen, problem: Problem, uncoded: Run, coded: Run) -> None:
    screen.say(
        f"Softmax regression on {problem.objective.rows:,} handwritten digits; "
        f"{len(problem.held_out.targets)} more are held out.\nInjected delays: in each round, "
        f"{WORKERS - RESPONDERS} random workers of {WORKERS} sleep for {DELAY * 1000:.0f} ms.\n"
    )
    runs = uncoded, coded
    with screen.lanes(runs, ROUNDS):
        models = [_train(problem, run) for run in runs]

    accuracies = [held_out_scores(problem, weights)["accuracy"] for weights in models]
    screen.bars(
        Bar(run.name, run.seconds, f"{run.seconds:.2f} s", f"accuracy {accuracy:.1%}")
        for run, accuracy in zip(runs, accuracies, strict=True)
    )
    ratio = uncoded.seconds / coded.seconds
    verdict = f"{ratio:.1f}× faster" if ratio >= 1 else f"{1 / ratio:.1f}× slower"
    difference = np.abs(models[0] - models[1]).max()
    screen.say(f"Coded was {verdict}. The two models differ by {difference:.1e}.", "bold")


def _bootstrap(screen: Screen, share: linsep.Pool) -> None:
    screen.say(
        f"{SAMPLES} bootstrap-weighted sums of the Gram matrices of {SHARDS} shards of the digits,"
        f"\nfrom any {RESPONDERS} workers. No delays are injected. The master received:\n"
    )
    job = GramFits(demands=SAMPLES).build(SHARDS, resolve_field("real"), 0, Path())
    expected = job.expected(None, 0, 0)
    bars, errors = [], []
    for name, scheme in (("row by row", "rowwise"), ("together", "auto")):
        code = linsep.plan(job.demand, WORKERS, RESPONDERS, m=2, scheme=scheme)
        with linsep.Pool(code, job.datasets, job.compute, share=share) as pool:
            result = pool.run()
        size = result.bytes_received
        bars.append(Bar(name, size, f"{size / 1000:,.0f} kB", f"{code.cost} matrices"))
        errors.append(np.abs(result.value - expected).max() / np.abs(expected).max())
    screen.bars(bars)
    screen.say(
        f"Coding them together took {1 - bars[1].size / bars[0].size:.0%} fewer bytes. "
        f"Both match NumPy to {max(errors):.1e}.",
        "bold",
    )
