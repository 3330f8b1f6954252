import tracemalloc

import numpy as np
import pytest

from linsep import plan
from linsep.runtime._protocol import Order
from linsep.runtime._sealed import seal
from linsep.runtime._workbench import Workbench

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
    bench = Workbench({0: code._encoder(0)}, datasets, functions, seed=0)
    order = Order(*[0] * len(Order._fields))._replace(rate=np.inf)
    bench.run(order, seal(None), lambda: False)  # Loads the kernels.
    tracemalloc.start()
    try:
        reply = bench.run(order, seal(None), lambda: False).reply
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert reply.shape == expected.shape
    np.testing.assert_allclose(reply.payload, expected.payload, atol=1e-6)
    assert peak < 1.2 * (len(held) * 1_600_000 + reply.payload.nbytes)
