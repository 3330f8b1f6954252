"""A round's x on its way: within the order if it is small, else stored once for each node."""

import pickle
from typing import Any

from linsep.coding._errors import ClusterError
from linsep.runtime._messages import Shipped
from linsep.runtime._shipping.sealed import INLINE_BYTES, Sealed

_new: Any = tuple.__new__  # Builds a named tuple without running Python code.


def ship(x: Sealed) -> Shipped:
    """Return a snapshot of x. Only Ray's own serialiser can carry references to its objects."""
    if x.size < INLINE_BYTES and not x.refs:
        return pickle.dumps(tuple(x))
    stored: Shipped = _running_ray().put(x)
    return stored


def unship(shipped: Shipped) -> Sealed:
    if isinstance(shipped, bytes):
        x: Sealed = _new(Sealed, pickle.loads(shipped))
    else:
        x = _running_ray().get(shipped)
    return x


def _running_ray() -> Any:
    """A call to a Ray that is gone would start another, which listens on every interface."""
    import ray

    if not ray.is_initialized():
        raise ClusterError("Ray was shut down while the pool was open")
    return ray
