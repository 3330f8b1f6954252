"""What choices would take that need the event-driven simulator, on codes that are really planned.

Those are the schemes that react within a round, and any scheme under faults on the wall clock or
with datasets of different weights.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from linsep.benchmarks._advice.choice import Choice, judge
from linsep.benchmarks._advice.scenario import Scenario
from linsep.benchmarks._advice.search import Pair
from linsep.benchmarks._baselines import Contender, contender, repetition_responders, tuned
from linsep.benchmarks._simulator import Simulator, only_faults
from linsep.benchmarks._waiting import Pace
from linsep.benchmarks._workloads.numbers import random_demand
from linsep.coding._errors import InputError, LinsepWarning
from linsep.coding._fields import resolve_field
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import Model, Times
from linsep.runtime._injection.stragglers.term import Term
from linsep.runtime._master.backups import Backups

MOST_WORKERS = 100
MOST_DATASETS = 2_000
MOST_DEMANDS = 16
REACTING = ("backup", "adaptive", "partial")

_FIELD = 2**31 - 1
"""It gives a generic demand the cost that the reals give, and is never ill-conditioned."""
_LENGTH_IF_UNKNOWN = 840
_MOST_SPARES = 2
_STEPS_IN_ALL = 30_000
_STEPS_IF_ALL_ARE_PLAYED = 100_000
_FEWEST_ROUNDS = 20
_WARM_UP = 5
_ROUNDS_FOR_TUNING = 0.1
"""The share of its rounds on which each rule for backups is tried."""

Option = tuple[str, Pair]


def within_reach(scenario: Scenario) -> bool:
    return (
        scenario.workers <= MOST_WORKERS
        and scenario.datasets <= MOST_DATASETS
        and scenario.demands <= MOST_DEMANDS
    )


def weights(scenario: Scenario) -> tuple[float, ...]:
    """Return the recorded weights of the datasets, if there are any and they can be played."""
    recorded = scenario.recording.weights if scenario.recording else ()
    return recorded if len(recorded) == scenario.datasets and within_reach(scenario) else ()


def plays_all(scenario: Scenario) -> bool:
    """Tell whether even fixed codes are beyond the quick forms."""
    return scenario.delay._has_faults or bool(weights(scenario))


def options(scenario: Scenario, schemes: Sequence[str], best: Choice) -> list[Option]:
    """Return each scheme with the storage for a spare worker or two, and with that of `best`."""
    workers, found = scenario.workers, []
    spared = range(workers - 1, max(workers - 1 - _MOST_SPARES, 0), -1)
    pairs = [*((responders, 1) for responders in spared), *[best[:2]] * best.coded]
    for scheme in schemes:
        for responders, m in [(workers, 1)] if scheme == "uncoded" else pairs:
            if scheme == "backup":  # It has no use for m but as storage.
                responders, m = responders - m + 1, 1
            if scheme == "repetition":
                responders = repetition_responders(workers, responders, m)
            found.append((scheme, (responders, m)))
    return list(dict.fromkeys(found))


def affordable_rounds(scenario: Scenario, options: Sequence[Option]) -> int:
    """Return how many rounds of all these take some seconds. Rare faults need more."""
    steps = len(options) * (scenario.workers + scenario.datasets)
    budget = _STEPS_IF_ALL_ARE_PLAYED if plays_all(scenario) else _STEPS_IN_ALL
    return max(budget // max(steps, 1), _FEWEST_ROUNDS)


def play(scenario: Scenario, pace: Pace, options: Sequence[Option], seed: int) -> Iterator[Choice]:
    """Yield the choice for each option that can be planned."""
    field, rounds = resolve_field(_FIELD), len(pace.delay)
    demand = random_demand(field, scenario.demands, scenario.datasets, np.random.default_rng(seed))
    length = -(-(scenario.message_bytes or 0) // field.symbol_bytes) or _LENGTH_IF_UNKNOWN
    delay, compute, send = (Model([_Replay(times)]) for times in pace)
    shared = scenario.emulation.master_rate

    def times(entrant: Contender, rounds: int) -> Times:
        simulator = Simulator(
            entrant.code,
            length,
            delay=delay + only_faults(scenario.delay),
            emulation=Emulation(compute, send, master_rate=shared if scenario.shared else None),
            backups=entrant.backups,
            seed=seed,
            lasting=scenario.lasting,
            overhead=scenario.overhead,
            weights=weights(scenario),
        )
        if entrant.code.scheme == "adaptive":  # It learns, and a job's first rounds hardly count.
            simulator.times(range(max(0, rounds - _WARM_UP), rounds))
        return simulator.times(range(rounds))

    def with_best_rule(entrant: Contender, first: Backups) -> Contender:
        trial = max(min(rounds, _FEWEST_ROUNDS), int(rounds * _ROUNDS_FOR_TUNING))
        rule = tuned(first, lambda rule: times(entrant._replace(backups=rule), trial))
        return entrant._replace(backups=rule)

    for scheme, pair in options:
        try:
            with warnings.catch_warnings(action="ignore", category=LinsepWarning):
                entrant = contender(scheme, demand, scenario.workers, *pair, field=field)
        except InputError:
            continue
        if entrant.backups:
            entrant = with_best_rule(entrant, entrant.backups)
        held = scenario.load(*pair)[0].datasets if entrant.backups else None
        most = max(map(len, entrant.code.assignment)) if held is None else int(held.max())
        choice = judge(scenario, scheme, pair, most, entrant.code.cost, times(entrant, rounds))
        yield choice._replace(backups=entrant.backups)


class _Replay(Term):
    """Times that were drawn or recorded before, as a model."""

    spec = "replay"

    def __init__(self, times: Times) -> None:
        self._times = times

    def sample(self, rounds: range, workers: int, stream: str) -> Times:
        return self._times.take(np.arange(rounds.start, rounds.stop), axis=0, mode="wrap")
