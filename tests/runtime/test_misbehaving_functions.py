import os
import pickle

import numpy as np
import pytest
from pools import eventually, shards

import linsep
from linsep import Pool, plan
from linsep.runtime._shipping.sealed import seal
from linsep.runtime._worker.computer import _is_exposed

DATA = shards(5)
PAIRS = list(enumerate(DATA))


@pytest.fixture
def open_pool(host):
    def opened(compute, datasets=PAIRS, field="real"):
        code = plan([1] * 5, workers=5, responders=4, m=2, field=field)
        return Pool(code, datasets, compute, share=host)

    return opened


@pytest.mark.parametrize("seconds", [0, 0.3], ids=["early", "after decoding"])
def test_an_exception_on_one_worker_is_straggling_with_a_warning(
    host, open_pool, recwarn, tmp_path, seconds
):
    def compute(dataset, x):
        import time

        if os.getpid() == broken:
            (tmp_path / "reached").touch()
            time.sleep(seconds)
            raise OSError("disk on fire")
        while not (tmp_path / "reached").exists():
            time.sleep(0.01)
        return dataset[1]

    def warned():
        np.testing.assert_allclose(pool.run().value[0], DATA.sum(0))
        return [w for w in recwarn if w.category is linsep.LinsepWarning]

    broken = host.status()[3].pid
    with open_pool(compute) as pool:
        warning = eventually(warned)[0]
    assert "worker 3" in str(warning.message)
    assert "OSError: disk on fire" in str(warning.message)
    eventually(lambda: host.run() and not host.run().late)


@pytest.mark.filterwarnings("ignore::linsep.LinsepWarning")
@pytest.mark.parametrize("kind", [KeyError, SystemExit])
def test_an_exception_on_every_holder_is_raised_with_its_traceback(open_pool, kind):
    def compute(dataset, x):
        if dataset[0] == x:
            raise kind("no such label")
        return dataset[1]

    with open_pool(compute) as pool:
        with pytest.raises(linsep.ComputeError) as caught:
            pool.run(2, timeout=float("inf"))
        np.testing.assert_allclose(pool.run(None).value[0], DATA.sum(0))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.dataset, error.worker in (0, 1, 2)) == (2, True)
    for part in ("dataset 2", f"worker {error.worker}", "no such label", "Traceback", "in compute"):
        assert part in str(error)


@pytest.mark.filterwarnings("ignore::linsep.LinsepWarning")
@pytest.mark.parametrize(
    ("bad", "named"),
    [
        (np.full(7, np.nan), "dataset 3 must hold finite numbers, got nan at index 0"),
        (np.r_[np.ones(6), -np.inf], "dataset 3 must hold finite numbers, got -inf at index 6"),
        (np.ones(8), r"\(8,\) for dataset 3"),
        (np.ones((7, 1)), r"\(7, 1\) for dataset 3"),
        (None, "dataset 3"),
        ("seven", "dataset 3"),
        ([[1], [2, 3]], "dataset 3"),
    ],
)
def test_a_bad_message_is_reported_with_its_dataset(open_pool, bad, named):
    with (
        open_pool(lambda d, x: bad if d[0] == 3 else d[1]) as pool,
        pytest.raises(linsep.ComputeError, match=named),
    ):
        pool.run()


@pytest.mark.parametrize("field", ["real", 2**31 - 1, linsep.FixedPoint(bound=1000)], ids=str)
def test_unseeded_randomness_is_caught_and_linsep_rng_cures_it(open_pool, field):
    def compute(k, seeded):
        rng = linsep.rng() if seeded or k != 4 else np.random.default_rng()
        return rng.integers(1000, size=6)

    with open_pool(compute, range(5), field) as pool:
        with pytest.raises(linsep.ReplicaError, match=r"dataset 4.*linsep\.rng\(\)"):
            pool.run(False)
        value = pool.run(True).value
    draws = [np.random.default_rng([0, 1, k]).integers(1000, size=6) for k in range(5)]
    np.testing.assert_allclose(value[0], sum(draws), atol=0.01)


@pytest.mark.parametrize("field", ["real", linsep.FixedPoint(bound=8)], ids=str)
def test_rounding_differences_between_machines_pass(open_pool, field):
    with open_pool(lambda d, x: d[1] * (1 + 2e-16 * (os.getpid() % 7)), field=field) as pool:
        np.testing.assert_allclose(pool.run().value[0], DATA.sum(0), atol=1e-5)


def test_rng_outside_a_round_says_where_it_works():
    with pytest.raises(linsep.InputError, match="compute function"):
        linsep.rng()


@pytest.mark.parametrize("length", [3, 20_000])
def test_writing_to_the_input_changes_no_later_call(open_pool, length):
    def compute(dataset, x):
        dataset["seen"].append(1)
        x["count"] += 1
        dataset["values"] += x["offset"]
        x["offset"] *= 2
        return dataset["values"] * len(dataset["seen"]) * x["count"]

    data = shards(5, (length,))
    with open_pool(compute, [{"values": row, "seen": []} for row in data]) as pool:
        for _ in range(3):
            value = pool.run({"offset": np.ones(length), "count": 0}).value
            np.testing.assert_allclose(value[0], data.sum(0) + 5, atol=1e-9)


