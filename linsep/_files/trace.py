"""Traces: the seconds of each worker in each round."""

import numpy as np
from numpy.typing import NDArray

from linsep._files.cells import is_missing, is_number, shown
from linsep._files.reader import read_table
from linsep._files.source import PathLike, within_memory
from linsep._files.table import TEXT, Table
from linsep.coding._errors import InputError

_COLUMNS = "round", "worker", "seconds"


def read_trace(path: PathLike) -> NDArray[np.float64]:
    """Return seconds by round and worker, both in rising order. Infinity stands for a crash.

    Workers may have names, such as their hosts'. They go in natural order: node2 before node10.
    """
    with within_memory(path):
        return _by_round_and_worker(read_table(path, _COLUMNS))


def _by_round_and_worker(table: Table) -> NDArray[np.float64]:
    if table.header is None and len(table.names) == len(_COLUMNS):
        raise InputError(f"{table.path} has no header; add a first line round,worker,seconds")
    rounds, round_of = np.unique(_whole(table, "round"), return_inverse=True)
    workers, worker_of = _workers(table)
    column = table.find("seconds")
    seconds = table.matrix([column])[:, 0]
    if not (good := seconds >= 0).all():
        row = int(good.argmin())
        raise table.error(row, column, f"a time must be 0 or more, got {seconds[row]:g}")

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
    return seconds[order].reshape(len(rounds), len(workers))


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
