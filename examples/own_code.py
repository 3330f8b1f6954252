"""Run a code of your own: here the three-worker gradient code of Tandon, Lei, Dimakis and
Karampatziakis, *Gradient Coding: Avoiding Stragglers in Distributed Learning* (ICML 2017).

An experiment takes `tandon` as the scheme "own_code.py:tandon".
"""

import numpy as np

import linsep

SENT = np.array([[1 / 2, 1, 0], [0, 1, -1], [1 / 2, 0, 1]])
"""Worker n sends row n times the three messages. Any two rows combine to (1, 1, 1)."""


def tandon(demand):
    """Return the code for one weighted sum, by folding its weights into each worker's row."""
    return linsep.Code.from_matrices(demand, [row * demand for row in SENT], responders=2)


if __name__ == "__main__":
    code = tandon([1, 1, 1])
    print(f"assignment {code.assignment}, cost {code.cost}, checked on {code.check}")
    print("workers 0 and 1 are weighed by", code.decoding_matrix([0, 1]).round(9))

    gradients = np.random.default_rng(0).normal(size=(3, 1000))
    with linsep.Pool(code, gradients, delay="fixed:workers=2,delay=60s") as pool:
        result = pool.run()
    np.testing.assert_allclose(result.value[0], gradients.sum(axis=0), atol=1e-12)
    print(f"the sum from workers {sorted(result.responders)}, equal to NumPy's")
