"""`adaptive` and `partial`: their decisions in the simulator, and their values on the pool."""

import math
import os
import time
import warnings
import weakref

import numpy as np
import pytest
from codes import PRIME, integers, modular
from pools import stalling

import linsep
from linsep.benchmarks._adaptive import partial
from linsep.coding._message import Approximate
from linsep.runtime._simulation.timing import Simulator

NARROW = {"length": 6000, "emulation": linsep.Emulation(master_rate="16Mbit/s")}


def planned(datasets, workers, responders, m=1, demands=1, scheme="adaptive", field="real"):
    demand = 1 + integers((demands, datasets), seed=1, below=999)
    return linsep.plan(demand, workers, responders, m, scheme=scheme, field=field)


def simulated(code, rounds, compute=None, length=60, **options):
    options.setdefault("emulation", linsep.Emulation(compute))
    return Simulator(code, length, lasting=True, hop=0.0003, timeout=60, **options).run(
        range(rounds)
    )


def shares(record, workers):
    return [
        sum(len(w.datasets) for w in record.work if w.used and w.worker == n)
        for n in range(workers)
    ]


@pytest.mark.parametrize("group", [1, 4, 20])
def test_a_calm_round_is_the_uncoded_round(group):
    ours, plain = (
        simulated(planned(6 * group, 6, 4, scheme=scheme), 10, "lognormal:median=10ms,sigma=0.01")
        for scheme in ("adaptive", "uncoded")
    )
    for one, other in zip(ours, plain, strict=True):
        assert (one.finish, one.redundant, shares(one, 6)) == ("uncoded", 0, [group] * 6)
        assert (one.seconds, one.bytes_received) == (
            pytest.approx(other.seconds),
            other.bytes_received,
        )


def test_a_slow_worker_gets_a_smaller_share_and_its_work_is_used():
    first, *_, last = simulated(planned(24, 6, 4), 5, "speeds:time=10ms,slowdown=4,1,1,1,1,1")
    assert shares(first, 6)[0] == shares(last, 6)[0] == 1
    assert (last.finish, last.redundant, max(shares(last, 6))) == ("helped", 0, 5)
    assert last.seconds < 0.052  # No split of 24 such datasets takes less than 50 ms.
    assert sorted(k for w in last.work if w.used for k in w.datasets) == list(range(24))
    assert all(w.helping == (w.datasets[0] % 6 != w.worker) for w in last.work)
    assert [attempt.worker for attempt in last.attempts[:6]] == list(range(6))


def test_what_a_worker_finished_before_a_long_call_is_used():
    def call(round, worker, dataset):
        return 5.0 if (round, worker, dataset) == (3, 2, 20) else 0.01

    record = simulated(planned(24, 6, 4), 4, call=call)[-1]
    assert (shares(record, 6)[2], record.redundant) == (3, 1)
    assert record.seconds < 0.07


def test_a_worker_still_stalled_from_an_earlier_round_is_helped_at_once():
    delay = lambda round, worker: 5.0 * ((round, worker) == (3, 1))  # noqa: E731
    records = simulated(planned(6, 6, 5), 8, "20ms", delay=delay)
    assert [record.seconds for record in records[4:]] == pytest.approx([0.0406] * 4)


def test_a_heavy_dataset_is_not_copied_round_after_round():
    call = lambda round, worker, dataset: 0.05 if dataset == 2 else 0.01  # noqa: E731
    records = simulated(planned(6, 6, 4), 30, call=call)
    assert sum(record.redundant for record in records[10:]) == 0


def test_quick_rounds_go_unwatched_until_one_is_overdue():
    delay = lambda round, worker: 5.0 * ((round, worker) == (6, 1))  # noqa: E731
    *_, calm, stalled = simulated(planned(24, 6, 5), 7, "0.01ms", delay=delay)
    assert len(calm.work) == 6  # One report from each worker, with its reply.
    assert (stalled.finish, stalled.late) == ("helped", (1,))
    assert stalled.seconds < 0.01


