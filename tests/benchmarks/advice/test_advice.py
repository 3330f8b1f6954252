import math
from collections import Counter

import numpy as np
import pytest
from scipy import special, stats

from linsep import Emulation, plan, stragglers
from linsep.benchmarks import _advice
from linsep.benchmarks._advice.recordings import Recording
from linsep.benchmarks._advice.scenario import Scenario
from linsep.benchmarks._waiting import Pace
from linsep.runtime._simulation.timing import Simulator


def advise(*arguments, schemes=("aligned",), **keywords):
    return _advice.advise(*arguments, schemes=schemes, **keywords)


def job(
    workers, delay=None, *, datasets=None, demands=1, size=None, recording=None, lasting=False,
    **emulation,
):  # fmt: skip
    models = stragglers(delay), Emulation(**emulation)
    return Scenario(workers, datasets or workers, demands, size, *models, recording, lasting)


def by_pair(advice):
    return {choice[:2]: choice for choice in advice.choices}


def compute_times(seconds):
    seconds = np.array(seconds, dtype=float)
    return Recording(Pace(0 * seconds, seconds, 0 * seconds), notes=())


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize(
    ("workers", "datasets", "demands"), [(4, 4, 1), (4, 8, 3), (5, 7, 2), (4, 9, 9), (6, 3, 2)]
)
def test_each_choice_takes_what_its_planned_code_takes(workers, datasets, demands, lasting):
    length, field = 2520, 2**31 - 1  # every number of sub-messages divides the length
    asked = job(
        workers,
        "pareto:scale=0.3,shape=3",
        datasets=datasets,
        demands=demands,
        size=4 * length,
        lasting=lasting,
        compute="lognormal:median=0.2,sigma=0.5",
        send="shifted-exp:mean=0.5",
        worker_rate=20_000,
        master_rate=15_000,
    )
    demand = np.random.default_rng(0).integers(1, field, (demands, datasets))
    choices = advise(asked, rounds=10, seed=3, schemes=("aligned", "repetition", "backup")).choices
    schemes = Counter(choice.scheme for choice in choices)
    assert schemes["uncoded"] + schemes["aligned"] == workers * (workers + 1) // 2
    assert schemes["repetition"] == sum(t for t in range(2, workers + 1) if workers % t == 0)
    assert schemes["backup"] >= 2
    for choice in choices:
        scheme = "uncoded" if choice.backups else choice.scheme
        code = plan(demand, workers, choice.responders, choice.m, field=field, scheme=scheme)
        settings = {"delay": asked.delay, "emulation": asked.emulation, "backups": choice.backups}
        records = Simulator(code, length, seed=3, lasting=lasting, **settings).run(range(10))
        times = [record.seconds for record in records]
        assert choice.cost == code.cost
        assert choice.backups or choice.held == max(map(len, code.assignment))
        assert (choice.mean, choice.p99) == pytest.approx((np.mean(times), max(times)))


def test_lasting_delays_take_most_of_a_codes_gain():
    # With 2 of 10 workers held up in each round, two spares are soon used up.
    textbook, lasting = (
        by_pair(advise(job(10, "random:count=2,delay=0.5", compute=0.004, lasting=each), 500))
        for each in (False, True)
    )
    assert textbook[10, 1].mean == pytest.approx(lasting[10, 1].mean) == pytest.approx(0.504)
    assert textbook[8, 1].mean == pytest.approx(0.012)
    assert 0.2 < lasting[8, 1].mean < 0.4


def test_under_a_throttle_every_scheme_is_played_on_the_same_rounds():
    asked = job(4, "throttle:workers=0,share=0.1", compute=1, lasting=True)
    choices = advise(asked, 5, schemes=_advice.SCHEMES).choices
    assert {choice.scheme for choice in choices} == set(_advice.SCHEMES)
    assert {choice.rounds for choice in choices} == {5}
    means = {choice.scheme: choice.mean for choice in reversed(choices)}
    assert [means[s] for s in ("uncoded", "aligned", "repetition", "backup")] == pytest.approx(
        [10, 2, 2, 2], rel=0.01
    )


def test_mean_p99_and_error_of_exponential_delays():
    rounds = 40_000
    for choice in advise(job(5, "shifted-exp:mean=2"), rounds).choices:
        gaps = 2 / np.arange(5, 5 - choice.responders, -1)  # between one reply and the next
        error = math.sqrt((gaps**2).sum() / rounds)
        p99 = stats.expon(scale=2).ppf(
            stats.beta(choice.responders, 6 - choice.responders).ppf(0.99)
        )
        assert choice.mean == pytest.approx(gaps.sum(), abs=4 * error)
        assert choice.error == pytest.approx(error, rel=0.5)
        assert choice.p99 == pytest.approx(p99, rel=0.04)


def test_ties_go_to_the_least_redundant_choice():
    assert advise(job(6, 0.1), 10).choices[0][:3] == (6, 1, False)
    assert advise(job(6, "random:count=2,delay=1"), 200).choices[0][:2] == (4, 1)


