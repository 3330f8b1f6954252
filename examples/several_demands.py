"""Get three weighted sums of the same messages from one round, for less than three rounds send."""

import numpy as np

import linsep

rng = np.random.default_rng(0)
shards = [rng.normal(size=(200, 30)) for _ in range(8)]
demand = rng.exponential(size=(3, 8))  # three Bayesian bootstrap samples of the shards


def gram(shard, x):
    return shard.T @ shard


code = linsep.plan(demand, workers=4, responders=3)
with linsep.Pool(code, shards, gram) as pool:
    result = pool.run()

expected = np.einsum("ck,kri,krj->cij", demand, shards, shards)
np.testing.assert_allclose(result.value, expected, atol=1e-8)

rowwise = linsep.plan(demand, workers=4, responders=3, scheme="rowwise")
print(f"a value of shape {result.value.shape} from workers {result.responders}, equal to NumPy's")
print(f"received {result.bytes_received:,} bytes: {code.cost} messages, {rowwise.cost} row by row")
