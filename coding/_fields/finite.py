"""What all finite fields share: reading integers, and linear algebra from row reduction."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._errors import InputError
from linsep.coding._fields import bulk, inputs
from linsep.coding._fields.base import SLAB, Array, Binding, Field
from linsep.coding._fields.kernels.calls import Kernels


class GaloisClass(NamedTuple):
    """The arguments of `galois.GF` that give a user's class, which a worker must not unpickle.

    They include its settings, since unpickling a result imposes the master's on the user's class.
    """

    prime: int
    degree: int
    modulus: int
    primitive_element: int
    compile: Any
    repr: Any

    @classmethod
    def of(cls, array: Any) -> "GaloisClass":
        numbers = int(array.irreducible_poly), int(array.primitive_element)
        found = cls(
            array.characteristic, array.degree, *numbers, array.ufunc_mode, array.element_repr
        )
        _galois_class(found)  # Now, while that changes no setting.
        return found


class FiniteField(Field):
    """GF(prime^degree). Elements are galois's integers: polynomials evaluated at the prime.

    `modulus` is the irreducible polynomial, in the same form. Results are galois arrays if
    `galois` is given. Products and row reduction run in `_kernels`, or else in NumPy.
    """

    exact = True
    order: int
    _kernels: Kernels | None = None

    def __init__(
        self, prime: int, degree: int = 1, modulus: int = 0, galois: GaloisClass | None = None
    ):
        self.order = prime**degree
        self.name = f"GF({prime})" if degree == 1 else f"GF({prime}^{degree})"
        self.dtype = np.min_scalar_type(self.order - 1)
        self._prime = prime
        self._degree = degree
        self._modulus = modulus
        self._galois = galois

    @property
    def symbol_bytes(self) -> int:
        return (
            -(-(self.order - 1).bit_length() // 8) if self.dtype == object else self.dtype.itemsize
        )

    def bind(self, demand: object) -> Binding:
        matrix, field = self.matrix(demand, "demand"), self
        if (given := inputs.galois_class(demand)) and self._galois is None:
            field = copy(self)
            field._galois = GaloisClass.of(given)
        return Binding(field, matrix, matrix)

    def matrix(self, values: object, name: str) -> Array:
        return self._checked(inputs.as_matrix(self._numbers(values, name), name), name).copy()

    def random(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
        if self.dtype != object:
            return rng.integers(self.order, size=shape, dtype=self.dtype)
        drawn = self.zeros(shape)
        size = self.symbol_bytes + 8  # The spare bytes make the remainder as good as uniform.
        drawn.flat[:] = [int.from_bytes(rng.bytes(size)) % self.order for _ in range(drawn.size)]
        return drawn

    def matmul(self, a: Array, b: Array) -> Array:
        product = self.zeros((len(a), b.shape[1]))
        if self._kernels and product.size and len(b):
            rows = bulk.blocks(a, [b.astype(self.dtype, copy=False)], self.dtype)
            return self._kernels.combine(a, rows, product)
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

    def combine(self, matrix: Array, sources: Sequence[Array], out: Array | None = None) -> Array:
        blocks = bulk.blocks(matrix, sources, self.dtype)
        out = bulk.output(out, (len(matrix), blocks[0].shape[1]), self.dtype)
        if self._kernels:
            return self._kernels.combine(matrix, blocks, out)
        return self._product(matrix, [row for block in blocks for row in block], out)

    def export(self, result: Array) -> Array:
        if self._galois is None:
            return result
        field = _galois_class(self._galois)
        dtype = result.dtype if result.dtype in field.dtypes else field.dtypes[-1]
        exported: Array = result.astype(dtype, copy=False).view(field)
        return exported

    def warm(self, *, decoding: bool = False) -> None:
        if self._kernels:
            common = [self.dtype] if decoding else self._sources[:2]
            self._kernels.warm(common, reduction=decoding)
        if decoding and self._galois is not None:
            self.export(self.zeros(1))

    @abstractmethod
    def _elements(self, integers: Array, name: str) -> Array:
        """Return the elements that any integers stand for."""

    def _checked(self, numbers: Array, name: str) -> Array:
        """Return the elements that numbers stand for, which must be whole."""
        integers = inputs.integers(numbers, name, self.name)
        if not integers.size or 0 <= int(integers.min()) <= int(integers.max()) < self.order:
            return integers.astype(self.dtype, copy=False)
        return self._elements(integers, name)

    def _numbers(self, values: object, name: str) -> Array:
        if (field := inputs.galois_class(values)) is not None:
            if field.order != self.order:
                raise InputError(f"{name} must hold elements of {self.name}, got {field.name}")
            if self._degree > 1 and int(field.irreducible_poly) != self._modulus:
                raise InputError(
                    f"{name} must use the field's irreducible polynomial, got "
                    f"{field.irreducible_poly}: pass the array's class as the field"
                )
        return inputs.numeric(values, name)

    def _symbols(self, numbers: Array, name: str) -> Array:
        return self._checked(numbers, name).ravel()

    def _encode(
        self, coefficients: Array, messages: list[Array], width: int, sizes: Array | None
    ) -> Array:
        if self._kernels:
            return self._kernels.encode(coefficients, messages, width)
        rows = bulk.pieces(messages, coefficients.shape[1], width)
        return self._product(coefficients, rows, self.zeros((len(coefficients), width)))

    def _product(self, matrix: Array, rows: list[Array], out: Array) -> Array:
        """Fill `out` with matrix @ rows, a slab at a time. Short rows end in zeros."""
        step = max(1, SLAB // max(1, len(rows), len(matrix)))
        for left in range(0, out.shape[1], step):
            right = min(left + step, out.shape[1])
            block = self.zeros((len(rows), right - left))
            for line, row in zip(block, rows, strict=True):
                part = row[left:right]
                line[: len(part)] = part
            out[:, left:right] = self.matmul(matrix, block)
        return out

    def _reduce(self, a: Array) -> tuple[Array, Array]:
        """Return the non-zero rows of the reduced echelon form, and their pivot columns."""
        if self._kernels:
            return self._kernels.reduce(a)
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


@cache
def _galois_class(wanted: GaloisClass) -> Any:
    import galois

    return galois.GF(
        wanted.prime,
        wanted.degree,
        irreducible_poly=wanted.modulus if wanted.degree > 1 else None,
        primitive_element=wanted.primitive_element,
        verify=False,
        compile=wanted.compile,
        repr=wanted.repr,
    )
