"""`linsep train`, against scikit-learn. The runs borrow the workers of `host`."""

import csv
import gzip
import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from sklearn import datasets
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import linsep
from linsep._cli.main import run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.csv").write_text("size,kind\n1,a\n2,a\n8,b\n")


@pytest.fixture
def succeeds(host, monkeypatch, capsys):
    monkeypatch.setattr(linsep, "Pool", partial(linsep.Pool, share=host))

    def succeeds(line):
        status = run(line.split())
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return json.loads(printed.out) if "--json" in line else printed

    return succeeds


def save(name, **columns):
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def save_shipped(name):
    data = getattr(datasets, f"load_{name}")()
    targets = data.target if name == "diabetes" else data.target_names[data.target]
    save(f"{name}.csv", **dict(zip(data.feature_names, data.data.T, strict=True)), y=targets)
    return StandardScaler().fit_transform(data.data), targets


def best_loss(features, targets, l2=1.0):
    if targets.dtype.kind == "f":
        model = Ridge(alpha=l2).fit(features, targets)
        error = mean_squared_error(targets, model.predict(features)) / 2
    else:
        model = LogisticRegression(C=1 / l2, solver="newton-cg", tol=1e-8).fit(features, targets)
        error = log_loss(targets, model.predict_proba(features))
    return error + l2 / 2 * np.sum(model.coef_**2) / len(targets)


def weights(path):
    model = json.loads(Path(path).read_text())
    return np.array([*model["weights"], model["intercept"]])


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("diabetes", "linear"),
        ("breast_cancer", "logistic"),
        ("wine", "softmax"),
        ("digits", "softmax"),
    ],
)
def test_scikit_learns_loss_is_reached_and_coding_changes_nothing(succeeds, name, model):
    minimum = best_loss(*save_shipped(name))
    line = f"train {name}.csv --target y --holdout 0 --json"
    uncoded = succeeds(f"{line} --scheme uncoded --out uncoded.json")
    coded = succeeds(f"{line} -m 2 --stragglers random:count=1,delay=3600 --out coded.json")
    difference = np.abs(weights("coded.json") - weights("uncoded.json")).max()
    print(f"{name}: {coded['rounds']} rounds, loss {coded['loss']:.6g} against {minimum:.6g}, "
          f"weights differ by {difference:.0e}")  # fmt: skip

    assert (coded["model"], coded["converged"]) == (model, True)
    assert (uncoded["responders"], coded["responders"]) == (4, 3)
    assert minimum * (1 - 1e-9) <= coded["loss"] <= minimum * 1.001
    assert difference <= 1e-8


def test_a_messy_table_gives_scikit_learns_loss_and_the_saved_model_has_that_loss(succeeds):
    rng = np.random.default_rng(0)
    tiny, huge = 1e-9 * rng.normal(size=120), 1e12 + 1e9 * rng.normal(size=120)
    town, zone = rng.choice(["Oslo", "São Paulo", "a, b"], 120), rng.choice([10, 20, 35], 120)
    labels = np.where(1e9 * tiny + (town == "Oslo") + rng.normal(size=120) > 0, "yes", "no!!")
    labels[7] = "rare"
    ids = [f"c{n}" for n in range(120)]
    table = {"id": ids, "tiny": tiny, "huge": huge, "town": town, "zone": zone, "one": [0.1] * 120}
    save("new.csv", **table)
    save("t.csv", **table, Label=labels)
    with Path("t.csv").open("a") as file:
        file.write("c120,NA,1,Oslo,10,0.1,yes\n")

    options = "--target label --categorical zone --skip-incomplete --holdout 0 --l2 2"
    summary = succeeds(f"train t.csv {options} --json")
    numbers = StandardScaler().fit_transform(np.column_stack([tiny, huge]))
    flags = OneHotEncoder(sparse_output=False).fit_transform(np.column_stack([town, zone]))
    minimum = best_loss(np.hstack([numbers, flags]), labels, l2=2)
    assert summary["loss"] == pytest.approx(minimum, rel=1e-3)
    assert summary["columns"] == ["tiny", "huge", "town", "zone", "one"]
    assert (summary["skipped_rows"], summary["accuracy"]) == (1, None)

    saved = weights("t.model.json")
    features = np.column_stack([numbers, flags, np.zeros(120), np.ones(120)])
    odds = np.exp(features @ saved)
    chances = odds / odds.sum(axis=1, keepdims=True)
    penalty = np.sum(saved[:-1] ** 2) / 120
    assert summary["loss"] == pytest.approx(log_loss(labels, chances) + penalty)
    predicted = succeeds("predict t.model.json new.csv --json")
    assert [row["probability"] for row in predicted] == pytest.approx(chances.max(axis=1))


def test_accuracy_is_of_rows_that_training_never_saw(succeeds):
    """Noise in many columns: the training rows are learnt by heart, and the others cannot be."""
    rng = np.random.default_rng(0)
    labels = rng.choice(["a", "b"], 100)
    save("t.csv", **{f"x{n}": rng.normal(size=100) for n in range(150)}, y=labels)
    summary = succeeds("train t.csv --target y --holdout 0.4 --json")
    predicted = [row["prediction"] for row in succeeds("predict t.model.json t.csv --json")]
    assert (summary["training_rows"], summary["held_out_rows"]) == (60, 40)
    assert summary["accuracy"] == (np.sum(predicted == labels) - 60) / 40 < 0.7


