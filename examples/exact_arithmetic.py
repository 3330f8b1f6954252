"""Add up histograms in a prime field: the same integers, whichever workers answer."""

import numpy as np

import linsep

PRIME = 2**31 - 1  # results are taken modulo this, so it must exceed every true count

rng = np.random.default_rng(0)
shards = [rng.integers(10, size=100_000) for _ in range(4)]


def histogram(shard, x):
    return np.bincount(shard, minlength=10)


code = linsep.plan([1, 1, 1, 1], workers=4, responders=3, m=2, field=PRIME)
expected = np.bincount(np.concatenate(shards))


def delay(round, worker):
    """Each worker in turn is a minute late."""
    return 60 if worker == round % 4 else 0


with linsep.Pool(code, shards, histogram, delay=delay) as pool:
    for _ in range(4):
        result = pool.run()
        np.testing.assert_array_equal(result.value[0], expected)
        print(f"workers {sorted(result.responders)}: {result.value[0]}, equal to NumPy's")
