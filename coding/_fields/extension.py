"""GF(p^n) for n above 1."""

from collections.abc import Iterator

import numpy as np

from linsep.coding._fields import inputs
from linsep.coding._fields.base import Array
from linsep.coding._fields.finite import FiniteField, GaloisClass
from linsep.coding._fields.kernels.calls import Kernels
from linsep.coding._fields.prime import prime_field


class ExtensionField(FiniteField):
    """Polynomials over a prime field, whose kernel does the products.

    galois would compile for seconds in every worker.
    """

    def __init__(self, prime: int, degree: int, modulus: int, galois: GaloisClass | None = None):
        super().__init__(prime, degree, modulus, galois)
        self._base = prime_field(prime)
        self._tail = self._digits(np.array(modulus - self.order, self.dtype))

    def add(self, a: Array, b: Array) -> Array:
        return self._number(self._base.add(self._digits(a), self._digits(b)))

    def negative(self, a: Array) -> Array:
        return self._number(self._base.negative(self._digits(a)))

    def multiply(self, a: Array, b: Array) -> Array:
        base, product = self._base, self._base.zeros(1)
        for digit, shifted in zip(
            np.moveaxis(self._digits(a), -1, 0), self._shifts(b), strict=True
        ):
            product = base.add(
                product, base.multiply(np.asarray(digit, base.dtype)[..., None], shifted)
            )
        return self._number(product)

    def reciprocal(self, a: Array) -> Array:
        from flint import fmpz_mod_poly_ctx

        polynomial = fmpz_mod_poly_ctx(self._prime)
        modulus, digits = polynomial([*self._tail.tolist(), 1]), self._digits(np.ravel(a))
        for row in digits:
            inverse = polynomial(row.tolist()).inverse_mod(modulus)
            row[:] = [int(inverse[i]) for i in range(self._degree)]
        return self._number(digits).reshape(np.shape(a))

    def matmul(self, a: Array, b: Array) -> Array:
        """Multiplying by an element is linear in the digits, so this is a product over GF(p)."""
        if self._kernels:
            return super().matmul(a, b)
        (height, inner), width, degree = a.shape, b.shape[1], self._degree
        maps = np.array(list(self._shifts(a)), self._base.dtype).transpose(1, 3, 2, 0)
        product = self._base.matmul(
            maps.reshape(height * degree, inner * degree),
            self._digits(b).swapaxes(1, 2).reshape(inner * degree, width),
        )
        return self._number(product.reshape(height, degree, width).swapaxes(1, 2))

    def warm(self, *, decoding: bool = False) -> None:
        super().warm(decoding=decoding)
        self.matmul(self.eye(1), self.eye(1))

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

    def _digits(self, a: Array) -> Array:
        """Return the coefficients of elements along a new last axis, the constant first."""
        rest = np.asarray(a, self.dtype).ravel()
        digits = self._base.zeros((self._degree, len(rest)))
        for digit in digits:
            quotient = rest // self._prime
            digit[:], rest = rest - quotient * self._prime, quotient
        return digits.T.reshape(*np.shape(a), self._degree)

    def _number(self, digits: Array) -> Array:
        number = self.zeros(digits.shape[:-1])
        for place in reversed(range(self._degree)):
            number *= self._prime
            number += digits[..., place].astype(self.dtype)
        return number

    def _shifts(self, a: Array) -> Iterator[Array]:
        """Yield the digits of a·xⁱ for each i below the degree."""
        base, digits = self._base, self._digits(a)
        for _ in range(self._degree):
            yield digits
            raised = np.concatenate((np.zeros_like(digits[..., :1]), digits[..., :-1]), axis=-1)
            digits = base.subtract(raised, base.multiply(digits[..., -1:], self._tail))


class BinaryField(ExtensionField):
    """GF(2^n), whose digits are bits. Up to n = 64 it has a kernel of its own."""

    def __init__(self, degree: int, modulus: int, galois: GaloisClass | None = None):
        super().__init__(2, degree, modulus, galois)
        if degree <= 64:
            self._kernels = Kernels("binary", modulus, self.dtype)

    def add(self, a: Array, b: Array) -> Array:
        return np.asarray(a ^ b, self.dtype)

    def negative(self, a: Array) -> Array:
        return np.array(a, self.dtype)

    def multiply(self, a: Array, b: Array) -> Array:
        shape = np.broadcast_shapes(np.shape(a), np.shape(b))
        a, b = (np.array(operand, self.dtype, copy=None, ndmin=1) for operand in (a, b))
        top, tail = self._degree - 1, self._modulus ^ self.order
        product = self.zeros(1)
        for bit in range(top, -1, -1):
            doubled = (product << 1) & (self.order - 1) ^ (product >> top) * tail
            product = doubled ^ (a >> bit & 1) * b
        return product.reshape(shape)
