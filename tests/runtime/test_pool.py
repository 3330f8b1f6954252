"""Rounds on real Ray, with injected stragglers."""

import math
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
import ray
from pools import FOREVER, eventually, shards, stalling

import linsep
from linsep import Pool, plan

PRIME = 2**31 - 1


def test_every_set_of_stragglers_gives_this_rounds_value(host):
    demand, data = shards(2, (10,), seed=1), shards(10, (3, 5))
    sets = list(combinations(range(10), 2))
    code = plan(demand, workers=10, responders=8, m=2)

    def delay(round, worker):
        return FOREVER * (worker in sets[round])

    with Pool(code, data, lambda d, x: d * x, delay, share=host) as pool:
        for round, late in enumerate(sets):
            result = pool.run(round + 1.0)
            expected = np.tensordot(demand, data * (round + 1), 1)
            np.testing.assert_allclose(result.value, expected, atol=1e-8)
            assert (result.round, result.late) == (round, late)
            assert sorted(result.responders + late) == list(range(10))
    assert [record.round for record in pool.records] == list(range(45))


def test_a_reply_from_an_earlier_round_is_never_used(host, tmp_path):
    """Workers 3 and 0 hold dataset 0. One is stuck in round 0 until round 1 is under way."""

    def compute(dataset, x):
        import os
        import time

        if x == 1 and os.getpid() == stuck:
            (tmp_path / "stuck").touch()
            while not (tmp_path / "go").exists():
                time.sleep(0.01)
        while x == 1 and not (tmp_path / "stuck").exists():
            time.sleep(0.01)
        if x == 2:
            (tmp_path / "go").touch()
        return dataset * x

    def delay(round, worker):
        return FOREVER * (round == 1 and worker == 1)

    stuck, data = host.status()[0].pid, shards(4)
    with Pool(plan([1] * 4, workers=4, responders=3), data, compute, delay, share=host) as pool:
        assert pool.run(1).late == (0,)
        second = pool.run(2)
    assert 0 in second.responders
    np.testing.assert_allclose(second.value[0], 2 * data.sum(0))


@pytest.mark.parametrize(
    ("scheme", "settings"),
    [
        ("aligned", {"responders": 5, "m": 2}),
        ("paper", {"responders": 5, "m": 2}),
        ("intersection", {"responders": 5}),
        ("rowwise", {"responders": 5, "m": 2}),
        ("repetition", {"responders": 5}),
        ("uncoded", {}),
    ],
)
def test_every_scheme_is_exact_in_the_prime_field(host, scheme, settings):
    rng = np.random.default_rng(3)
    demand, data = rng.integers(PRIME, size=(2, 6)), rng.integers(-PRIME, PRIME, size=(6, 12))
    code = plan(demand, workers=6, field=PRIME, scheme=scheme, **settings)
    with Pool(code, data, delay=stalling(2) if settings else None, share=host) as pool:
        result = pool.run()
    assert code.scheme == scheme
    assert result.value.tolist() == (demand.astype(object) @ data.astype(object) % PRIME).tolist()
    if scheme != "repetition":
        assert result.bytes_received == code.cost * 12 * 4


def test_single_numbers_in_a_field_of_python_integers(host):
    code = plan([1, 1, 1], workers=3, responders=2, field=2**127 - 1)
    with Pool(code, [2**100, -1, 5], share=host) as pool:
        assert pool.run().value.tolist() == [2**100 + 4]


def test_fixed_point_has_the_same_bits_whoever_straggles(host):
    data = np.clip(shards(5), -4, 4)
    code = plan([1] * 5, workers=5, responders=4, m=2, field=linsep.FixedPoint(bound=4))
    with Pool(code, data, lambda d, x: d * x, lambda r, w: FOREVER * (r == w), share=host) as pool:
        values = [pool.run(1.0).value for _ in range(5)]
        with pytest.raises(linsep.ComputeError, match="bound"):
            pool.run(100.0)
    assert len({value.tobytes() for value in values}) == 1
    np.testing.assert_allclose(values[0][0], data.sum(0), atol=1e-5)


