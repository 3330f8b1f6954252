"""Advice from the trace of a simulated pool, against that pool under the other schemes."""

from statistics import fmean

import pytest
from timings import measured

import linsep
from linsep._cli.main import run
from linsep.benchmarks._advice import advise
from linsep.benchmarks._advice.recordings import from_trace
from linsep.benchmarks._advice.scenario import Scenario
from linsep.runtime._diagnosis.saving import save_trace


@pytest.fixture
def record(tmp_path):
    def record(datasets=4, responders=3, scheme="auto", demands=1, **settings):
        turns, records = measured(
            linsep.plan([1] * datasets, 4, responders, scheme=scheme), **settings
        )
        save_trace(tmp_path / "times.csv", turns, datasets, demands, records)
        return tmp_path / "times.csv"

    return record


def advised(path, datasets=4, schemes=("aligned",)):
    scenario = Scenario(4, datasets, recording=from_trace(path), lasting=True)
    return advise(scenario, schemes=schemes)


def heavy(round, worker, dataset):
    return 0.1 if dataset == 0 else 0.02


@pytest.mark.parametrize(("datasets", "slowdown"), [(4, 1), (8, 2)])
def test_heavy_data_stays_heavy_under_every_choice(record, datasets, slowdown):
    def call(round, worker, dataset):
        return heavy(round, worker, dataset) * (slowdown if worker == 2 else 1)

    advice = advised(record(datasets, call=call), datasets, ("aligned", "repetition", "adaptive"))
    assert not advice.doubts
    for choice in advice.choices:
        code = linsep.plan([1] * datasets, 4, *choice[:2], scheme=choice.scheme)
        truth = fmean(each.seconds for each in measured(code, call=call)[1])
        assert choice.mean == pytest.approx(truth, rel=0.1), choice


def test_weights_that_are_unknown_or_do_not_fit_are_a_doubt(record):
    (doubt,) = advised(record(responders=4, call=heavy)).doubts
    assert "cannot tell whether dataset 0" in doubt
    (doubt,) = advised(record(call=heavy), datasets=8).doubts
    assert "cannot be predicted" in doubt


def test_a_stall_that_outlasts_the_recording_is_replayed_once(record):
    path = record(call=lambda *_: 0.01, delay=lambda *turn: 3.0 * (turn == (0, 1)))
    advice = advised(path)
    assert advice.uncoded.mean == pytest.approx(0.01 + 0.02, rel=0.1)
    assert "finished by worker 1" in advice.doubts[0]


def test_calls_that_are_cut_short_do_not_add_up(record):
    slow = linsep.Emulation("speeds:time=10ms,slowdown=1,4,1,1")
    advice = advised(record(emulation=slow, lasting=False))
    assert 0.02 <= advice.uncoded.p99 <= 0.04
    assert "finished by worker 1" in advice.doubts[0]


def test_the_jobs_demands_are_kept(record, capsys):
    path = record(demands=3, call=lambda *_: 0.01)
    assert run(["advise", "--trace", str(path), "--schemes", "aligned"]) == 0
    assert "K_c = 3." in capsys.readouterr().out
