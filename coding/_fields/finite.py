"""What all finite fields share: reading integers, and linear algebra from row reduction."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from linsep.coding._errors import InputError
from linsep.coding._fields import bulk, inputs
from linsep.coding._fields.base import Array, Field

# Symbols gathered at a time by the fields that have no kernel.
_BLOCK = 2**15


class FiniteField(Field):
    """GF(prime^degree). Elements are galois's integers: polynomials evaluated at the prime.

    `modulus` is the irreducible polynomial, in the same form. Results are galois arrays if
    `primitive_element` is given: it names the user's class, which a worker must not unpickle.
    """

    exact = True
    order: int

    def __init__(
        self, prime: int, degree: int = 1, modulus: int = 0, primitive_element: int | None = None
    ):
        self.order = prime**degree
        self.name = f"GF({prime})" if degree == 1 else f"GF({prime}^{degree})"
        self.dtype = np.min_scalar_type(self.order - 1)
        self._prime = prime
        self._degree = degree
        self._modulus = modulus
        self._primitive_element = primitive_element

    @property
    def symbol_bytes(self) -> int:
        return (
            -(-(self.order - 1).bit_length() // 8) if self.dtype == object else self.dtype.itemsize
        )

    def matrix(self, values: object, name: str) -> Array:
        return self._elements(inputs.as_matrix(self._integers(values, name), name), name).copy()

    def random(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        if self.dtype != object:
            return rng.integers(self.order, size=shape, dtype=self.dtype)
        drawn = self.zeros(shape)
        size = self.symbol_bytes + 8  # The spare bytes make the remainder as good as uniform.
        drawn.flat = [int.from_bytes(rng.bytes(size)) % self.order for _ in range(drawn.size)]
        return drawn

    def matmul(self, a: Array, b: Array) -> Array:
        product = self.zeros((len(a), b.shape[1]))
        for column, row in zip(a.T, b, strict=True):
            product = self.add(product, self.multiply(column[:, None], row))
        return product

    def rank(self, a: Array) -> int:
        return len(self._reduce(a)[1])

    def row_basis(self, a: Array) -> Array:
        return self._reduce(a)[0]

    def null_space(self, a: Array) -> Array:
        rows, pivots = self._reduce(a)
        is_free = np.ones(a.shape[1], bool)
        is_free[pivots] = False
        (free,) = is_free.nonzero()
        basis = self.zeros((len(free), a.shape[1]))
        basis[np.arange(len(free)), free] = 1
        basis[:, pivots] = self.negative(rows[:, free]).T
        return basis

    def solve(self, a: Array, b: Array) -> Array | None:
        unknowns = a.shape[1]
        rows, pivots = self._reduce(np.concatenate((a, b), axis=1))
        if len(pivots) and pivots[-1] >= unknowns:
            return None
        x = self.zeros((unknowns, b.shape[1]))
        x[pivots] = rows[:, unknowns:]
        return x

    def inverse(self, a: Array) -> Array | None:
        return self.solve(a, self.eye(len(a)))

    def symbols(self, message: object, dataset: int) -> Array:
        name = inputs.message_name(dataset)
        return self._elements(self._integers(message, name), name).ravel()

    def _encode(self, coefficients: Array, messages: Mapping[int, Array], width: int) -> Array:
        rows = bulk.pieces(messages.values(), coefficients.shape[1], width)
        payload = np.empty((len(coefficients), width), self.dtype)
        self._product(coefficients, rows, payload, 0, width)
        return payload

    def combine(self, matrix: Array, sources: Sequence[Array]) -> Array:
        blocks = bulk.blocks(matrix, sources, self.dtype)
        result = np.empty((len(matrix), blocks[0].shape[1]), self.dtype)
        rows = [row for block in blocks for row in block]
        bulk.in_threads(partial(self._product, matrix, rows, result), result.shape[1], matrix.size)
        return result

    def export(self, result: Array) -> Array:
        if self._primitive_element is None:
            return result
        field = self._galois()
        dtype = result.dtype if result.dtype in field.dtypes else field.dtypes[-1]
        exported: Array = result.astype(dtype, copy=False).view(field)
        return exported

    @abstractmethod
    def _elements(self, integers: Array, name: str) -> Array:
        """Return the elements that any integers stand for."""

    def _product(self, matrix: Array, rows: list[Array], out: Array, start: int, stop: int) -> None:
        """Fill columns `start` to `stop` of `out` with matrix @ rows. Short rows end in zeros."""
        step = max(1, _BLOCK // max(1, len(rows)))
        for left in range(start, stop, step):
            right = min(left + step, stop)
            block = self.zeros((len(rows), right - left))
            for line, row in zip(block, rows, strict=True):
                part = row[left:right]
                line[: len(part)] = part
            out[:, left:right] = self.matmul(matrix, block)

    def _reduce(self, a: Array) -> tuple[Array, Array]:
        """Return the non-zero rows of the reduced echelon form, and their pivot columns."""
        a = a.copy()
        pivots: list[int] = []
        for column in range(a.shape[1]):
            top = len(pivots)
            (candidates,) = a[top:, column].nonzero()
            if not len(candidates):
                continue
            found = top + candidates[0]
            pivot = self.multiply(a[found, column:], self.reciprocal(a[found, column : column + 1]))
            a[found] = a[top]
            change = self.multiply(self.negative(a[:, column, None]), pivot)
            a[:, column:] = self.add(a[:, column:], change)
            a[top, column:] = pivot
            pivots.append(column)
        return a[: len(pivots)], np.array(pivots, np.intp)

    def _integers(self, values: object, name: str) -> Array:
        if (field := inputs.galois_class(values)) is not None:
            if field.order != self.order:
                raise InputError(f"{name} must hold elements of {self.name}, got {field.name}")
            if self._degree > 1 and int(field.irreducible_poly) != self._modulus:
                raise InputError(
                    f"{name} must use the field's irreducible polynomial, got "
                    f"{field.irreducible_poly}: pass the array's class as the field"
                )
        return inputs.integers(inputs.numeric(values, name), name, self.name)

    def _galois(self) -> Any:
        """Return galois's class for this field."""
        import galois

        return galois.GF(
            self._prime,
            self._degree,
            irreducible_poly=self._modulus if self._degree > 1 else None,
            primitive_element=self._primitive_element,
            verify=False,
        )
