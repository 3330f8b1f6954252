from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

import linsep
from linsep.benchmarks._workloads import WORKLOADS
from linsep.coding._fields import resolve_field

PRIME = 2**31 - 1
DATASETS = 8
FUNCTIONS = """
import linsep

def noisy(dataset, x):
    return dataset + linsep.rng().integers(100, size=3)

def scaled(dataset, x):
    return dataset * x

def halve(x, value):
    return x / 2

def size(x):
    return x.sum()

def broken(dataset, x):
    return 1 // (dataset - 3)
"""


@pytest.fixture
def build(tmp_path):
    (tmp_path / "mine.py").write_text(FUNCTIONS)

    def build(name, field="real", datasets=DATASETS, seed=0, **keys):
        return WORKLOADS[name](**keys).build(datasets, resolve_field(field), seed, tmp_path)

    return build


def direct(job, x):
    return np.tensordot(job.demand, [job.compute(dataset, x) for dataset in job.datasets], 1)


CASES = [
    ("gradient", "real", {"data": "diabetes"}),
    ("gradient", "real", {"data": "breast_cancer"}),
    ("gradient", "real", {"data": "wine"}),
    ("gradient", "fixed:bound=2", {"data": "iris"}),
    ("gram", "real", {"data": "diabetes"}),
    ("gram", "real", {"data": "diabetes", "resampling": "folds"}),
    ("transform", "real", {"vectors": 7}),
    ("transform", "real", {"vectors": 7, "density": 0.25}),
    ("transform", PRIME, {"vectors": 7, "density": 0.5}),
    ("synthetic", "real", {"length": 11, "demands": 3}),
    ("synthetic", PRIME, {"length": 11, "demands": 2}),
    ("synthetic", "fixed:bound=3", {"length": 11, "demands": 2}),
    ("function", "real", {"function": "mine.py:noisy"}),
    ("function", PRIME, {"function": "mine.py:noisy"}),
]


def test_every_workload_has_a_case():
    assert {name for name, _, _ in CASES} == set(WORKLOADS)


@pytest.mark.parametrize(("name", "field", "keys"), CASES, ids=str)
def test_coded_rounds_give_the_expected_values(host, build, name, field, keys):
    job = build(name, field, **keys)
    code = linsep.plan(job.demand, 4, 3, m=2, field=field)
    late = "random:count=1,delay=3600"
    with linsep.Pool(code, job.datasets, job.compute, late, seed=5, share=host) as pool:
        x = job.start
        for number in range(3):
            value, expected = pool.run(x).value, job.expected(x, number, 5)
            rounding = 0 if code.field.exact else 1e-11 * np.abs(expected).max()
            assert np.abs(value - expected).max() <= (code.field.resolution or rounding)
            x = job.update(x, value)


@pytest.mark.parametrize("name", ["synthetic", "transform", "gradient"])
def test_a_stale_reply_would_be_wrong(build, name):
    job = build(name)
    first = job.expected(job.start, 0, 0)
    assert not np.allclose(job.expected(job.update(job.start, first), 1, 0), first)


@pytest.mark.parametrize("name", ["synthetic", "transform", "gram"])
def test_the_seed_decides_the_demand(build, name):
    np.testing.assert_array_equal(build(name, seed=1).demand, build(name, seed=1).demand)
    assert not np.array_equal(build(name, seed=1).demand, build(name, seed=2).demand)


def test_synthetic_messages_have_the_chosen_size_and_match_python_integers(build):
    job = build("synthetic", PRIME, length=5, demands=2)
    messages = np.array([job.compute(dataset, 70) for dataset in job.datasets]).astype(object)
    assert messages.shape == (DATASETS, 5)
    assert (job.demand.astype(object) @ messages % PRIME == job.expected(70, 0, 0)).all()


def test_transform_rows_are_as_sparse_as_asked(build):
    job = build("transform", demands=3, density=0.25)
    assert np.count_nonzero(job.demand, axis=1).tolist() == [2, 2, 2]


@pytest.mark.parametrize("data", ["diabetes", "breast_cancer", "wine"])
def test_descent_lowers_the_loss_for_many_rounds(build, data):
    job = build("gradient", data=data)
    x, losses = job.start, []
    for _ in range(21):
        losses.append(job.loss(x))
        x = job.update(x, direct(job, x))
    assert losses[0] > losses[5] > losses[10] > losses[20]


