"""A sum of straggler models, which is what users hold."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from linsep.coding._errors import InputError
from linsep.runtime._injection.stragglers.faults import FaultTerm
from linsep.runtime._injection.stragglers.schedule import Faults, WorkerFaults
from linsep.runtime._injection.stragglers.term import Term, Times


class Model:
    """Seconds for every worker in every round, fixed by a seed. `linsep.stragglers` makes one.

    Models add with `+`, to each other, to specs and to functions. The terms of a sum are
    independent, and adding a term leaves the draws of those before it as they were.
    """

    def __init__(self, terms: Iterable[Term]) -> None:
        self._terms = tuple(terms)
        self._crashes = any(term.crashes for term in self._terms)
        self._has_faults = any(isinstance(term, FaultTerm) for term in self._terms)
        self._tail = min((term.tail for term in self._terms), default=math.inf)

    def draw(self, round: int, workers: int, seed: int = 0) -> Times:
        """Return each worker's seconds in one round; inf is a crash. Rounds come in any order."""
        row: Times = self._sample(range(round, round + 1), workers, seed)[0]
        return row

    def faults(self, workers: int, seed: int = 0) -> Faults:
        """Return the schedule of its stalls, throttles and kills, which `draw` leaves out."""
        schedule = [WorkerFaults() for _ in range(workers)]
        for index, term in enumerate(self._terms):
            if isinstance(term, FaultTerm):
                term.check(workers)
                for worker in filter(term.affects, range(workers)):
                    term.add_to(schedule[worker], f"{seed}/fault/{index}/{worker}")
        return Faults(schedule)

    def check(self, workers: int) -> None:
        """Raise InputError unless the model fits a pool of this size."""
        for term in self._terms:
            term.check(workers)

    def __call__(
        self, round: int, worker: int, *, workers: int | None = None, seed: int = 0
    ) -> float:
        """Return one entry of `draw`. Only `random`, which picks among all, needs `workers`."""
        if workers is None and any(term.needs_workers for term in self._terms):
            raise InputError(f"workers must be given to call '{self}' for one worker; got None")
        if not 0 <= worker < (math.inf if workers is None else workers):
            raise InputError(f"worker must be 0 or more, and below workers; got {worker!r}")
        return float(self.draw(round, workers or worker + 1, seed)[worker])

    def __add__(self, other: "Model | str | float | Callable[[int, int], float]") -> "Model":
        from linsep.runtime._injection.stragglers import stragglers

        return Model(self._terms + stragglers(other)._terms)

    def __radd__(self, other: str | float | Callable[[int, int], float]) -> "Model":
        return Model([]) + other + self

    def __str__(self) -> str:
        return "+".join(term.spec for term in self._terms) or "none"

    def __repr__(self) -> str:
        return f"stragglers({str(self)!r})"

    def _sample(self, rounds: range, workers: int, seed: int, role: str = "delay") -> Times:
        """`draw` for consecutive rounds, one row each. Each role has streams of its own."""
        total = np.zeros((len(rounds), workers))
        for index, term in enumerate(self._terms):
            total += term.sample(rounds, workers, f"{seed}/{role}/{index}")
        return total
