"""Stalls, throttles and kills, done to a pool's own workers."""

import signal
import warnings

import numpy as np
import psutil
import pytest
from pools import eventually, running, shards
from programs import start

import linsep
from linsep.runtime._injection.clock import wait_as_work

ALWAYS = "stall:every=1ms,duration=1h"
DATA = shards(4)


def stopped(processes):
    return [process.status() == psutil.STATUS_STOPPED for process in processes]


def processes_of(pool):
    return [psutil.Process(status.pid) for status in pool.status()]


def open_pool(delay, responders=3, **options):
    return linsep.Pool(linsep.plan([1] * 4, 4, responders), DATA, delay=delay, **options)


def test_only_the_pool_that_ran_last_stalls_its_workers(host):
    everyone = processes_of(host)
    with (
        open_pool(f"{ALWAYS},workers=1", share=host) as first,
        open_pool(f"{ALWAYS},workers=2", share=host) as second,
    ):
        assert not any(stopped(everyone))
        for pool, victim in (first, 1), (second, 2), (first, 1):
            pool._set_fault_clock(10)
            result = pool.run()
            np.testing.assert_allclose(result.value[0], DATA.sum(axis=0))
            eventually(lambda victim=victim: np.flatnonzero(stopped(everyone)).tolist() == [victim])
            ((worker, kind, begins, ends),) = result.faults
            assert (result.late, worker, kind) == ((victim,), victim, "stall")
            assert (begins, ends) == pytest.approx((-10, 3590), abs=6)
        assert host.run().faults == ()
        assert not any(stopped(everyone))
        first.run()
        first._pause_faults()
        assert not any(stopped(everyone))
        second.run()
        eventually(lambda: any(stopped(everyone)))
    assert not any(stopped(everyone))


def test_emulated_compute_slows_with_a_throttle(host):
    emulation = linsep.Emulation(compute="50ms")
    with open_pool("throttle:workers=0,share=0.2", 4, emulation=emulation, share=host) as pool:
        result = pool.run()
    assert result.attempts[0].replied > 0.05 / 0.2 - 0.02
    assert result.faults == ((0, "throttle", 0, pytest.approx(result.seconds, abs=1e-6)),)


def test_emulated_compute_stands_still_in_a_stall(host):
    model = linsep.stragglers("stall:every=100s,duration=300ms,workers=0")
    begins = model.faults(4).between(0, 1e4)[0].start
    with open_pool(model, 4, emulation=linsep.Emulation(compute="300ms"), share=host) as pool:
        pool._set_fault_clock(begins - 0.2)
        result = pool.run()
    for stall in result.faults:  # On a loaded machine it may have been over before the round.
        assert result.attempts[0].replied > min(stall.end, 0.3) + 0.25


def test_emulated_compute_ends_when_a_long_stall_is_paused():
    time = [5.0]

    def wait(seconds):
        time[0] += seconds
        return True

    faults = linsep.stragglers(ALWAYS).faults(1)[0]
    assert wait_as_work(1.0, faults, 0.0, wait, lambda: time[0])
    assert time[0] == pytest.approx(6.2)


def test_a_system_without_the_signals_is_told_before_anything_starts(monkeypatch):
    monkeypatch.delattr(signal, "SIGSTOP")
    with pytest.raises(linsep.InputError, match=r"^delay 'kill:every=1s' needs [^\n]*$"):
        open_pool("kill:every=1s", address="local")


@pytest.mark.slow
def test_a_killed_worker_is_replaced_and_its_replacement_is_struck_too():
    with open_pool("kill:every=2s,workers=3") as pool, warnings.catch_warnings(record=True):
        kills = set()

        def replaced_twice():
            result = pool.run()
            np.testing.assert_allclose(result.value[0], DATA.sum(axis=0))
            kills.update((fault.worker, fault.kind) for fault in result.faults)
            return kills and pool.status()[3].restarts >= 2

        eventually(replaced_twice)
        assert kills == {(3, "kill")}
        assert [status.restarts for status in pool.status()[:3]] == [0, 0, 0]


@pytest.mark.slow
def test_no_process_stays_stopped_when_the_striker_or_the_driver_is_killed(tmp_path):
    program = f"""
        import linsep
        code = linsep.plan([1, 1], workers=2, responders=1)
        pool = linsep.Pool(code, [[1.0], [2.0]], delay="{ALWAYS},workers=0")
        pool.run()
        print(pool.status()[0].pid, flush=True)
        input()
    """
    with start(tmp_path, program) as driver:
        try:
            worker = psutil.Process(int(driver.stdout.readline()))
            family = psutil.Process(driver.pid).children

            def strikers():
                return [one for one in running(family(True)) if "NodeStriker" in str(one.cmdline())]

            eventually(lambda: all(stopped([worker])))
            (first,) = strikers()
            first.kill()
            eventually(lambda: not any(stopped([worker])))
            eventually(lambda: all(stopped([worker])))
        finally:
            driver.kill()
    eventually(lambda: not running([worker]))
