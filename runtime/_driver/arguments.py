"""Checks of a pool's arguments. They all come before Ray starts."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from linsep.coding._errors import InputError
from linsep.runtime._ray.resources import DEVICES, STEPS
from linsep.runtime._shipping.sealed import Sealed, seal
from linsep.runtime._units import seconds

Compute = Callable[[Any, Any], Any]


def sealed(value: object, name: str, seal: Callable[[Any], Sealed] = seal) -> Sealed:
    try:
        return seal(value)
    except Exception as error:
        raise InputError(f"{name} must be picklable to reach the workers: {error}") from error


def dataset_list(datasets: Any, count: int) -> list[Any]:
    if isinstance(datasets, Mapping) and set(datasets) == set(range(count)):
        return [datasets[k] for k in range(count)]
    # A data frame would give its column labels, and a set has no order.
    misleading = isinstance(datasets, str | bytes | Mapping | set | frozenset)
    if misleading or hasattr(datasets, "columns") or not hasattr(datasets, "__iter__"):
        raise InputError(f"datasets must be a list of {count}; got {type(datasets).__name__}")
    listed = list(datasets)
    if len(listed) != count:
        raise InputError(
            f"datasets must be {count}, one for each column of the demand; got {len(listed)}"
        )
    return listed


def function_list(compute: Compute | Sequence[Compute] | None, count: int) -> list[Compute | None]:
    if compute is None or callable(compute):
        return [compute] * count
    if not isinstance(compute, Sequence) or not all(map(callable, compute)):
        raise InputError(f"compute must be a function or a list of functions; got {compute!r}")
    if len(compute) != count:
        raise InputError(f"compute must be one function, or {count} of them; got {len(compute)}")
    return list(compute)


def duration(value: float | str, name: str) -> float:
    """Return a time limit in seconds. Infinity means none."""
    limit = math.inf if value == math.inf else seconds(value, name)
    if limit <= 0:
        raise InputError(f"{name} must be above 0; got {value!r}")
    return limit


def whole_number(value: object, name: str) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 0:
        raise InputError(f"{name} must be a whole number, 0 or more; got {value!r}")
    return int(value)


def amount(value: object, name: str) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number, 0 or more; got {value!r}")
    return float(value)


def needs(cpus: float, resources: Mapping[str, float] | None) -> dict[str, float]:
    """Return what each worker reserves, by Ray's names."""
    if not isinstance(resources, Mapping | None) or not all(
        isinstance(name, str) for name in resources or ()
    ):
        raise InputError(f"resources must map names to amounts; got {resources!r}")
    wanted = {"CPU": amount(cpus, "cpus")}
    for name, value in (resources or {}).items():
        spelling = {"cpu": "CPU", "gpu": "GPU", "memory": "memory"}.get(name.lower(), name)
        wanted[spelling] = amount(value, f"resources[{name!r}]")
    for name, value in wanted.items():
        if name in DEVICES and value > 1 and value % 1:
            raise InputError(f"Ray reserves more than 1 {name} only in whole units; got {value}")
        if 0 < value < 1 / STEPS:
            raise InputError(f"Ray reserves no less than {1 / STEPS:g} {name}; got {value}")
    return wanted