def test_galois_arrays_go_in_and_come_out(host):
    import galois

    field = galois.GF(2**8)
    demand, data = field.Random((1, 2), low=1, seed=1), field.Random((2, 9), seed=2)
    with Pool(plan(demand, workers=2, responders=1, field=field), data, share=host) as pool:
        value = pool.run().value
    assert type(value) is field
    assert np.array_equal(value, demand @ data)


@pytest.mark.parametrize(("datasets", "workers"), [(7, 4), (2, 6), (1, 1)])
@pytest.mark.parametrize("scheme", ["auto", "uncoded"])
def test_any_number_of_datasets(host, datasets, workers, scheme):
    data = shards(datasets)
    responders = workers if scheme == "uncoded" else max(workers - 1, 1)
    code = plan([1] * datasets, workers=workers, responders=responders, scheme=scheme)
    with Pool(code, data, share=host) as pool:
        np.testing.assert_allclose(pool.run().value[0], data.sum(0))


def test_large_values_and_one_function_for_each_dataset(host):
    data, x = shards(3, (400, 300))[:, ::2], shards(1, (200, 300), seed=4)[0]
    functions = [lambda d, x: d + x, lambda d, x: d * x, lambda d, x: (d - x).astype(np.float32)]
    with Pool(plan([1, 2, 3], workers=3, responders=2), data, functions, share=host) as pool:
        for _ in range(5):
            value = pool.run(x).value
    expected = sum((k + 1) * functions[k](data[k], x).astype(float) for k in range(3))
    np.testing.assert_allclose(value[0], expected, atol=1e-9)
    assert value.flags.writeable


def test_workers_hold_only_their_own_datasets(host, tmp_path):
    def load(k):
        import os

        (tmp_path / f"{os.getpid()}-{k}").touch()
        return k

    code = plan([1] * 6, workers=6, responders=5)
    with Pool(code, [linsep.Loader(load, k) for k in range(6)], share=host) as pool:
        np.testing.assert_allclose(pool.run().value, [15])
        held = {f"{s.pid}-{k}" for s in pool.status() for k in code.assignment[s.worker]}
    assert {path.name for path in tmp_path.iterdir()} == held


