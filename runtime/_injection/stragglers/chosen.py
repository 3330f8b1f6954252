"""One delay for a few workers, and none for the rest."""

import math

import numpy as np

from linsep.coding._errors import InputError
from linsep.runtime._injection.stragglers.chance import uniform
from linsep.runtime._injection.stragglers.keys import Keys
from linsep.runtime._injection.stragglers.term import Term, Times


class Random(Term):
    """Exactly `count` workers wait `delay`: a new set each round, all sets equally likely."""

    KEYS = ("count", "delay")
    needs_workers = True

    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self._count = keys.whole("count")
        self._delay = keys.seconds("delay", infinite=True)
        self.crashes = self._count > 0 and math.isinf(self._delay)

    def check(self, workers: int) -> None:
        if self._count > workers:
            raise self._keys.error("count", f"at most the number of workers, {workers}")

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        self.check(workers)
        order = uniform(stream, rounds, workers).argpartition(self._count - 1, axis=1)
        delays = np.zeros(order.shape)
        delays[np.arange(len(rounds))[:, None], order[:, : self._count]] = self._delay
        return delays


class Fixed(Term):
    """The named `workers` wait `delay` in every round."""

    KEYS = ("workers", "delay")

    def __init__(self, keys: Keys) -> None:
        self._named = Named(keys)
        self._delay = keys.seconds("delay", infinite=True)
        self.crashes = math.isinf(self._delay)

    def check(self, workers: int) -> None:
        self._named.check(workers)

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        return self._named.delays(workers, self._delay)


class Named:
    """The workers that a model's key `workers` names."""

    def __init__(self, keys: Keys) -> None:
        self._owner = keys.owner
        self._workers = np.array(keys.workers("workers"))

    def __contains__(self, worker: int) -> bool:
        return worker in self._workers

    def check(self, workers: int) -> None:
        if (last := self._workers.max()) >= workers:
            raise InputError(f"{self._owner}: workers must be from 0 to {workers - 1}; got {last}")

    def delays(self, workers: int, delay: float) -> Times:
        row = np.zeros(workers)
        row[self._workers[self._workers < workers]] = delay
        return row
