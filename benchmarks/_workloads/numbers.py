"""The numbers that a job's user sees: floats over the reals and in fixed point, else elements."""

import numpy as np

from linsep.coding._errors import InputError
from linsep.coding._fields import Array, Field, resolve_field
from linsep.coding._fields.fixed_point import FixedPointField


def carries_floats(field: Field) -> bool:
    return field.order is None or isinstance(field, FixedPointField)


def require_floats(field: Field, job: str) -> None:
    if not carries_floats(field):
        raise InputError(f"field must be real or fixed:bound=B for {job}; got {field.name}")


def arithmetic(field: Field) -> Field:
    """Return the field in which to write the demand and to compute the value directly."""
    return resolve_field("real") if carries_floats(field) else field


def random_messages(field: Field, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    if isinstance(field, FixedPointField):
        return rng.uniform(-field.bound, field.bound, shape)
    return field.random(shape, rng)


def random_demand(field: Field, rows: int, datasets: int, rng: np.random.Generator) -> Array:
    """Draw a demand with no zero in it: in a small field a whole row could otherwise vanish."""
    demand = arithmetic(field).random((rows, datasets), rng)
    demand[demand == 0] = 1
    return demand