@pytest.mark.parametrize("resampling", ["bootstrap", "folds"])
def test_gram_fits_are_scikit_learns_weighted_ridge(build, resampling):
    job = build("gram", data="diabetes", resampling=resampling, demands=3, l2=2.5)
    rows = np.vstack(job.datasets)
    features, targets = load_diabetes(return_X_y=True)
    whole = np.column_stack([StandardScaler().fit_transform(features), np.ones(442), targets])
    np.testing.assert_allclose(rows.T @ rows, whole.T @ whole, atol=1e-7)

    fits = job.update(None, direct(job, None))
    assert len(fits) == 3
    for fit, weights in zip(fits, job.demand, strict=True):
        per_row = np.repeat(weights, [len(block) for block in job.datasets])
        ridge = Ridge(alpha=2.5).fit(rows[:, :-2], rows[:, -1], per_row)
        np.testing.assert_allclose(fit, [*ridge.coef_, ridge.intercept_], rtol=1e-8)


def test_each_block_is_left_out_of_one_fold(build):
    demand = build("gram", data="iris", resampling="folds", demands=3).demand
    assert (demand == 0).sum(axis=0).tolist() == [1] * DATASETS


def test_a_table_is_found_beside_the_experiment(build, tmp_path):
    (tmp_path / "t.csv").write_text("id,size,kind\n" + "a,1,x\nb,2,y\nc,,y\nd,4,x\n")
    job = build("gradient", data="t.csv", target="Kind", drop="id", skip_incomplete=True)
    assert job.description == "logistic regression on t.csv: 3 rows, 2 weights"
    assert job.loss(job.start) == pytest.approx(np.log(2))


def test_own_function_with_files(build, tmp_path):
    (tmp_path / "parts").mkdir()
    for name, text in {"p10": "5,6", "p2": "3,4", "p1": "1,2"}.items():
        (tmp_path / "parts" / f"{name}.csv").write_text(text)
    (tmp_path / "F.csv").write_text("1,10,100")
    np.save(tmp_path / "x.npy", [2.0, 4.0])
    keys = {"data": Path("parts"), "demand": "F.csv", "x": "x.npy", "datasets": 3}
    job = build(
        "function", function="mine.py:scaled", update="mine.py:halve", loss="mine.py:size", **keys
    )
    value = job.expected(job.start, 0, 0)
    assert value.ravel().tolist() == [531 * 2, 642 * 4]
    assert job.loss(job.update(job.start, value)) == 3


def test_own_function_gets_files_lined_up_as_linsep_run_gives_them(build, tmp_path):
    files = [tmp_path / "p1.csv", tmp_path / "p2.csv"]
    files[0].write_text("a,b\n1,2\n3,4")
    files[1].write_text("b,a\n6,5")
    job = build("function", function="mine.py:scaled", data=files, datasets=2)
    assert [dataset.tolist() for dataset in job.datasets] == [[[1, 2], [3, 4]], [[5, 6]]]


def test_own_function_that_raises_names_the_dataset(build):
    with pytest.raises(linsep.ComputeError, match="ZeroDivisionError on dataset 3"):
        build("function", function="mine.py:broken").expected(None, 0, 0)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("gradient", {"field": PRIME}, "field must be real or fixed"),
        ("gram", {"field": PRIME}, "field must be real or fixed"),
        ("gradient", {"data": "digit"}, "did you mean 'digits'"),
        ("gradient", {"data": "gone.csv"}, "gone.csv: no such file"),
        ("gradient", {"data": "wine", "model": "logistic"}, "needs 2 classes"),
        ("gram", {"resampling": "folds", "demands": 9}, "from 2 to the 8 datasets"),
        ("function", {"function": "mine.py:nosy"}, "did you mean 'noisy'"),
        ("function", {"function": "mine.py:noisy", "data": "F.csv"}, "number of files in data"),
        ("function", {"function": "mine.py:noisy", "demand": "F.csv"}, "each of the 8 datasets"),
    ],
)
def test_bad_keys(build, tmp_path, name, keys, message):
    (tmp_path / "F.csv").write_text("1,2,3")
    with pytest.raises(linsep.InputError, match=message):
        build(name, **keys)
