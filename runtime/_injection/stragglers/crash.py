"""Workers that give no reply, or only after a restart."""

import math

import numpy as np

from linsep.coding._errors import InputError
from linsep.runtime._injection.stragglers.chance import uniform
from linsep.runtime._injection.stragglers.chosen import Named
from linsep.runtime._injection.stragglers.keys import Keys
from linsep.runtime._injection.stragglers.term import Term, Times


class Crash(Term):
    """In each round from `round` on, each of `workers` crashes with `probability`.

    It is back after `downtime`, or else in the next round. Naming workers without a probability
    takes them away for good.
    """

    KEYS = ("probability", "workers", "round", "downtime")

    def __init__(self, keys: Keys) -> None:
        if "probability" not in keys and "workers" not in keys:
            raise InputError(f"{keys.owner} needs probability=... or workers=...; got neither")
        self._probability = keys.probability("probability", default="1")
        self._named = Named(keys) if "workers" in keys else None
        self._first = keys.whole("round", default="0")
        self._downtime = keys.seconds("downtime", default="inf", infinite=True)
        self.crashes = self._probability > 0 and math.isinf(self._downtime)

    def check(self, workers: int) -> None:
        if self._named:
            self._named.check(workers)

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        crashed = uniform(stream, rounds, workers) < self._probability
        crashed[: max(0, self._first - rounds.start)] = False
        downtime = self._named.delays(workers, self._downtime) if self._named else self._downtime
        return np.where(crashed, downtime, 0.0)
