"""Runs the cells of an experiment: every scheme on the same processes, in turn.

A turn is one round. Where stragglers last it is a block of rounds back to back, so that a scheme
pays for what it leaves behind.
"""

import copy
import gc
import math
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from linsep.benchmarks._experiment import rows
from linsep.benchmarks._experiment.calibration import calibrate
from linsep.benchmarks._experiment.cells import Cell
from linsep.benchmarks._experiment.check import Checker, drift
from linsep.benchmarks._experiment.folder import RoundRow, RunFolder
from linsep.benchmarks._experiment.writer import RunWriter, WriteError
from linsep.coding._errors import LinsepWarning, RoundError
from linsep.coding._planner import plan
from linsep.runtime._pool import Pool
from linsep.runtime._records import Result


def run_cells(
    cells: Sequence[Cell],
    writer: RunWriter,
    advance: Callable[[int], None],
    address: str | None = None,
) -> None:
    """Run what the folder still lacks. A cell that fails is noted, and the others go on."""
    workers = max(cell.info.workers for cell in cells)
    roll_call = plan([1] * workers, workers, scheme="uncoded")
    with Pool(roll_call, [np.zeros(1)] * workers, address=address) as host:
        writer.begin(nodes=len({status.node for status in host.status() if status.node}))
        for index, cell in enumerate(cells):
            if cell.info.finished or not cell.codes:
                continue
            try:
                # Idle BLAS threads spin for a while, which the next round would pay for.
                with threadpool_limits(1), ExitStack() as stack:
                    _CellRun(index, cell, host, writer, stack).measure(advance)
                cell.info.finished = True
            except WriteError:
                raise
            except Exception as error:
                cell.info.error = _first_line(f"{type(error).__name__}: {error}")
            writer.save()
        writer.manifest.finished = not any(cell.info.error for cell in cells)
        writer.save()


def rounds_in(cell: Cell) -> int:
    return cell.info.rounds * len(cell.codes)


class _Round(NamedTuple):
    """What is kept of a round until its turn is over."""

    row: RoundRow
    """Its place and time, and why it failed."""
    result: Result | None
    before: Any
    after: Any


