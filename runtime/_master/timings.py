"""The workers' measured times, which for late ones arrive after their round has ended."""

from typing import Any

from linsep.runtime._master.progress import Progress
from linsep.runtime._master.round import Round
from linsep.runtime._messages import Report, Timing

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.
_NOTHING = 0.0, 0.0, ()


class Timings:
    def __init__(self) -> None:
        self._ready: dict[int, list[Timing]] = {}
        self._open: dict[int, dict[int, tuple[int, Timing]]] = {}
        """By worker and ticket, the job and timing that a later report may complete."""

    def add_round(self, round: Round, progress: list[Progress], now: float) -> None:
        job, number, begun = round.request.job, round.injection.round, round.begun
        ready, ticket, heard = self._ready.setdefault(job, []), round.ticket, round.first_heard
        for worker in range(len(round.tasks)):
            report, owed = progress[worker].newest, progress[worker].owed
            parts = _parts(report) if report and report.ticket == ticket else _NOTHING
            seconds = heard.get(worker, now) - begun
            timing = _new(Timing, (number, worker, begun, seconds, worker in heard, *parts))
            ready.append(timing)
            if ticket in owed:
                earlier = self._open.get(worker, {})
                self._open[worker] = {t: one for t, one in earlier.items() if t in owed}
                self._open[worker][ticket] = job, timing

    def add_late(self, worker: int, report: Report, now: float) -> None:
        """Note a report on a round that has ended."""
        if report.busy == report.ticket or worker not in self._open:
            return
        job, timing = self._open[worker].pop(report.ticket, (None, None))
        if timing and job in self._ready:
            seconds = timing.seconds if timing.replied else now - timing.ordered
            self._ready[job].append(Timing(*timing[:3], seconds, timing.replied, *_parts(report)))

    def take(self, job: int) -> list[Timing]:
        ready, self._ready[job] = self._ready.get(job, []), []
        return ready

    def remove_job(self, job: int) -> None:
        self._ready.pop(job, None)


def _parts(report: Report) -> tuple[float, float, tuple[tuple[int, float], ...]]:
    return report.behind, report.waited, report.computed
