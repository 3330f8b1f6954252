"""Real signals to real processes."""

import os
import signal
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import ray
from pools import FOREVER, eventually, running, shards, stalling
from programs import start

import linsep
from linsep import Pool, plan
from linsep.benchmarks import _processes
from linsep.runtime._driver.master_process import MasterLostError, MasterProcess
from linsep.runtime._transport import MASTER

pytestmark = pytest.mark.filterwarnings("ignore::linsep.LinsepWarning")

DATA = shards(4, (20_000,))
CODE = plan([1] * 4, workers=4, responders=2)


def scaled():
    def compute(dataset, x):
        import time
        from pathlib import Path

        factor, gate = x
        while gate and not Path(gate).exists():
            Path(f"{gate}-reached").touch()
            time.sleep(0.01)
        return dataset * factor

    return compute


@pytest.fixture(scope="module")
def own_pool(host):
    with Pool(CODE, DATA, scaled()) as pool:
        yield pool


@pytest.fixture
def pool(own_pool):
    eventually(lambda: all(status.state == "idle" for status in own_pool.status()))
    return own_pool


def check(pool, factor, gate=None, **options):
    result = pool.run((factor, gate), **options)
    np.testing.assert_allclose(result.value[0], DATA.sum(0) * np.mean(factor), atol=1e-8)
    return result


@contextmanager
def frozen(*pids):
    processes = [psutil.Process(pid) for pid in pids]
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        # A process runs on until the thread that was given the signal gets a core.
        eventually(lambda: all(process.status() == psutil.STATUS_STOPPED for process in processes))
        yield
    finally:
        for process in running(processes):
            process.send_signal(signal.SIGCONT)


def master_of(pool):
    return _processes.master(pool).pid


def test_a_worker_killed_between_rounds_is_replaced_in_the_background_and_rejoins(pool):
    before = pool.status()
    os.kill(before[1].pid, signal.SIGKILL)
    eventually(lambda: pool.status()[1].restarts and pool.status()[1].state == "idle")
    with frozen(before[0].pid, before[2].pid), pytest.warns(UserWarning, match="worker 1 died"):
        assert sorted(check(pool, 2.0).responders) == [1, 3]


@pytest.mark.parametrize("killed", [2, 3], ids=["as many as can be spared", "more"])
def test_workers_killed_in_mid_round_do_not_change_the_value(pool, tmp_path, killed):
    before = pool.status()
    with ThreadPoolExecutor() as threads:
        round = threads.submit(check, pool, 3.0, str(tmp_path / "gate"))
        eventually(lambda: all(status.state == "working" for status in pool.status()))
        for status in before[:killed]:
            os.kill(status.pid, signal.SIGKILL)
        (tmp_path / "gate").touch()
        assert len(round.result().responders) == 2
    eventually(
        lambda: all(
            now.pid != old.pid for now, old in zip(pool.status(), before[:killed], strict=False)
        )
    )


def test_frozen_workers_collect_no_queue_and_catch_up(pool, tmp_path):
    def compute(dataset, x):
        (tmp_path / f"{os.getpid()}-{x[0]:.0f}").touch()
        return dataset * x[0]

    def stored():
        return len(ray._private.worker.global_worker.core_worker.get_all_reference_counts())

    pids = [status.pid for status in pool.status()]
    with Pool(CODE, DATA, compute, share=pool) as job:
        with frozen(*pids[:2]):
            for round in range(60):
                assert job.run(np.full(20_000, round)).late == (0, 1)
                if round == 20:
                    pinned = stored()
            eventually(lambda: stored() <= pinned + 6)  # Ray releases them in the background.
        with frozen(*pids[2:]):
            result = job.run(np.full(20_000, 99.0))
    np.testing.assert_allclose(result.value[0], 99 * DATA.sum(0), atol=1e-7)
    computed = {path.name.partition("-")[2] for path in tmp_path.glob(f"{pids[0]}-*")}
    assert computed <= {"0", "1", "2", "99"}


