"""The candidates for a demand, from the cheapest to those that always work."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum, auto
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from linsep.coding._bounds import load
from linsep.coding._design import Design
from linsep.coding._fields import Array
from linsep.coding._schemes import aligned, everything, repetition, rowwise, uncoded
from linsep.coding._schemes.base import Problem, Scheme, cyclic_cost, too_large
from linsep.coding._sizes import MAX_SIDE, Sizes

_OTHER_ORDERS = 2
_PADDINGS = 12


class Freedom(Enum):
    """How far a candidate may depart from cyclic assignment with dataset k in group k mod N."""

    NONE = auto()
    ANY_ORDER = auto()
    ANY_ASSIGNMENT = auto()


class Candidate(NamedTuple):
    scheme: str
    description: str
    cost: Fraction
    build: Callable[[np.random.Generator], Design]
    work: int = 0
    """Roughly the multiplications of one try, if the planner may skip it to save time."""


def candidates(problem: Problem, freedom: Freedom) -> list[Candidate]:
    """Return those within the limits by cost. Of equal ones the simpler comes first."""
    sizes, found = problem.sizes, []
    if freedom is Freedom.ANY_ASSIGNMENT and sizes.held == 1:
        found.append(as_it_is(problem, uncoded.SCHEME))
    if rowwise.obstacle(sizes) is None:
        found.append(whole := as_it_is(problem, rowwise.SCHEME))
        cost = _cost_by_copies(problem, problem.basis.rows, Fraction(1, sizes.m))
        if cost < whole.cost:
            build = partial(rowwise.build, problem, thrifty=True)
            description = "row by row, each from its holders alone"
            found.append(Candidate(whole.scheme, description, cost, build))
    if sizes.window > 1:
        found += _aligned(problem, 1 if freedom is Freedom.NONE else 1 + _OTHER_ORDERS)
        found += _splits(problem)
        found += _everything(problem)
    if freedom is Freedom.ANY_ASSIGNMENT and sizes.held > 1 and not repetition.obstacle(sizes):
        found.append(as_it_is(problem, repetition.SCHEME))
    return sorted(found, key=lambda candidate: candidate.cost)


def as_it_is(problem: Problem, scheme: Scheme) -> Candidate:
    cost = scheme.cost(problem) if scheme.cost else scheme.formula(problem.sizes)
    return Candidate(scheme.name, scheme.description, cost, partial(scheme.build, problem))


def _aligned(problem: Problem, orders: int) -> Iterator[Candidate]:
    """Yield the aligned code, with more and more random rows, and in other orders."""
    rank = problem.sizes.demands
    places = min(problem.sizes.group * problem.sizes.workers, MAX_SIDE)
    larger = (replace(problem.sizes, demands=n) for n in range(rank, places + 1))
    fitting = [
        sizes
        for sizes in larger
        if aligned.obstacle(sizes) is None and load(sizes) < Fraction(rank, sizes.m)
    ]
    if len(fitting) > _PADDINGS:
        steps = np.geomspace(1, len(fitting), _PADDINGS).round().astype(int)
        fitting = [fitting[step - 1] for step in dict.fromkeys(steps.tolist())]
    for order in range(orders):
        for sizes in fitting:
            if order and sizes.demands == sizes.group * sizes.workers:
                continue  # With all messages wanted, their order changes nothing.
            extra = sizes.demands - rank
            changes = [f"{extra} random row{'s' * (extra > 1)} added"] if extra else []
            changes += ["the datasets in another order"] if order else []
            description = " with ".join(
                ["the aligned code", " and ".join(changes)][: 1 + any(changes)]
            )
            build = partial(_padded, problem, sizes.demands, bool(order))
            cost = cyclic_cost(sizes, load(sizes))
            yield Candidate(aligned.SCHEME.name, description, cost, build, _work(sizes))


def _padded(problem: Problem, demands: int, shuffled: bool, rng: np.random.Generator) -> Design:
    if shuffled:
        problem = replace(problem, places=rng.permutation(problem.places))
    return problem.cyclic([aligned.layer(problem, demands, rng)])


def _splits(problem: Problem) -> Iterator[Candidate]:
    """Yield codes for groups of rows. Sparse rows are the least generic, so they go alone first."""
    sizes, rank = problem.sizes, problem.sizes.demands
    order = np.argsort(-np.count_nonzero(problem.basis.rows, axis=1), kind="stable")
    counts = {rank - 1, rank - 2, rank - 3, -(-rank // 2), -(-rank // 4), 2 * sizes.group}
    shapes = {(size, groups) for size in counts if size > 0 for groups in (1, rank // size)}
    for size, groups in sorted(shapes):
        part, alone = replace(sizes, demands=size), rank - size * groups
        if not sizes.group < size < rank or aligned.obstacle(part) or rowwise.obstacle(sizes):
            continue
        total = groups * load(part) + Fraction(alone, sizes.m)
        pieces = math.lcm(load(part).denominator, sizes.m if alone else 1)
        if not _too_wide(sizes, total, pieces):
            description = f"the rows in {groups + alone} groups that are coded apart"
            build = partial(_split, problem, np.split(order, size * np.arange(1, groups + 1)))
            cost = cyclic_cost(sizes, total)
            yield Candidate(aligned.SCHEME.name, description, cost, build, groups * _work(part))


def _split(problem: Problem, parts: list[np.ndarray], rng: np.random.Generator) -> Design:
    *groups, alone = parts
    layers = [aligned.layer(problem.part(rows), len(rows), rng) for rows in groups]
    if len(alone):
        summing = rowwise.summing(problem.field, problem.sizes, rng)
        layers.append(problem.part(alone).by_rows(summing))
    return problem.cyclic(layers)


def _everything(problem: Problem) -> Iterator[Candidate]:
    sizes = problem.sizes
    for each in everything.loads(sizes, problem.field):
        if not _too_wide(sizes, each * sizes.group, each.denominator):
            spare = ", with spare rows" * (each * sizes.responders > sizes.workers)
            cost = _cost_by_copies(problem, everything.weights(problem), each)
            build = partial(everything.build, problem, each)
            yield Candidate(aligned.SCHEME.name, f"recovering every message{spare}", cost, build)


def _cost_by_copies(problem: Problem, weights: Array, each: Fraction) -> Fraction:
    """Return R if a worker sends `each` for every row of `weights` that it has a part in."""
    return each * int(np.sort(problem.involvement(weights))[-problem.sizes.responders :].sum())


def _too_wide(sizes: Sizes, each: Fraction, pieces: int) -> bool:
    """Return whether one worker's encoding matrix would pass the limit."""
    return bool(too_large(int(each * pieces), pieces * sizes.group * sizes.held, factored=False))


def _work(sizes: Sizes) -> int:
    rows, pieces = load(sizes).as_integer_ratio()
    held, everything = pieces * sizes.group * sizes.held, pieces * sizes.group * sizes.workers
    return sizes.workers * (held**3 + 10**6) + (sizes.workers * rows) ** 2 * everything