@pytest.mark.parametrize("scheme", ["adaptive", "partial"])
@pytest.mark.parametrize("sizes", [(12, 6, 4, 1), (3, 6, 4, 2), (50, 4, 2, 2), (1, 3, 1, 1)])
@pytest.mark.parametrize("links", [{}, NARROW])
def test_any_workers_may_be_lost_in_every_round(scheme, sizes, links):
    code = planned(*sizes, scheme=scheme)
    for seconds in "inf", "3600":
        delay = f"random:count={code.workers - code.responders},delay={seconds}"
        options = {"length": 60, "emulation": linsep.Emulation("5ms")} | links
        assert all(Simulator(code, delay=delay, timeout=60, **options).run(range(8)))


@pytest.mark.parametrize("scheme", ["adaptive", "partial"])
def test_a_round_fails_at_once_when_a_dataset_has_no_holder_left(scheme):
    simulator = Simulator(planned(6, 6, 5, scheme=scheme), 1, delay="crash:workers=2,3")
    assert simulator.run(range(2)) == [None, None]
    assert simulator._clock.now < 1


@pytest.mark.parametrize("dead", range(4))
def test_a_narrow_link_carries_the_bound_for_the_workers_that_are_left(dead):
    delay = lambda round, worker: math.inf if worker in (1, 2, 6)[:dead] else 0.0  # noqa: E731
    record = simulated(planned(20, 10, 7, 2, demands=3), 6, delay=delay, **NARROW)[-1]
    assert record.finish == "coded"
    assert record.bytes_received == 48_000 * linsep.costs(20, 10, 10 - dead, 3, 5 - dead).optimal


def test_a_delay_that_hides_in_a_shared_links_queue_gets_no_spare():
    records = simulated(
        planned(20, 10, 7, 2, demands=3), 12, delay="shifted-exp:mean=30ms", **NARROW
    )
    assert {record.bytes_received for record in records[4:]} == {48_000 * 5}


def test_one_slow_uplink_costs_no_more_than_it_does_the_fixed_code():
    send = "speeds:time=5ms,slowdown=1,40,1,1,1,1"
    simulator = Simulator(planned(24, 6, 5), 60, emulation=linsep.Emulation("5ms", send))
    records = simulator.run(range(40))[10:]
    assert [record.seconds for record in records] == pytest.approx([8 * 0.005 + 0.005] * 30)


@pytest.mark.parametrize("scheme", ["adaptive", "partial"])
def test_backups_are_refused(scheme):
    with pytest.raises(linsep.InputError, match="backups needs a fixed code"):
        linsep.Pool(planned(4, 4, 3, scheme=scheme), range(4), backups=linsep.Backups())


def test_it_turns_to_coded_replies_and_back():
    send = lambda round, worker: 0.2 * (15 <= round < 35)  # noqa: E731
    records = simulated(planned(6, 6, 5, 2), 50, emulation=linsep.Emulation("10ms", send))
    assert [records[i].finish for i in (14, 22, 34, 45)] == ["uncoded", "coded", "coded", "uncoded"]


@pytest.mark.parametrize("m", [1, 2, 3])
def test_partial_waits_just_until_every_dataset_is_done_m_times(m):
    expected = partial.covering_times(m, range(2))
    assert partial.simulated_times(m, range(2)) == pytest.approx(expected)
    assert partial.covering_times(m, range(2000)).mean() == pytest.approx(
        partial.REFERENCE[m], rel=0.03
    )


@pytest.mark.parametrize("scheme", ["adaptive", "partial"])
@pytest.mark.parametrize(("count", "length"), [(4, 5), (40, 30_000)])
def test_values_are_exact_with_stalled_workers(scheme, count, length, host):
    code, datasets = (
        planned(count, 4, 2, demands=2, scheme=scheme, field=PRIME),
        integers((count, length), below=99),
    )
    expected = code.demand.astype(np.int64) @ datasets
    with linsep.Pool(code, datasets, lambda d, x: d * x, stalling(1, 2), share=host) as pool:
        for x in range(1, 4):
            result = pool.run(x)
            assert np.array_equal(result.value, expected * x % PRIME)
            assert (result.late, sum(shares(result, 4)) >= count) == ((1, 2), True)


