"""Runs the cells of an experiment on the simulator, with no Ray. No value is computed."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from linsep.benchmarks._experiment import rows
from linsep.benchmarks._experiment.cells import Cell
from linsep.benchmarks._experiment.folder import RoundRow
from linsep.benchmarks._experiment.tables import Key
from linsep.benchmarks._experiment.writer import RunWriter
from linsep.runtime._records import Record

_FAILED = "too many workers had crashed, or the timeout had passed"


class Turn(NamedTuple):
    """One block of one scheme, or else one round."""

    rounds: list[RoundRow]
    records: dict[Key, Record]


def simulate_cells(
    cells: Sequence[Cell], writer: RunWriter, advance: Callable[[int], None]
) -> None:
    """Simulate what the folder still lacks."""
    writer.begin(nodes=0)
    for index, cell in enumerate(cells):
        if cell.info.finished or not cell.contenders:
            continue
        writer.write_trace(index, cell.delays())
        for rounds, records in turns(index, cell):
            if rounds[-1][:3] not in writer.done:
                writer.add_turn(
                    rounds,
                    itertools.chain(*itertools.starmap(rows.attempt_rows, records.items())),
                    itertools.chain(*itertools.starmap(rows.span_rows, records.items())),
                )
                advance(len(rounds))
        cell.info.finished = True
        writer.save()
    writer.manifest.finished = not any(cell.info.error for cell in cells)
    writer.save()


def turns(index: int, cell: Cell) -> Iterator[Turn]:
    """Yield the turns of cell number `index`, one scheme's after another's."""
    for label in cell.codes:
        simulator = cell.warm_simulator(label)
        for block, numbers in enumerate(cell.info.turns()):
            turn, began = Turn([], {}), 0.0
            played = simulator.records(numbers, cell.fault_clock(block))
            for number, record in zip(numbers, played, strict=True):
                key = index, label, number
                if record is None:
                    row = RoundRow(*key, "failed", 0.0, detail=_FAILED)
                else:
                    turn.records[key] = record
                    row = rows.round_row(key, record, record.seconds)._replace(decoding=None)
                turn.rounds.append(row._replace(block=cell.info.blocks and block, began=began))
                began += row.seconds
            yield turn
