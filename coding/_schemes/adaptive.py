"""The cyclic storage of a code, for a pool that decides round by round how to use it.

A pool asks for plain sums over whichever datasets each worker has finished. Where sending is the
bottleneck it asks for coded replies: the code with s spare workers and m = j − s needs only the
first j groups that each worker holds, so all such codes fit the one storage. Without a pool, this
is the fixed code for `responders` and `m`.

>>> import linsep
>>> code = linsep.plan([1] * 6, workers=6, responders=5, m=2, scheme="adaptive")
>>> print(code.cost, code.assignment[0], code.variant(spares=0, groups=3).cost)
5/2 (0, 1, 2) 2
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

from linsep.coding._bounds import load
from linsep.coding._code import Code
from linsep.coding._errors import PlanError
from linsep.coding._schemes import aligned
from linsep.coding._sizes import Sizes


class AdaptiveCode(Code):
    def variant(self, spares: int, groups: int) -> Code | None:
        """Return the code for `spares` stragglers over each worker's first `groups`, if any passes.

        It is planned when it is first asked for.
        """
        from linsep.coding._planner import replan  # The planner imports the schemes.

        key = self.workers - spares, groups - spares
        if key not in self._variants:
            try:
                self._variants[key] = replan(self, *key)
            except PlanError:
                self._variants[key] = None
        return self._variants[key]

    def variant_load(self, spares: int, groups: int) -> float:
        """Return what one worker sends under a variant, in messages, if the demand is generic."""
        sizes = Sizes(
            self.datasets, self.workers, self.workers - spares, self.rank, groups - spares
        )
        return float(load(sizes))

    @cached_property
    def _variants(self) -> dict[tuple[int, int], Code | None]:
        return {(self.responders, self.m): self}

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k != "_variants"}


SCHEME = replace(
    aligned.SCHEME,
    name="adaptive",
    description="workers help the late, or send coded replies where sending is the bottleneck",
    takes_cheapest=True,
    code=AdaptiveCode,
)
