"""The shipped experiments show what their descriptions say, on the virtual clock."""

from pathlib import Path

import numpy as np
import pytest

import linsep
from linsep.benchmarks._experiment.cells import prepare
from linsep.benchmarks._experiment.file import build_experiment, read_experiment, shipped

TRACE = Path(__file__).parents[4] / "shared" / "data" / "llm_training_trace.csv"
BASELINES = ["uncoded", "ignore", "repetition", "backup", "rowwise", "paper", "aligned"]
BASELINES += ["partial", "adaptive"]


def cells(name, *overrides):
    return prepare(read_experiment(name, overrides))[1]


def means(cell):
    return {label: cell.simulate(label).mean() for label in cell.codes}


def test_the_runtime_model_is_the_published_one_in_units_of_12_ms():
    schemes = read_experiment("runtime-model").common["schemes"][:4]
    fixed_codes = build_experiment("runtime-model", [("rounds", 1200), ("schemes", schemes)])
    (cell,) = prepare(fixed_codes)[1]
    *found, repetition = (mean / 0.012 for mean in means(cell).values())
    assert repetition < min(found)
    assert found == pytest.approx([36.1138, 24.1063, 21.3697], rel=0.03)


def test_a_limited_link_takes_as_long_as_the_costs_predict():
    (cell,) = cells("limited-link", "stragglers=none", "rounds=4")
    message = 6000 * 8 / 2e6
    found = {label: mean / message for label, mean in means(cell).items()}
    assert [found[label] for label in ("uncoded", "rowwise", "paper", "aligned")] == pytest.approx(
        [20, 21 / 2, 28 / 3, 7], rel=1e-3
    )


@pytest.mark.parametrize("warmup", [0, 2])
def test_adaptive_learns_in_the_warm_up_when_simulated_as_it_does_live(warmup):
    keys = {"schemes": "adaptive", "stragglers": "none", "rounds": 1, "warmup": warmup}
    (row,) = linsep.simulate("limited-link", **keys)
    (cell,) = cells("limited-link", *(f"{key}={value}" for key, value in keys.items()))
    assert (row["finish"] == "coded") == bool(warmup)
    assert means(cell)["adaptive"] == pytest.approx(row["seconds"])


def test_a_limited_link_does_not_give_repetition_its_worst_order():
    # In a random order, two replies from each of two teams of five take 4.78 on average.
    (cell,) = cells(
        "limited-link", "schemes=repetition", "emulation.master_rate=1Mbit/s", "rounds=400"
    )
    message = 6000 * 8 / 125e3
    assert means(cell)["repetition"] / message == pytest.approx(4.78 * 3 / 2, rel=0.03)


@pytest.mark.parametrize("name", ["heavy-tails", "bursts"])
def test_every_baseline_is_there_and_coding_wins_one_setting_and_not_the_other(name):
    assert [entry["scheme"] for entry in read_experiment(name).common["schemes"]] == BASELINES
    mild, harsh = map(means, cells(name, "schemes=uncoded,aligned"))
    assert mild["aligned"] < mild["uncoded"] / 2
    assert harsh["aligned"] >= harsh["uncoded"]


def test_all_but_the_published_model_use_lasting_time():
    textbook = [name for name in shipped() if not read_experiment(name).common.get("lasting")]
    assert textbook == ["runtime-model"]


@pytest.mark.parametrize("name", ["stalls", "throttled", "kills"])
def test_adaptive_beats_uncoded_and_the_fixed_code_under_faults(name):
    (cell,) = cells(name, "schemes=uncoded,aligned,adaptive")
    found = means(cell)
    assert found["adaptive"] < 0.8 * min(found["uncoded"], found["aligned"])


def test_coding_loses_on_the_trace():
    if not TRACE.exists():
        pytest.skip("the trace is not part of the repository")
    (cell,) = cells("trace", f"emulation.compute.file={TRACE}")
    for label in set(BASELINES) - {"uncoded", "aligned"}:
        del cell.codes[label]
    found = means(cell)
    slowest = np.loadtxt(TRACE, delimiter=",", skiprows=1)[:, 2].reshape(43, 32) * 0.015
    slowest.sort()
    assert [scheme.label for scheme in cell.info.schemes] == BASELINES
    assert found["uncoded"] == pytest.approx(slowest[:, -1].mean())
    # Carry-over can only add to twice the time of the second slowest.
    assert 1 < found["aligned"] / (2 * slowest[:, -2].mean()) < 1.02


def test_the_trace_experiment_asks_for_its_file():
    with pytest.raises(linsep.InputError, match=r"--set emulation\.compute\.file=PATH"):
        cells("trace")


def test_training_runs_long_enough_to_reach_scikit_learns_loss():
    from sklearn import datasets, linear_model, metrics, preprocessing

    for cell in cells("training"):
        rows, labels = getattr(datasets, f"load_{cell.info.sweep['workload.data']}")(
            return_X_y=True
        )
        rows = preprocessing.scale(rows)
        fit = linear_model.LogisticRegression(tol=1e-8, max_iter=1000).fit(rows, labels)
        penalty = (fit.coef_**2).sum() / 2 / len(rows)
        best = metrics.log_loss(labels, fit.predict_proba(rows)) + penalty
        workload = cell.workload()
        x = workload.start
        for number in range(cell.info.rounds):
            x = workload.update(x, workload.expected(x, number, 0))
        assert workload.loss(x) == pytest.approx(best, rel=0.01)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(linsep.InputError, match="did you mean 'heavy-tails'"):
        read_experiment("heavytail")
