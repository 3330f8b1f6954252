"""The extension of `paper` and `intersection` to more demands than one of their codes can carry.

Each sub-problem takes some of the rows, and every row is in P sub-problems. A message is cut into
P parts, and each sub-problem codes its own random combination of them. A row is then known on P
combinations of the parts, which gives it on each part. Nothing is sent in vain: the cost is K_c.
"""

from collections.abc import Sequence

import numpy as np

from linsep.coding._core import Core, Undecodable
from linsep.coding._fields import Array


class SpreadCore(Core):
    """Joins `cores`, of which the c-th computes rows `subsets[c]` of `demand`."""

    def __init__(
        self, demand: Array, subsets: Array, cores: Sequence[Core], rng: np.random.Generator
    ) -> None:
        field, parts = cores[0].field, subsets.size // len(demand)
        mix = field.random((len(cores), parts), rng)
        self._cores = cores
        self._rows = []
        for row in range(len(demand)):
            problems, positions = (subsets == row).nonzero()
            unmix = field.inverse(mix[problems])
            if unmix is None:
                raise Undecodable
            self._rows.append((problems, positions, unmix))
        sent = np.stack([core.generator for core in cores], axis=1)
        mixed = field.multiply(sent[:, :, :, None], mix[:, None, :, None, None])
        workers, rows, pieces, slots = cores[0].generator.shape
        generator = mixed.reshape(workers, len(cores) * rows, parts * pieces, slots)
        super().__init__(field, generator, demand, [f for core in cores for f in core.factors])

    def decoder(self, workers: Sequence[int]) -> Array | None:
        first, solved = self._cores[0], []
        for core in self._cores:
            matrix = core.decoder(workers)
            if matrix is None:
                return None
            solved.append(matrix.reshape(-1, first.sub_messages, len(workers), first.rows))
        pieces = np.array(solved)
        parts = self.sub_messages // first.sub_messages
        shape = (parts, first.sub_messages, len(workers), len(self._cores), first.rows)
        decoder = self.field.zeros((len(self.demand), *shape))
        for row, (problems, positions, unmix) in zip(decoder, self._rows, strict=True):
            own = pieces[problems, positions].transpose(1, 2, 0, 3)
            row[:, :, :, problems] = self.field.multiply(unmix[:, None, None, :, None], own)
        return decoder.reshape(-1, len(workers) * self.rows)

    def decodes(self, workers: Sequence[int]) -> bool:
        return all(core.decodes(workers) for core in self._cores)
