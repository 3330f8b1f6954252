"""The scheme of Ramamoorthy et al., "Leveraging partial stragglers within gradient coding" (2024).

Workers go through their datasets in cyclic order. Once every dataset is done by m of them, each
encodes what it has finished, row by row. A shared m × N matrix gives each worker a column, and the
coefficients of a dataset turn its finishers' columns into the identity. So a worker sends 1/m of a
message for each row, and the master multiplies by that matrix. Without a pool, this is `rowwise`.

>>> import linsep
>>> code = linsep.plan([1, 1, 1], workers=3, responders=2, scheme="partial")
>>> so_far = code.for_finished([(0, 1), (), (2,)])
>>> so_far.decode({n: so_far.encode(n, {0: 1.0, 1: 2.0, 2: 4.0}) for n in (0, 2)}).round(9)
array([7.])
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from linsep.coding._code import Code
from linsep.coding._core import Core
from linsep.coding._design import Design, Quorum
from linsep.coding._fields import Array, Field
from linsep.coding._schemes import rowwise
from linsep.coding._sizes import Sizes


class PartialCode(Code):
    def for_finished(self, finished: Sequence[Collection[int]]) -> Code | None:
        """Return the code in which worker n combines `finished[n]`, and all who have any reply.

        There is none if a dataset has fewer than m finishers, or their columns are dependent.
        """
        field, assignment = self.field, tuple(tuple(sorted(own)) for own in finished)
        finishers: list[list[int]] = [[] for _ in range(self.datasets)]
        for worker, own in enumerate(assignment):
            for k in own:
                finishers[k].append(worker)
        slots: dict[tuple[int, ...], int] = {}  # Datasets with the same finishers share one.
        slot_of = np.array([slots.setdefault(tuple(each), len(slots)) for each in finishers])
        shared = rowwise.spreading(field, self.m, self.workers, np.random.default_rng(self.seed))
        generator = field.zeros((self.workers, 1, self.m, len(slots)))
        for workers, slot in slots.items():
            columns = shared[:, workers]
            solved = field.solve(columns, field.eye(self.m)) if len(workers) >= self.m else None
            if solved is None:
                return None
            generator[workers, 0, :, slot] = solved
        core = _SharedMatrixCore(field, generator, shared)
        layers = [replace(layer, core=core, slots=slot_of) for layer in self._design.layers]
        senders = sum(map(bool, assignment))
        quorum = Quorum(range(self.workers), senders)
        return Code(
            Design(field, self._design.demand, assignment, [quorum], layers),
            Sizes(self.datasets, self.workers, senders, self.rank, self.m),
            demand=self.demand,
            scheme=self.scheme,
            reason=self.reason,
            check=self.check,
            seed=self.seed,
            tolerance=self.tolerance,
        )


class _SharedMatrixCore(Core):
    """Sums its slots. It needs the reply of every worker that has a coefficient."""

    def __init__(self, field: Field, generator: Array, shared: Array) -> None:
        super().__init__(field, generator, np.ones((1, generator.shape[-1]), field.dtype))
        self._shared = shared

    def decoder(self, workers: Sequence[int]) -> Array | None:
        return self._shared[:, workers] if self.decodes(workers) else None

    def decodes(self, workers: Sequence[int]) -> bool:
        return not np.delete(self.generator, workers, axis=0).any()


SCHEME = replace(
    rowwise.SCHEME,
    name="partial",
    description="row by row, over whatever each worker has finished",
    code=PartialCode,
)
