"""Workers of different speeds."""

import numpy as np

from linsep.runtime._injection.stragglers.keys import Keys
from linsep.runtime._injection.stragglers.term import Term, Times


class Speeds(Term):
    """Worker n always takes `time` × `slowdown[n]`. A short list repeats across the workers."""

    KEYS = ("time", "slowdown")

    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self._times: Times = keys.seconds("time") * np.array(keys.factors("slowdown"))

    def check(self, workers: int) -> None:
        if len(self._times) > workers:
            raise self._keys.error("slowdown", f"no longer than the number of workers, {workers}")

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        return np.resize(self._times, workers)