def test_paths_load_on_the_workers_and_a_missing_one_is_named(host, tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n")
    np.save(tmp_path / "b.npy", [10, 20])
    code, paths = plan([1, 1], workers=2), [tmp_path / "a.csv", tmp_path / "b.npy"]
    with Pool(code, list(map(linsep.Loader, paths)), share=host) as pool:
        np.testing.assert_allclose(pool.run().value, [[11, 22]])
    with pytest.raises(linsep.ComputeError, match=r"(?s)dataset 1.*gone\.npy"):
        Pool(code, [linsep.Loader(paths[0]), linsep.Loader(tmp_path / "gone.npy")], share=host)


def test_the_record_keeps_injected_and_measured_time_apart(host):
    emulation = linsep.Emulation(compute=0.01, send=0.04, worker_rate=8000, master_rate=4000)
    code = plan([1] * 4, workers=4, responders=3, m=2)
    spec = "fixed:workers=1,delay=3600 + constant:delay=0.02"
    with Pool(code, shards(4, (20,)), delay=spec, emulation=emulation, share=host) as pool:
        result = pool.run()
    used, late = result.attempts[0], result.attempts[1]
    assert (used.state, used.bytes, used.datasets, result.bytes_received) == ("used", 80, 3, 240)
    assert (used.injected_delay, used.injected_compute) == pytest.approx((0.02, 0.03))
    assert used.injected_send == late.injected_send == pytest.approx(0.02 + 0.01)
    assert (late.state, late.replied, late.bytes, late.computing) == ("late", None, 0, 0)
    assert min(used.computing, used.encoding, result.decoding) > 0
    # Waits are real, so they bound the times from below, however busy the machine is.
    assert 0.08 <= used.replied <= result.waiting <= result.seconds
    assert result.waiting >= 0.05 + 3 * 0.02
    assert pickle.loads(pickle.dumps(result)).attempts == result.attempts


def test_a_backup_copy_stands_in_for_a_late_worker(host):
    data, code = shards(4), plan([1] * 4, workers=4, scheme="uncoded")
    backups = linsep.Backups(copies=1)
    with Pool(code, data, delay=stalling(2), backups=backups, share=host) as pool:
        result = pool.run()
    np.testing.assert_allclose(result.value[0], data.sum(0))
    assert (result.attempts[4].worker, result.attempts[4].task, result.late) == (1, 2, (2,))


def test_injected_crashes_are_stragglers_until_there_are_too_many(host):
    def crash(round, worker):
        return math.inf if worker <= round else 0

    with Pool(plan([1] * 3, workers=3, responders=2), [1, 2, 3], delay=crash, share=host) as pool:
        assert pool.run().attempts[0].state == "dead"
        with pytest.raises(linsep.RoundError, match="without workers 0, 1, where a crash"):
            pool.run()


def test_a_set_that_does_not_decode_well_takes_one_more_reply(host):
    class Choosy:
        """A real code that refuses its first chance."""

        def __init__(self, code):
            self.code = code

        def __getattr__(self, name):
            return getattr(object.__getattribute__(self, "code"), name)

        def solve(self, replies):
            if len(replies) < 3:
                raise linsep.DecodeError("not within the tolerance")
            return self.code.solve(replies)

    with Pool(Choosy(plan([1] * 3, workers=3, responders=2)), [1, 2, 4], share=host) as pool:
        result = pool.run()
    np.testing.assert_allclose(result.value, [7])
    assert result.late == ()


def test_a_timeout_names_who_is_missing_and_the_pool_goes_on(host):
    def delay(round, worker):
        return FOREVER * (round == 0 and worker < 2)

    with Pool(plan([1] * 3, workers=3, responders=2), [1, 2, 3], delay=delay, share=host) as pool:
        with pytest.raises(linsep.RoundTimeoutError, match="workers 0, 1 is in an injected wait"):
            pool.run(timeout=0.3)
        np.testing.assert_allclose(pool.run().value, [6])


def test_iterate_is_the_loop_of_runs(host):
    data, code = shards(5), plan([1] * 5, workers=5, responders=4)

    def compute(dataset, x):
        return x - dataset + linsep.rng().normal()

    def update(x, value):
        x -= 0.01 * value[0]
        return x

    expected = np.zeros(7)
    for round in range(80):
        noise = sum(np.random.default_rng([9, round, k]).normal() for k in range(5))
        expected -= 0.01 * (5 * expected - data.sum(0) + noise)
    seen, start = [], np.zeros(7)
    with Pool(code, data, compute, "random:count=1,delay=3600", seed=9, share=host) as pool:
        np.testing.assert_allclose(pool.iterate(start, update, 80, on_round=seen.append), expected)
        with pytest.raises(linsep.RoundError, match="update raised ZeroDivisionError"):
            pool.iterate(start, lambda x, value: 1 / 0, 5)
        assert pool.run(start).round == 81
        with pytest.raises(linsep.InputError, match="on_round must not run rounds"):
            pool.iterate(start, update, 200, on_round=lambda record: pool.run(start))
        pool.run(start)
    assert [record.round for record in seen] == list(range(80))
    assert not start.any()


def test_two_threads_and_two_pools_each_get_their_own_values(host):
    code = plan([1] * 4, workers=4, responders=3)
    with (
        Pool(code, [1, 2, 3, 4], lambda d, x: d * x, share=host) as shared,
        Pool(plan([1, 1], workers=2, responders=1), [5, 6], lambda d, x: d * x) as apart,
        ThreadPoolExecutor(4) as threads,
    ):
        calls = [(pool, x) for x in range(1, 21) for pool in (shared, apart)]
        results = list(threads.map(lambda call: call[0].run(call[1]), calls))
    expected = [x * (10 if pool is shared else 11) for pool, x in calls]
    np.testing.assert_allclose([result.value[0] for result in results], expected)
    assert sorted(result.round for result in results[::2]) == list(range(20))


def test_status_shows_a_round_and_closing_from_another_thread_ends_it(host):
    pool = Pool(plan([1, 1], workers=2), [1, 2], delay=stalling(1), share=host)

    def watch():
        eventually(lambda: [s.state for s in pool.status()] == ["answered", "working"])
        pool.close()

    watcher = threading.Thread(target=watch)
    watcher.start()
    with pytest.raises(linsep.RoundError, match="interrupted"):
        pool.run()
    watcher.join()
    with pytest.raises(linsep.RoundError, match="closed"):
        pool.run()
    assert host.run().value.tolist() == [[0]]


def test_a_call_that_a_close_overtakes_leaves_the_shared_master_alone(host):
    before = [status.pid for status in host.status()]
    with Pool(plan([1, 1], workers=2), [1, 2], share=host) as pool:
        pool._deployment.call(
            pool._job, "remove_job", timeout=90
        )  # As another thread's close does.
        for call in pool.run, pool.status, lambda: pool.iterate(0, max, 1):
            with pytest.raises(linsep.RoundError, match="the pool is closed"):
                call()
    assert [status.pid for status in host.status()] == before


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"datasets": [1, 2]}, "datasets must be 3"),
        ({"datasets": "abc"}, "datasets must be a list"),
        ({"datasets": frozenset({1, 2, 3})}, "datasets must be a list"),
        ({"datasets": [1, threading.Lock(), 3]}, "dataset 1 must be picklable"),
        ({"compute": [abs]}, "compute must be one function, or 3"),
        ({"compute": "f"}, "compute must be a function"),
        ({"delay": "fixed:workers=3,delay=1"}, "3"),
        ({"timeout": 0}, "timeout"),
        ({"seed": -1}, "seed"),
        ({"resources": {"GPU": 1.5}}, "whole units"),
        ({"resources": {"gpu": -1}}, "gpu"),
        ({"address": 6379}, "address"),
        ({"code": None}, "linsep.plan"),
        ({"transport": "tcp"}, "transport must be one of"),
        ({"lasting": "yes"}, "lasting must be True or False"),
    ],
)
def test_bad_arguments_are_refused_before_ray(monkeypatch, arguments, named):
    monkeypatch.setattr("linsep.runtime._driver.deployment.Deployment", None)
    with pytest.raises(linsep.InputError, match=named):
        Pool(**{"code": plan([1] * 3, workers=3), "datasets": [1, 2, 3], **arguments})


