"""Replay of recorded times."""

import warnings

import numpy as np

from linsep.coding._errors import InputError, LinsepWarning
from linsep.runtime._injection.stragglers.keys import Keys
from linsep.runtime._injection.stragglers.term import Term, Times


class Trace(Term):
    """The seconds in `file`, times `scale`. After its last round the trace starts again.

    `file` is a table of round, worker and seconds, or a run folder. `workers` picks which of the
    trace's workers to replay, in that order.
    """

    KEYS = ("file", "scale", "workers")

    def __init__(self, keys: Keys) -> None:
        from linsep._files import read_trace

        scale = keys.number("scale", "a number above 0", lambda scale: scale > 0, default="1")
        path = keys.path("file")
        self._times: Times = scale * read_trace(path / "trace.csv" if path.is_dir() else path)
        self._source = f"{keys.owner}: {path}"
        if path.is_dir() and not self._times.any():
            warnings.warn(
                f"{self._source} is a run with no injected delays, so there are none to replay; "
                "`linsep advise --run` reads its emulated and measured times",
                LinsepWarning,
                stacklevel=1,
            )
        if "workers" in keys:
            columns, recorded = keys.workers("workers"), self._times.shape[1]
            if max(columns) >= recorded:
                raise keys.error("workers", f"from 0 to {recorded - 1}, as in the trace")
            self._times = self._times[:, columns]
        self.crashes = bool(np.isinf(self._times).any())

    def check(self, workers: int) -> None:
        recorded = self._covering(workers).shape[1]
        if recorded > workers:
            warnings.warn(
                f"{self._source} has {recorded} workers, and only the first {workers} are "
                f"replayed; add workers=0-{workers - 1} to say so, or to pick others",
                LinsepWarning,
                stacklevel=1,
            )

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        times = self._covering(workers)
        return times[np.arange(rounds.start, rounds.stop) % len(times), :workers]

    def _covering(self, workers: int) -> Times:
        if self._times.shape[1] < workers:
            raise InputError(
                f"{self._source} must cover all {workers} workers; got {self._times.shape[1]} "
                "(workers=... may name one of them more than once)"
            )
        return self._times
