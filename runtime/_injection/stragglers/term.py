"""What every straggler model implements."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from linsep.runtime._injection.stragglers.keys import Keys

Times = NDArray[np.float64]


class Term(ABC):
    """One model in a sum of models."""

    KEYS: ClassVar[tuple[str, ...]] = ()

    spec: str
    """How it is written."""
    crashes = False
    """Whether it is known to give infinite delays."""
    tail = math.inf
    """The power with which the chance of a long delay falls; inf if it falls faster than any."""
    needs_workers = False
    """Whether one worker's delay depends on how many workers there are."""

    @abstractmethod
    def __init__(self, keys: Keys) -> None: ...

    @abstractmethod
    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        """Return seconds, in any shape that broadcasts to (rounds, workers).

        A round's row may depend on `stream`, but not on which other rounds were asked for.
        """

    def check(self, workers: int) -> None:  # noqa: B027
        """Raise InputError unless the model fits this many workers."""