def test_a_late_worker_is_told_that_the_round_is_over(host, tmp_path):
    """Worker 0 is held in its first call until the round has ended, and no other round follows."""

    def compute(k, x):
        import os
        import time

        if os.getpid() == late:
            (tmp_path / f"call-{k}").touch()
        while not any(tmp_path.glob("go" if os.getpid() == late else "call-*")):
            time.sleep(0.01)
        return k

    late, code = host.status()[0].pid, plan([1] * 10, workers=2, responders=1)
    with Pool(code, range(10), compute, share=host) as pool:
        assert pool.run().late == (0,)
        eventually(lambda: worker_has_heard(host, 0))
        (tmp_path / "go").touch()
        eventually(lambda: not ask_master(host, lambda master: master._state._progress[0].owed))
    assert len(list(tmp_path.glob("call-*"))) == 1


def ask_master(pool, question):
    return ray.get(pool._deployment.master.actor.__ray_call__.remote(question))


def worker_has_heard(pool, worker):
    def ask(master):
        actor = master._processes._actors[worker]
        return ray.get(actor.__ray_call__.remote(lambda worker: worker._loops._state._work.over))

    return ask_master(pool, ask)


def test_rounds_on_rays_calls_alone(host):
    data, code = shards(3, (30_000,)), plan([1, 2, 3], workers=3, responders=2)
    with Pool(code, data, lambda d, x: d[: len(x)] * x, stalling(1), transport="ray") as pool:
        for length in (5, 30_000) * 4:
            x = shards(1, (length,), seed=length)[0]
            np.testing.assert_allclose(pool.run(x).value[0], [1, 2, 3] @ data[:, :length] * x)
        assert pool._deployment.master.contact(math.inf).credentials is None
        with pytest.raises(linsep.InputError, match="transport must be"):
            Pool(code, data, transport="sockets", share=pool)


