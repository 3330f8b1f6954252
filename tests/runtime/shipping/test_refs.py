"""Ray's references as datasets, as x and in closures."""

import gc

import numpy as np
import pytest
import ray


@pytest.mark.parametrize("length", [2, 50_000])
def test_references_resolve_wherever_they_are(project, opened, length):
    model = project.load(model="import ray\nREF = None\ndef held(): return ray.get(REF)")
    model.REF, closed = (ray.put(np.full(length, k)) for k in (10.0, 100.0))

    def f(d, x):
        return ray.get(d) + model.held() + ray.get(closed) + ray.get(x["ref"])

    with opened(f, [ray.put(np.full(length, k)) for k in (1.0, 2.0)]) as pool:
        model.REF = closed = None
        gc.collect()
        for k in 1000, 2000:
            value = pool.run({"ref": ray.put(np.full(length, k))}, timeout=60).value
            np.testing.assert_allclose(value[0], 223 + 2 * k)


@pytest.mark.slow
def test_an_actor_handle_can_be_called(host, total):
    @ray.remote(num_cpus=0)
    class Table:
        def scale(self):
            return 7

    table = Table.remote()
    assert (
        total(lambda d, x: d * ray.get(table.scale.remote()) + ray.get(x.scale.remote()), table)
        == 35
    )


def test_a_reference_with_no_function_stands_for_its_value(host, total):
    assert total(None, datasets=[ray.put(1.0), ray.put(np.float64(2))]) == 3
