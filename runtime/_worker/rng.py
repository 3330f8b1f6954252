"""Randomness that is the same on every holder of a dataset."""

from contextvars import ContextVar

import numpy as np

from linsep.coding._errors import InputError


class seeded:
    """Make `rng` work in this block. The generator is made only if the function asks."""

    __slots__ = "_token", "generator", "seed"

    def __init__(self, seed: int, round: int, dataset: int) -> None:
        self.seed = seed, round, dataset
        self.generator: np.random.Generator | None = None

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, *exception: object) -> None:
        _current.reset(self._token)


_current: ContextVar[seeded] = ContextVar("seeded")


def running_call() -> seeded:
    if (stream := _current.get(None)) is None:
        raise InputError("linsep.rng() works only inside a pool's compute function")
    return stream


def rng() -> "np.random.Generator":
    """Return the generator of the running `compute` call, seeded by (seed, round, dataset).

    Use it for dropout, minibatches and noise: decoding needs every holder of a dataset to
    compute the same message. It equals `numpy.random.default_rng([seed, round, dataset])`, and
    further calls within one `compute` call return the same generator.
    """
    stream = running_call()
    if stream.generator is None:
        stream.generator = np.random.default_rng(stream.seed)
    return stream.generator
