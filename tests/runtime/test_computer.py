import tracemalloc

import numpy as np
import pytest

from linsep import plan
from linsep.runtime._shipping.sealed import seal
from linsep.runtime._worker.computer import Computer
from linsep.runtime._worker.inputs import Input

MESSAGES = {
    "plain": lambda k, x: np.arange(k, k + 200_000.0).reshape(400, 500),
    "integers": lambda k, x: np.arange(k, k + 200_000).reshape(400, 500),
    "transposed": lambda k, x: np.arange(k, k + 200_000.0).reshape(400, 500).T,
}


@pytest.mark.parametrize("compute", MESSAGES.values(), ids=MESSAGES)
def test_a_worker_holds_each_long_message_once(compute):
    code = plan([1] * 6, workers=6, responders=4, m=2)
    held = code.assignment[0]
    expected = code.encode(0, {k: compute(k, None) for k in held})
    datasets, functions = {k: seal(k) for k in held}, dict.fromkeys(held, compute)
    computer, x = Computer(code.field, datasets, functions, seed=0), Input(seal(None))

    def encode():
        return computer.encode(code._encoder(0), [computer.compute(k, 0, x) for k in held]).reply

    encode()  # Loads the kernels.
    tracemalloc.start()
    try:
        reply = encode()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert reply.shape == expected.shape
    np.testing.assert_allclose(reply.payload, expected.payload, atol=1e-6)
    assert peak < 1.2 * (len(held) * 1_600_000 + reply.payload.nbytes)
