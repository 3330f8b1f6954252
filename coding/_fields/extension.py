"""GF(p^n) for n above 1."""

import numpy as np

from linsep.coding._fields import inputs
from linsep.coding._fields.base import Array
from linsep.coding._fields.finite import FiniteField
from linsep.coding._fields.kernels.calls import Kernels


class ExtensionField(FiniteField):
    """Any extension field, by galois's arithmetic on elements."""

    def add(self, a: Array, b: Array) -> Array:
        return self._apply(np.add, a, b)

    def negative(self, a: Array) -> Array:
        return self._apply(np.negative, a)

    def multiply(self, a: Array, b: Array) -> Array:
        return self._apply(np.multiply, a, b)

    def reciprocal(self, a: Array) -> Array:
        return self._apply(np.reciprocal, a)

    def warm(self, *, decoding: bool = False) -> None:
        super().warm(decoding=decoding)
        self.matmul(self.eye(1), self.eye(1))
        if decoding:
            self.inverse(self.eye(1))

    def _elements(self, integers: Array, name: str) -> Array:
        """Read −n as the negative of element n. No remainder would respect the arithmetic."""
        if max(-int(integers.min()), int(integers.max())) >= self.order:
            rule = f"elements of {self.name}, from 0 to {self.order - 1}, or their negatives"
            inputs.refuse(name, rule, integers, np.abs(integers.astype(object)) >= self.order)
        if integers.dtype == object:
            elements = np.asarray(np.abs(integers), self.dtype)
        else:  # The magnitude of −2⁶³ is no int64.
            elements = np.abs(integers.astype(np.int64)).astype(np.uint64).astype(self.dtype)
        return np.where(integers < 0, self.negative(elements), elements)

    def _apply(self, operation: np.ufunc, *operands: Array) -> Array:
        arrays = np.broadcast_arrays(*(np.asarray(a, self.dtype) for a in operands))
        if not arrays[0].size:
            return self.zeros(arrays[0].shape)
        result = operation(*(self._as_galois(array.ravel()) for array in arrays))
        return np.asarray(result).astype(self.dtype, copy=False).reshape(arrays[0].shape)


class BinaryField(ExtensionField):
    """GF(2^n) up to n = 64. It needs galois only to return galois arrays."""

    def __init__(self, degree: int, modulus: int, primitive_element: int | None = None):
        super().__init__(2, degree, modulus, primitive_element)
        self._kernels = Kernels("binary", modulus, self.dtype)

    def add(self, a: Array, b: Array) -> Array:
        return np.asarray(a ^ b, self.dtype)

    def negative(self, a: Array) -> Array:
        return np.array(a, self.dtype)

    def multiply(self, a: Array, b: Array) -> Array:
        a, b = np.asarray(a, self.dtype), np.asarray(b, self.dtype)
        top, tail = self._degree - 1, self._modulus ^ self.order
        product = self.zeros(np.broadcast_shapes(a.shape, b.shape))
        for bit in range(top, -1, -1):
            doubled = (product << 1) & (self.order - 1) ^ (product >> top) * tail
            product = doubled ^ (a >> bit & 1) * b
        return np.asarray(product)

    def reciprocal(self, a: Array) -> Array:
        """Raise to the power 2^n − 2 = 2 + 4 + … + 2^(n−1)."""
        result = np.ones_like(a, self.dtype)
        for _ in range(self._degree - 1):
            a = self.multiply(a, a)
            result = self.multiply(result, a)
        return result
