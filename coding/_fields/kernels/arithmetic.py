"""The arithmetic of each kind of field, on vectors. The kernels are written once on top of it."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from linsep.coding._fields.kernels.language import DOUBLE, WORD, Function, Value, Variable

Terms = Callable[[Value], Value]


class Arithmetic(ABC):
    """Sums of products in a field whose elements are stored as `dtype`."""

    lanes: int
    """How many symbols are worked on at once: about what fills half of the registers."""

    def __init__(self, function: Function, dtype: np.dtype[Any], modulus: int):
        self.function = function
        self.dtype = dtype
        self.modulus = modulus

    def read(self, values: Value, dtype: np.dtype[Any], scaling: Value) -> Value:
        """Turn the numbers of a message into operands. `scaling` points to a scale and a bound."""
        return self.operand(values)

    def operand(self, elements: Value) -> Value:
        """Turn elements into the form that `dot` multiplies."""
        return elements

    @abstractmethod
    def dot(self, count: Value, weight: Terms, operand: Terms, zero: Value) -> Value:
        """Return the elements Σ weight(k)·operand(k) over k < count. `zero` is a zero operand."""


class Real(Arithmetic):
    """float64. A sum that is not finite ends the kernel; any NaN or infinity read makes one."""

    lanes = 32

    def read(self, values: Value, dtype: np.dtype[Any], scaling: Value) -> Value:
        return _to_double(values, dtype)

    def dot(self, count: Value, weight: Terms, operand: Terms, zero: Value) -> Value:
        total = Variable(zero)
        with self.function.loop(0, count) as k:
            total.value = total.value.plus_product(weight(k), operand(k))
        self.function.require(total.value.absolute() <= sys.float_info.max)
        return total.value


class Finite(Arithmetic):
    """What row reduction needs besides."""

    @property
    @abstractmethod
    def order(self) -> int: ...

    @abstractmethod
    def subtract(self, a: Value, b: Value) -> Value: ...

    def multiply(self, weight: Value, elements: Value) -> Value:
        operand, one = self.operand(elements), self.function.constant(1)
        return self.dot(one, lambda _: weight, lambda _: operand, operand.like(0))

    def reciprocal(self, element: Value) -> Value:
        """Raise to the power order − 2, by squaring."""
        exponent = self.order - 2
        result, square = Variable(element.like(1)), Variable(element)
        with self.function.loop(0, exponent.bit_length()) as bit:
            with self.function.when((bit.like(exponent) >> bit & 1).equals(1)):
                result.value = self.multiply(square.value, result.value)
            square.value = self.multiply(square.value, square.value)
        return result.value


class Prime(Finite):
    """An odd prime below 2⁶⁴, by Montgomery's reduction with R = 2^(bits of an element)."""

    def __init__(self, function: Function, dtype: np.dtype[Any], modulus: int):
        super().__init__(function, dtype, modulus)
        self._bits = 8 * dtype.itemsize
        self.lanes = 4 if self._bits == 64 else 32  # No processor multiplies 64-bit lanes in full.

    @property
    def order(self) -> int:
        return self.modulus

    def subtract(self, a: Value, b: Value) -> Value:
        return (a - b).where(b <= a, a - b + self.modulus)

    def dot(self, count: Value, weight: Terms, operand: Terms, zero: Value) -> Value:
        total = Variable(zero)
        with self.function.loop(0, count) as k:
            total.value = self.subtract(total.value, self._product_over_r(weight(k), operand(k)))
        # The total is the sum times −1/R.
        return self._product_over_r(total.value, zero.like(-(4**self._bits) % self.modulus))

    def _product_over_r(self, a: Value, b: Value) -> Value:
        bits = self._bits
        product = a.bits(2 * bits) * b.bits(2 * bits)
        quotient = product.bits(bits) * pow(self.modulus, -1, 2**bits)
        multiple = quotient.bits(2 * bits) * self.modulus  # It has the product's lower half.
        return self.subtract((product >> bits).bits(bits), (multiple >> bits).bits(bits))


