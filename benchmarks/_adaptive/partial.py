"""The experiment that `partial` was published with.

200 workers hold 8 datasets each. A worker draws one Exp(1) time for each of its datasets alike, and
8 − m workers are dead. A round lasts until every dataset has been done by m workers.
"""

import numpy as np

from linsep.coding._fields import Array
from linsep.coding._planner import plan
from linsep.runtime._injection.emulation import Emulation
from linsep.runtime._injection.stragglers import stragglers
from linsep.runtime._simulation.timing import Simulator

REFERENCE = {1: 2.26, 2: 3.75, 3: 5.61}
"""The mean for each m, from an independent simulation of 20,000 rounds."""
_WORKERS, _HELD = 200, 8
_EMULATION = Emulation("shifted-exp:mean=1")


def simulated_times(m: int, rounds: range) -> Array:
    code = plan([1] * _WORKERS, _WORKERS, _WORKERS - _HELD + m, m, scheme="partial")
    records = Simulator(code, m, delay=_dead(m), emulation=_EMULATION).run(rounds)
    return np.array([record.seconds if record else np.inf for record in records])


def covering_times(m: int, rounds: range) -> Array:
    """Return the same times by a formula, from the same draws."""
    dead = stragglers(_dead(m))._sample(rounds, _WORKERS, 0)
    each = _EMULATION._sample(rounds, _WORKERS, 0)[0] + dead
    done = np.array([np.roll((step + 1) * each, step, axis=1) for step in range(_HELD)])
    return np.asarray(np.partition(done, m - 1, axis=0)[m - 1].max(axis=1))


def _dead(m: int) -> str:
    return f"random:count={_HELD - m},delay=inf"
