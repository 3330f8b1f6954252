"""Measures what the runtime itself takes on these machines, for the simulator to add.

The rounds here are calm ones of their own, with stand-in messages. So nothing is fitted to the
rounds that the simulator is then compared with, and the user's function is not called.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from linsep.benchmarks._experiment.cells import Cell
from linsep.benchmarks._remote import ones
from linsep.benchmarks._simulator import Simulator
from linsep.benchmarks._workloads.numbers import carries_floats
from linsep.coding._errors import RoundError
from linsep.coding._planner import plan
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import stragglers
from linsep.runtime._pool import Pool

_TURNS = 4
_ROUNDS_IN_A_TURN = 5
_SHARE_TAKES = 0.01
"""Emulated seconds for a worker's uncoded share. Waking from a wait is a part of the overhead."""
_KILLS = 3
_RARE_KILLS = "kill:every=1000h,workers=0"
_KILL_AFTER = 0.05


def calibrate(cell: Cell, pool: Callable[..., Pool]) -> None:
    """Fill in the times that the cell's settings leave open. `pool` opens one on its workers."""
    info = cell.info
    if info.stragglers == "none" and not info.emulation:
        return  # There is nothing to simulate.
    faults = cell.delay.faults(info.workers)
    with suppress(RoundError):  # The run's own rounds will report it.
        if cell.settings.overhead is None:
            excess = _excess(cell, pool)
            for scheme in info.schemes:
                if scheme.label in excess:
                    scheme.overhead = max(0.0, median(excess[scheme.label]))
        if cell.settings.restart is None and any(faults[n].kills for n in range(len(faults))):
            info.restart = _restart(pool)


def _excess(cell: Cell, pool: Callable[..., Pool]) -> dict[str, list[float]]:
    """Return by how much each scheme's calm rounds outlast the simulator's.

    The schemes take turns, so that a busy moment spoils only a few rounds of any.
    """
    info = cell.info
    excess: dict[str, list[float]] = defaultdict(list)
    compute = _SHARE_TAKES * min(1, info.workers / info.datasets)
    emulation = Emulation(compute if "compute" in info.emulation else None)
    lengths = [info.message_length] * info.datasets
    with ExitStack() as stack:
        pairs = {}
        for label, (code, backups) in cell.contenders.items():
            calm: Any = {"emulation": emulation, "backups": backups, "lasting": info.lasting}
            message = partial(ones, np.float64 if carries_floats(code.field) else np.int64)
            live = stack.enter_context(pool(code, lengths, message, **calm))
            pairs[label] = live, Simulator(code, info.message_length, **calm)
        numbers = range(1 + min(info.rounds, _ROUNDS_IN_A_TURN))
        for _ in range(min(math.ceil(info.rounds / _ROUNDS_IN_A_TURN), _TURNS)):
            for label, (live, simulator) in pairs.items():
                more = [live.run().seconds for _ in numbers] - simulator.times(numbers)
                excess[label] += more[1:].tolist()  # The first meets the last scheme's late work.
    return excess


def _restart(pool: Callable[..., Pool]) -> float:
    """Return how long it usually takes from a worker's kill until its replacement can work."""
    kill = stragglers(_RARE_KILLS).faults(1)[0].next_kill(0.0)
    work, seconds = 4 * _KILL_AFTER, []
    alone = plan([1], 1, scheme="uncoded")
    with pool(alone, [np.zeros(1)], delay=_RARE_KILLS, emulation=Emulation(work)) as live:
        for _ in range(_KILLS):
            live._set_fault_clock(kill - _KILL_AFTER)
            seconds.append(live.run().seconds - _KILL_AFTER - work)
    return max(0.0, median(seconds))
