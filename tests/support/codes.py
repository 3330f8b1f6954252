"""What tests of codes share: answers worked out in Python integers and fractions."""

from fractions import Fraction
from itertools import combinations

import numpy as np

import linsep

PRIME = 2**31 - 1


def integers(shape, seed=0, below=PRIME):
    return np.random.default_rng(seed).integers(below, size=shape)


def generic(datasets, workers, responders, m, demands, **options):
    """Plan for a random demand in the default prime field."""
    demand = integers((demands, datasets), seed=1)
    return linsep.plan(demand, workers, responders, m, field=PRIME, **options)


def modular(demand, messages, prime=PRIME):
    """Return demand @ messages in Python integers."""
    left, right = np.array(demand, object, ndmin=2), np.array(messages, object)
    return (np.tensordot(left, right, 1) % prime).tolist()


def replies_of(code, messages, workers=None):
    """Encode, giving each worker only its own messages."""
    return {
        n: code.encode(n, {k: messages[k] for k in code.assignment[n]})
        for n in (range(code.workers) if workers is None else workers)
    }


def every_set(code, messages):
    """Yield the replies of each responder set."""
    replies = replies_of(code, messages)
    for workers in combinations(range(code.workers), code.responders):
        yield {n: replies[n] for n in workers}


def counted_cost(code, prime=PRIME):
    """Check the result of every responder set, and return the most that one sent, in messages."""
    length = 2 * code.sub_messages
    messages = integers((code.datasets, length), seed=2, below=min(prime, 2**62))
    expected, most = modular(code.demand, messages, prime), 0
    for replies in every_set(code, messages):
        assert code.decode(replies).tolist() == expected, (code, list(replies))
        most = max(most, sum(reply.payload.size for reply in replies.values()))
    assert Fraction(most, length) == code.cost
    return code.cost


def relative_error(value, demand, messages):
    """Return the worst error of a row over the size of its terms, from exact fractions."""
    exact = np.vectorize(Fraction, otypes=[object])
    demand, messages = exact(np.atleast_2d(demand)), exact(messages)
    errors = abs(exact(value) - demand @ messages).max(axis=1)
    terms = ((demand * abs(messages).max(axis=1)) ** 2).sum(axis=1)
    pairs = [(error, term) for error, term in zip(errors, terms, strict=True) if error]
    return max((float(e**2 / t) ** 0.5 if e**2 < t else np.inf for e, t in pairs), default=0.0)
