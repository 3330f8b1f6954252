"""What a scheme builds: an assignment, and cores laid over the datasets."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from linsep.coding._core import Core, Factors
from linsep.coding._fields import Array, Field

Assignment = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Layer:
    """Copies of one core, which share its decoder.

    In copy c, a slot holds the sum of `weights[c, i]` times message `datasets[i]`, over the i
    with that entry in `slots`. Row i of the result gains `expand[i, c] @` that copy's outputs.
    """

    core: Core
    workers: range
    datasets: Array
    """In ascending order, with every dataset that these workers hold."""
    slots: Array
    weights: Array
    expand: Array
    thrifty: bool = False
    """Whether a worker leaves out each copy that weighs none of its datasets."""

    def copies(self, held: Sequence[int]) -> Array:
        """Return which copies a worker with these datasets sends."""
        if not self.thrifty:
            return np.full(len(self.weights), bool(held))
        own = np.searchsorted(self.datasets, held)
        return np.asarray((self.weights[:, own] != 0).any(axis=1))

    @cached_property
    def exposure(self) -> Array:
        """Over the reals, the factor by which a slot's noise reaches each row from each dataset."""
        return np.asarray(np.hypot.reduce(self.expand, axis=2, initial=0) @ np.abs(self.weights))

    @cached_property
    def crowding(self) -> float:
        """Over the reals, how much more a worker rounds because a slot sums many messages."""
        counts = np.bincount(self.slots[(self.weights != 0).any(axis=0)])
        return max(1.0, math.sqrt(counts.max(initial=0)) / 2)

    @property
    def mixes(self) -> bool:
        """Whether a message can leave rounding errors in a row out of proportion to its weight."""
        paths = (self.expand != 0).sum(axis=2) @ (self.weights != 0).astype(float)
        return len(self.core.demand) > 1 or bool((paths > 1).any())


class Quorum(NamedTuple):
    """The master needs replies from `needed` of these workers."""

    workers: range
    needed: int


class Step(NamedTuple):
    """Some adjacent rows of the result: `matrix` times these rows of these workers' payloads."""

    rows: slice
    matrix: Array
    sources: list[tuple[int, slice]]


class Decoder(NamedTuple):
    steps: list[Step]
    noise: Array | None
    """Over the reals, the error in row i for each unit of size of message k."""


