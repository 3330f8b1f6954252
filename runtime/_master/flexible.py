"""What the policies share that decide in mid-round which datasets go into which reply."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from linsep.runtime._master.policy import Decode, Encoders, Policy
from linsep.runtime._messages import Report
from linsep.runtime._records import Work
from linsep.runtime._worker.recipes import Recipes

if TYPE_CHECKING:
    from linsep.coding._code import Code
    from linsep.coding._encoder import Encoder

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.


class FlexiblePolicy(Policy):
    """A recipe is an encoder itself, or the number of one that is `stored` with its datasets."""

    def __init__(self, code: "Code", stored: "Mapping[int, Encoder]") -> None:
        super().__init__(code)
        self._stored = stored
        self._recipes = Recipes(code.field, stored)
        self._ticket, self._begun = -1, 0.0
        self._reports: list[tuple[int, Report | None, float]] = []
        """This round's, with their workers and times. None marks a death."""

    def holdings(self, worker: int) -> tuple[int, ...]:
        return self.code.assignment[worker]

    def encoders(self, worker: int) -> Encoders:
        held = set(self.holdings(worker))
        stored = {n: one for n, one in self._stored.items() if held.issuperset(one.datasets)}
        return Recipes(self.code.field, stored)

    def payload_bytes(self, recipe: Hashable, length: int) -> int:
        encoder = self._recipes[recipe]
        width = -(-length // encoder.sub_messages)
        return len(encoder.coefficients) * width * self.code.field.symbol_bytes

    def heard(self, worker: int, report: Report, now: float) -> None:
        if report.ticket == self._ticket:
            self._reports.append((worker, report, now))

    def lost(self, worker: int, now: float) -> None:
        self._reports.append((worker, None, now))

    def _start(self, ticket: int, now: float) -> None:
        self._ticket, self._begun, self._reports = ticket, now, []

    def _work(self, decode: Decode) -> tuple[Work, ...]:
        """Return what each worker reported to have computed or begun in this round."""
        used: dict[int, set[int]] = {}
        for number, (worker, _) in decode.replies.items():
            used.setdefault(worker, set()).update(decode.code.assignment[number])
        work: list[Work] = []
        seen: dict[int, int] = {}
        running: dict[int, tuple[int, float]] = {}
        workers = self.code.workers

        def add(worker: int, datasets: tuple[int, ...], began: float, end: float | None) -> None:
            counts = end is not None and datasets[0] in used.get(worker, ())
            helping = datasets[0] % workers != worker
            work.append(_new(Work, (worker, datasets, max(began, 0.0), end, counts, helping)))

        for worker, report, now in self._reports:
            time = now - self._begun
            if report is None:
                seen.pop(worker, None)
                continue
            if fresh := report.computed[seen.get(worker, 0) :]:
                seen[worker] = len(report.computed)
                datasets, seconds = zip(*fresh, strict=True)
                add(worker, datasets, time - sum(seconds), time)
                running.pop(worker, None)
            if report.current is not None:
                running.setdefault(worker, (report.current, time))
        for worker, (dataset, time) in running.items():
            add(worker, (dataset,), time, None)
        return tuple(work)
