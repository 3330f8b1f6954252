"""Diagnoses of simulated pools, whose calls take seeded random times."""

import numpy as np

from linsep.runtime._diagnosis.analysis import diagnose
from linsep.runtime._diagnosis.history import History
from linsep.runtime._simulation.timing import Simulator


def diagnosed(code, *, seed=0, slow=None, heavy=None, sigma=0.15, **settings):
    """Run 50 rounds. A call takes 10 ms with lognormal noise, and one in 50 about 20 ms more."""
    random = np.random.default_rng(seed)

    def call(round, worker, dataset):
        seconds = 0.01 * (slow or {}).get(worker, 1) * (heavy or {}).get(dataset, 1)
        hiccup = random.exponential(0.02) if random.random() < 0.02 else 0
        return seconds * random.lognormal(0, sigma) + hiccup

    turns, _ = measured(code, seed=seed, **{"call": call, **settings})
    return diagnose(turns, code.datasets, dict.fromkeys(range(code.workers), "10.0.0.1"))


def measured(code, lasting=True, **settings):
    """Return the turns and the records of 50 rounds."""
    simulator = Simulator(code, 10, lasting=lasting, hop=0.0002, **settings)
    records = simulator.run(range(50))
    history = History(code.workers, len(code.assignment[0]))
    history.add(simulator.timings)
    return history.turns(), records