def test_coded_replies_on_the_pool(host):
    code, datasets = planned(8, 4, 3, 2, demands=3, field=PRIME), integers((8, 12))
    with linsep.Pool(code, datasets, emulation=linsep.Emulation(send="150ms"), share=host) as pool:
        results = [pool.run() for _ in range(4)]
    assert all(result.value.tolist() == modular(code.demand, datasets) for result in results)
    assert results[0].finish != "coded"
    assert "coded" in [result.finish for result in results]


def test_replicas_that_differ_keep_it_to_plain_sums(host):
    code, slow = linsep.plan([1] * 4, 4, 4, 4, scheme="adaptive"), linsep.Emulation(send="200ms")

    def differing(dataset, x):
        return np.array([dataset, os.getpid(), 0, 0])

    with (
        linsep.Pool(code, [1.0, 2.0, 3.0, 4.0], differing, emulation=slow, share=host) as pool,
        pytest.warns(linsep.LinsepWarning, match="keeps to plain sums.*different messages"),
    ):
        results = [pool.run() for _ in range(4)]
    assert [result.value[0, 0] for result in results] == [10] * 4
    assert "coded" not in [result.finish for result in results]


def test_entries_that_coding_would_drown_keep_it_to_plain_sums(host):
    code, slow = linsep.plan([1] * 4, 4, 4, 4, scheme="adaptive"), linsep.Emulation(send="200ms")
    datasets = np.random.default_rng(0).uniform(1, 2, (4, 40)) * np.repeat([1e9, 1e-9], 20)
    with (
        linsep.Pool(code, datasets, emulation=slow, share=host) as pool,
        pytest.warns(linsep.LinsepWarning, match="keeps to plain sums.*lose digits"),
    ):
        values = [pool.run().value[0] for _ in range(3)]
    np.testing.assert_allclose(values, [datasets.sum(axis=0)] * 3, rtol=1e-12)


def test_rows_that_would_lose_digits_are_kept_apart(host):
    demand = np.array([[1, 1, 0], [1, 0, 1], [0, 1, -1]]).repeat(2, axis=1)
    code, warned = linsep.plan(demand, 2, 1, scheme="adaptive"), 0
    for huge in range(3):
        datasets = np.where(np.arange(6) // 2 == huge, 1e17, np.arange(6.0))
        with (
            linsep.Pool(code, datasets, share=host) as pool,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            for _ in range(2):
                np.testing.assert_allclose(pool.run().value, demand @ datasets, rtol=1e-12)
        warned += sum("keeps to plain sums" in str(each.message) for each in caught)
    assert warned == 1


@pytest.mark.parametrize("scheme", ["adaptive", "partial"])
def test_a_function_that_fails_everywhere_fails_the_round(scheme, host):
    code = linsep.plan([1] * 8, 4, 3, scheme=scheme)
    with linsep.Pool(code, range(8), lambda d, x: 1 / (d - x), share=host) as pool:
        with pytest.raises(linsep.ComputeError, match="ZeroDivisionError") as caught:
            pool.run(5)
        assert caught.value.dataset == 5
        assert pool.run(-1).value == pytest.approx([sum(1 / d for d in range(1, 9))])


@pytest.mark.parametrize("scheme", ["adaptive", "uncoded", "repetition"])
def test_large_messages_are_added_up_as_they_come(scheme, host):
    def gradient(dataset, x, made=[]):  # noqa: B006
        """Return the dataset, and how many earlier messages this worker still holds."""
        if x == (os.getpid(), dataset):
            time.sleep(1)
        message = np.zeros(40_000, np.float32)
        message[:2] = dataset, sum(reference() is not None for reference in made)
        made.append(weakref.ref(message))
        return Approximate(message)

    weights = np.arange(1.0, 25)
    code = linsep.plan(weights, 2, 1, scheme=scheme)
    with linsep.Pool(code, range(24), gradient, share=host) as pool:
        results = [pool.run(x) for x in (None, None, (pool.status()[0].pid, 8))]
    for result in results:
        assert result.value[0, 0] == pytest.approx(weights @ np.arange(24), rel=1e-5)
        assert result.value[0, 1] <= 3 * weights.sum()  # Holding them all gives 7.5 times.