class Mersenne(Prime):
    """GF(2³¹ − 1). Since 2³¹ ≡ 1, a number is reduced by adding its high bits to its low ones.

    Operands are uint64 of at most 2³¹, so that four products and a folded sum fit in 64 bits.
    """

    def read(self, values: Value, dtype: np.dtype[Any], scaling: Value) -> Value:
        p = self.modulus
        if dtype.kind == "f":
            values = _to_double(values, dtype)
            self.function.require(values.absolute() <= (scaling + 8).load(DOUBLE))
            # Adding 2⁵² rounds to an integer, which is then the float's low bits. 2p makes it
            # positive and, being even, keeps ties going to even.
            shifted = values.like(2.0**52 + 2 * p).plus_product(values, scaling.load(DOUBLE))
            return self._fold(shifted.cast("bitcast", WORD) & (2**33 - 1))
        if dtype.itemsize == 8:
            folded = self._fold(values)
            if dtype.kind == "i":  # Read as unsigned, a negative number is 2⁶⁴ ≡ 4 too large.
                folded += values.signed_shift(63) & (p - 4)
            return self._fold(self._fold(folded))
        if dtype.kind == "i":
            return self._fold(values.bits(64, signed=True) + 2 * p)
        return self._fold(values.bits(64))

    def operand(self, elements: Value) -> Value:
        return elements.bits(64)

    def dot(self, count: Value, weight: Terms, operand: Terms, zero: Value) -> Value:
        def term(k: Value) -> Value:
            """The weight fills both halves of each lane, which takes just a load. The masks
            then cost nothing: they select the 32-bit multiplier."""
            x, w = operand(k), weight(k)
            w = x.regroup(w.element).like(w).regroup(WORD) if x.lanes else w.bits(64)
            return (w & (2**32 - 1)) * (x & (2**32 - 1))

        total, whole = Variable(zero), count & -4
        with self.function.loop(0, whole, 4) as k:
            total.value = self._fold(
                total.value + term(k) + term(k + 1) + term(k + 2) + term(k + 3)
            )
        with self.function.loop(whole, count) as k:
            total.value += term(k)
        nearly = self._fold(self._fold(total.value)).bits(32)
        return nearly.minimum(nearly - self.modulus)

    def _fold(self, x: Value) -> Value:
        return (x & self.modulus) + (x >> 31)


class Binary(Finite):
    """GF(2^degree) for a degree up to 64, by Horner's rule over the bits of the weights."""

    def __init__(self, function: Function, dtype: np.dtype[Any], modulus: int):
        super().__init__(function, dtype, modulus)
        self._degree = modulus.bit_length() - 1
        self.lanes = 256 // dtype.itemsize

    @property
    def order(self) -> int:
        return 1 << self._degree

    def subtract(self, a: Value, b: Value) -> Value:
        return a ^ b

    def dot(self, count: Value, weight: Terms, operand: Terms, zero: Value) -> Value:
        bits = 8 * self.dtype.itemsize

        def mask(x: Value, place: Value | int) -> Value:
            """Return all ones if a bit is set, counting from the leading coefficient."""
            return (x << (bits - self._degree) << place).signed_shift(bits - 1)

        total = Variable(zero)
        with self.function.loop(0, self._degree) as place:
            total.value = total.value << 1 ^ mask(total.value, 0) & self.modulus % 2**bits
            with self.function.loop(0, count) as k:
                chosen: Value = operand(k) & mask(weight(k), place.bits(bits))
                total.value = total.value ^ chosen
        result: Value = total.value
        return result


def _to_double(values: Value, dtype: np.dtype[Any]) -> Value:
    return values.cast({"f": "fpext", "i": "sitofp"}.get(dtype.kind, "uitofp"), DOUBLE)


FAMILIES: dict[str, type[Arithmetic]] = {
    "real": Real,
    "prime": Prime,
    "mersenne": Mersenne,
    "binary": Binary,
}
