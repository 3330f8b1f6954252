"""Traces: the seconds of each worker in each round.

Any table with the columns round, worker and seconds is one. The header says what else is known:
`Pool.save_trace` adds a column for each further field of `Trace`. Where datasets differ, the cells
of `dataset_weights` list those that are not typical, in any rows: `3:2.5` for a dataset that takes
2.5 times as long, and `3:?` for one that may be heavy or else was only computed by slow workers.
"""

import csv
import io
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linsep._files.cells import is_missing, is_number, listed, shown
from linsep._files.reader import read_table
from linsep._files.source import PathLike, within_memory
from linsep._files.table import TEXT, Table
from linsep._files.writing import write_atomically
from linsep.coding._errors import InputError, LinsepWarning

Times = NDArray[np.float64]

_COLUMNS = "round", "worker", "seconds"
_MEASURES = "datasets", "computing", "longest", "job_datasets"
_WEIGHED = "work", "longest_work", "dataset_weights"
_STALLED_CALL = 3
"""A call this many times as long as usual is taken to have been stalled, not to be more work."""


class Trace(NamedTuple):
    """Rounds by workers, both in rising order. What the file does not give is 0."""

    seconds: Times
    """Infinity stands for a crash."""
    at_least: NDArray[np.bool_]
    """Where the worker gave no reply, so that `seconds` is a lower bound."""
    datasets: Times
    """How many datasets it finished in those seconds."""
    computing: Times
    """The part of the seconds that those took."""
    longest: Times
    """The seconds of the longest of them, or of the one that most overran its weight."""
    job_datasets: int
    """How many datasets the job had."""
    overhead: float
    """What a round usually took besides the wait for replies."""
    job_demands: int
    """How many rows the job's demand had."""
    work: Times
    """The sum of the weights of `datasets`."""
    longest_work: Times
    """The weight of the one that took `longest`."""
    dataset_weights: Mapping[int, float]
    """A dataset's time over the typical one's, where that is not 1; NaN if it cannot be told."""

    def split(self) -> tuple[Times, Times]:
        """Return each turn's delay and seconds per typical dataset. Work multiplies the second.

        Where one is not known, the worker's median stands in, unless the bound rules that out.
        """
        worked = self.datasets > 0
        others = _per(self.computing - self.longest, self.work - self.longest_work)
        slowest = _per(self.longest, self.longest_work)
        usual = np.maximum(self._usual(slowest, worked), others) * self.longest_work
        stalled = np.where(self.longest > _STALLED_CALL * usual, self.longest - usual, 0.0)
        per_dataset = _per(self.computing - stalled, self.work)
        per_dataset = np.where(worked, per_dataset, self._usual(per_dataset, worked))
        # Without a reply, it may have been nearly through one more dataset.
        delay = np.maximum(self.seconds - (self.work + self.at_least) * per_dataset, 0.0)
        usual = self._usual(delay, np.isfinite(delay) & (~self.at_least | (self.seconds > 0)))
        return np.where(self.at_least, np.maximum(delay, usual), delay), per_dataset

    def completed(self) -> Times:
        """Return `seconds`, with an estimate of the whole turn in place of each lower bound."""
        if not self.at_least.any():
            return self.seconds
        delay, per_dataset = self.split()
        whole = delay + _medians(self.work, ~self.at_least) * per_dataset
        return np.where(self.at_least, np.maximum(self.seconds, whole), self.seconds)

    def _usual(self, values: Times, known: NDArray[np.bool_]) -> Times:
        """Return `_medians` without each worker's longest turn that gave no reply.

        One stall can outlast a whole recording, and must not pass for what happens in every round.
        """
        unanswered = known & self.at_least
        longest = np.where(unanswered, values, -1.0).argmax(axis=0)
        rest = known & ~(unanswered & (np.arange(len(values))[:, None] == longest))
        return _medians(values, rest if rest.any() else known)


def read_trace(path: PathLike) -> Times:
    """Return the seconds to replay, by round and worker."""
    return read_whole_trace(path).completed()


def read_whole_trace(path: PathLike) -> Trace:
    """Workers may have names, such as their hosts', and go in natural order: gpu2 before gpu10."""
    with within_memory(path):
        table = read_table(path, _COLUMNS)
        rows = _rows_by_round_and_worker(table)
        at_least = _marks(table) if table.has("at_least") else np.zeros(len(table), bool)
        measured = _is_measured(table)
        datasets, computing, longest, job_datasets = (
            _amounts(table, name, finite=True)[rows] if measured else np.zeros(rows.shape)
            for name in _MEASURES
        )
        seconds = _amounts(table, "seconds", finite=False)[rows]
        overhead, demands = (
            _amounts(table, name, finite=True) if measured and table.has(name) else np.zeros(1)
            for name in ("overhead", "job_demands")
        )
        job = int(job_datasets.max()), float(np.median(overhead)), int(demands.max())
        work, longest_work, weights = datasets, np.minimum(datasets, 1.0), {}
        if measured and table.has("dataset_weights"):
            work, longest_work = (_amounts(table, name, finite=True)[rows] for name in _WEIGHED[:2])
            weights = _weights(table, job[0])
        measures = datasets, computing, longest
        return Trace(seconds, at_least[rows], *measures, *job, work, longest_work, weights)


