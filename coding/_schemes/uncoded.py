"""No redundancy: dataset k is on worker k mod N alone, and the master waits for every worker.

This is repetition with teams of one, so `responders` and `m` play no part. A worker sends its
share of each independent row, or its messages themselves if those are fewer.

>>> import linsep
>>> code = linsep.plan([1, 1, 1, 1], workers=2, scheme="uncoded")
>>> print(code.cost, code.assignment)
2 ((0, 2), (1, 3))
"""

from dataclasses import replace

import numpy as np

from linsep.coding._design import Design
from linsep.coding._schemes import repetition
from linsep.coding._schemes.base import Problem
from linsep.coding._sizes import Sizes


def build(problem: Problem, rng: np.random.Generator) -> Design:
    return repetition.build(replace(problem, sizes=waiting_for_all(problem.sizes)), rng)


def obstacle(sizes: Sizes) -> str | None:
    return repetition.obstacle(waiting_for_all(sizes))


def waiting_for_all(sizes: Sizes) -> Sizes:
    return replace(sizes, responders=sizes.workers, m=1)
