"""Nests, labels and mixed scales on a live pool."""

import os
from typing import NamedTuple

import numpy as np
import pytest
from pools import shards, stalling

import linsep
from linsep import Pool, plan
from linsep.coding._message import Approximate

DATA = shards(4, (40,))


@pytest.fixture
def open_pool(host):
    def opened(compute, code=None, **options):
        code = code or plan([1] * 4, workers=4, responders=3, m=2)
        return Pool(code, list(enumerate(DATA)), compute, share=host, **options)

    return opened


@pytest.mark.parametrize("copies", [1, 1000], ids=["small", "through the object store"])
def test_a_nest_comes_back_in_the_users_own_classes(open_pool, copies):
    class Step(NamedTuple):
        loss: float
        gradient: dict

    def compute(dataset, x):
        row = np.tile(dataset[1], copies)
        return Step(row[0] * 1e20, {"w": row.reshape(-1, 8), "phase": [row * 1j, None]})

    with open_pool(compute, delay=stalling(1)) as pool:
        value = pool.run().value
        assert pool.iterate(0.0, lambda x, step: x + step.gradient["w"][0, 0, 1], 2) == (
            pytest.approx(2 * DATA[:, 1].sum())
        )
    total = np.tile(DATA.sum(axis=0), (1, copies))
    assert type(value) is Step
    assert list(value.gradient) == ["w", "phase"]
    assert value.gradient["phase"][1] is None
    assert value.gradient["w"].flags.writeable
    np.testing.assert_allclose(value.loss, total[:, 0] * 1e20, strict=True)
    np.testing.assert_allclose(value.gradient["w"], total.reshape(1, -1, 8), strict=True)
    np.testing.assert_allclose(value.gradient["phase"][0], total * 1j, strict=True)


@pytest.mark.filterwarnings("ignore:worker . counts as a straggler")
@pytest.mark.parametrize("responders", [3, 4], ids=["on one worker", "across workers"])
def test_structures_and_labels_that_differ_fail_the_round(open_pool, responders):
    pd = pytest.importorskip("pandas")

    def compute(dataset, x):
        odd = dataset[0] == 2
        counts = pd.Series([1, 2], list("ba" if odd and x == "labels" else "ab"))
        return {"counts": counts, "w": np.ones(3 + (odd and x == "shape"))}

    with open_pool(compute, plan([1] * 4, 4, responders)) as pool:
        with pytest.raises(linsep.ComputeError, match=r"\(4,\) at \['w'\] .*from dataset 2"):
            pool.run("shape")
        with pytest.raises(linsep.ComputeError, match=r"\['counts'\].*'b', 'a'\] from dataset 2"):
            pool.run("labels")
        np.testing.assert_allclose(pool.run().value["counts"], [[4, 8]])


@pytest.mark.parametrize("big", [np.float64, np.float32])
def test_replicas_are_compared_leaf_by_leaf(open_pool, big):
    def compute(dataset, noise):
        small = dataset[1] * 1e-20 * (1 + noise * (os.getpid() % 97))
        return {"big": (dataset[1] * 1e20).astype(big), "small": small}

    with open_pool(compute) as pool:
        np.testing.assert_allclose(pool.run(1e-16).value["small"][0], DATA.sum(axis=0) * 1e-20)
        with pytest.raises(linsep.ReplicaError):
            pool.run(1e-7)


def test_small_entries_are_right_or_named(open_pool):
    with open_pool(lambda d, length: np.r_[1e22, np.full(length - 1, 1000.0)]) as pool:
        assert pool.run(2).value[0, 1] == pytest.approx(4000, rel=1e-12)
        for length in (100, 100_000):
            with pytest.warns(linsep.LinsepWarning, match=rf"entry \[{length // 2}\]"):
                pool.run(length)


@pytest.mark.parametrize(
    ("sizes", "scheme", "wrap", "dtype"),
    [
        ((4,), "uncoded", Approximate, np.float32),
        ((4, 3), "repetition", Approximate, np.float32),
        ((4, 3, 2), "auto", Approximate, np.float64),
        ((4,), "uncoded", dict, np.float64),
    ],
)
def test_float32_travels_as_such_only_if_asked_and_not_magnified(
    open_pool, sizes, scheme, wrap, dtype
):
    code = plan([0.25] * 4, *sizes, scheme=scheme)
    with open_pool(lambda d, x: wrap({"g": d[1].astype(np.float32)}), code) as pool:
        result = pool.run()
    exact = DATA.astype(np.float32).mean(axis=0, dtype=float)
    terms = np.linalg.norm(np.abs(DATA).max(axis=1)) / 4
    assert result.value["g"].dtype == dtype
    assert np.abs(result.value["g"][0] - exact).max() <= result.error_estimate * terms < 1e-5
    sent = result.attempts[result.responders[0]].bytes
    assert sent == 40 * np.dtype(dtype).itemsize // code.sub_messages