def test_too_many_frozen_workers_are_named_at_the_deadline(pool):
    """The round's clock jumps to the deadline once worker 0 has answered, however late that is."""

    def jump(master):
        master._state._round.deadline -= 100
        master._transport.wake()

    with ThreadPoolExecutor() as threads, frozen(*(status.pid for status in pool.status()[1:])):
        round = threads.submit(check, pool, 1.0, timeout=100)
        eventually(lambda: pool.status()[0].state == "answered")
        ray.get(pool._deployment.master.actor.__ray_call__.remote(jump))
        with pytest.raises(linsep.RoundTimeoutError, match=r"workers 1, 2, 3 .*frozen or cut off"):
            round.result(timeout=60)
    check(pool, 4.0)


def test_a_function_that_kills_its_worker_fails_the_round_before_the_deadline(pool):
    def compute(dataset, x):
        return os._exit(1) if x else dataset

    with Pool(plan([1], workers=1), [5], compute, share=pool) as job:
        with pytest.raises(linsep.ComputeError, match="worker 0, the process died"):
            job.run(True, timeout=float("inf"))
        np.testing.assert_allclose(job.run(False).value, [5])


def test_workers_stuck_in_a_round_that_timed_out_are_replaced_for_the_next(pool, tmp_path):
    """Worker 0 is frozen, and worker 1 is in a call that never returns. The others are idle."""
    before = pool.status()
    stuck = [psutil.Process(status.pid) for status in before[:2]]
    with Pool(plan([1] * 4, workers=2), DATA, scaled(), share=pool) as job, frozen(before[0].pid):
        with pytest.raises(linsep.RoundTimeoutError):
            check(job, 1.0, str(tmp_path / "never"), timeout=0.5)
        eventually((tmp_path / "never-reached").exists)  # Until then, a new round would free it.
        with pytest.warns(UserWarning, match="worker 0 was stuck"):
            check(job, 2.0, timeout=90)
        eventually(lambda: not running(stuck))
    assert pool.status()[2:] == before[2:]


def test_the_pool_rebuilds_itself_when_the_master_dies_in_mid_round(pool, tmp_path):
    old = [psutil.Process(status.pid) for status in pool.status()]
    with ThreadPoolExecutor() as threads, pytest.warns(UserWarning, match="master died"):  # noqa: PT031
        round = threads.submit(check, pool, 5.0, str(tmp_path / "gate"))
        eventually(lambda: all(status.state == "working" for status in pool.status()))
        os.kill(master_of(pool), signal.SIGKILL)
        (tmp_path / "gate").touch()
        round.result()
    eventually(lambda: not running(old))


def test_iterate_rebuilds_a_master_that_died_before_it_began(pool):
    os.kill(master_of(pool), signal.SIGKILL)
    with pytest.warns(UserWarning, match="master died"):
        assert pool.iterate((1.0, None), lambda x, value: (x[0] + 1, None), 2) == (3.0, None)


def test_a_frozen_master_is_an_error_by_the_deadline_and_is_replaced(pool, monkeypatch):
    with monkeypatch.context() as patch, frozen(master_of(pool)):
        patch.setattr("linsep.runtime._driver.deployment._GRACE", 0.2)
        with pytest.raises(linsep.RoundTimeoutError, match="master did not answer"):
            check(pool, 1.0, timeout=0.2)
    check(pool, 6.0)


def test_closing_ends_every_process_even_a_frozen_one(host):
    pool = Pool(plan([1, 1], workers=2, responders=1), [1, 2])
    pids = [master_of(pool), *(status.pid for status in pool.status())]
    processes = [psutil.Process(pid) for pid in pids]
    with frozen(pids[1]):
        pool.close()
        assert not running(processes)
    assert host.run().value.tolist() == [[0]]


def test_a_timeout_that_the_callers_signal_handler_raises_leaves_the_master_alone(host):
    def give_up(*_):
        raise TimeoutError("the caller's own")

    def interrupt():
        eventually(lambda: slow.status()[0].state == "working")
        os.kill(os.getpid(), signal.SIGUSR1)

    before, earlier = host.status(), signal.signal(signal.SIGUSR1, give_up)
    try:
        slow = Pool(plan([1], workers=1), [1.0], delay=stalling(0), share=host)
        with slow, ThreadPoolExecutor() as threads:
            threads.submit(interrupt)
            with pytest.raises(TimeoutError, match="the caller's own"):
                slow.run()
    finally:
        signal.signal(signal.SIGUSR1, earlier)
    assert host.status() == before