def write_trace(
    path: PathLike,
    rows: Iterable[Sequence[float]],
    overhead: float = 0.0,
    demands: int = 1,
    weights: Mapping[int, float] | None = None,
) -> None:
    """Write rows of round, worker and the fields of `Trace` up to `job_datasets` as CSV.

    With `weights`, each row goes on with `work` and `longest_work`.
    """
    rows, known = list(rows), len(_COLUMNS) + 1 + len(_MEASURES)
    pairs = [f"{k}:?" if math.isnan(w) else f"{k}:{w:.6g}" for k, w in (weights or {}).items()]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = *_COLUMNS, "at_least", *_MEASURES, "overhead", "job_demands"
    writer.writerow([*names, *(_WEIGHED if pairs else ())])
    for index, row in enumerate(rows):
        numbers = *row[:known], overhead, demands, *(row[known:] if pairs else ())
        cells = [f"{x:.6f}" if isinstance(x, float) else int(x) for x in numbers]
        # Spread over the rows, no cell grows too long for a reader of CSV.
        writer.writerow([*cells, " ".join(pairs[index :: len(rows)])] if pairs else cells)
    with write_atomically(path) as file:
        file.write(text.getvalue().encode())


def _is_measured(table: Table) -> bool:
    """Tell whether a trace has all that `save_trace` measures. One such name may be chance."""
    missing = [name for name in ("at_least", *_MEASURES) if not table.has(name)]
    if 0 < len(missing) < len(_MEASURES):
        message = (
            f"{table.path} seems to be from save_trace, but lacks {listed(missing)}, so its times "
            "may be misjudged; restore the columns, or keep only round, worker and seconds"
        )
        warnings.warn(message, LinsepWarning, stacklevel=3)
    return all(map(table.has, _MEASURES))


def _weights(table: Table, datasets: int) -> dict[int, float]:
    column, weights = table.find("dataset_weights"), {}
    for row, cell in enumerate(map(str, table.cells[:, column].tolist())):
        for pair in () if is_missing(cell) else cell.split():
            k, _, weight = pair.partition(":")
            try:
                dataset, value = int(k), 1.0 if weight == "?" else float(weight)
            except ValueError:
                dataset, value = -1, 0.0
            if not (0 <= dataset < datasets and 0 < value < math.inf):
                problem = f"expected a dataset below {datasets} and its weight, such as 0:2.5"
                raise table.error(row, column, f"{problem}, got {shown(pair)}")
            weights[dataset] = math.nan if weight == "?" else value
    return weights


def _per(seconds: Times, work: Times) -> Times:
    return seconds / np.where(work > 0, work, np.inf)


def _medians(values: Times, known: NDArray[np.bool_]) -> Times:
    """Return each worker's median of the known values, or else that of all workers."""
    overall = np.median(values[known]) if known.any() else 0.0
    columns = zip(values.T, known.T, strict=True)
    return np.array([np.median(own[good]) if good.any() else overall for own, good in columns])


def _rows_by_round_and_worker(table: Table) -> NDArray[np.intp]:
    if table.header is None and len(table.names) == len(_COLUMNS):
        raise InputError(f"{table.path} has no header; add a first line round,worker,seconds")
    rounds, round_of = np.unique(_whole(table, "round"), return_inverse=True)
    workers, worker_of = _workers(table)

    # Sorting finds gaps and repeats without a table of rounds by workers, which could be huge.
    slots = round_of * len(workers) + worker_of
    order = np.argsort(slots, kind="stable")
    wrong = np.flatnonzero(slots[order] != np.arange(len(slots)))
    slot = int(wrong[0]) if len(wrong) else len(slots)
    if slot < len(slots) and slots[order[slot]] < slot:
        problem = f"same round and worker as on line {table.lines[order[slot - 1]]}; keep only one"
        raise table.error(int(order[slot]), table.find("worker"), problem)
    if slot < len(rounds) * len(workers):
        round, worker = divmod(slot, len(workers))
        raise InputError(
            f"{table.path} has no row for round {rounds[round]:.0f}, worker "
            f"{workers[worker]}; add one, with 0 for no delay or inf for a crash"
        )
    return order.reshape(len(rounds), len(workers))


def _workers(table: Table) -> tuple[list[str], NDArray[np.intp]]:
    """Return the workers' names in order, and each row's index into them."""
    from natsort import natsorted

    column = table.find("worker")
    cells = table.cells[:, column].tolist()
    distinct = list(dict.fromkeys(cells)) if table.cells.dtype == TEXT else []
    if all(is_number(cell) and cell.count(".") < 2 for cell in distinct):  # Not 192.168.100.101.
        numbers, worker_of = np.unique(_whole(table, "worker"), return_inverse=True)
        return [f"{number:.0f}" for number in numbers], worker_of
    for cell in filter(is_missing, distinct):
        raise table.error(cells.index(cell), column, "the worker is missing; number or name it")
    places = {name: place for place, name in enumerate(natsorted(sorted(distinct)))}
    return list(map(shown, places)), np.array([places[cell] for cell in cells])


def _whole(table: Table, name: str) -> NDArray[np.float64]:
    values = table.numbers(name)
    if (bad := (values < 0) | (values % 1 != 0)).any():
        row = int(bad.argmax())
        problem = f"a {name} must be a whole number, 0 or more, got {values[row]:g}"
        raise table.error(row, table.find(name), problem)
    return values


def _amounts(table: Table, name: str, *, finite: bool) -> Times:
    column = table.find(name)
    values: Times = table.matrix([column], finite=finite)[:, 0]
    if not (good := values >= 0).all():
        row = int(good.argmin())
        raise table.error(row, column, f"{name} must be 0 or more, got {values[row]:g}")
    return values


def _marks(table: Table) -> NDArray[np.bool_]:
    values = table.numbers("at_least")
    if (bad := (values != 0) & (values != 1)).any():
        row = int(bad.argmax())
        problem = f"at_least must be 0 or 1, got {values[row]:g}"
        raise table.error(row, table.find("at_least"), problem)
    return values.astype(bool)
