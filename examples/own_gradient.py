"""Fit a robust regression with your own gradient, while one worker is late in every round."""

import numpy as np

import linsep

rng = np.random.default_rng(0)
features = rng.normal(size=(4000, 5))
targets = features @ [1.0, -2.0, 0.5, 0.0, 3.0] + rng.standard_t(2, size=4000)
shards = list(zip(np.split(features, 4), np.split(targets, 4), strict=True))


def gradient(shard, weights):
    """Runs on the workers: one shard's gradient of the Huber loss."""
    rows, values = shard
    return rows.T @ np.clip(rows @ weights - values, -1, 1)


def step(weights, value):
    """Runs in this process. `value[0]` is the demand's only row: the sum of the gradients."""
    return weights - value[0] / 4000


code = linsep.plan([1, 1, 1, 1], workers=4, responders=3)
with linsep.Pool(code, shards, gradient, delay="random:count=1,delay=1s") as pool:
    weights = pool.iterate(np.zeros(5), step, rounds=50)
    seconds = sum(record.seconds for record in pool.records)

expected = np.zeros(5)
for _ in range(50):
    expected -= gradient((features, targets), expected) / 4000
np.testing.assert_allclose(weights, expected, atol=1e-10)

print(f"weights {weights.round(2)}, equal to NumPy's")
print(f"50 rounds took {seconds:.1f} s, with an injected delay of 1 s in each")
