"""The array arithmetic for fixed codes, against the event-driven simulator."""

import numpy as np
import pytest

from linsep import Code, Emulation, plan
from linsep.benchmarks._baselines import contender
from linsep.benchmarks._simulator import Simulator
from linsep.benchmarks._waiting import Load, Teams, draw_pace, play, threshold_times
from linsep.coding._fields import resolve_field
from linsep.runtime._simulation import timing

FIELD = 2**31 - 1


def case(seed):
    rng = np.random.default_rng(seed)
    scheme = ("aligned", "repetition", "uncoded", "rowwise")[seed % 4]
    team, m = rng.integers(2, 4), rng.integers(1, 3)
    workers = int(team * rng.integers(1, 4))
    demand = rng.integers(1, FIELD, (rng.integers(1, 3), workers + rng.integers(0, 9)))
    code = plan(demand, workers, workers - team + m, m, field=FIELD, scheme=scheme)
    length = (120, 120_000)[seed // 4 % 2]
    own = rng.choice([None, "shifted-exp:mean=0.3"])
    shared = rng.choice([None, 8 * length, 40 * length])
    settings = {
        "delay": "pareto:scale=0.1,shape=1.1+crash:probability=0.02",
        "emulation": Emulation("lognormal:median=0.1,sigma=1", own, None, shared),
        "seed": seed,
        "lasting": seed >= 16,
        "overhead": 0.07 * (seed % 3),
    }
    return code, length, settings


@pytest.mark.parametrize("seed", range(48))
def test_the_shortcut_gives_the_records_of_the_event_driven_simulator(seed):
    assert_same_records(*case(seed))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 8, 16, 17, 18, 19, 24])
def test_an_own_code_with_unequal_loads_ends_with_the_first_replies_that_decode(seed):
    built, length, settings = case(seed)
    matrices = [built.encoding_matrix(n) for n in range(built.workers)]
    everything = np.eye(matrices[0].shape[1], dtype=int)
    code = Code.from_matrices(
        built.demand, [*matrices, everything], built.responders + 1, field=FIELD
    )
    assert Simulator(code, length, **settings)._teams
    assert_same_records(code, length, settings)


def assert_same_records(code, length, settings):
    quick = Simulator(code, length, **settings).records(range(5, 45))
    slow = timing.Simulator(code, length, **settings).run(range(5, 45))
    assert [record is None for record in quick] == [record is None for record in slow]
    for ours, theirs in zip(filter(None, quick), filter(None, slow), strict=True):
        assert (ours.round, ours.late) == (theirs.round, theirs.late)
        assert (ours.seconds, ours.bytes_received) == pytest.approx(
            (theirs.seconds, theirs.bytes_received)
        )
        assert set(ours.responders) <= set(theirs.responders)
        for mine, other in zip(ours.attempts, theirs.attempts, strict=True):
            if mine.state != "dead":
                carried = [dict(each.carried).get(mine.worker, 0) for each in (ours, theirs)]
                assert carried[0] == pytest.approx(carried[1], abs=1e-9)
            assert mine._replace(state=other.state) == pytest.approx(other, abs=1e-9)


def test_most_of_those_cases_take_the_shortcut():
    cases = map(case, range(48))
    assert sum(Simulator(*each[:2], **each[2])._teams is not None for each in cases) > 40


def test_ignoring_takes_the_shortcut_too():
    code, _ = contender("ignore", np.ones((1, 5)), 5, 3, 1, field=resolve_field("real"))
    settings = {"delay": "pareto:scale=1,shape=1", "emulation": Emulation(0.3), "lasting": True}
    quick = Simulator(code, 1, **settings)
    slow = [record.seconds for record in timing.Simulator(code, 1, **settings).run(range(30))]
    assert quick._teams
    assert quick.times(range(30)) == pytest.approx(slow)


def test_a_timeout_fails_the_round_as_it_does_event_by_event():
    code = plan([1, 1], 2, scheme="uncoded")
    simulator = Simulator(code, 1, delay=lambda round, _: [3, 0][round], timeout=2, lasting=True)
    assert simulator.times(range(2)).tolist() == [np.inf, 1]


@pytest.mark.parametrize("seed", range(12))
def test_the_quick_form_for_one_team_gives_the_same_times(seed):
    rng = np.random.default_rng(seed)
    workers = int(rng.integers(1, 12))
    needed = int(rng.integers(1, workers + 1))
    load = Load(rng.integers(1, 5, workers), rng.uniform(-0.5, 3, workers).clip(0))
    send = "shifted-exp:shift=0.5,mean=1"
    if seed % 3 == 0:
        load, send = load._replace(messages=np.full(workers, 0.7)), None
    emulation = Emulation("lognormal:median=1,sigma=1", send)
    pace = draw_pace(range(30), workers, "crash:probability=0.05", emulation, 1, seed)
    shared = [0, 3, 0.5, 0.1][seed % 4]
    np.testing.assert_allclose(
        threshold_times(pace, load, needed, shared),
        play(pace, load, Teams(workers, needed), shared).seconds,
        rtol=1e-12,
    )