class _CellRun:
    def __init__(
        self, index: int, cell: Cell, host: Pool, writer: RunWriter, stack: ExitStack
    ) -> None:
        self._index, self._cell, self._host, self._writer = index, cell, host, writer
        self._workload = workload = cell.workload()
        self._checker = Checker(workload, cell.info.seed, cell.settings.tolerance)
        self._trains = workload.loss(workload.start) is not None
        self._exact = {scheme.label: scheme.exact for scheme in cell.info.schemes}
        self._settles = True
        injected = {"delay": cell.delay, "emulation": cell.emulation, "lasting": cell.info.lasting}
        self._pools = {
            label: stack.enter_context(self._pool(label, backups=backups, **injected))
            for label, (_, backups) in cell.contenders.items()
        }
        # A full collection of all that this process has imported would pass for a slow round.
        gc.freeze()
        stack.callback(gc.unfreeze)
        # A cell that is resumed keeps the meaning of its simulated times.
        if writer.manifest.format_version > 1 and all(key[0] != index for key in writer.done):
            calibrate(cell, partial(Pool, share=host))
            self._settle()
            writer.save()
        self._simulated = {label: cell.simulate(label) for label in cell.codes}

    def measure(self, advance: Callable[[int], None]) -> None:
        info, writer, labels = self._cell.info, self._writer, list(self._pools)
        writer.write_trace(self._index, self._cell.delays())
        models = {label: self._recover(label) for label in labels}
        for number in range(self._cell.settings.warmup):
            for label in labels:
                (done,) = self._turn(label, 0, range(number, number + 1), self._workload.start)
                writer.add_warmup(self._row(done))
        for turn, numbers in enumerate(info.turns()):
            first = turn % len(labels)
            for label in labels[first:] + labels[:first]:
                if (self._index, label, numbers[-1]) not in writer.done:
                    rounds = self._turn(label, turn, numbers, models[label])
                    models[label] = rounds[-1].after
                    self._write(rounds)
                    advance(len(rounds))
        if self._trains and (baseline := info.baseline_label()):
            found = {label: drift(models[label], models[baseline]) for label in labels}
            info.drift = {k: v for k, v in found.items() if v is not None and k != baseline}

    def _pool(self, label: str, **injected: Any) -> Pool:
        return Pool(
            self._cell.codes[label],
            self._workload.datasets,
            self._workload.compute,
            seed=self._cell.info.seed,
            share=self._host,
            timeout=self._cell.timeout,
            **injected,
        )

    def _turn(self, label: str, turn: int, numbers: range, x: Any) -> list[_Round]:
        """Time these rounds back to back, with nothing but the workload's update between them."""
        pool, rounds = self._pools[label], []
        block = turn if self._cell.info.blocks else None
        pool._set_fault_clock(self._cell.fault_clock(block or 0))
        start = time.perf_counter()
        for number in numbers:
            result, after, detail, began = None, x, "", time.perf_counter()
            try:
                result = pool.run(x, round=number)
            except RoundError as error:
                detail = _first_line(str(error))
            seconds = time.perf_counter() - began
            if result is not None:
                after = self._update(x, result)
                if not self._is_checked(number):
                    result = replace(result, value=np.empty(0))
            row = RoundRow(self._index, label, number, "failed", seconds, detail=detail)
            rounds.append(_Round(row._replace(block=block, began=began - start), result, x, after))
            x = after
        pool._pause_faults()
        self._settle()
        return rounds

    def _is_checked(self, number: int) -> bool:
        return number % self._cell.settings.check_every == 0

    def _row(self, done: _Round) -> RoundRow:
        row, result = done.row, done.result
        if result is None:
            return row
        label, number = row.scheme, row.round
        simulated = self._simulated[label][number : number + 1].tolist() or [math.inf]
        row = rows.round_row(row[:3], result, *simulated)._replace(block=row.block, began=row.began)
        if self._is_checked(number):
            field = self._pools[label].code.field
            distance, close = self._checker.compare(result.value, done.before, number, field)
            row = row._replace(error=distance)
            if self._exact[label] and not close:
                detail = f"round {number} was {distance:.1e} away from the direct computation"
                row = row._replace(status="wrong", detail=detail)
        return row

    def _write(self, rounds: list[_Round]) -> None:
        table = []
        attempts: list[tuple[Any, ...]] = []
        spans: list[Any] = []
        for done in rounds:
            row = self._row(done)
            if done.result is not None:
                loss = self._workload.loss(done.after)
                row = row._replace(loss=None if loss is None else float(loss))
                attempts += rows.attempt_rows(row[:3], done.result)
                spans += rows.span_rows(row[:3], done.result)
            table.append(row)
        self._writer.add_turn(table, attempts, spans)

    def _settle(self) -> None:
        """Wait until every worker is free, so that one scheme's late work never slows the next."""
        if self._settles:
            try:
                self._host.run(timeout=self._cell.timeout)
            except RoundError as error:
                self._settles = False
                text = f"late work may spill into the next scheme's rounds from here on: {error}"
                warnings.warn(text, LinsepWarning, stacklevel=1)

    def _update(self, x: Any, result: Result) -> Any:
        # All schemes begin with one `start`, which a user's function might change in place.
        return self._workload.update(copy.deepcopy(x), result.value)

    def _recover(self, label: str) -> Any:
        """Rebuild a model that was being trained, by repeating its rounds.

        Nothing is injected, so this is quick; and no folder needs to hold a pickle. A scheme that
        is not exact gets the same replies as before.
        """
        x = self._workload.start
        if not self._trains or (self._index, label, 0) not in self._writer.done:
            return x
        used = defaultdict(set)
        for row in RunFolder(self._writer.path).attempts():
            if (row.cell, row.scheme, row.state) == (self._index, label, "used"):
                used[row.round].add(row.task)
        same = None if self._exact[label] else lambda n, task: 0 if task in used[n] else math.inf
        with self._pool(label, delay=same) as pool:
            for number in sorted(used):
                x = self._update(x, pool.run(x, round=number))
        return x


def _first_line(text: str) -> str:
    """A user's exception may hold anything, a file name that is not Unicode included."""
    return text.partition("\n")[0][:1000].encode(errors="replace").decode()
