"""What a scheme is given, and the cyclic assignment that most of them share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from linsep.coding._code import Code
from linsep.coding._core import Core, Undecodable
from linsep.coding._demand import Basis, basis_of, equilibrate
from linsep.coding._design import Design, Layer, Quorum
from linsep.coding._fields import Array, Field
from linsep.coding._sizes import MAX_COEFFICIENTS, MAX_SIDE, Sizes

# Real rows that differ by more than this power of two do not fit one decoding matrix.
_WIDEST_POWERS = 700


@dataclass(frozen=True)
class Problem:
    """A demand to code. `sizes.demands` counts the rows of its basis."""

    field: Field
    sizes: Sizes
    demand: Array
    basis: Basis
    places: Array
    """Dataset k is in group `places[k]` mod N. The plain order has `places[k] = k`."""

    @classmethod
    def of(cls, field: Field, sizes: Sizes, demand: Array) -> "Problem":
        basis = basis_of(field, demand)
        sizes = replace(sizes, demands=len(basis.rows))
        return cls(field, sizes, demand, basis, np.arange(sizes.datasets))

    def part(self, rows: Array) -> "Problem":
        """Return the problem of coding only these rows of the basis."""
        sizes = replace(self.sizes, demands=len(rows))
        return replace(self, sizes=sizes, basis=self.basis.part(rows))

    def cyclic(self, layers: Sequence[Layer]) -> Design:
        """Return the design in which worker n holds the N − N_r + m groups from n on."""
        workers = self.sizes.workers
        groups = [np.flatnonzero(self.places % workers == n).tolist() for n in range(workers)]
        assignment = tuple(
            tuple(
                sorted(k for step in range(self.sizes.held) for k in groups[(n + step) % workers])
            )
            for n in range(workers)
        )
        quorum = Quorum(range(workers), self.sizes.responders)
        return Design(self.field, self.demand, assignment, [quorum], layers)

    def by_rows(self, summing: Core, *, thrifty: bool = False) -> Layer:
        """Return one copy for each row of a core that sums the N groups."""
        sizes, (rows, expand) = self.sizes, self.basis
        slots, datasets = self.places % sizes.workers, np.arange(sizes.datasets)
        workers = range(sizes.workers)
        return Layer(summing, workers, datasets, slots, rows, expand[:, :, None], thrifty)

    def involvement(self, weights: Array) -> Array:
        """Return for each worker how many rows of `weights` weigh a dataset that it holds."""
        workers = self.sizes.workers
        rows, datasets = weights.nonzero()
        groups = np.zeros((len(weights), workers), bool)
        groups[rows, self.places[datasets] % workers] = True
        before = np.cumsum(np.hstack([groups[:, :1], groups, groups]), axis=1, dtype=np.int16)
        return np.asarray((before[:, self.sizes.held :][:, :workers] > before[:, :workers]).sum(0))


@dataclass(frozen=True)
class Scheme:
    """All that the planner and `verify` know of a scheme."""

    name: str
    description: str
    build: Callable[[Problem, np.random.Generator], Design]
    """Draws a design, not yet checked. It may raise Undecodable."""
    obstacle: Callable[[Sizes], str | None]
    """Says why these sizes cannot be built, without allocating anything."""
    formula: Callable[[Sizes], Fraction]
    """R for a generic demand, where N divides K."""
    cost: Callable[[Problem], Fraction] | None = None
    """R for any demand, if the scheme decodes them all. Otherwise the planner may fall back."""
    claims: Callable[[Sizes], bool] = lambda sizes: True
    """Whether `verify` should hold it to these sizes."""
    adjust: Callable[[Sizes], Sizes] = lambda sizes: sizes
    """The sizes that it makes of those asked for."""
    takes_cheapest: bool = False
    """Whether it only fixes the storage, so that the cheapest code on that storage will do."""
    code: type[Code] = Code


class Padded:
    """A problem's rows over all g·N places, ready for a scheme that expects a generic demand.

    Virtual datasets and those that no row uses get random columns: their messages count as zero.
    Over the reals, rows and columns are scaled to the same size, by powers of two.
    """

    def __init__(self, problem: Problem, demands: int, rng: np.random.Generator) -> None:
        """Add random rows until there are `demands`."""
        field, sizes, (rows, self._expand) = problem.field, problem.sizes, problem.basis
        self._workers = range(sizes.workers)
        needed = (rows != 0).any(axis=0)
        self._weights = field.zeros(sizes.datasets)
        self._weights[needed] = 1
        if not field.exact:
            row_powers, column_powers, rows = equilibrate(rows)
            # Workers apply the common scale, so that the master never magnifies an underflow.
            common = min(row_powers.max(), 1022)
            if common - row_powers.min() > _WIDEST_POWERS:
                raise Undecodable
            self._expand = np.ldexp(self._expand, row_powers - common)
            self._weights = np.ldexp(self._weights, column_powers + common)
        self._slots = np.maximum(np.cumsum(needed) - 1, 0)
        self.used = problem.places[needed]
        """The places whose messages count. They are the slots of the core."""
        self.wanted = rows[:, needed]
        """The core's demand."""
        self.matrix = field.random((demands, sizes.group * sizes.workers), rng)
        if not field.exact:
            self.matrix /= 2
        self.matrix[: len(rows), self.used] = self.wanted

    def layer(self, core: Core) -> Layer:
        """Lay a core over the datasets. Its outputs start with the problem's rows."""
        expand = core.field.zeros((len(self._expand), 1, len(core.demand)))
        expand[:, 0, : self._expand.shape[1]] = self._expand
        datasets = np.arange(len(self._slots))
        return Layer(core, self._workers, datasets, self._slots, self._weights[None], expand)


def cyclic_cost(sizes: Sizes, each: Fraction) -> Fraction:
    """Return R under cyclic assignment, if every worker that holds a dataset sends `each`."""
    return min(sizes.responders, sizes.datasets + sizes.held - 1) * each


def places_of(sizes: Sizes, first: int, groups: int) -> Array:
    """Return the places in `groups` cyclically adjacent groups."""
    own = (first + np.arange(groups)) % sizes.workers
    return (own + sizes.workers * np.arange(sizes.group)[:, None]).ravel()


def lacked(sizes: Sizes, worker: int) -> Array:
    """Return the places that a worker does not hold."""
    return places_of(sizes, worker + sizes.held, sizes.workers - sizes.held)


def holders_of(sizes: Sizes) -> Array:
    """Return, in row j, the workers that hold group j."""
    return (np.arange(sizes.workers)[:, None] - np.arange(sizes.held)) % sizes.workers


def too_large(rows: int, columns: int, *, factored: bool = True) -> str | None:
    """Say so if a generator of this shape is past the limits."""
    if factored and max(rows, columns) > MAX_SIDE:
        return f"it needs a {rows:,} × {columns:,} matrix, and the limit is {MAX_SIDE:,} a side"
    if rows * columns > MAX_COEFFICIENTS:
        return f"it needs {rows * columns:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}"
    return None
