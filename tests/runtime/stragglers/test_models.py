import math
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from linsep import InputError, stragglers
from linsep.runtime._injection.stragglers.chance import uniform
from linsep.runtime._injection.stragglers.table import MODELS

RANDOM = [
    "random:count=2,delay=1",
    "shifted-exp:shift=1,mean=2",
    "pareto:scale=1,shape=1.5",
    "lognormal:median=1,sigma=1",
    "bursts:enter=0.1,leave=0.2,delay=1",
    "bursts:enter=0.9,leave=0.8,delay=1",
    "crash:probability=0.3,round=12",
]
STEADY = ["constant:delay=1", "fixed:workers=1,delay=2", "speeds:time=1,slowdown=1,3"]


def sample(spec, rounds, workers, seed=0):
    return stragglers(spec)._sample(range(rounds), workers, seed)


def test_every_model_is_under_the_contract():
    tested_elsewhere = {"trace", "stall", "throttle", "kill"}
    assert {spec.split(":")[0] for spec in RANDOM + STEADY} | tested_elsewhere == set(MODELS)


@pytest.mark.parametrize("spec", [*RANDOM, *STEADY, "none", "+".join(RANDOM)])
def test_a_round_is_the_same_however_it_is_reached(spec):
    model = stragglers(spec)
    block = model._sample(range(5, 45), 6, 3)
    copies = [model, pickle.loads(pickle.dumps(model)), stragglers(str(model))]
    for round in np.random.default_rng(0).permutation(40):
        drawn = copies[round % 3].draw(5 + round, 6, 3)
        assert drawn.dtype == np.float64
        np.testing.assert_array_equal(drawn, block[round])
        assert model(5 + round, 4, workers=6, seed=3) == drawn[4]


@pytest.mark.parametrize("spec", RANDOM)
def test_seeds_differ(spec):
    assert not np.array_equal(sample(spec, 50, 6, seed=0), sample(spec, 50, 6, seed=2**70))


@pytest.mark.parametrize("spec", RANDOM[1:] + STEADY)
def test_a_worker_is_unaffected_by_the_size_of_the_pool(spec):
    model = stragglers(spec)
    assert [model(20, worker) for worker in range(6)] == model.draw(20, 9)[:6].tolist()


def test_random_needs_the_size_of_the_pool_to_be_called():
    with pytest.raises(InputError, match="workers must be given"):
        stragglers(RANDOM[0])(0, 0)


def test_the_generator_is_splitmix64_on_a_counter():
    """Replaying a stored run depends on these values never changing."""
    from hashlib import blake2b

    state = int.from_bytes(blake2b(b"name", digest_size=8).digest(), "little")
    z = (state + (7 * 2**24 + 2) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    assert uniform("name", range(7, 8), 3)[0, 2] == ((z ^ z >> 31) >> 11 | 1) / 2**53


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ("shifted-exp:shift=1.6,mean=1250ms", stats.expon(1.6, 1.25)),
        ("pareto:scale=10ms,shape=1.5", stats.pareto(1.5, scale=0.01)),
        ("lognormal:median=2,sigma=0.7", stats.lognorm(0.7, scale=2)),
        ("shifted-exp:mean=2+shifted-exp:mean=2", stats.gamma(2, scale=2)),
    ],
)
def test_distributions_against_scipy(spec, law):
    times = sample(spec, 2000, 20)
    assert stats.kstest(times.ravel(), law.cdf).pvalue > 0.01
    ranks = law.cdf(times)
    for left, right in [(ranks[1:], ranks[:-1]), (ranks[:, 1:], ranks[:, :-1])]:
        assert abs(np.corrcoef(left.ravel(), right.ravel())[0, 1]) < 0.02


def test_an_extreme_tail_is_not_a_crash():
    assert np.isfinite(sample("pareto:scale=1,shape=0.001", 100, 10)).all()


def test_random_picks_every_set_equally_often():
    delays = sample("random:count=2,delay=500ms", 5000, 5)
    assert (np.sort(delays) == [0, 0, 0, 0.5, 0.5]).all()
    sets = Counter(map(bytes, delays))
    assert len(sets) == math.comb(5, 2)
    assert stats.chisquare(list(sets.values())).pvalue > 0.01


@pytest.mark.parametrize("count", [0, 4])
def test_random_with_nobody_or_everybody(count):
    assert stragglers(f"random:count={count},delay=1").draw(0, 4).sum() == count


@pytest.mark.parametrize(("enter", "leave"), [(0.05, 0.2), (0.3, 0.7), (0.8, 0.9), (0.1, 1)])
def test_bursts_follow_their_chain(enter, leave):
    slow = sample(f"bursts:enter={enter},leave={leave},delay=2", 2000, 50) == 2
    before, after = slow[:-1], slow[1:]
    assert after[~before].mean() == pytest.approx(enter, abs=0.01)
    assert 1 - after[before].mean() == pytest.approx(leave, abs=0.01)


def test_long_bursts_start_in_the_steady_state_and_agree_across_rounds():
    model = stragglers("bursts:enter=0.001,leave=0.003,delay=1")
    block = model._sample(range(100), 4000, 0)
    assert block[0].mean() == pytest.approx(0.25, abs=0.025)
    np.testing.assert_array_equal(model.draw(99, 4000), block[99])


def test_speeds_repeat_across_the_workers():
    times = stragglers("speeds:time=500ms,slowdown=1,2,8").draw(9, 5)
    assert times.tolist() == [0.5, 1, 4, 0.5, 1]


def test_crashes_at_random():
    assert np.isinf(sample("crash:probability=10%", 2000, 10)).mean() == pytest.approx(
        0.1, abs=0.01
    )
    assert set(sample("crash:probability=0.5,downtime=3", 10, 10).ravel()) == {0, 3}


def test_a_named_worker_crashes_for_good():
    assert sample("crash:workers=1,round=2", 4, 2).tolist() == [[0, 0]] * 2 + [[0, math.inf]] * 2


def test_adding_a_term_keeps_the_earlier_draws():
    first = stragglers(RANDOM[1])
    expected = first.draw(3, 4) + np.arange(4) + 0.5
    total = stragglers(None) + first + (lambda round, worker: worker) + "500ms"
    assert total.draw(3, 4) == pytest.approx(expected)
    assert str(RANDOM[0] + first) == f"{RANDOM[0]}+{RANDOM[1]}"


def test_a_function_gets_the_round_and_the_worker():
    model = stragglers(lambda round, worker: math.inf if worker == 2 else np.int64(round + worker))
    assert model.draw(10, 3).tolist() == [10, 11, math.inf]


@pytest.mark.parametrize("value", [-1, math.nan, None, "1", [1.0], np.ones(2), 1j])
def test_a_function_must_return_seconds(value):
    with pytest.raises(InputError, match=r"<lambda>\(5, 0\) must return seconds, 0 or more; got"):
        stragglers(lambda round, worker: value).draw(5, 2)


def test_a_function_that_raises_is_named():
    with pytest.raises(InputError, match=r"<lambda>\(0, 1\) raised IndexError"):
        stragglers(lambda round, worker: [0][worker]).draw(0, 2)
