"""Programs that start processes of their own while a pool is open, or after it."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor

import joblib
import numpy as np
import pytest
from programs import start

import linsep

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")

CODE = linsep.plan([1, 1], workers=2)


def forms():
    """Ways to map `abs` over numbers in other processes. They travel to workers by value."""

    def pool_of(method):
        def apply(numbers):
            with multiprocessing.get_context(method).Pool(2) as helpers:
                return helpers.map_async(abs, numbers).get(120)

        return apply

    def executor(numbers):
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as helpers:
            return list(helpers.map(abs, numbers, timeout=120))

    def terminated(numbers):
        """A child that is told to end in the instant after its birth must not miss that."""
        for _ in range(10):
            if not (child := os.fork()):
                signal.alarm(60)
                while True:
                    signal.pause()
            os.kill(child, signal.SIGTERM)
            assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGTERM
        return list(map(abs, numbers))

    def with_joblib(numbers):
        return joblib.Parallel(2, "multiprocessing")(map(joblib.delayed(abs), numbers))

    slow = pytest.mark.slow
    return [
        pytest.param(pool_of("fork"), 5, id="fork"),
        pytest.param(executor, 1, id="executor"),
        pytest.param(terminated, 1, id="terminated"),
        pytest.param(with_joblib, 1, id="joblib", marks=slow),
        pytest.param(pool_of("spawn"), 1, id="spawn", marks=slow),
        pytest.param(pool_of("forkserver"), 1, id="forkserver", marks=slow),
    ]


@pytest.mark.parametrize(("apply", "times"), forms())
def test_processes_in_the_driver(host, apply, times):
    for _ in range(times):
        assert apply([-1, 2]) == [1, 2]
    assert host.run().value.tolist() == [[0]]


@pytest.mark.parametrize(("apply", "times"), forms())
def test_processes_in_the_function(host, apply, times):
    with linsep.Pool(CODE, [[-1, 2], [10, -20]], lambda d, x: apply(d), share=host) as pool:
        for _ in range(times):
            np.testing.assert_allclose(pool.run(timeout=120).value, [[11, 22]])


def test_a_child_keeps_a_handler_of_the_programs_own(host):
    before = signal.signal(signal.SIGTERM, lambda number, frame: os._exit(7))
    try:
        if not (child := os.fork()):
            signal.raise_signal(signal.SIGTERM)
            os._exit(0)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7


@pytest.mark.parametrize(
    "use",
    [
        lambda pool: pool.run(),
        lambda pool: pool.status(),
        lambda pool: pool.iterate(0, lambda x, value: x, 2),
        lambda pool: linsep.Pool(CODE, [1, 2]),
        lambda pool: linsep.Pool(CODE, [1, 2], share=pool),
    ],
    ids=["run", "status", "iterate", "own", "shared"],
)
def test_a_forked_child_is_refused_and_its_close_harms_nothing(host, use):
    def child():
        with pytest.raises(linsep.ClusterError, match="forked"):
            use(host)
        host.close()

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0
    assert host.run().value.tolist() == [[0]]


@pytest.mark.slow
def test_a_forked_child_ends_as_any_program_does_and_leaves_the_pool_whole(tmp_path):
    text = """
        import atexit, os, signal, sys, numpy as np, linsep
        code, data = linsep.plan([1, 1], workers=2), np.ones((2, 200_000))
        def in_child(act):
            if not (child := os.fork()):
                signal.alarm(60)
                atexit.register(print, "hook")
                act()
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        with linsep.Pool(code, data, lambda d, x: d * x) as pool:
            workers = [status.pid for status in pool.status()]
            for act in (lambda: sys.exit(3), lambda: pool.run(1)):
                in_child(act)
                print(round(pool.run(data[0], timeout=60).value.sum()))
            print(workers == [status.pid for status in pool.status()])
        in_child(lambda: sys.exit(4))
        in_child(lambda: linsep.Pool(code, data))
    """
    output, errors = start(tmp_path, text, PYTHONUNBUFFERED="1").communicate()
    expected = "hook 3 400000 hook 1 400000 True hook 4 hook 1"
    assert " ".join(output.split()) == expected, errors
    assert errors.count("ClusterError: this process was forked") == 2


@pytest.mark.slow
def test_a_spawned_child_opens_a_pool_of_its_own(tmp_path):
    text = """
        import multiprocessing, linsep
        def total(*numbers):
            with linsep.Pool(linsep.plan([1, 1], workers=1), numbers) as pool:
                return round(pool.run().value[0])
        if __name__ == "__main__":
            with linsep.Pool(linsep.plan([1], workers=1), [5]) as pool:
                with multiprocessing.get_context("spawn").Pool(1) as helpers:
                    print(helpers.apply(total, (20, 22)), round(pool.run().value[0]))
    """
    output, errors = start(tmp_path, text).communicate()
    assert output == "42 5\n", errors
