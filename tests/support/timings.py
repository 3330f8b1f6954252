"""Seeded timings of made-up pools, as a master would report them."""

import numpy as np

from linsep.runtime._diagnosis.analysis import diagnose
from linsep.runtime._diagnosis.history import History
from linsep.runtime._messages import Timing

HOP = 0.0003


def cyclic(workers, groups, per_group=1):
    total = workers * per_group
    return [
        [(n * per_group + i) % total for i in range(groups * per_group)] for n in range(workers)
    ]


def teams(workers, size):
    return [list(range(n - n % size, n - n % size + size)) for n in range(workers)]


def fixed_rounds(assignment, spares, call, delay, rounds):
    """The round ends without the last `spares`, who stop after their current step."""
    now, free = 0.0, [0.0] * len(assignment)
    for r in range(rounds):
        plans = []
        for n, held in enumerate(assignment):
            behind, waited = max(0.0, free[n] - now), delay(r, n)
            calls = [(k, call(n, k)) for k in held]
            ends = behind + waited + np.cumsum([0, *(seconds for _, seconds in calls)])
            plans.append((behind, waited, calls, ends))
        length = sorted(ends[-1] for *_, ends in plans)[-1 - spares]
        for n, (behind, waited, calls, ends) in enumerate(plans):
            if behind >= length:
                yield Timing(r, n, now, length + HOP, False, 0.0, 0.0, ())
                continue
            begun = int((ends[:-1] < length).sum())
            free[n] = now + ends[begun]
            seconds, replied = min(ends[-1], length) + HOP, ends[-1] <= length
            yield Timing(r, n, now, seconds, replied, behind, waited, tuple(calls[:begun]))
        now += length + 2 * HOP


def helping_rounds(assignment, per_group, call, rounds):
    """Each computes its own group, then takes from the end of the next group what is not begun."""
    now, workers = 0.0, len(assignment)
    for r in range(rounds):
        todo = [list(held[:per_group]) for held in assignment]
        clock, calls, replied = [0.0] * workers, [[] for _ in assignment], {}
        active = set(range(workers))
        while active:
            n = min(active, key=clock.__getitem__)
            if not todo[n]:
                replied.setdefault(n, clock[n])
            if left := todo[n] or todo[(n + 1) % workers]:
                k = left.pop(0 if todo[n] else -1)
                calls[n].append((k, call(n, k)))
                clock[n] += calls[n][-1][1]
            else:
                active.remove(n)
        for n in range(workers):
            yield Timing(r, n, now, replied[n] + HOP, True, 0.0, 0.0, tuple(calls[n]))
        now += max(clock) + 2 * HOP


def diagnosed(
    assignment, spares=0, *, seed=0, slow=None, heavy=None, delay=None, sigma=0.15, hiccups=0.02,
    rounds=50, helping=0,
):  # fmt: skip
    """Calls take 10 ms with lognormal noise, and `hiccups` of them about 20 ms more."""
    random = np.random.default_rng(seed)

    def call(n, k):
        seconds = 0.01 * (slow or {}).get(n, 1) * (heavy or {}).get(k, 1)
        hiccup = random.exponential(0.02) if random.random() < hiccups else 0
        return seconds * random.lognormal(0, sigma) + hiccup

    history = History(len(assignment), len(assignment[0]))
    if helping:
        history.add(helping_rounds(assignment, helping, call, rounds))
    else:
        history.add(fixed_rounds(assignment, spares, call, delay or (lambda r, n: 0.0), rounds))
    return diagnose(history.turns(), assignment, dict.fromkeys(range(len(assignment)), "10.0.0.1"))
