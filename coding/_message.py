"""From what a user's function returns to what a code weighs.

A plain array is a message as it stands. Anything else that needs more than its numbers to be
understood becomes a `Packed`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from linsep.coding._fields import Array, Field
from linsep.coding._fields.base import message_name

EPSILON = float(np.finfo(np.float64).eps)
PRECISIONS = {np.dtype(kind): float(np.finfo(kind).eps) for kind in (np.float16, np.float32)}
"""The relative rounding of the types that are coarser than float64."""

Labels = tuple[tuple[str, int, str, int], ...]
"""For each labelled leaf: its path, a hash of its labels, a few of them, and their dataset."""


@dataclass(frozen=True)
class Approximate:
    """A message whose leaves need only be as accurate as their own type, such as a gradient.

    If none is finer than float32, it travels as float32 under a code that does not magnify errors.
    It is not copied, so whoever returns it must not write to it again.
    """

    message: Any


class Packed(NamedTuple):
    values: Array
    """One array in its own shape if there is no outline; else all leaves, flat and end to end."""
    precision: float | Array
    """The relative rounding of all leaves, or of each."""
    labels: Labels = ()
    outline: bytes = b""
    """What `Leaves` reads. It is equal for messages of one structure, and names no module."""
    structure: Any = None
    """Puts leaves back into their containers. None for a single array."""
    approximate: bool = False


Message = Array | Packed


def read(field: Field, value: Any, dataset: int) -> Message:
    """Return a message, or raise an InputError. It may share memory with `value`."""
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    if type(value) is np.float64 or type(value) is float:
        return np.array(value)
    from linsep.coding._packing import pack

    return pack(field, value, dataset)


def values_of(message: Message) -> Array:
    return message.values if isinstance(message, Packed) else message


def examine(field: Field, message: Message, dataset: int) -> None:
    """Raise an InputError about the first value that the field refuses, if there is one."""
    name = message_name(dataset)
    if not isinstance(message, Packed) or not message.outline:
        field._examine(values_of(message), name)
        return
    from linsep.coding._leaves import leaves_of

    for leaf in leaves_of(message.outline).each:
        if leaf.shape is not None:
            shape = (*leaf.shape, 2) if leaf.complex else leaf.shape
            field._examine(message.values[leaf.span].reshape(shape), leaf_name(name, leaf.path))


def leaf_name(message: str, path: str) -> str:
    return f"{path} in {message}" if path else message
