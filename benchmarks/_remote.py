"""The workloads' functions that run on a worker, and their updates.

Whatever this module imports is loaded into every worker, so it imports only NumPy.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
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


def ones(kind: type[np.generic], length: int, x: object) -> NDArray[Any]:
    return np.ones(length, kind)


def entry(index: int, x: NDArray[Any]) -> Any:
    """Return one entry of each of the column vectors in `x`."""
    return x[index]


def rotate(x: NDArray[Any], value: NDArray[Any]) -> NDArray[Any]:
    """Move every entry of the vectors down by one, so that each round has another answer."""
    return np.roll(x, 1, axis=0)


def gram(block: NDArray[np.float64], x: object) -> NDArray[np.float64]:
    return block.T @ block


@dataclass(frozen=True)
class RidgeFits:
    """Solves one ridge regression per Gram matrix of the columns [features, ones, target]."""

    l2: float

    def __call__(self, x: object, grams: NDArray[np.float64]) -> NDArray[Any]:
        penalty = self.l2 * np.eye(grams.shape[1] - 1)
        penalty[-1, -1] = 0
        return np.linalg.solve(grams[:, :-1, :-1] + penalty, grams[:, :-1, -1:])[..., 0]
