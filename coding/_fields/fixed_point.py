"""Floats carried exactly in GF(2³¹ − 1)."""

import numbers
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from linsep.coding._errors import InputError
from linsep.coding._fields import inputs, scaling
from linsep.coding._fields.base import SLAB, Array, Binding
from linsep.coding._fields.kernels.calls import Kernels
from linsep.coding._fields.prime import MERSENNE, PrimeField
from linsep.coding._fields.real import FloatMessages, RealField

_LEAST_BOUND, _GREATEST_BOUND = 1e-100, 1e100


@dataclass(frozen=True)
class FixedPoint:
    """A field for floats within ±`bound`: 4 bytes a symbol, and the same bits whoever straggles.

    Messages are rounded to a grid, as fine as the demand allows; a value past the bound is
    refused. `code.field.resolution` is the worst absolute error of a result.

    >>> import linsep
    >>> code = linsep.plan([1] * 8, workers=8, responders=6, field=FixedPoint(bound=4))
    >>> f"{code.field.resolution:.1e}"
    '2.4e-07'
    """

    bound: float

    def __post_init__(self) -> None:
        bound: Any = self.bound
        is_number = isinstance(bound, numbers.Real) and not isinstance(bound, bool)
        if isinstance(bound, np.generic):
            bound = bound.item()
        if not is_number or not _LEAST_BOUND <= bound <= _GREATEST_BOUND:
            raise InputError(
                f"bound must be a positive number, from {_LEAST_BOUND:g} to {_GREATEST_BOUND:g}, "
                f"got {bound!r:.60}"
            )
        object.__setattr__(self, "bound", float(bound))


class FixedPointField(FloatMessages, PrimeField):
    """The prime field, with floats at both ends. Until `bind`, it is fitted to the demand [1]."""

    def __init__(self, bound: float):
        super().__init__(MERSENNE)
        self.bound = bound
        self.name = f"fixed:bound={repr(bound).removesuffix('.0')}"
        self._fit(np.ones((1, 1)))

    def bind(self, demand: object) -> Binding:
        floats, field = RealField().matrix(demand, "demand"), copy(self)
        return Binding(field, floats, field._fit(floats))

    def elements(self, message: object, dataset: int) -> Array:
        return self.encode(self.eye(1), {dataset: message}, 1).ravel()

    def export(self, result: Array) -> Array:
        rows = result.reshape(len(self._units), -1)
        floats, step = np.empty(rows.shape), max(1, SLAB // len(rows))
        for left in range(0, rows.shape[1], step):
            # The upper half of the field is negative: extend bit 30, and add 2³¹ − p = 1.
            signed = (rows[:, left : left + step] << 1).view(np.int32) >> 1
            signed -= signed >> 31
            np.multiply(signed, self._units, out=floats[:, left : left + step])
        return floats.reshape(result.shape)

    def _fit(self, demand: Array) -> Array:
        """Take the scales that suit a demand, and return it as elements."""
        fit = scaling.fit(demand, self.bound, MERSENNE // 2)
        self.resolution = fit.resolution
        self._units = fit.units[:, None]
        self._kernels = Kernels("mersenne", MERSENNE, self.dtype, (fit.scale, self.bound))
        return self._narrow(fit.weights)

    def _examine(self, numbers: Array, name: str) -> None:
        floats = inputs.floats(numbers, name)
        super()._examine(floats, name)
        if (past := np.abs(floats) > self.bound).any():
            rule = f"values within the fixed-point bound of ±{self.name.partition('=')[2]}"
            inputs.refuse(name, rule, floats, past)
