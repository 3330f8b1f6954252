"""Every other scheme within a setting's storage, and how each does in the simulator."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from linsep.benchmarks._adaptive.settings import Setting
from linsep.coding._code import Code
from linsep.coding._planner import plan
from linsep.runtime._master.backups import Backups
from linsep.runtime._records import Record
from linsep.runtime._simulation.timing import Simulator

HOP = 0.0003
TIMEOUT = 60.0
_QUANTILES = 0.75, 0.5, 0.25
_MULTIPLIERS = 1.5, 1.25, 1.0


class Entry(NamedTuple):
    name: str
    code: Code
    backups: Backups | None = None


def adaptive(setting: Setting) -> Entry:
    code = plan(setting.demand, setting.workers, setting.responders, setting.m, scheme="adaptive")
    return Entry("adaptive", code)


def uncoded(setting: Setting) -> Entry:
    return Entry("uncoded", plan(setting.demand, setting.workers, scheme="uncoded"))


def rivals(setting: Setting) -> Iterator[Entry]:
    """Yield uncoded first. Where sending is free, a code with m > 1 only has fewer spares."""
    yield (plain := uncoded(setting))
    for quantile, multiplier in product(_QUANTILES, _MULTIPLIERS):
        rule = Backups(setting.held - 1, quantile, multiplier)
        yield Entry(f"backups {quantile}, {multiplier}×", plain.code, rule)
    for held in range(2, setting.held + 1):
        for m in range(1, held + 1 if setting.has_links else 2):
            sizes = setting.workers, setting.workers - held + m, m
            for scheme in ["aligned"] + ["repetition"] * (setting.workers % held == 0):
                code = plan(setting.demand, *sizes, scheme=scheme)
                yield Entry(f"{scheme} N_r={sizes[1]}, m={m}", code)


def simulate(setting: Setting, entry: Entry, seed: int) -> list[Record | None]:
    simulator = Simulator(
        entry.code, setting.length, delay=setting.delay, emulation=setting.emulation,
        backups=entry.backups, seed=seed, timeout=TIMEOUT, lasting=True, hop=HOP,
    )  # fmt: skip
    simulator.run(range(setting.warm_up))
    return simulator.run(range(setting.warm_up, setting.warm_up + setting.rounds))


def ranked(setting: Setting, seed: int) -> list[tuple[float, Entry]]:
    """Return rivals with their simulated mean rounds, the best first."""
    timed = [(mean_seconds(simulate(setting, entry, seed)), entry) for entry in rivals(setting)]
    return sorted(timed, key=lambda each: each[0])


def mean_seconds(records: Sequence[Record | None]) -> float:
    """Return the mean round; infinite if one failed."""
    return sum(record.seconds if record else math.inf for record in records) / len(records)
