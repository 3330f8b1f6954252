"""A round's x on its way: within the order if it is small, else stored once for each node."""

import pickle
from typing import Any

from linsep.runtime._messages import Shipped
from linsep.runtime._shipping.sealed import INLINE_BYTES, Sealed

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.


def ship(x: Sealed) -> Shipped:
    """Return a snapshot of x. Only Ray's own serialiser can carry references to its objects."""
    if x.size < INLINE_BYTES and not x.refs:
        return pickle.dumps(tuple(x))
    import ray

    return ray.put(x)


def unship(shipped: Shipped) -> Sealed:
    if isinstance(shipped, bytes):
        x: Sealed = _new(Sealed, pickle.loads(shipped))
        return x
    import ray

    return ray.get(shipped)