def test_of_equal_choices_the_one_that_spares_more_workers_wins():
    # From (3, 2) to (10, 9), a worker holds 18 datasets and the master gets three messages.
    asked = job(10, datasets=20, demands=3, size=1000, master_rate=1000, compute=1e-6)
    assert advise(asked, 2).choices[0][:2] == (3, 2)


def test_a_choice_that_often_fails_ranks_after_slower_ones():
    advice = advise(job(8, "crash:probability=0.05", compute=1), 20_000)
    for choice in advice.choices:
        expected = stats.binom.sf(8 - choice.responders, 8, 0.05)
        assert choice.failed == pytest.approx(expected, rel=0.15, abs=0.0005)
    assert advice.choices[0][:2] == (5, 1)
    assert (advice.uncoded.mean, advice.uncoded.p99) == (1, math.inf)


def test_a_mean_that_does_not_exist_is_not_estimated():
    choices = by_pair(advise(job(6, "pareto:scale=1,shape=0.5"), 20_000))
    assert [math.isinf(choices[r, 1].mean) for r in range(1, 7)] == [False] * 4 + [True] * 2
    assert choices[2, 1].mean == pytest.approx(special.beta(2, 3) / special.beta(2, 5), rel=0.05)


@pytest.mark.parametrize(
    "asked",
    [
        job(30, compute="shifted-exp:shift=1.6,mean=1.25", send="shifted-exp:shift=6,mean=10"),
        job(30, "pareto:scale=1,shape=1.2", datasets=90, demands=20, compute=0.05, send=3),
        job(30, "random:count=2,delay=10+random:count=13,delay=3.5", compute=0.1, send=2),
        job(30, "crash:probability=0.1", compute=0.1, send=5),
        job(30, "lognormal:median=1,sigma=1", size=10**6, compute=0.1, master_rate=5e6),
    ],
)
def test_the_search_finds_what_trying_everything_finds(asked, monkeypatch):
    everything = advise(asked, 100)
    monkeypatch.setattr(_advice, "MOST_WORKERS_UNSEARCHED", 0)
    searched = advise(asked, 100)
    assert len(searched.choices) < len(everything.choices) / 5
    assert searched.choices[0] == everything.choices[0]


def test_the_search_finds_the_one_best_of_fifty_million():
    # Sparing exactly the 737 slow workers, 0.001 × (737 + m) + 2.5 / m is least at m = 50.
    advice = advise(job(10_000, "random:count=737,delay=10", compute=0.001, send=2.5), 10)
    assert advice.choices[0][:2] == (10_000 - 737, 50)
    assert advice.choices[0].mean == pytest.approx(0.837)
    assert advice.uncoded.mean == pytest.approx(12.501)


def test_a_recorded_share_is_spread_over_the_datasets():
    recording = compute_times([[1, 1, 9], [2, 8, 2]])
    for datasets in 3, 30:
        choices = by_pair(advise(job(3, datasets=datasets, recording=recording)))
        assert [choices[r, 1].mean for r in (3, 2, 1)] == pytest.approx([8.5, 3, 4.5])


def test_replaying_a_recording_again_does_not_shrink_the_error():
    seconds = np.random.default_rng(0).exponential(size=(20, 1))
    for rounds in 20, 2000:
        (choice,) = advise(job(1, recording=compute_times(seconds)), rounds).choices
        assert choice.error == pytest.approx(stats.sem(seconds[:, 0]))


def test_other_numbers_of_workers_are_drawn_from_the_recorded_ones():
    advice = advise(job(5, recording=compute_times([[1, 1, 1, 3]])), 20_000)
    assert advice.uncoded.mean == pytest.approx(3 - 2 * 0.75**5, rel=0.01)


@pytest.mark.parametrize(
    ("asked", "note"),
    [
        (job(4, compute=1, send=2.1), "The gain is slight"),
        (job(4, "random:count=1,delay=1"), "redundant work counted as free"),
        (job(4, compute=1), "a higher m cannot pay"),
        (job(4, "pareto:scale=1,shape=1.5"), "no finite variance"),
        (job(6, send=1, compute=1e-3), "must store 6 of the 6 datasets, against 1 uncoded"),
        (job(4, "random:count=1,delay=9", compute=1), "Real ones last: add --lasting"),
        (job(4, "stall:every=5,duration=1ms", compute=1), "Few stalls or kills"),
        (job(8, "shifted-exp:mean=1", compute=0.1), "put the gain only between about"),
        (job(600, compute=0.1, send=10), "cannot build a code of this size"),
        (job(20, datasets=2000, demands=701, compute=1e-5, send=1), "a costlier code"),
    ],
)
def test_notes(asked, note):
    assert note in " ".join(advise(asked, 20).notes)


def test_a_clear_result_needs_no_notes():
    assert advise(job(4, compute=1, send=10), 1000).notes == []
