"""The workers' measured times, which for late ones arrive after their round has ended."""

from typing import Any

from linsep.runtime._master.progress import Progress
from linsep.runtime._master.round import Round
from linsep.runtime._messages import Report, Timing

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.
_NOTHING: tuple[float, float, tuple[tuple[int, float], ...]] = 0.0, 0.0, ()


class Timings:
    def __init__(self) -> None:
        self._ready: dict[int, list[Timing]] = {}
        self._open: dict[int, dict[int, tuple[int, Timing]]] = {}
        """By worker and ticket, the job and timing that a later report may complete."""

    def add_round(self, round: Round, progress: list[Progress], now: float) -> None:
        job, number, begun = round.request.job, round.injection.round, round.begun
        ready, ticket, heard = self._ready.setdefault(job, []), round.ticket, round.first_heard
        under_way = round.links.under_way()
        for worker in range(len(round.tasks)):
            report, owed = progress[worker].newest, progress[worker].owed
            parts = _parts(report) if report and report.ticket == ticket else _NOTHING
            if worker in heard:
                fields = heard[worker] - begun, True, *parts, True, 0.0
            elif _owes_nothing(round, worker, parts[2]):
                busy = parts[0] + parts[1] + sum(seconds for _, seconds in parts[2])
                fields = busy, True, *parts, False, 0.0
            else:
                fields = (
                    now - begun,
                    False,
                    *parts,
                    True,
                    max(under_way.get(worker, now) - now, 0.0),
                )
            timing = _new(Timing, (number, worker, begun, *fields, False))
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
            behind, waited, computed = _parts(report)
            free = report.busy is None or report.busy > report.ticket
            self._ready[job].append(
                timing._replace(
                    seconds=seconds, behind=behind, waited=waited, computed=computed, ended=free
                )
            )

    def take(self, job: int) -> list[Timing]:
        ready, self._ready[job] = self._ready.get(job, []), []
        return ready

    def remove_job(self, job: int) -> None:
        self._ready.pop(job, None)


def _owes_nothing(round: Round, worker: int, computed: tuple[tuple[int, float], ...]) -> bool:
    """Tell whether a worker was never asked for a reply, and has finished all its datasets."""
    if any(task.recipe is not None for task in round.tasks[worker]):
        return False
    done = {k for k, _ in computed}
    tasks = (state.task for state in round.states.values() if state.worker == worker)
    return all(task.recipe is None and done.issuperset(task.datasets) for task in tasks)


def _parts(report: Report) -> tuple[float, float, tuple[tuple[int, float], ...]]:
    return report.behind, report.waited, report.computed
