import math
import pickle
import re

import numpy as np
import pytest

from linsep import Emulation, InputError, stragglers

MIXED = (
    "stall:every=300ms,duration=70ms + stall:every=1s,duration=200ms,workers=0"
    " + throttle:workers=0,1,share=25% + kill:every=2s"
)


def spans(faults, worker, kind, until):
    found = faults.between(0, until)
    return np.array([(f.start, f.end) for f in found if (f.worker, f.kind) == (worker, kind)])


def test_each_worker_stalls_on_its_own_with_exponential_gaps():
    faults = stragglers("stall:every=3s,duration=1s").faults(2, seed=4)
    first, second = (spans(faults, worker, "stall", 20_000) for worker in (0, 1))
    for own in first, second:
        gaps = own[1:, 0] - own[:-1, 1]
        assert own[:, 1] - own[:, 0] == pytest.approx(1)
        assert (gaps.mean(), gaps.std()) == pytest.approx((3, 3), rel=0.06)
    assert not set(first[:, 0]) & set(second[:, 0])


def test_only_named_workers_are_killed():
    faults = stragglers("kill:every=2s,workers=1").faults(3)
    kills = spans(faults, 1, "kill", 10_000)[:, 0]
    assert len(kills) == pytest.approx(5000, rel=0.05)
    assert [faults[1].next_kill(time) for time in (0, kills[0])] == [kills[0], kills[1]]
    assert faults[0].next_kill(0) == faults[2].next_kill(0) == math.inf


def test_a_schedule_depends_on_the_seed_alone():
    model = stragglers(MIXED)
    early = model.faults(3, seed=1).between(0, 5)
    other = pickle.loads(pickle.dumps((model + "random:count=1,delay=1").faults(5, seed=1)))
    other.between(900, 901)
    assert tuple(fault for fault in other.between(0, 5) if fault.worker < 3) == early
    assert model.faults(3, seed=2).between(0, 5) != early


def test_faults_are_no_delays():
    model = stragglers("5ms") + MIXED
    assert model.draw(3, 3).tolist() == [0.005] * 3
    assert model.faults(3)
    assert not stragglers("5ms + throttle:workers=0,share=1 + kill:every=inf").faults(3)


@pytest.mark.parametrize("worker", [0, 1, 2])
def test_work_and_state_agree_with_counting_small_steps(worker):
    faults, step = stragglers(MIXED).faults(3, seed=7), 1e-5
    times = (np.arange(1_000_000) + 0.5) * step
    running = times % 0.02 < (0.005 if worker < 2 else 1)
    for start, end in spans(faults, worker, "stall", 10):
        running &= (times < start) | (times >= end)
    done = np.cumsum(running) * step
    random = np.random.default_rng(0)
    for first, seconds in zip(
        random.integers(0, 200_000, 100), random.random(100) / 2, strict=True
    ):
        last = round(faults[worker].finish(times[first], seconds) / step)
        assert done[last] - done[first] == pytest.approx(seconds, abs=10 * step)
        assert running[last - 2 : last + 2].any()

    time, walked = 0.0, np.zeros_like(running)
    while time < 10:
        stopped, until = faults[worker].state(time)
        assert until > time
        walked[slice(*times.searchsorted([time, until]))] = not stopped
        time = until
    assert (walked == running).all()


def test_throttles_multiply():
    faults = stragglers("throttle:workers=0,share=0.5 + throttle:workers=0,1,share=0.1").faults(3)
    ends = [faults[worker].finish(0, 10) for worker in range(3)]
    assert ends == pytest.approx([200, 100, 10], rel=1e-3)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("stall:every=1s", "duration needs a value"),
        ("stall:every=0,duration=1", "every must be 1ms or more; got '0'"),
        ("stall:every=1,duration=inf", "duration must be a finite time"),
        ("throttle:share=0.5", "workers needs a value"),
        ("throttle:workers=0,share=0", "share must be from 0.001 to 1"),
        ("throttle:workers=0,share=25", "share must be from 0.001 to 1"),
        ("kill:every=1,workers=4", "workers must be from 0 to 3; got 4"),
    ],
)
def test_bad_faults(spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        stragglers(spec).check(4)


def test_a_fault_is_no_emulated_time():
    with pytest.raises(InputError, match="belong in the delay"):
        Emulation(compute="5ms + stall:every=1,duration=1")