@pytest.mark.slow
def test_a_call_that_ctrl_c_has_orphaned_swallows_no_later_outcome(host):
    """The interruption falls just after Ray has taken a call, which then waits on the master."""

    def orphan(*arguments):
        callee.actor = actor
        actor.exchange.remote(b"")
        eventually(lambda: ray.get(actor.__ray_call__.remote(lambda it: len(it._calls._waiting))))
        raise KeyboardInterrupt

    with Pool(plan([1], workers=1), [2.0], lambda d, x: d * x, transport="ray") as pool:
        callee = pool._deployment.master._calls._callees[MASTER]
        actor, callee.actor = callee.actor, SimpleNamespace(exchange=SimpleNamespace(remote=orphan))
        with pytest.raises(KeyboardInterrupt):
            pool.run(1.0)
        assert pool.run(21.0, timeout=30).value == [42]


@pytest.mark.slow
def test_closing_a_pool_ends_a_round_that_waits_for_a_frozen_master(host, monkeypatch):
    monkeypatch.setattr("linsep.runtime._driver.deployment._GRACE", 1.0)
    pool = Pool(plan([1], workers=1), [1.0], delay=stalling(0))
    master = _processes.master(pool)
    with ThreadPoolExecutor() as threads:
        round = threads.submit(pool.run, timeout=FOREVER)
        eventually(lambda: pool.status()[0].state == "working")
        master.suspend()
        pool.close()
        with pytest.raises(linsep.RoundError, match="the pool is closed"):
            round.result()
    assert not running([master])


def test_resources_that_a_private_ray_lacks_are_refused(host):
    with pytest.raises(linsep.ClusterError, match=r"4 workers each want 2 lasers.*room for 0"):
        Pool(CODE, DATA, resources={"lasers": 2})


@pytest.mark.slow
def test_a_worker_that_rays_memory_monitor_kills_is_replaced(tmp_path):
    """Ray is told to act once the machine has 2 GB more in use, and one call takes 4 GB.

    Ray picks whom to kill, and may take the master too.
    """
    text = """
        import os, pathlib, time, warnings, numpy, psutil, linsep
        memory = psutil.virtual_memory()
        from ray._private.utils import get_used_memory
        os.environ["RAY_memory_usage_threshold"] = str((get_used_memory() + 2e9) / memory.total)
        once = pathlib.Path("once").absolute()
        def compute(dataset, x):
            if dataset == 1 and not once.exists():
                once.touch()
                held = numpy.ones(500_000_000)
                time.sleep(60)
            return dataset
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            with linsep.Pool(linsep.plan([1, 1], 2), [1, 2], compute) as pool:
                print(round(pool.run(timeout=50).value[0]))
        print(*(warning.message for warning in caught), sep="\\n")
    """
    output, errors = start(tmp_path, text).communicate()
    assert output.splitlines()[:1] == ["3"], errors
    assert "short of memory" in output


@pytest.mark.parametrize(
    "error",
    [
        ray.exceptions.OutOfMemoryError("killed"),
        ray.exceptions.ActorDiedError(),
        ray.exceptions.ActorUnavailableError("gone", None),
        ray.exceptions.NodeDiedError("gone"),
        ray.exceptions.WorkerCrashedError(),
        ray.exceptions.LocalRayletDiedError(),
        ray.exceptions.ActorUnschedulableError("no node"),
    ],
    ids=lambda error: type(error).__name__,
)
def test_every_way_in_which_ray_reports_the_masters_end_counts_as_its_death(error):
    master, call = MasterProcess.__new__(MasterProcess), Future()
    call.set_exception(error)
    master._ended = call
    with pytest.raises(MasterLostError):
        master.require_alive()
