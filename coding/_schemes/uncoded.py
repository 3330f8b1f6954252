"""No redundancy: dataset k is on worker k mod N alone, and the master waits for every worker.

This is repetition with teams of one, so `responders` and `m` play no part. A worker sends its
share of each independent row, or its messages themselves if those are fewer.

>>> import linsep
>>> code = linsep.plan([1, 1, 1, 1], workers=2, scheme="uncoded")
>>> print(code.cost, code.assignment)
2 ((0, 2), (1, 3))
"""

from dataclasses import replace

from linsep.coding._schemes import repetition

SCHEME = replace(
    repetition.SCHEME,
    name="uncoded",
    description="the uncoded code",
    claims=lambda sizes: sizes.held == 1,
    adjust=lambda sizes: replace(sizes, responders=sizes.workers, m=1),
)
