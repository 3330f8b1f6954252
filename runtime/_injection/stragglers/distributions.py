"""Delays that are drawn afresh for every worker in every round."""

import numpy as np

from linsep.runtime._injection.stragglers.chance import uniform
from linsep.runtime._injection.stragglers.keys import Keys
from linsep.runtime._injection.stragglers.term import Term, Times

# Extreme shapes overflow. The result must stay finite, since inf would mean a crash.
_LARGEST_LOG = 200.0


class Constant(Term):
    """Always `delay`."""

    KEYS = ("delay",)

    def __init__(self, keys: Keys) -> None:
        self._delay = keys.seconds("delay")

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        return np.array(self._delay)


class ShiftedExp(Term):
    """`shift`, plus an exponential time with this `mean`."""

    KEYS = ("shift", "mean")

    def __init__(self, keys: Keys) -> None:
        self._shift = keys.seconds("shift", default="0")
        self._mean = keys.seconds("mean")

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        return self._shift - self._mean * np.log(uniform(stream, rounds, workers))


class Pareto(Term):
    """At least `scale`, and above t with probability (scale / t) ** shape."""

    KEYS = ("scale", "shape")

    def __init__(self, keys: Keys) -> None:
        self._scale = keys.seconds("scale")
        self._shape = keys.number("shape", "a number above 0", lambda shape: shape > 0)
        if self._scale > 0:
            self.tail = self._shape

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        return self._scale * _exp(np.log(uniform(stream, rounds, workers)) / -self._shape)


class LogNormal(Term):
    """`median` times exp(`sigma` Z), for a standard normal Z."""

    KEYS = ("median", "sigma")

    def __init__(self, keys: Keys) -> None:
        self._median = keys.seconds("median")
        self._sigma = keys.number("sigma", "a number, 0 or more", lambda sigma: sigma >= 0)

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        radius = np.sqrt(-2 * np.log(uniform(stream, rounds, workers)))
        angle = 2 * np.pi * uniform(f"{stream}/angle", rounds, workers)
        return self._median * _exp(self._sigma * radius * np.cos(angle))


def _exp(logs: Times) -> Times:
    return np.exp(np.minimum(logs, _LARGEST_LOG))
