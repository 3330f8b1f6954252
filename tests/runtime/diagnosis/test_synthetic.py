"""`diagnose` on seeded timings, where the truth is known."""

import numpy as np
import pytest
from timings import diagnosed

import linsep
from linsep.runtime._diagnosis.history import History
from linsep.runtime._messages import Timing


def code(workers, spares, each=1, scheme=None):
    scheme = scheme or ("aligned" if spares else "uncoded")
    return linsep.plan([1] * workers * each, workers, workers - spares, scheme=scheme)


SHARING = {
    "two spares": (10, 2),
    "one spare": (16, 1),
    "two workers": (2, 1, 2),
    "repetition": (8, 1, 1, "repetition"),
    "adaptive": (6, 2, 4, "adaptive"),
}
POOLS = {**SHARING, "uncoded": (8, 0)}


def named(found):
    return found.slow_workers, found.heavy_datasets, found.undecided_workers


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 5), marks=pytest.mark.slow)])
@pytest.mark.parametrize("pool", SHARING)
def test_a_slow_worker_and_a_heavy_dataset_are_found_in_50_rounds(pool, seeds):
    planned = code(*POOLS[pool])
    last = planned.datasets - 1
    for seed in seeds:
        found = diagnosed(planned, seed=seed, slow={1: 1.5}, heavy={last: 2})
        assert named(found) == ((1,), (last,), ())
        assert found.workers[1].pattern == "steady"
        assert found.workers[1].slowdown == pytest.approx(1.5, rel=0.15)
        assert found.dataset_weights[last] == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 19), marks=pytest.mark.slow)])
def test_under_one_calm_pool_in_a_hundred_raises_an_alarm(seeds):
    alarms = [
        bool(diagnosed(planned, seed=seed, sigma=(0.02, 0.15, 0.4)[seed % 3]).summary)
        for planned in [code(*pool) for pool in POOLS.values()]
        for seed in seeds
    ]
    assert np.mean(alarms) < 0.01


def test_a_slow_worker_that_holds_the_heavy_dataset():
    assert named(diagnosed(code(8, 2), slow={3: 1.5}, heavy={3: 2})) == ((3,), (3,), ())


def test_slow_neighbours_are_not_taken_for_the_data_that_they_share():
    assert named(diagnosed(code(8, 1), slow={3: 2, 4: 2})) == ((3, 4), (), ())


def test_holders_of_heavy_data_are_not_taken_for_slow():
    found = diagnosed(code(12, 1), heavy=dict.fromkeys(range(4), 3))
    assert named(found) == ((), (0, 1, 2, 3), ())


@pytest.mark.parametrize("pool", ["repetition", "two spares"])
def test_a_quick_worker_makes_no_other_slow(pool):
    assert not diagnosed(code(*POOLS[pool]), slow={2: 0.5}).summary


@pytest.mark.parametrize("cause", [{"slow": {2: 2}}, {"heavy": {2: 2, 8: 2}}])
def test_without_shared_data_it_does_not_guess(cause):
    found = diagnosed(code(6, 0, each=2), **cause)
    assert named(found) == ((), (), (2,))
    assert found.undecided_datasets == (2, 8)
    assert "cannot be told" in found.summary


def test_without_shared_data_a_workers_other_datasets_still_clear_it():
    assert named(diagnosed(code(6, 0, each=2), heavy={4: 2})) == ((), (4,), ())


@pytest.mark.parametrize("spares", [0, 2])
def test_waits_outside_the_function_are_the_workers_steadily_or_in_bursts(spares):
    def delay(round, worker):
        return {1: 0.025, 4: 0.5 * (round % 15 == 5)}.get(worker, 0.0)

    found = diagnosed(code(8, spares), delay=delay)
    assert named(found) == ((1, 4), (), ())
    steady, bursts = found.workers[1], found.workers[4]
    assert (steady.pattern, bursts.pattern) == ("steady", "bursts")
    assert (steady.late_by, bursts.worst) == pytest.approx((0.025, 0.5), rel=0.3)
    assert steady.late_rounds >= 48
    assert "Worker 4 on 10.0.0.1 is held up in bursts, for up to 5" in found.summary
    assert "\n" not in found.summary
    rows = [line.split() for line in str(found).splitlines()[1:9]]
    assert [row[0] for row in rows if row[-1] == "slow"] == ["1", "4"]


