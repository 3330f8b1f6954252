"""Communication costs in closed form: what is possible, and what each scheme reaches."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from linsep.coding._sizes import Sizes

Verdict = Literal["optimal", "optimal under cyclic assignment", "within a factor of 2", "open"]


@dataclass(frozen=True)
class Costs:
    """Costs R for a generic demand: the messages' worth of symbols that the master receives."""

    converse: Fraction
    """Theorem 1: no code with cyclic assignment costs less."""
    paper: Fraction | None
    """Theorem 2: the cost of the paper's scheme, or None outside its constraint."""
    baseline: Fraction
    """Coding each row of the demand apart."""
    optimal: Fraction
    """The tightened lower bound, which the aligned code meets."""
    verdict: Verdict
    """What Theorem 3 says of the paper's scheme: "optimal", "optimal under cyclic assignment" or
    "within a factor of 2". It is "open" outside the constraint."""
    paper_formula: Fraction
    """Theorem 2's formula with its constraint ignored, as in the paper's Fig. 1."""


def costs(datasets: int, workers: int, responders: int, demands: int, m: int = 1) -> Costs:
    """Return the bounds and costs of a problem, as exact fractions.

    Demands past `datasets` are dependent and cost nothing. Where `workers` does not divide
    `datasets`, these are the figures of the problem with virtual datasets added.

    >>> c = costs(datasets=20, workers=10, responders=7, demands=3, m=2)
    >>> print(c.converse, c.optimal, c.paper, c.baseline, c.verdict, sep=", ")
    7, 7, 28/3, 21/2, within a factor of 2
    """
    sizes = Sizes.checked(datasets, workers, responders, demands, m)
    sizes = replace(sizes, demands=min(sizes.demands, sizes.datasets))
    formula = theorem_2(sizes)
    covered = sizes.workers >= workers_for_paper(sizes)
    return Costs(
        converse=sizes.responders * _share(sizes, min(sizes.window, sizes.widest), sizes.demands),
        paper=formula if covered else None,
        baseline=sizes.responders * Fraction(sizes.demands, sizes.m),
        optimal=sizes.responders * load(sizes),
        verdict=_theorem_3(sizes) if covered else "open",
        paper_formula=formula,
    )


def load(sizes: Sizes) -> Fraction:
    """Return T of the tightened bound: the least that a worker sends, in messages."""
    # The ratio grows with the width while the rank does, and falls after: two widths suffice.
    widths = {min(max(1, width), sizes.widest) for width in (sizes.window - 1, sizes.window)}
    ratios = (_share(sizes, v, min(sizes.demands, sizes.group * v)) for v in widths)
    return max(Fraction(sizes.demands, sizes.responders), *ratios)


def workers_for_paper(sizes: Sizes) -> Fraction:
    """Return the right side of Theorem 2's constraint, which N must reach."""
    u = min(sizes.window, sizes.widest)
    return Fraction(sizes.m + u - 1, u) + u * (sizes.widest - u)


def _share(sizes: Sizes, width: int, rank: int) -> Fraction:
    """Spread `rank` messages over the responders that hold any of `width` adjacent groups."""
    return Fraction(rank, sizes.m + width - 1)


def theorem_2(sizes: Sizes) -> Fraction:
    """Return the cost of the paper's scheme, with its constraint ignored."""
    if sizes.window > sizes.widest:
        return Fraction(sizes.demands)
    rows = sizes.demands if sizes.window == 1 else sizes.group * sizes.window
    return sizes.responders * _share(sizes, sizes.window, rows)


def _theorem_3(sizes: Sizes) -> Verdict:
    if sizes.demands >= sizes.group * sizes.widest:
        return "optimal"
    if sizes.window == 1 or sizes.demands % sizes.group == 0:
        return "optimal under cyclic assignment"
    return "within a factor of 2"
