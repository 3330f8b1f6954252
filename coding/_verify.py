"""The numerical check of the paper's appendix, for any scheme: one draw, and no fallback."""

from collections.abc import Iterator
from dataclasses import astuple
from fractions import Fraction

import numpy as np

from linsep.coding._bounds import costs
from linsep.coding._check import TOLERANCE, Failure, check
from linsep.coding._code import Code
from linsep.coding._core import Undecodable
from linsep.coding._fields import Array, Field
from linsep.coding._schemes import SCHEMES
from linsep.coding._schemes.base import Problem
from linsep.coding._sizes import Sizes

_SYMBOLS_PER_SUB_MESSAGE = 2


def parameter_sets(scheme: str, workers: range, group: int) -> Iterator[Sizes]:
    """Yield every set with K = group·N that is the scheme's to pass."""
    for total in workers:
        for responders in range(1, total + 1):
            for m in range(1, responders + 1):
                for demands in range(1, group * total + 1):
                    if _covers(scheme, sizes := Sizes(group * total, total, responders, demands, m)):
                        yield sizes


def failure_of(
    scheme: str, sizes: Sizes, field: Field, seed: int, random_sets: int
) -> str | None:
    """Build the scheme for a random demand, and say what is wrong with it, if anything.

    It must pass the check, cost what its formula says, and decode real messages.
    """
    rng = np.random.default_rng([seed, *astuple(sizes)])
    demand = field.random((sizes.demands, sizes.datasets), rng)
    try:
        design = SCHEMES[scheme].build(Problem.of(field, sizes, demand), rng)
    except Undecodable:
        return "its construction has no solution that determines the demand"
    outcome = check(design, sizes.responders, TOLERANCE, rng, random_sets)
    if isinstance(outcome, Failure):
        return f"it does not decode when workers {list(outcome.stragglers)} straggle"
    code = Code(
        design, sizes, demand=demand, scheme=scheme, reason="", check=outcome, seed=seed
    )
    length = _SYMBOLS_PER_SUB_MESSAGE * code.sub_messages
    messages = field.random((sizes.datasets, length), rng)
    replies = {n: code.encode(n, dict(enumerate(messages))) for n in range(sizes.responders)}
    cost = Fraction(sum(reply.payload.size for reply in replies.values()), length)
    if cost != (promised := _promised(scheme, sizes)):
        return f"it costs {cost} instead of {promised}"
    if not _same(field, np.asarray(code.decode(replies)), demand, messages):
        return "it decodes a wrong value"
    return None


def _covers(scheme: str, sizes: Sizes) -> bool:
    """Leave out sets that a scheme makes no claim about, or only treats as others."""
    if scheme == "paper":  # As in the appendix: more demands only repeat the case of the most.
        within = costs(*astuple(sizes)).paper is not None
        return within and sizes.window <= sizes.widest
    if scheme == "intersection":
        return sizes.m == 1
    if scheme == "uncoded":
        return sizes.held == 1
    return scheme != "repetition" or sizes.workers % sizes.held == 0


def _promised(scheme: str, sizes: Sizes) -> Fraction:
    bounds = costs(*astuple(sizes))
    if scheme in ("repetition", "uncoded"):
        return Fraction(sizes.responders * min(sizes.demands, sizes.group * sizes.held), sizes.m)
    return {"aligned": bounds.optimal, "rowwise": bounds.baseline}.get(scheme, bounds.paper_formula)


def _same(field: Field, value: Array, demand: Array, messages: Array) -> bool:
    expected = field.matmul(demand, messages)
    if field.exact:
        return bool(np.array_equal(value, expected))
    terms = np.abs(demand) @ np.abs(messages).max(axis=1, keepdims=True)
    return bool((np.abs(value - expected) <= TOLERANCE * terms).all())
