"""The demo's two parts. Every figure that they show is measured as they run."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

import linsep
from linsep._cli import output
from linsep._cli.demo.view import Bar, Run, Screen
from linsep.benchmarks._training.descent import Descent, Gradient
from linsep.benchmarks._training.fit import held_out_scores
from linsep.benchmarks._training.problem import Problem, prepare
from linsep.benchmarks._training.shipped import TARGET, shipped_table
from linsep.benchmarks._workloads.gram import GramFits
from linsep.coding._fields import resolve_field

WORKERS = 10
RESPONDERS = 8
ROUNDS = 25
DELAY = 0.5
FITS = 6
BLOCKS = 20


def tell(screen: Screen) -> None:
    screen.heading("1. One classifier, trained twice under the same stragglers")
    with ExitStack() as stack:
        with output.progress(f"  Starting {WORKERS} workers on Ray"):
            problem = prepare(shipped_table("digits"), TARGET)
            uncoded = stack.enter_context(_training_pool(problem, "uncoded"))
            coded = stack.enter_context(_training_pool(problem, "auto", share=uncoded))
        _train_twice(screen, problem, uncoded, coded)
        screen.heading(f"2. {FITS} bootstrap fits from one round")
        _bootstrap(screen, share=uncoded)
    screen.say("\nNext: linsep train TABLE.csv --target COLUMN, or linsep --help", "dim")


def _training_pool(problem: Problem, scheme: str, share: linsep.Pool | None = None) -> linsep.Pool:
    return linsep.Pool(
        linsep.plan([1] * WORKERS, WORKERS, RESPONDERS, scheme=scheme),
        problem.training.blocks(WORKERS),
        Gradient(problem.objective),
        delay=f"random:count={WORKERS - RESPONDERS},delay={DELAY}",
        share=share,
    )


def _train_twice(screen: Screen, problem: Problem, *pools: linsep.Pool) -> None:
    screen.say(
        f"Softmax regression on {problem.objective.rows:,} of scikit-learn's handwritten digits.\n"
        f"Injected delays: in each round, {WORKERS - RESPONDERS} random workers of {WORKERS} "
        f"sleep for {DELAY * 1000:.0f} ms.\n"
    )
    descent, models = Descent(problem.objective, problem.training.features), []
    uncoded = Run("uncoded", f"needs all {WORKERS}", pools[0])
    coded = Run("coded", f"needs any {RESPONDERS}", pools[1])
    with screen.lanes([uncoded, coded], ROUNDS):
        for run in (uncoded, coded):
            x = descent.start
            for _ in range(ROUNDS):
                x = descent(x, run.round(x).value)
            models.append(x.weights)

    accuracies = [held_out_scores(problem, weights)["accuracy"] for weights in models]
    screen.bars(
        Bar(run.name, run.seconds, f"{run.seconds:.2f} s", f"accuracy {accuracy:.1%}")
        for run, accuracy in zip((uncoded, coded), accuracies, strict=True)
    )
    ratio = uncoded.seconds / coded.seconds
    verdict = f"{ratio:.1f}× faster" if ratio >= 1 else f"{1 / ratio:.1f}× slower"
    difference = np.abs(models[0] - models[1]).max()
    screen.say(f"Coded was {verdict}. The two models differ by at most {difference:.0e}.", "bold")
    screen.say(
        f"The price: each worker computes {len(coded.pool.code.assignment[0])} shards in place "
        f"of 1, so with no stragglers\ncoding gains nothing. Accuracy is on "
        f"{len(problem.held_out.targets)} held-out digits.",
        "dim",
    )


def _bootstrap(screen: Screen, share: linsep.Pool) -> None:
    screen.say(
        f"{FITS} weighted sums of the Gram matrices of {BLOCKS} shards, from any {RESPONDERS} "
        "workers.\nNo delays are injected. Bytes that the master received:\n"
    )
    job = GramFits(demands=FITS).build(BLOCKS, resolve_field("real"), 0, Path())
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
        f"Both match NumPy to {max(errors):.0e}.",
        "bold",
    )
