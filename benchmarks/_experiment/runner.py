"""Runs the cells of an experiment: every scheme on the same processes, a round each in turn."""

import copy
import gc
import math
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from linsep.benchmarks._experiment.cells import Cell
from linsep.benchmarks._experiment.check import Checker, drift
from linsep.benchmarks._experiment.folder import AttemptRow, RoundRow, RunFolder
from linsep.benchmarks._experiment.writer import RunWriter, WriteError
from linsep.coding._errors import LinsepWarning, RoundError
from linsep.coding._planner import plan
from linsep.runtime._pool import Pool
from linsep.runtime._records import Attempt, Result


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
            if cell.info.finished or not cell.contenders:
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
    return cell.info.rounds * len(cell.contenders)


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
        self._pools = {
            label: stack.enter_context(
                self._pool(label, delay=cell.delay, emulation=cell.emulation, backups=backups)
            )
            for label, (_, backups) in cell.contenders.items()
        }
        # A full collection of all that this process has imported would pass for a slow round.
        gc.freeze()
        stack.callback(gc.unfreeze)

    def measure(self, advance: Callable[[int], None]) -> None:
        info, writer, labels = self._cell.info, self._writer, list(self._pools)
        draws = (self._cell.delay.draw(n, info.workers, info.seed) for n in range(info.rounds))
        writer.write_trace(self._index, (row.tolist() for row in draws))
        models = {label: self._recover(label) for label in labels}
        for number in range(self._cell.settings.warmup):
            for label in labels:
                writer.add_warmup(self._round(label, number, self._workload.start)[0])
        for number in range(info.rounds):
            turn = number % len(labels)
            for label in labels[turn:] + labels[:turn]:
                if (self._index, label, number) in writer.done:
                    continue
                row, result = self._round(label, number, models[label])
                if result is not None:
                    models[label] = self._update(models[label], result)
                    loss = self._workload.loss(models[label])
                    row = row._replace(loss=None if loss is None else float(loss))
                attempts = result.attempts if result else ()
                writer.add_round(row, (AttemptRow._make(row[:3] + each) for each in attempts))
                advance(1)
        if self._trains and (baseline := info.baseline_label()):
            found = {label: drift(models[label], models[baseline]) for label in labels}
            info.drift = {k: v for k, v in found.items() if v is not None and k != baseline}

    def _pool(self, label: str, **injected: Any) -> Pool:
        return Pool(
            self._cell.contenders[label].code,
            self._workload.datasets,
            self._workload.compute,
            seed=self._cell.info.seed,
            share=self._host,
            timeout=self._cell.timeout,
            **injected,
        )

    def _round(self, label: str, number: int, x: Any) -> tuple[RoundRow, Result | None]:
        """Time one round. The check and the simulation come after the clock has stopped."""
        pool, start = self._pools[label], time.perf_counter()
        try:
            result = pool.run(x, round=number)
        except RoundError as error:
            row = RoundRow(self._index, label, number, "failed", time.perf_counter() - start)
            self._settle()
            return row._replace(detail=_first_line(str(error))), None
        if any(attempt.replied is None for attempt in result.attempts):
            self._settle()
        used = [attempt for attempt in result.attempts if attempt.state == "used"]
        entrant = self._cell.contenders[label]
        (simulated,) = self._cell.simulate(entrant, range(number, number + 1)).tolist()
        row = RoundRow(
            self._index,
            label,
            number,
            "ok",
            result.seconds,
            simulated=simulated if math.isfinite(simulated) else None,
            injected=_injected(max(used, key=lambda attempt: attempt.replied or 0)),
            decoding=result.decoding,
            bytes=result.bytes_received,
            computed=sum(attempt.datasets for attempt in result.attempts),
        )
        if number % self._cell.settings.check_every == 0:
            distance, close = self._checker.compare(result.value, x, number, pool.code.field)
            row = row._replace(error=distance)
            if self._exact[label] and not close:
                detail = f"round {number} was {distance:.1e} away from the direct computation"
                row = row._replace(status="wrong", detail=detail)
        return row, result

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
        """Rebuild a model that was being trained, by repeating its rounds with the same replies.

        Nothing is injected, so this is quick; and no folder needs to hold a pickle.
        """
        x = self._workload.start
        if not self._trains or (self._index, label, 0) not in self._writer.done:
            return x
        used = defaultdict(set)
        for row in RunFolder(self._writer.path).attempts():
            if (row.cell, row.scheme, row.state) == (self._index, label, "used"):
                used[row.round].add(row.task)
        with self._pool(label, delay=lambda n, task: 0 if task in used[n] else math.inf) as pool:
            for number in sorted(used):
                x = self._update(x, pool.run(x, round=number))
        return x


def _injected(attempt: Attempt) -> float:
    own = attempt.injected_delay + attempt.injected_compute + attempt.injected_send
    return own + attempt.injected_queue


def _first_line(text: str) -> str:
    """A user's exception may hold anything, a file name that is not Unicode included."""
    return text.partition("\n")[0][:1000].encode(errors="replace").decode()