def test_a_pool_that_insists_on_sockets_refuses_shared_workers_that_have_none(host, monkeypatch):
    monkeypatch.setattr(host._deployment.master, "problem", "the driver cannot reach the master")
    with pytest.raises(linsep.ClusterError, match="transport is 'sockets', but the driver cannot"):
        Pool(plan([1], workers=1), [1], transport="sockets", share=host)


def test_closing_many_shared_pools_in_a_long_round_leaves_the_master_alone(host):
    before, code = host.status(), plan([1, 1], workers=2)
    others = [Pool(code, [1, 2], share=host) for _ in range(12)]
    with Pool(code, [1, 2], delay=stalling(1), share=host) as pool, ThreadPoolExecutor() as threads:
        round = threads.submit(pool.run)
        eventually(lambda: pool.status()[0].state == "answered")
        for other in others:
            other.close()
        assert [status.state for status in pool.status()] == ["answered", "working"]
        pool.close()
        with pytest.raises(linsep.RoundError, match="interrupted"):
            round.result()
    assert host.status() == before


@pytest.mark.parametrize("failing", ["compute", "update", "on_round"])
def test_after_an_error_in_iterate_the_last_good_x_can_be_had(host, failing):
    def fail(where, now):
        if where == failing and now:
            raise ValueError("enough")

    def compute(dataset, x):
        fail("compute", x[0] == 9)
        return dataset

    def update(x, value):
        x += value[0]
        fail("update", x[0] == 12)
        return x

    def on_round(record):
        fail("on_round", record.round == 2)

    with Pool(plan([1, 1], workers=2, scheme="uncoded"), [1, 2], compute, share=host) as pool:
        with pytest.raises((linsep.RoundError, ValueError), match="enough"):
            pool.iterate(np.zeros(2), update, 10, on_round=on_round)
        assert pool.last_x.tolist() == [9, 9]


@pytest.mark.parametrize("straggler", range(3))
@pytest.mark.parametrize("kept", ["a total", "a count", "the last dataset"])
def test_a_function_that_keeps_state_is_caught_whoever_straggles(host, straggler, kept):
    state = {"a total": 0.0, "a count": 0.0, "the last dataset": 0.0}

    def compute(dataset, x):
        message = dataset + state[kept]
        state["a total"] += dataset
        state["a count"] += 1
        state["the last dataset"] = dataset
        return message

    code = plan([1] * 3, workers=3, responders=2)
    with (
        Pool(code, [1.0] * 3, compute, stalling(straggler), share=host) as pool,
        pytest.raises(linsep.ReplicaError),
    ):
        pool.run()


def test_a_lasting_delay_holds_its_worker_into_the_next_round(host):
    code = plan([1] * 3, workers=3, responders=2)

    def delay(round, worker):
        return {(0, 0): 1.0, (0, 1): 0.2, (1, 1): math.inf}.get((round, worker), 0.0)

    with Pool(code, [1, 2, 3], delay=delay, lasting=True, share=host) as pool:
        first, second = pool.run(), pool.run()
    np.testing.assert_allclose([first.value, second.value], 6)
    # Waits are real, so they bound the time from below, however busy the machine is.
    assert first.seconds + second.seconds >= 0.95
