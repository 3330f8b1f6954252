"""Randomness that is the same on every holder of a dataset."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from linsep.coding._errors import InputError

_generator: "ContextVar[Callable[[], np.random.Generator]]" = ContextVar("generator")


def rng() -> "np.random.Generator":
    """Return the generator of the running `compute` call, seeded by (seed, round, dataset).

    Use it for dropout, minibatches and noise: decoding needs every holder of a dataset to
    compute the same message. It equals `numpy.random.default_rng([seed, round, dataset])`, and
    further calls within one `compute` call return the same generator.
    """
    try:
        return _generator.get()()
    except LookupError:
        raise InputError("linsep.rng() works only inside a pool's compute function") from None


@contextmanager
def seeded(seed: int, round: int, dataset: int) -> Iterator[None]:
    """Make `rng` work in this block."""
    made: list[np.random.Generator] = []

    def generator() -> "np.random.Generator":
        if not made:
            made.append(np.random.default_rng([seed, round, dataset]))
        return made[0]

    token = _generator.set(generator)
    try:
        yield
    finally:
        _generator.reset(token)
