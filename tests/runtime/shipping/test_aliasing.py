"""`iterate` leaves the caller's x alone, unless `update` holds a part of it."""

import types
import weakref
from functools import partial

import numpy as np
import pytest

from linsep.runtime._shipping.aliasing import starting_point


class Descent:
    def __init__(self, w):
        self.w = w

    def __call__(self, x, value):
        self.w -= 0.1 * value[0]
        return x


def in_a_class(w):
    class Held:
        held = w

        def update(self, x, value):
            return self.held

    return Held().update


def in_a_global(w):
    namespace = {"held": Descent(w)}
    exec("def step(): return held\ndef update(x, value): return step()", namespace)
    return namespace["update"]


HOLDERS = {
    "object": Descent,
    "method": lambda w: Descent(w).__call__,
    "closure": lambda w: lambda x, value: w,
    "default": lambda w: lambda x, value, w=w: x,
    "keyword": lambda w: lambda x, value, *, w=w: x,
    "partial": lambda w: partial(print, {"params": [w]}),
    "view": lambda w: Descent(w[1::2]),
    "memoryview": lambda w: Descent(w.data),
    "object array": lambda w: Descent(np.array([w, None], dtype=object)),
    "weak": lambda w: Descent(weakref.ref(w)),
    "generator": lambda w: Descent(part for part in [w]),
    "class": in_a_class,
    "global": in_a_global,
    "too much to search": lambda w: Descent([[] for _ in range(200_000)]),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_x_is_not_copied_if_update_may_hold_a_part_of_it(holder):
    x = {"layers": [types.SimpleNamespace(w=np.zeros(4))]}
    assert starting_point(x, HOLDERS[holder](x["layers"][0].w)) is x


@pytest.mark.parametrize("holder", [name for name in HOLDERS if name != "too much to search"])
def test_x_is_copied_if_update_holds_something_else(holder):
    both = np.zeros(8)
    x = {"w": both[:4], "kind": np.dtype(float), "act": np.tanh, "shape": (2, 2)}
    x["w"].flags.writeable = False
    start = starting_point(x, HOLDERS[holder](both[4:]))
    start["w"] += 1
    assert not both.any()


@pytest.mark.parametrize(
    "text", ["import state\ndef f(x, v): state.W", "def f(x, v):\n from state import W"]
)
def test_a_global_of_another_module_counts(project, text):
    state = project.load(state="W = [0.0]")
    assert starting_point(state.W, project.load(training=text).f) is state.W


def test_views_within_x_stay_views_of_each_other():
    flat = np.zeros(4)
    start = starting_point((flat, flat[:2]), lambda x, value: x)
    start[0][:] = 1
    assert start[1].tolist() == [1, 1]


def test_two_iterate_calls_with_an_optimizer_equal_the_loop_over_run(opened):
    with opened(lambda d, w: w - d, np.ones((2, 2))) as pool:
        update = Descent(w := np.zeros(2))
        got = pool.iterate(pool.iterate(w, update, 3), update, 4)
    np.testing.assert_allclose(got, 1 - 0.8**7)
