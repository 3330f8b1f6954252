"""GF(p) for any prime."""

import numpy as np

from linsep.coding._fields.base import Array
from linsep.coding._fields.finite import FiniteField


class PrimeField(FiniteField):
    """The integers modulo a prime, in uint64 while products fit and else in Python integers."""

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
        if not integers.size or 0 <= int(integers.min()) <= int(integers.max()) < self.order:
            return integers.astype(self.dtype, copy=False)
        if integers.dtype == object or self.order >= 2**63:
            return self._narrow(integers.astype(object))
        wide = np.int64 if integers.dtype.kind == "i" else np.uint64
        return self._narrow(integers.astype(wide, copy=False))

    def _widen(self, a: Array) -> Array:
        return np.asarray(a).astype(np.uint64 if self.order < 2**32 else object)

    def _narrow(self, wide: Array) -> Array:
        return np.asarray(wide % self.order, self.dtype)
