"""Slow spells that last for several rounds."""

import math

import numpy as np
from numpy.typing import NDArray

from linsep.coding._errors import InputError
from linsep.runtime._injection.stragglers.chance import uniform
from linsep.runtime._injection.stragglers.keys import Keys
from linsep.runtime._injection.stragglers.term import Term, Times

_LEAST_RENEWAL = 1e-4
_MOST_DRAWS = 2**20


class Bursts(Term):
    """A two-state Markov chain for each worker, in its steady state from round 0 on.

    Each round, a calm worker turns slow with probability `enter`, and a slow one recovers with
    probability `leave`. A slow worker waits `delay`.

    One draw u decides a step: the worker is slow if u < enter after a calm round, or if
    u < 1 - leave after a slow one. Outside those two limits the earlier state does not matter:
    the chain is *renewed*. So a round is found by looking back to the last renewal.
    """

    KEYS = ("enter", "leave", "delay")

    def __init__(self, keys: Keys) -> None:
        enter, leave = keys.probability("enter"), keys.probability("leave")
        self._delay = keys.seconds("delay", infinite=True)
        self.crashes = enter > 0 and math.isinf(self._delay)
        self._low, self._high = sorted((enter, 1 - leave))
        self._flips = enter > 1 - leave
        self._renewal = min(enter + leave, 2 - enter - leave)
        if self._renewal < _LEAST_RENEWAL:
            raise InputError(
                f"{keys.owner}: enter + leave must be from {_LEAST_RENEWAL} to "
                f"{2 - _LEAST_RENEWAL}; got {enter + leave}"
            )

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        slow = self._states_at(rounds.start, workers, stream)[None]
        if len(rounds) > 1:
            draws = uniform(stream, rounds, workers)
            draws[0] = np.where(slow[0], -1.0, 1.0)  # a renewal into the state just found
            steps = np.arange(len(rounds))[:, None]
            last = np.maximum.accumulate(steps * self._renews(draws), axis=0)
            slow = self._state(np.take_along_axis(draws, last, axis=0), steps - last)
        return np.where(slow, self._delay, 0.0)

    def _states_at(self, round: int, workers: int, stream: str) -> NDArray[np.bool_]:
        slow = np.zeros(workers, dtype=bool)
        unknown = np.arange(workers)
        back = 0
        while len(unknown):
            span = max(1, min(int(6 / self._renewal), _MOST_DRAWS // len(unknown)))
            draws = uniform(stream, range(round - back, round - back - span, -1), unknown)
            age = self._renews(draws).argmax(axis=0)
            renewal = draws[age, np.arange(len(unknown))]
            slow[unknown] = self._state(renewal, back + age)
            unknown = unknown[~self._renews(renewal)]
            back += span
        return slow

    def _renews(self, draws: Times) -> NDArray[np.bool_]:
        return (draws < self._low) | (draws >= self._high)

    def _state(self, renewal: Times, age: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Return whether a worker is slow, `age` rounds after a renewal by this draw."""
        slow = renewal < self._low
        return slow ^ (age % 2 == 1) if self._flips else slow
