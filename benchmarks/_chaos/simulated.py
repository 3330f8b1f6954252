"""The real master and workers on a virtual clock, over a network that does its worst.

Messages are lost, late, repeated and reordered. Workers freeze, fail, die and are replaced, and
the caller gives rounds up. Messages are really computed, encoded and decoded in a prime field, and
each value is checked against Python integers.
"""

import math
import random
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._errors import RoundTimeoutError
from linsep.coding._planner import plan
from linsep.runtime._encoded import restore
from linsep.runtime._injection.stragglers import stragglers
from linsep.runtime._master.backups import Backups
from linsep.runtime._master.loop import solve
from linsep.runtime._master.policies import policy_for
from linsep.runtime._master.shares import shares
from linsep.runtime._master.state import MasterState
from linsep.runtime._messages import Answer, Failed, Failure, Injection, Job, Outcome, Settings
from linsep.runtime._shipping import user_code
from linsep.runtime._shipping.sealed import INLINE_BYTES, seal
from linsep.runtime._shipping.x import ship
from linsep.runtime._simulation.clock import Clock
from linsep.runtime._simulation.cluster import SimulatedCluster
from linsep.runtime._transport import DRIVER
from linsep.runtime._worker.jobs import Jobs
from linsep.runtime._worker.state import Compute, Encode

PRIME = 2**31 - 1
SCHEMES = "auto", "uncoded", "backups", "adaptive", "partial"
FAULTS = "wrong values", "hangs", "needless errors"
_ROUNDS_OF_A_MASTER = 100
_PATIENT = 3600.0
"""A round with this timeout has ample time to recover from anything, so to pass it is to hang."""
_HASTY = 0.02
_LENGTH = 5


def run(rounds: int, seed: int, schemes: tuple[str, ...] = SCHEMES) -> Counter[str]:
    """Return how often each thing happened. Every 100 rounds, all starts anew with other sizes."""
    seen = Counter(dict.fromkeys(("right values", *FAULTS), 0))
    for first in range(0, rounds, _ROUNDS_OF_A_MASTER):
        trial = _Trial(random.Random(f"{seed}/{first}"), schemes, seen)
        for number in range(first, min(first + _ROUNDS_OF_A_MASTER, rounds)):
            trial.round(number)
    return seen


def _times(dataset: Any, x: int) -> Any:
    return dataset * x % PRIME


def _judge(outcome: Outcome | None, right: Any, timeout: float, excuse: str | None) -> str:
    if outcome is None:
        return "hangs"
    if outcome.error is None:
        same = restore(outcome.value).tolist() == right.tolist()
        return "right values" if same else "wrong values"
    if isinstance(outcome.error, RoundTimeoutError):
        return "hangs" if timeout == _PATIENT else "short timeouts passed"
    return excuse or "needless errors"


class _Job(NamedTuple):
    workers: int
    spare: int
    product: Any
    large: bool
    """Whether its replies pass for large ones, which are added up, offered and fetched."""


