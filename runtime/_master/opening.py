"""Deciding when a pool has opened: its workers have loaded its job, or enough of them."""

from typing import TYPE_CHECKING, NamedTuple

from linsep.coding._errors import ClusterError, ComputeError, LinsepError
from linsep.runtime._master.supervisor import Supervisor
from linsep.runtime._messages import Open

if TYPE_CHECKING:
    from linsep.coding._code import Code

_PATIENCE = 10.0
"""How long a job that could run waits for started workers that have not loaded it."""


class Opened(NamedTuple):
    error: LinsepError | None = None
    warning: str = ""


class Opening:
    def __init__(self, request: Open, code: "Code", now: float) -> None:
        self.request = request
        self.deadline = now + request.timeout
        self._code = code
        self._enough = False

    def decide(self, supervisor: Supervisor, now: float) -> Opened | None:
        """Return None to wait for an event, or until the deadline."""
        job, workers = self.request.job, supervisor.workers[: self._code.workers]
        missing = [info for info in workers if job not in info.loaded]
        if not missing:
            return Opened()
        for info in missing:
            if failure := info.load_failures.get(job):
                text = f"on worker {info.worker}, {failure.summary}\n{failure.traceback}"
                return Opened(ComputeError(text, failure.dataset, info.worker))
        if not self._enough and all(info.identity or info.trouble for info in missing):
            self._enough = self._code.decodable([w.worker for w in workers if job in w.loaded])
            if self._enough:
                self.deadline = min(self.deadline, now + _PATIENCE)
        if now < self.deadline:
            return None
        names = ", ".join(str(info.worker) for info in missing)
        why = f"worker {missing[0].worker} {supervisor.why_missing(missing[0].worker, job)}"
        if self._enough:
            return Opened(warning=f"the pool opens without workers {names}: {why}")
        limit = f"start_timeout ({self.request.timeout:.3g} s)"
        return Opened(ClusterError(f"workers {names} were not ready within {limit}: {why}"))