@pytest.mark.parametrize("length", [3, 20_000])
@pytest.mark.parametrize("target", ["dataset", "x"])
def test_a_write_that_ignores_the_read_only_flag_changes_no_later_call(open_pool, length, target):
    def compute(dataset, x):
        import ctypes

        written = dataset if target == "dataset" else x
        ctypes.c_double.from_address(written.ctypes.data).value += 1  # As LAPACK and torch do.
        return dataset + x

    data = shards(5, (length,))
    with open_pool(compute, data) as pool:
        for _ in range(3):
            value = pool.run(np.zeros(length)).value
            np.testing.assert_allclose(value[0], data.sum(0) + 5 * np.eye(1, length)[0], atol=1e-9)


def writer(target):
    """Return a function that scales an input in place by x[0], as torch would."""

    def compute(dataset, x):
        import ctypes

        written = dataset if target == "dataset" else x[1:]
        unguarded = (ctypes.c_double * written.size).from_address(written.ctypes.data)
        np.frombuffer(unguarded)[:] *= abs(x[0])
        if x[0] < 0:
            raise ValueError("after the write")
        return dataset + x[1:]

    return compute


@pytest.mark.filterwarnings("ignore:worker . counts as a straggler")
@pytest.mark.parametrize("target", ["dataset", "x"])
@pytest.mark.parametrize("raises", [False, True])
def test_a_write_to_a_small_input_that_begins_late_changes_no_later_call(host, target, raises):
    data, ones = shards(4, (3,)), np.ones(3)
    with Pool(plan([1] * 4, workers=2), data, writer(target), share=host) as pool:
        pool.run(np.r_[1, ones])
        if raises:
            with pytest.raises(linsep.ComputeError, match="after the write"):
                pool.run(np.r_[-2, ones])
        for scale in (2, 3, 1):
            expected = (scale * data + 1 if target == "dataset" else data + scale).sum(0)
            np.testing.assert_allclose(pool.run(np.r_[scale, ones]).value[0], expected)


@pytest.mark.filterwarnings("ignore:worker . counts as a straggler")
@pytest.mark.parametrize("length", [20_000, 200_000])
@pytest.mark.parametrize(("target", "named"), [("dataset", r"dataset \d"), ("x", "x")])
def test_a_write_to_a_large_input_that_begins_late_is_an_error(host, length, target, named):
    data, ones = shards(4, (length,)), np.ones(length)
    with Pool(plan([1] * 4, workers=2), data, writer(target), share=host) as pool:
        pool.run(np.r_[1, ones])
        with pytest.raises(linsep.ComputeError, match=f"{named} was overwritten"):
            pool.run(np.r_[2, ones])
        if target == "x":
            np.testing.assert_allclose(pool.run(np.r_[1, ones]).value[0], data.sum(0) + 4)


def test_a_write_to_only_a_later_dataset_changes_no_later_call(host):
    def compute(dataset, x):
        import ctypes

        if dataset[0] > 0:
            ctypes.c_double.from_address(dataset.ctypes.data + 800).value += 1
        return dataset[100]

    data = [np.full(200_000, float(k)) for k in range(3)]
    with Pool(plan([1] * 3, workers=1), data, compute, share=host) as pool:
        assert [round(pool.run().value[0]) for _ in range(3)] == [5, 5, 5]


def test_a_library_that_asks_for_a_writable_array_gets_one(open_pool):
    def compute(dataset, x):
        import ctypes

        return ctypes.c_double.from_buffer(dataset).value

    with open_pool(compute, DATA) as pool:
        np.testing.assert_allclose(pool.run().value, [DATA[:, 0].sum()])


@pytest.mark.parametrize("length", [7, 20_000])
@pytest.mark.parametrize(
    "returned", ["itself", "shifted views", "a read-only view", "a memoryview", "it or a copy"]
)
def test_a_function_may_fill_the_same_memory_every_time(host, returned, length):
    kept = []

    def compute(dataset, x):
        k, values = dataset
        if not kept:
            kept.append(np.empty(length + 3 * (returned == "shifted views")))
        buffer = kept[0][k : k + length] if returned == "shifted views" else kept[0]
        buffer[:] = values
        if returned == "a read-only view":
            return np.broadcast_to(buffer, length)
        if returned == "a memoryview":
            return buffer.data
        return buffer.copy() if returned == "it or a copy" and k else buffer

    data = shards(3, (length,))
    with Pool(plan([1, 2, 3], workers=1), list(enumerate(data)), compute, share=host) as pool:
        np.testing.assert_allclose(pool.run().value[0], [1, 2, 3] @ data, atol=1e-12)


def test_long_messages_that_nothing_can_change_are_not_copied():
    sealed = seal(np.zeros(20_000))
    assert not _is_exposed([np.zeros(9)])
    assert not _is_exposed([np.zeros((3, 3)).T[1:]])
    assert not _is_exposed([sealed.open()[1:]])


def test_a_function_may_write_to_arrays_of_its_own(open_pool):
    scratch = np.empty(7)

    with open_pool(lambda d, x: np.multiply(d[1], 2, out=scratch)) as pool:
        np.testing.assert_allclose(pool.run().value[0], 2 * DATA.sum(0))
