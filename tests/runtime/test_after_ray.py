"""Once Ray is gone, a call to it would start another, with none of a private Ray's guards."""

import pytest
import ray
from programs import start

from linsep import ClusterError
from linsep.runtime._shipping.sealed import INLINE_BYTES, seal
from linsep.runtime._shipping.x import ship, unship


def test_a_large_x_is_neither_stored_nor_fetched_without_ray(monkeypatch):
    monkeypatch.setattr(ray, "is_initialized", lambda: False)
    for name in "put", "get":
        monkeypatch.setattr(ray, name, lambda _: pytest.fail("this would have started Ray"))
    with pytest.raises(ClusterError, match="shut down"):
        ship(seal(bytes(INLINE_BYTES)))
    with pytest.raises(ClusterError, match="shut down"):
        unship(object())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "said"),
    [
        (
            "pool.iterate(np.zeros(50_000), lambda x, _: x, 2, on_round=lambda _: pool.close())",
            "RoundError('the pool is closed')",
        ),
        ("interrupt(lambda: (pool.close(), sys.exit(3)))", "SystemExit(3)"),
        ("interrupt(pool.close)", "RoundError('the pool is closed')"),
    ],
    ids=["closed in on_round", "closed by a handler that exits", "closed by a handler"],
)
def test_closing_a_pool_in_the_middle_of_its_own_call_starts_no_other_ray(tmp_path, ending, said):
    text = f"""
        import signal, sys, time, numpy as np, ray, linsep
        def interrupt(handler):
            signal.signal(signal.SIGALRM, lambda *_: handler())
            signal.alarm(1)
            pool.run(np.array([60.0]), timeout=30)
        def refuse():
            raise AssertionError("another Ray was started")
        pool = linsep.Pool(linsep.plan([1], workers=1), [1.0], lambda d, x: time.sleep(x[0]) or d)
        ray.init = refuse
        try:
            {ending}
        except BaseException as error:
            print(repr(error))
    """
    output, errors = start(tmp_path, text).communicate()
    assert output.strip() == said, errors


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["sockets", "ray"])
def test_a_pool_whose_ray_the_caller_shuts_down_says_so_and_starts_no_other(tmp_path, transport):
    text = f"""
        import signal, time, ray, linsep
        def refuse():
            raise AssertionError("another Ray was started")
        code = linsep.plan([1], workers=1)
        pool = linsep.Pool(code, [1.0], lambda d, x: time.sleep(60), transport={transport!r})
        ray.init = refuse
        signal.signal(signal.SIGALRM, lambda *_: ray.shutdown())
        signal.alarm(1)
        for call in pool.run, pool.status, lambda: linsep.Pool(code, [1.0], share=pool):
            try:
                call()
            except linsep.ClusterError as error:
                print(error)
        pool.close()
    """
    output, errors = start(tmp_path, text).communicate(timeout=100)
    assert output == "Ray was shut down while the pool was open\n" * 3, errors


@pytest.mark.slow
def test_a_pool_that_outlives_its_ray_leaves_the_next_one_alone(tmp_path):
    text = """
        import os, ray, linsep
        code = linsep.plan([1], workers=1)
        old = linsep.Pool(code, [1.0])
        ray.shutdown()
        with linsep.Pool(code, [2.0]) as new:
            try:
                old.run()
            except linsep.ClusterError as error:
                print(error)
            old.close()
            print(new.run().value, os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"])
        print(ray.is_initialized(), "RAY_AUTH_TOKEN" in os.environ)
    """
    output, errors = start(tmp_path, text).communicate()
    assert output == "Ray was shut down while the pool was open\n[2.] 0\nFalse False\n", errors


@pytest.mark.slow
def test_a_pool_cannot_share_one_that_closes_while_it_reads_its_datasets(tmp_path):
    text = """
        import ray, linsep
        code = linsep.plan([1], workers=1)
        host = linsep.Pool(code, [1.0])
        ray.init = None
        def datasets():
            host.close()
            yield 1.0
        try:
            linsep.Pool(code, datasets(), share=host)
        except linsep.InputError as error:
            print(error)
    """
    output, errors = start(tmp_path, text).communicate()
    assert output == "share must be an open pool; got a closed one\n", errors
