"""Random numbers that are addressed by round and worker instead of drawn in sequence.

Any round can be had at once, alone or in a block, with the same values on every machine. NumPy's
generators give that only at the price of a jump for each round, so this is SplitMix64 (Steele,
Lea and Flood) applied to a counter.
"""

from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

_GOLDEN = 0x9E3779B97F4A7C15
_PER_ROUND = np.uint64((_GOLDEN << 24) % 2**64)
_MIXING = [(30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB))]


def uniform(stream: str, rounds: range, workers: int | NDArray[np.intp]) -> NDArray[np.float64]:
    """Return numbers strictly between 0 and 1, a row for each round and a column for each worker.

    `workers` is a count, or the workers' numbers.
    """
    key = np.uint64(int.from_bytes(blake2b(stream.encode(), digest_size=8).digest(), "little"))
    rows = np.arange(rounds.start, rounds.stop, rounds.step).astype(np.uint64)
    columns = workers if isinstance(workers, np.ndarray) else np.arange(workers)
    bits = (rows * _PER_ROUND)[:, None] + (columns.astype(np.uint64) * np.uint64(_GOLDEN) + key)
    for shift, factor in _MIXING:
        bits ^= bits >> shift
        bits *= factor
    bits ^= bits >> 31
    bits >>= 11
    bits |= 1
    numbers: NDArray[np.float64] = np.multiply(bits.view(np.int64), 2.0**-53, dtype=np.float64)
    return numbers
