"""The numerical check of the paper's appendix, for any scheme: one draw, and no fallback."""

from collections.abc import Iterator
from dataclasses import astuple
from fractions import Fraction
from itertools import islice

import numpy as np

from linsep.coding._check import TOLERANCE, Check, Failure, check
from linsep.coding._core import Undecodable
from linsep.coding._errors import DecodeError
from linsep.coding._fields import Array, Field
from linsep.coding._schemes.base import Problem, Scheme
from linsep.coding._sizes import Sizes

_SYMBOLS_PER_SUB_MESSAGE = 2


def parameter_sets(scheme: Scheme, workers: range, group: int) -> Iterator[Sizes]:
    """Yield every set with K = group·N that is the scheme's to pass."""
    for total in workers:
        for responders in range(1, total + 1):
            for m in range(1, responders + 1):
                for demands in range(1, group * total + 1):
                    sizes = Sizes(group * total, total, responders, demands, m)
                    if scheme.claims(sizes):
                        yield sizes


def sampled_sets(scheme: Scheme, workers: range, group: int, count: int, seed: int) -> list[Sizes]:
    """Return `count` of the parameter sets, each as likely as any other, or all if no more."""
    first = list(islice(parameter_sets(scheme, workers, group), count + 1))
    if len(first) <= count:
        return first
    rng, drawn, most = np.random.default_rng(seed), set[Sizes](), workers[-1]
    while len(drawn) < count:
        low, high = [workers[0], 1, 1, 1], [most, most, group * most, most]
        total, responders, demands, m = rng.integers(low, high, endpoint=True).tolist()
        sizes = Sizes(group * total, total, responders, demands, m)
        if m <= responders <= total and demands <= sizes.datasets and scheme.claims(sizes):
            drawn.add(sizes)
    return sorted(drawn, key=astuple)


def verify(scheme: Scheme, sizes: Sizes, field: Field, seed: int, random_sets: int) -> Check | str:
    """Build the scheme for a random demand. Return the check it passed, or what is wrong with it.

    It must also cost what its formula says, and decode actual messages from one random set.
    """
    rng = np.random.default_rng([seed, *astuple(sizes)])
    demand = field.random((sizes.demands, sizes.datasets), rng)
    while field.rank(demand) < sizes.demands:  # It would be a problem with fewer demands.
        demand = field.random(demand.shape, rng)
    try:
        design = scheme.build(Problem.of(field, sizes, demand), rng)
        outcome = check(design, sizes.responders, TOLERANCE, rng, random_sets)
    except (Undecodable, np.linalg.LinAlgError):
        return "its construction has no solution that determines the demand"
    if isinstance(outcome, Failure):
        what = "does not decode" if field.exact else f"misses the tolerance of {TOLERANCE:g}"
        who = f"workers {list(outcome.stragglers)}" if outcome.stragglers else "no workers"
        return f"it {what} when {who} straggle"

    code = scheme.code(
        design, sizes, demand=demand, scheme=scheme.name, reason="", check=outcome, seed=seed
    )
    length = _SYMBOLS_PER_SUB_MESSAGE * code.sub_messages
    messages = field.random((sizes.datasets, length), rng)
    responders = sorted(rng.permutation(sizes.workers)[: sizes.responders].tolist())
    by_dataset = dict(enumerate(messages))
    replies = {n: code.encode(n, by_dataset) for n in responders}
    cost = Fraction(sum(reply.payload.size for reply in replies.values()), length)
    if cost != (promised := scheme.formula(sizes)):
        return f"it costs {cost} instead of {promised}"
    try:
        value = np.asarray(code.decode(replies))
    except DecodeError as error:
        return str(error)
    right = _same(field, value, demand, messages)
    return outcome if right else f"it decodes a wrong value from workers {responders}"


def _same(field: Field, value: Array, demand: Array, messages: Array) -> bool:
    expected = field.matmul(demand, messages)
    if field.exact:
        return bool(np.array_equal(value, expected))
    terms = np.abs(demand) @ np.abs(messages).max(axis=1, keepdims=True)
    return bool((np.abs(value - expected) <= TOLERANCE * terms).all())