def test_stalls_that_hit_all_alike_name_nobody():
    found = diagnosed(code(6, 0), delay=lambda round, worker: 0.5 * (round % 12 == worker))
    assert not found.summary
    assert {row.pattern for row in found.workers} == {"bursts"}
    assert "none clearly more than the others" in str(found)


def test_a_worker_that_is_never_heard_is_named():
    found = diagnosed(code(6, 1), delay=lambda round, worker: 3600.0 * (worker == 2))
    assert named(found) == ((2,), (), ())
    assert found.workers[2].late_rounds == 50
    assert found.workers[2].worst > 1


@pytest.mark.parametrize("scheme", ["auto", "adaptive", "partial"])
def test_a_worker_whose_every_call_is_cut_short_is_steadily_late(scheme):
    emulation = linsep.Emulation("speeds:time=10ms,slowdown=1,4,1,1")
    found = diagnosed(code(4, 1, scheme=scheme), call=None, emulation=emulation, lasting=False)
    assert named(found) == ((1,), (), ())
    assert found.workers[1].pattern == "steady"
    assert found.workers[1].worst < 0.04


@pytest.mark.parametrize("send", [None, "30ms"])
@pytest.mark.parametrize("scheme", ["auto", "adaptive", "partial"])
@pytest.mark.parametrize(("datasets", "responders"), [(1, 3), (2, 3), (2, 4), (3, 2), (3, 3)])
def test_workers_without_data_raise_no_alarm(scheme, datasets, responders, send):
    planned = linsep.plan([1] * datasets, 4, responders, scheme=scheme)
    found = diagnosed(planned, emulation=linsep.Emulation(send=send))
    assert not found.summary


@pytest.mark.parametrize("scheme", ["auto", "adaptive"])
def test_a_slow_link_is_named_though_no_round_waits_for_it(scheme):
    emulation = linsep.Emulation(send="speeds:time=5ms,slowdown=1,20,1,1")
    found = diagnosed(code(4, 1, scheme=scheme), emulation=emulation)
    assert named(found) == ((1,), (), ())
    assert found.workers[1].pattern == "steady"


def turns_of(*timings):
    """The turns of one worker, from (ordered, seconds, replied, behind, calls) for each round."""
    history = History(workers=1, held=2)
    for round, (ordered, seconds, replied, behind, calls) in enumerate(timings):
        history.add([Timing(round, 0, ordered, seconds, replied, behind, 0.0, calls)])
    return [(turn.seconds, turn.at_least) for (turn,) in history.turns()]


def test_carry_over_counts_once_in_the_round_that_caused_it():
    assert turns_of(
        (0, 1, False, 0, ((0, 2.5),)),
        (1, 1, False, 0, ()),
        (2, 1, True, 0.5, ((0, 0.25), (1, 0.25))),
    ) == [(2.5, True), (0, True), (0.5, False)]


def test_silence_counts_whole_in_its_first_round():
    silent = [(start, 1, False, 0, ()) for start in (1, 2, 3)]
    assert turns_of((0, 1, True, 0, ()), *silent) == [(1, False), (3, True), (0, True), (0, True)]


def test_a_later_report_replaces_an_earlier_and_old_rounds_are_dropped():
    history = History(workers=1, held=10**6)
    for round in range(60):
        history.add([Timing(round, 0, round, 1.0, False, 0.0, 0.0, ())])
    history.add(Timing(round, 0, round, 1.0, False, 0.0, 0.0, ((7, 2.0),)) for round in (3, 59))
    rounds = history.turns()
    assert [turn.round for (turn,) in rounds] == list(range(10, 60))
    assert rounds[-1][0].calls == ((7, 2.0),)
    assert len(history.turns(latest=5)) == 5
