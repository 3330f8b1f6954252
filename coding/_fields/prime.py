"""GF(p) for any prime."""

from typing import Any

import numpy as np

from linsep.coding._fields.base import Array
from linsep.coding._fields.finite import FiniteField, GaloisClass
from linsep.coding._fields.kernels.calls import Kernels

MERSENNE = 2**31 - 1
_MERSENNE_SOURCES = tuple(map(np.dtype, (np.uint32, np.int64, np.int32, np.uint64)))


class PrimeField(FiniteField):
    """The integers modulo a prime, in uint64 while products fit and else in Python integers."""

    def __init__(self, prime: int, galois: GaloisClass | None = None):
        super().__init__(prime, galois=galois)
        if prime == 2:  # Polynomials over GF(2), modulo x + 1.
            self._kernels = Kernels("binary", 0b11, self.dtype)

    def add(self, a: Array, b: Array) -> Array:
        return self._narrow(self._widen(a) + self._widen(b))

    def negative(self, a: Array) -> Array:
        return self._narrow(self.order - self._widen(a))

    def multiply(self, a: Array, b: Array) -> Array:
        return self._narrow(self._widen(a) * self._widen(b))

    def reciprocal(self, a: Array) -> Array:
        inverses = [pow(value, -1, self.order) for value in np.ravel(a).tolist()]
        return np.array(inverses, self.dtype).reshape(np.shape(a))

    def _elements(self, integers: Array, name: str) -> Array:
        if integers.dtype == object or self.order >= 2**63:
            return self._narrow(integers.astype(object))
        wide = np.int64 if integers.dtype.kind == "i" else np.uint64
        return self._narrow(integers.astype(wide, copy=False))

    def _widen(self, a: Array) -> Array:
        return np.asarray(a).astype(np.uint64 if self.order < 2**32 else object)

    def _narrow(self, wide: Array) -> Array:
        return np.asarray(wide % self.order, self.dtype)


class WordField(PrimeField):
    """An odd prime below 2⁶⁴. Its kernel reduces integers as it reads them."""

    def __init__(self, prime: int, galois: GaloisClass | None = None):
        super().__init__(prime, galois)
        self._kernels = Kernels("mersenne" if prime == MERSENNE else "prime", prime, self.dtype)

    def elements(self, message: object, dataset: int) -> Array:
        symbols = self.symbols(message, dataset)
        if symbols.dtype == self.dtype and symbols.max(initial=0) < self.order:
            return symbols
        return self._unify(symbols)

    @property
    def _sources(self) -> tuple[np.dtype[Any], ...]:
        return _MERSENNE_SOURCES if self.order == MERSENNE else (self.dtype,)

    def _symbols(self, numbers: Array, name: str) -> Array:
        return (
            numbers.ravel() if numbers.dtype in self._sources else super()._symbols(numbers, name)
        )

    def _unify(self, symbols: Array) -> Array:
        return self._encode(self.eye(1), [symbols], len(symbols), None).ravel()


def prime_field(prime: int, galois: GaloisClass | None = None) -> PrimeField:
    return (WordField if 2 < prime < 2**64 else PrimeField)(prime, galois)