def test_regression_is_scored_and_predicted_in_the_targets_units(succeeds):
    sizes = np.arange(20.0) ** 2
    save("t.csv", size=sizes, price=1e6 + 3 * sizes)
    summary = succeeds("train t.csv --target price --l2 1e-9 --json")
    assert summary["rmse"] < 1e-6 < 100 < summary["baseline"]
    Path("new.csv").write_text("size\n1000\n")
    assert succeeds("predict t.model.json new.csv --json") == [
        {"prediction": pytest.approx(1_003_000, abs=1e-3)}
    ]


def test_fewer_rows_than_workers(succeeds):
    printed = succeeds("train small.csv --target kind --workers 6 --holdout 0")
    assert "logistic regression of 'kind' on 1 feature, 2 classes\n" in printed.out
    lines = succeeds("predict small.model.json small.csv").out.splitlines()
    assert [line.split(",")[0] for line in lines] == ["prediction", "a", "a", "b"]


def test_an_unfinished_fit_and_injected_delays_are_said(succeeds):
    save_shipped("wine")
    printed = succeeds(
        "train wine.csv --target y --max-rounds 2 --stragglers random:count=1,delay=9"
    )
    assert "had not converged after 2 rounds" in printed.err
    for text in ("not converged", "injected  random:", "on the held-out rows"):
        assert text in printed.out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gone.csv --target kind", "gone.csv: no such file"),
        ("small.csv --target colour", "no column 'colour'"),
        ("small.csv --target kind --responders 5", "responders"),
        ("small.csv --target kind --workers 0", "workers"),
        ("small.csv --target kind -m 4", "got 4"),
        ("small.csv --target kind --stragglers slow", "slow"),
        ("small.csv --target kind --timeout soon", "soon"),
        ("small.csv --target kind --out small.csv", "exists and is not a model"),
        ("small.csv --target kind --out gone/model.json", "does not exist"),
        ("holes.csv --target kind", "line 3, column 2"),
    ],
)
def test_bad_input_is_one_line_before_ray_starts(line, cause, capsys, monkeypatch):
    Path("holes.csv").write_text("note,size,kind\nNA,1,a\nNA,,b\nNA,2,b\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(linsep, "Pool", None)
    assert run(["train", *line.split(), "--json"]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("command", ["train", "predict"])
def test_features_that_do_not_fit_in_memory_are_refused_in_one_line(command, capsys, monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr("linsep._training.columns.check_size", fail)
    model = str(Path(__file__).parent / "models" / "v1-linear.json")
    arguments = ["small.csv", "--target", "kind"] if command == "train" else [model, "fruit.csv"]
    save("fruit.csv", grams=[160], origin=["Chile"], bin=[12])
    assert run([command, *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "does not fit in the memory" in line


def test_a_dropped_column_decides_nothing_in_training_or_after(succeeds):
    doses = np.array([1.25, 2.125, 3.375, 1.5, 2.75, 4.125])
    sites = ["1,2", "1,3", "2,3"] * 2
    save("t.csv", dose=[f"{dose:.3f}" for dose in doses], sites=sites, y=2 * doses)
    save("new.csv", dose=["1.250", "2.125", "3.375"], sites=sites[:3])
    succeeds("train t.csv --target y --drop sites --holdout 0 --workers 2")
    features = StandardScaler().fit_transform(doses[:, None])
    expected = Ridge().fit(features, 2 * doses).predict(features[:3])
    found = [row["prediction"] for row in succeeds("predict t.model.json new.csv --json")]
    assert found == pytest.approx(expected)


def test_compressed_text_with_no_header_in_a_stated_encoding(succeeds):
    text = "да,x,s\nнет,b,s\nда,x,y\nнет,b,y\n"
    Path("t.csv.gz").write_bytes(gzip.compress(text.encode("koi8-r")))
    assert not succeeds("train t.csv.gz --target 0 --holdout 0 --encoding koi8-r").err
    found = [row["prediction"] for row in succeeds("predict t.model.json t.csv.gz --json")]
    assert found == ["да", "нет"] * 2


@pytest.mark.parametrize("scheme", ["adaptive", "partial"])
def test_schemes_that_decide_in_each_round_train_the_same_model(succeeds, scheme):
    save_shipped("diabetes")
    line = "train diabetes.csv --target y --json"
    succeeds(f"{line} --scheme uncoded --out uncoded.json")
    summary = succeeds(f"{line} --scheme {scheme} --stragglers fixed:workers=1,delay=3600")
    assert summary["scheme"] == scheme
    np.testing.assert_allclose(weights("diabetes.model.json"), weights("uncoded.json"), atol=1e-8)


def test_lasting_time_and_the_transport_reach_the_pool(monkeypatch):
    def refuse(*arguments, lasting, transport, **settings):
        seen.append((lasting, transport))
        raise linsep.ClusterError("no such cluster")

    seen = []
    monkeypatch.setattr(linsep, "Pool", refuse)
    for flags in [], ["--lasting", "--transport", "ray"]:
        assert run(["train", "small.csv", "--target", "kind", *flags]) == 1
    assert seen == [(False, "auto"), (True, "ray")]


def test_a_worker_that_is_always_slow_is_named(succeeds):
    save_shipped("wine")
    line = "train wine.csv --target y --responders 4 --max-rounds 12"
    printed = succeeds(f"{line} --stragglers fixed:workers=2,delay=100ms")
    (noticed,) = (line for line in printed.out.splitlines() if line.startswith("noticed"))
    assert "2" in noticed.partition("slow")[0]
