"""The user's own model."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np

from linsep.coding._errors import InputError
from linsep.runtime._injection.stragglers.term import Term, Times


class Function(Term):
    """Whatever `function(round, worker)` returns, once it is known to be a time."""

    def __init__(self, function: Callable[[int, int], float], argument: str, finite: bool) -> None:
        self._function = function
        self._argument = argument
        self._finite = finite
        self.spec = getattr(function, "__name__", type(function).__name__)

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        return np.array([[self._call(r, worker) for worker in range(workers)] for r in rounds])

    def _call(self, round: int, worker: int) -> float:
        try:
            value: object = self._function(round, worker)
        except Exception as error:
            problem = f"raised {type(error).__name__}: {error}"
            raise self._error(round, worker, problem) from error
        number = value[()] if isinstance(value, np.ndarray) else value
        seconds = float(number) if isinstance(number, Real | np.bool_) else math.nan
        if not seconds >= 0 or (self._finite and math.isinf(seconds)):
            rule = "finite seconds" if self._finite else "seconds"
            raise self._error(round, worker, f"must return {rule}, 0 or more; got {value!r}")
        return seconds

    def _error(self, round: int, worker: int, problem: str) -> InputError:
        return InputError(f"{self._argument}: {self.spec}({round}, {worker}) {problem}")
