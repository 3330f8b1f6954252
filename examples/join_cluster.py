"""Run on a Ray cluster, with datasets that are made on the workers and never cross the network.

    python examples/join_cluster.py HOST:PORT
    RAY_ADDRESS=HOST:PORT python examples/join_cluster.py

If the cluster asks for a token, set RAY_AUTH_MODE=token and RAY_AUTH_TOKEN as on its nodes.
"""

import os
import sys

import numpy as np

import linsep

address = sys.argv[1] if len(sys.argv) > 1 else os.environ.get("RAY_ADDRESS")
if not address:
    sys.exit("give the cluster's HOST:PORT as an argument, or set RAY_ADDRESS")


def load(index):
    """Runs on each holder of a dataset. Yours might read a file or query a database."""
    return np.random.default_rng(index).normal(size=(10_000, 20))


def project(shard, vector):
    return shard.T @ (shard @ vector)


vector = np.linspace(0, 1, 20)
datasets = [linsep.Loader(load, index) for index in range(3)]
code = linsep.plan([1, 1, 1], workers=3, responders=2)
with linsep.Pool(code, datasets, project, address=address) as pool:
    result = pool.run(vector, timeout=60)
    nodes = sorted({status.node for status in pool.status() if status.node})

table = np.vstack([load(index) for index in range(3)])
np.testing.assert_allclose(result.value[0], table.T @ table @ vector, atol=1e-6)
print(f"workers {result.responders} answered in {result.seconds:.3f} s, equal to NumPy's")
print("nodes:", ", ".join(nodes))
