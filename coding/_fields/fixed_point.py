"""Floats carried exactly in GF(2³¹ − 1)."""

from dataclasses import dataclass

from linsep.coding._fields.prime import PrimeField


@dataclass(frozen=True)
class FixedPoint:
    bound: float


class FixedPointField(PrimeField):
    def __init__(self, bound: float):
        raise NotImplementedError
