import math

import numpy as np
import pytest
from scipy import special, stats

from linsep import Emulation, plan, stragglers
from linsep.benchmarks import _advice
from linsep.benchmarks._advice import advise
from linsep.benchmarks._advice.estimate import best_repetition
from linsep.benchmarks._advice.job import Job
from linsep.benchmarks._advice.recordings import Recording
from linsep.benchmarks._simulator import Pace, simulate


def job(workers, delay=None, *, datasets=None, demands=1, size=None, recording=None, **emulation):
    models = stragglers(delay), Emulation(**emulation)
    return Job(workers, datasets or workers, demands, size, *models, recording)


def by_pair(advice):
    return {choice[:2]: choice for choice in advice.choices}


def compute_times(seconds):
    seconds = np.array(seconds, dtype=float)
    return Recording(Pace(0 * seconds, seconds, 0 * seconds), notes=())


@pytest.mark.parametrize(
    ("workers", "datasets", "demands"), [(4, 4, 1), (4, 8, 3), (5, 7, 2), (4, 9, 9), (5, 3, 2)]
)
def test_each_choice_takes_what_its_planned_code_takes(workers, datasets, demands):
    length, field = 2520, 2**31 - 1  # every number of sub-messages divides the length
    asked = job(
        workers,
        "pareto:scale=0.3,shape=3",
        datasets=datasets,
        demands=demands,
        size=4 * length,
        compute="lognormal:median=0.2,sigma=0.5",
        send="shifted-exp:mean=0.5",
        worker_rate=20_000,
        master_rate=15_000,
    )
    demand = np.random.default_rng(0).integers(1, field, (demands, datasets))
    choices = advise(asked, rounds=10, seed=3).choices
    assert len(choices) == workers * (workers + 1) // 2
    for choice in choices:
        scheme = "aligned" if choice.coded else "uncoded"
        code = plan(demand, workers, choice.responders, choice.m, field=field, scheme=scheme)
        times = simulate(code, length, 10, delay=asked.delay, emulation=asked.emulation, seed=3)
        assert (choice.cost, choice.held) == (code.cost, max(map(len, code.assignment)))
        assert (choice.mean, choice.p99) == pytest.approx((times.mean(), times.max()))


@pytest.mark.parametrize("master_rate", [None, 15_000])
@pytest.mark.parametrize(("datasets", "demands"), [(6, 1), (14, 3), (2, 2)])
def test_the_best_repetition_is_the_best_that_can_be_planned(datasets, demands, master_rate):
    length, field = 2520, 2**31 - 1
    asked = job(
        6,
        "pareto:scale=0.3,shape=3",
        datasets=datasets,
        demands=demands,
        size=4 * length,
        compute="lognormal:median=0.1,sigma=0.5",
        send="shifted-exp:mean=1",
        master_rate=master_rate,
    )
    demand, means = np.random.default_rng(0).integers(1, field, (demands, datasets)), {}
    for team, m in [(t, m) for t in (2, 3, 6) for m in range(1, t + 1)]:
        code = plan(demand, 6, 6 - team + m, m, field=field, scheme="repetition")
        times = simulate(code, length, 10, delay=asked.delay, emulation=asked.emulation)
        means[code.responders, m] = times.mean(), code.cost
    best = best_repetition(asked, asked.pace(10, 0))
    assert (best.mean, best.cost) == pytest.approx(means[best[:2]])
    assert best.mean == pytest.approx(min(means.values())[0])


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
        # One of each pair is slow: a pair needs two datasets' time, and a code must hold three.
        (
            job(4, "fixed:workers=0,2,delay=9", compute=1),
            "Repetition is faster still, at 2 s: use --scheme repetition --responders 3 -m 1.",
        ),
        (job(8, "shifted-exp:mean=1", compute=0.1), "put the gain only between about"),
        (job(600, compute=0.1, send=10), "cannot build a code of this size"),
        (job(20, datasets=2000, demands=701, compute=1e-5, send=1), "a costlier code"),
    ],
)
def test_notes(asked, note):
    assert note in " ".join(advise(asked, 20).notes)


def test_a_clear_result_needs_no_notes():
    assert advise(job(4, compute=1, send=10), 1000).notes == []
