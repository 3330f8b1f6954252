"""The conditions that schemes are compared in. Delays last, and rounds run back to back."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linsep.coding._fields import Array
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Spec, stragglers


@dataclass(frozen=True)
class Setting:
    """N workers store `held` groups of `group` datasets each, as the code with this `m` does."""

    name: str
    workers: int
    group: int
    held: int
    compute: Spec = None
    delay: Spec = None
    send: Spec = None
    master_rate: str | None = None
    m: int = 1
    demands: int = 1
    length: int = 120
    rounds: int = 600
    """Measured in the simulator; a live run may have fewer."""
    warm_up: int = 1
    """Rounds before those."""

    @property
    def responders(self) -> int:
        return self.workers - self.held + self.m

    @property
    def demand(self) -> Array:
        shape = self.demands, self.workers * self.group
        return np.ones(shape) if self.demands == 1 else np.random.default_rng(1).normal(size=shape)

    @property
    def emulation(self) -> Emulation:
        return Emulation(self.compute, self.send, master_rate=self.master_rate)

    @property
    def has_links(self) -> bool:
        return bool(self.send or self.master_rate)


def _about(median: str) -> str:
    return f"lognormal:median={median},sigma=0.03"


_PARETO = "pareto:scale=10ms,shape=1.5"
_BURSTS = "bursts:enter={},leave=0.25,delay=100ms"


def designed_for(traces: Path | None) -> Iterator[Setting]:
    """Yield the settings that the policy was developed on. Those of traces need their folder."""
    yield Setting("calm, 10 ms a dataset", 6, 4, 3, _about("10ms"), rounds=100)
    yield Setting("calm, 40 ms a dataset", 6, 1, 3, _about("40ms"), rounds=100)
    yield Setting("heavy tails, 1 ms", 6, 2, 3, "1ms", _PARETO, demands=3)
    yield Setting("heavy tails, 25 ms", 6, 2, 3, "25ms", _PARETO, demands=3)
    yield Setting("rare bursts", 6, 2, 3, "5ms", _BURSTS.format(0.04), demands=3)
    yield Setting("common bursts", 6, 2, 3, "5ms", _BURSTS.format(0.4), demands=3)
    stall = "crash:probability=0.00833,downtime=500ms"
    yield Setting("500 ms stall in a tenth of rounds", 12, 4, 3, "10ms", stall, rounds=300)
    slow = "speeds:time=10ms,slowdown=4,1,1,1,1,1"
    yield Setting("one worker 4× slower", 6, 4, 3, slow, rounds=100)
    for name, file, scale, workers, group, held in [
        ("LLM trace", "llm_training_trace.csv", 0.015, 32, 1, 2),
        ("LLM trace, 8 datasets a worker", "llm_training_trace.csv", 0.015, 32, 8, 2),
        ("slow-worker trace", "slow_worker_trace.csv", 0.005, 16, 8, 4),
    ]:
        if traces:
            trace = f"trace:file={traces / file},scale={scale / group}"
            yield Setting(name, workers, group, held, trace, rounds=43)


def shipped() -> Iterator[Setting]:
    """Yield those of the shipped experiments that `designed_for` lacks."""
    yield Setting("quick", 4, 1, 2, "20ms", "random:count=1,delay=150ms", rounds=300)
    yield Setting("training", 6, 1, 2, "5ms", "random:count=1,delay=60ms", rounds=300)
    yield Setting(
        "limited-link", 10, 2, 5, None, "shifted-exp:mean=30ms",
        master_rate="16Mbit/s", m=2, demands=3, length=6000, rounds=100,
    )  # fmt: skip
    yield Setting(
        "runtime-model", 8, 1, 4, "shifted-exp:shift=19.2ms,mean=15ms",
        send="shifted-exp:shift=72ms,mean=120ms", m=2, length=1200, rounds=300,
    )  # fmt: skip


def changing() -> Iterator[Setting]:
    """Yield each phase of one run: calm, stalls, a narrow link, and calm again.

    A phase is measured from its 20th round on.
    """
    phase, stalls = 50, stragglers("crash:probability=4%,downtime=200ms")

    def delay(round: int, worker: int) -> float:
        return float(stalls.draw(round, 6, 0)[worker]) if round // phase == 1 else 0.0

    def send(round: int, worker: int) -> float:
        return 0.15 if round // phase == 2 else 0.0

    for i, name in enumerate(["calm", "then stalls", "then a narrow link", "then calm again"]):
        rounds = {"warm_up": i * phase + 20, "rounds": phase - 20}
        yield Setting(name, 6, 2, 3, _about("10ms"), delay, send, None, 2, **rounds)


def dead_workers() -> Iterator[tuple[int, Setting]]:
    """Yield each number of dead workers that a code spares, with a narrow link."""
    for dead in range(4):
        crash = f"crash:workers={','.join(map(str, (1, 2, 6)[:dead]))}" if dead else None
        yield dead, Setting(
            f"{dead} of 10 workers dead", 10, 2, 5, None, crash,
            master_rate="40Mbit/s", m=2, demands=3, length=6000, rounds=10, warm_up=5,
        )  # fmt: skip


def held_out() -> Iterator[Setting]:
    """Yield settings that were first run after the policy's constants were fixed."""
    yield Setting("real stalls of 300 ms", 8, 3, 3, _about("15ms"), "stall:every=4s,duration=300ms")
    yield Setting(
        "a worker throttled to 30%", 5, 6, 2, "8ms", "throttle:workers=1,share=0.3", rounds=100
    )
    yield Setting("noisy speeds", 9, 2, 3, "lognormal:median=20ms,sigma=0.6", rounds=300)
    yield Setting("exponential delays", 10, 1, 5, "5ms", "shifted-exp:mean=40ms", rounds=300)
    yield Setting("three speeds", 9, 20, 3, "speeds:time=2ms,slowdown=1,2,3", rounds=50)
    yield Setting("2% of workers crash", 8, 2, 4, "12ms", "crash:probability=2%", rounds=300)
    yield Setting(
        "narrow link and bursts", 8, 3, 4, "2ms", _BURSTS.format(0.02),
        master_rate="40Mbit/s", m=2, demands=2, length=8000, rounds=300,
    )  # fmt: skip
    yield Setting(
        "256 workers, 1% stall for 3 s", 256, 2, 4, _about("200ms"),
        "crash:probability=1%,downtime=3s", rounds=15,
    )  # fmt: skip
