"""The workloads' functions that run on a worker or in the master.

Whatever this module imports is loaded into every one of those processes, so it imports only NumPy.
"""

from typing import Any

from numpy.typing import NDArray


def keep(x: Any, value: NDArray[Any]) -> Any:
    """Give every round the same input."""
    return x


def count(x: int, value: NDArray[Any]) -> int:
    """Give every round the number of rounds before it."""
    return x + 1


def window(dataset: tuple[NDArray[Any], int], x: int) -> NDArray[Any]:
    """Return `length` symbols from an offset that moves every round, without copying them."""
    symbols, length = dataset
    offset = x % (symbols.shape[-1] - length + 1)
    return symbols[..., offset : offset + length]
