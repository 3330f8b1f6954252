"""What fixed codes would take. No code is built, so these may be of any size."""

from collections.abc import Iterator, Sequence

import numpy as np

from linsep.benchmarks._advice.choice import Choice, judge
from linsep.benchmarks._advice.scenario import Scenario
from linsep.benchmarks._advice.search import Pair
from linsep.benchmarks._waiting import Load, Pace, Teams, back_to_back, play, threshold_times
from linsep.runtime._injection.stragglers import Times
from linsep.runtime._shipping.sealed import INLINE_BYTES

_CACHED_NUMBERS = 2**15


def codes(scenario: Scenario, pace: Pace, pairs: Sequence[Pair]) -> Iterator[Choice]:
    """Yield the aligned code's choice for each pair of responders and m. Uncoded comes alone."""
    loads, costs = zip(*(scenario.load(*pair) for pair in pairs), strict=True)
    tasks = len(loads[0].datasets)
    needed = [min(responders, tasks) for responders, _ in pairs]
    rows = _times(scenario, pace.first(tasks), loads, tasks, needed)
    for pair, load, cost, times in zip(pairs, loads, costs, rows, strict=True):
        scheme = "uncoded" if pair == (scenario.workers, 1) else "aligned"
        yield judge(scenario, scheme, pair, int(load.datasets.max()), cost, times)


def repetitions(scenario: Scenario, pace: Pace) -> Iterator[Choice]:
    """Yield every choice of the repetition scheme, whose teams must divide the workers."""
    workers = scenario.workers
    for team in (team for team in range(2, workers + 1) if workers % team == 0):
        pairs = [(workers - team + m, m) for m in range(1, team + 1)]
        loads, costs = zip(*(scenario.team_load(*pair) for pair in pairs), strict=True)
        rows = _times(scenario, pace, loads, team, [m for _, m in pairs])
        for pair, load, cost, times in zip(pairs, loads, costs, rows, strict=True):
            yield judge(scenario, "repetition", pair, int(load.datasets.max()), cost, times)


def _times(
    scenario: Scenario, pace: Pace, loads: Sequence[Load], team: int, needed: list[int]
) -> Iterator[Times]:
    """Yield the round times of each load, for a master that needs so many replies of each team."""
    shared, (rounds, workers) = scenario.shared, pace.delay.shape
    sizes = [load.messages.max() * (scenario.message_bytes or 0) for load in loads]
    fetched = np.array(sizes) >= INLINE_BYTES
    if scenario.lasting:
        together = Load(*map(np.array, zip(*loads, strict=True)))
        teams = Teams(team, np.array(needed), fetched)
        played = back_to_back(pace, together, teams, shared, scenario.overhead)
        yield from scenario.overhead + np.array([each.seconds for each in played]).T
        return
    step = -(-_CACHED_NUMBERS // workers)
    parts = [pace.rows(start, start + step) for start in range(0, rounds, step)]
    for load, count, large in zip(loads, needed, fetched, strict=True):
        yield scenario.overhead + np.concatenate(
            [
                threshold_times(part, load, count, shared)
                if team == workers
                else play(part, load, Teams(team, count, large), shared).seconds
                for part in parts
            ]
        )