class Design:
    """Layers that together compute `demand`. A worker's payload has their rows in order."""

    def __init__(
        self,
        field: Field,
        demand: Array,
        assignment: Assignment,
        quorums: Sequence[Quorum],
        layers: Sequence[Layer],
    ) -> None:
        self.field = field
        self.demand = demand
        self.assignment = assignment
        self.quorums = quorums
        self.layers = layers
        self.sub_messages = math.lcm(*(layer.core.sub_messages for layer in layers))
        self.rows = [0] * len(assignment)
        # By layer, worker of the layer and copy: its first row in the payload, or −1 if unsent.
        self._starts = [np.full((len(each.workers), len(each.weights)), -1) for each in layers]
        for layer, starts in zip(layers, self._starts, strict=True):
            height = self._height(layer)
            for worker, own in zip(layer.workers, starts, strict=True):
                (copies,) = layer.copies(assignment[worker]).nonzero()
                own[copies] = self.rows[worker] + height * np.arange(len(copies))
                self.rows[worker] += height * len(copies)

    def cost(self, responders: int) -> Fraction:
        """Return R: the most that `responders` workers send, in messages."""
        return Fraction(sum(sorted(self.rows)[-responders:]), self.sub_messages)

    @property
    def mixes(self) -> bool:
        """Whether the error depends on how the messages differ in size."""
        return not self.field.exact and any(layer.mixes for layer in self.layers)

    def work_per_set(self, responders: int) -> int:
        """Return roughly the multiplications of checking one responder set."""
        work = 1 if self.field.exact else 100 * self.demand.size
        for layer in self.layers:
            core = layer.core
            side = core.rows * min(responders, len(self.assignment) - responders, core.workers)
            entries = len(core.demand) * core.sub_messages * core.workers * core.rows
            work += side**3 + (0 if self.field.exact else entries * (side + core.slots))
        return int(work)

    def contents(self) -> list[Array]:
        """Return the arrays that tell this design from others with its demand and assignment."""
        cores = dict.fromkeys(layer.core for layer in self.layers)
        return [core.generator for core in cores] + [layer.weights for layer in self.layers]

    def coefficients(self, worker: int) -> Array:
        """Return a worker's encoding matrix, with columns by sub-message and then by dataset."""
        held = self.assignment[worker]
        blocks = [self.field.zeros((0, self.sub_messages * len(held)))]
        for layer in self.layers:
            if held and worker in layer.workers:
                own = np.searchsorted(layer.datasets, held)
                sent = layer.core.generator[worker - layer.workers.start][..., layer.slots[own]]
                weights = layer.weights[:, own][layer.copies(held)]
                block = self.field.multiply(weights[:, None, None], sent)
                if (stretch := self._stretch(layer)) > 1:
                    block = np.kron(block, self.field.eye(stretch)[:, :, None])
                blocks.append(block.reshape(-1, self.sub_messages * len(held)))
        return np.vstack(blocks)

    def factors(self) -> Iterator[Factors]:
        """Yield S and F′ of each sub-problem that has them, with F′ over the real datasets."""
        for layer in self.layers:
            for weights in layer.weights:
                for transmission, effective in layer.core.factors:
                    columns = self.field.multiply(effective[..., layer.slots], weights)
                    yield Factors(transmission.copy(), columns.reshape(len(columns), -1))

    def decodes(self, workers: Collection[int]) -> bool:
        """Return whether these workers decode, in a finite field."""
        tasks = {(layer.core, tuple(_local(layer, workers))) for layer in self.layers}
        return all(core.decodes(list(local)) for core, local in tasks)

    def noise(self, workers: Collection[int]) -> Array | None:
        """Return a real decoder's noise alone."""
        solved = self._solve(workers)
        return None if solved is None else self._noise(solved)

    def decoder(self, workers: Collection[int]) -> Decoder | None:
        solved = self._solve(workers)
        if solved is None:
            return None
        steps = [self._step(rows, copies, solved) for rows, copies in self._runs]
        return Decoder(steps, None if self.field.exact else self._noise(solved))

    @cached_property
    def shortfall(self) -> Array:
        """The demand minus what the layers compute: zero but for rounding."""
        field, rest = self.field, self.demand.copy()
        for layer in self.layers:
            # Copies of a core with many outputs go one at a time, or their product could be huge.
            step = len(layer.weights) if len(layer.core.demand) == 1 else 1
            for first in range(0, len(layer.weights), step):
                weights = layer.weights[first : first + step]
                (used,) = (weights != 0).any(axis=0).nonzero()
                demand, datasets = layer.core.demand[:, layer.slots[used]], layer.datasets[used]
                expand = layer.expand[:, first : first + step].reshape(len(rest), -1)
                outputs = field.multiply(weights[:, None, used], demand)
                computed = field.matmul(expand, outputs.reshape(expand.shape[1], len(used)))
                rest[:, datasets] = field.subtract(rest[:, datasets], computed)
        return rest

    def _stretch(self, layer: Layer) -> int:
        """Return how many of our sub-messages make one of the layer's."""
        return self.sub_messages // layer.core.sub_messages

    def _height(self, layer: Layer) -> int:
        return layer.core.rows * self._stretch(layer)

    def _solve(self, workers: Collection[int]) -> list[tuple[list[int], Array]] | None:
        """Return each layer's responders and decoding matrix."""
        solved = []
        for layer in self.layers:
            local = _local(layer, workers)
            matrix = layer.core.decoder(local)
            if matrix is None:
                return None
            solved.append((local, matrix))
        return solved

    def _noise(self, solved: list[tuple[list[int], Array]]) -> Array:
        noise: Array = np.abs(self.shortfall)
        for layer, (local, matrix) in zip(self.layers, solved, strict=True):
            by_slot = layer.core.noise(local, matrix, layer.crowding)
            noise[:, layer.datasets] += layer.exposure * by_slot[layer.slots]
        return noise

    @cached_property
    def _runs(self) -> list[tuple[slice, list[tuple[int, int]]]]:
        """Adjacent rows that draw on the same copies. Decoding by runs skips all zero blocks."""
        drawn: list[list[tuple[int, int]]] = [[] for _ in self.demand]
        for index, layer in enumerate(self.layers):
            for row, copy in np.argwhere((layer.expand != 0).any(axis=2)).tolist():
                drawn[row].append((index, copy))
        runs, start = [], 0
        for copies, rows in groupby(drawn):
            stop = start + len(list(rows))
            if copies:
                runs.append((slice(start, stop), copies))
            start = stop
        return runs

    @cached_property
    def _sources(self) -> list[list[dict[int, tuple[int, slice]]]]:
        """By layer, copy and worker of the layer that sends it: whose payload, and which rows."""
        return [
            [
                {
                    n: (layer.workers[n], slice(start, start + self._height(layer)))
                    for n, start in enumerate(by_worker)
                    if start >= 0
                }
                for by_worker in starts.T.tolist()
            ]
            for layer, starts in zip(self.layers, self._starts, strict=True)
        ]

    def _step(
        self, rows: slice, copies: Iterable[tuple[int, int]], solved: list[tuple[list[int], Array]]
    ) -> Step:
        blocks, sources = [], []
        for index, copy in copies:
            layer, (local, matrix) = self.layers[index], solved[index]
            core, height = layer.core, self._height(layer)
            block = self.field.matmul(
                layer.expand[rows, copy], matrix.reshape(len(core.demand), -1)
            )
            block = block.reshape(-1, len(local), core.rows)
            known = self._sources[index][copy]
            own = [known[n] for n in local if n in known]
            if len(own) < len(local):
                block = block[:, [n in known for n in local]]
            block = block.reshape(len(block), -1)
            if height > core.rows:
                block = np.kron(block, self.field.eye(self._stretch(layer)))
            blocks.append(block)
            sources += own
        return Step(rows, blocks[0] if len(blocks) == 1 else np.hstack(blocks), sources)


def _local(layer: Layer, workers: Collection[int]) -> list[int]:
    """Return the responders of a layer, in ascending order and by its core's numbers."""
    return [n for n, worker in enumerate(layer.workers) if worker in workers]