class _Trial:
    """One master with two jobs. It is also the machines that its workers run on."""

    def __init__(self, rng: random.Random, schemes: tuple[str, ...], seen: Counter[str]) -> None:
        self._rng, self._seen = rng, seen
        self._workers = rng.randint(2, 7)
        self._loss, self._repeats = rng.choice([0, 0.01, 0.15]), rng.choice([0, 0.1])
        self._sending = rng.choice([0, 0, 0.2])
        self._clock = Clock()
        self._frozen_until = [0.0] * self._workers
        self._failing: set[tuple[int, int]] = set()
        self._endless: set[tuple[int, int]] = set()
        self._loaded = [Jobs(lambda stored: stored) for _ in range(self._workers)]
        master = MasterState(self._workers)
        self._jobs = [self._add_job(master, job, rng.choice(schemes)) for job in range(2)]
        self._cluster = SimulatedCluster(master, self._clock, self, solve, self._carry, 0.5)

    def round(self, number: int) -> None:
        rng, clock, seen = self._rng, self._clock, self._seen
        index, x = rng.randrange(len(self._jobs)), rng.randrange(PRIME)
        job = self._jobs[index]
        timeout = _HASTY if rng.random() < 0.02 else _PATIENT
        delays = [rng.expovariate(50) * (rng.random() < 0.2) for _ in range(job.workers)]
        for worker in rng.sample(range(job.workers), job.spare):
            if rng.random() < 0.1:
                delays[worker] = math.inf
            elif rng.random() < 0.1:
                self._failing.add((number, worker))
        if timeout == _HASTY and rng.random() < 0.2:
            self._endless.add((number, rng.randrange(job.workers)))
        for chance, fault in (0.05, self._kill), (0.1, self._freeze):
            while rng.random() < chance:
                clock.at(
                    clock.now + rng.expovariate(100), partial(fault, rng.randrange(job.workers))
                )
        running, given_up, restarts = [True], rng.random() < 0.01, self._restarts()

        def give_up() -> None:
            if running:
                self._cluster.interrupt()

        if given_up:
            clock.at(clock.now + rng.expovariate(300), give_up)
        paces = [[rng.choice([0, 0.001]) + least] * job.workers for least in (0, self._sending)]
        injection = Injection(number, delays, paces[0], paces[1])
        outcome = self._cluster.run(index, injection, ship(seal(x)), timeout)
        running.clear()
        if outcome and outcome.record:
            seen[f"rounds finished as {outcome.record.finish!r}"] += 1
        excuse = "rounds given up" if given_up else None
        if any(now - before >= 2 for now, before in zip(self._restarts(), restarts, strict=True)):
            excuse = "rounds failed by three deaths"
        seen[_judge(outcome, job.product * x % PRIME, timeout, excuse)] += 1

    def compute(self, worker: int, step: Compute) -> tuple[Any, float]:
        key, seconds = (step.work.order.round, worker), self._rng.expovariate(1000)
        if key in self._failing:
            return Failure(step.dataset, "a planned failure"), seconds
        # Only a round that timed out leaves the master a deadline by which to call it stuck.
        message, _ = self._loaded[worker].compute(step)
        step.work.large = self._jobs[step.work.order.job].large
        return message, math.inf if key in self._endless else seconds

    def encode(self, worker: int, step: Encode) -> Answer | Failed:
        result = self._loaded[worker].encode(step)
        if isinstance(result, Answer) and self._jobs[step.work.order.job].large:
            return result._replace(nbytes=result.nbytes + INLINE_BYTES)
        return result

    def emulated(self, step: Compute) -> float:
        return float(step.work.order.per_dataset)

    def finish(self, worker: int, start: float, seconds: float) -> float:
        return max(start, self._frozen_until[worker]) + seconds

    def _restarts(self) -> list[int]:
        return [info.restarts for info in self._cluster.master.supervisor.workers]

    def _add_job(self, master: MasterState, number: int, scheme: str) -> _Job:
        rng = self._rng
        workers = rng.choice([self._workers, rng.randint(2, self._workers)])
        responders = workers if scheme in ("uncoded", "backups") else rng.randint(1, workers)
        count = rng.choice([workers, rng.randint(1, rng.choice([3, 3, 3, 20]) * workers)])
        demand = [[rng.randrange(PRIME) for _ in range(count)] for _ in range(rng.randint(1, 2))]
        data = np.array([[rng.randrange(PRIME) for _ in range(_LENGTH)] for _ in range(count)])
        backups = Backups(rng.randint(1, 2), 0.5) if scheme == "backups" else None
        sizes = workers, responders, rng.randint(1, responders)
        code = plan(demand, *sizes, field=PRIME, scheme="uncoded" if backups else scheme)
        rates = [rng.choice([math.inf, 1e8])] * workers, rng.choice([math.inf, 1e8])
        settings = Settings(0, backups, *rates, None, lasting=rng.random() < 0.5)
        policy = policy_for(code, backups)
        datasets: Any = list(map(seal, data))
        functions: Any = [seal(_times)] * count
        nothing = user_code.collect([], [], remote=False)
        job = Job(
            seal(None), datasets, functions, nothing, settings, stragglers(None).faults(workers, 0)
        )
        for loaded, share in zip(self._loaded, shares(job, policy), strict=False):
            if failure := loaded.load(number, share):
                raise RuntimeError(failure.traceback)
        master.add_job(number, policy, settings)
        product = np.array(demand, object) @ data.astype(object)
        return _Job(workers, workers - responders, product, rng.random() < 0.4)

    def _carry(self, sender: int, receiver: int, deliver: Callable[[], None]) -> None:
        rng, seen = self._rng, self._seen
        if DRIVER in (sender, receiver):
            deliver()
        elif rng.random() < self._loss:
            seen["messages lost"] += 1
        else:
            repeated = rng.random() < self._repeats
            seen["messages repeated"] += repeated
            for _ in range(1 + repeated):
                self._clock.at(self._clock.now + min(2e-4 * rng.paretovariate(0.8), 5), deliver)

    def _kill(self, worker: int) -> None:
        self._seen["workers killed"] += 1
        self._cluster.kill(worker, noticed_after=self._rng.expovariate(10))

    def _freeze(self, worker: int) -> None:
        self._seen["workers frozen"] += 1
        self._frozen_until[worker] = self._clock.now + min(0.01 * self._rng.paretovariate(0.7), 30)
