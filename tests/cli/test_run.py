"""`linsep run`. Most runs borrow the workers of `host`, so that they open at once."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import galois
import numpy as np
import pytest

import linsep
from linsep._cli.main import run

SHAPE = "--workers 3 --responders 2"
TRACE = "round,worker,seconds\n0,0,0\n0,1,0\n0,2,0"
FUNCTIONS = """
def means(rows): return rows.mean(axis=0)
def gram(rows): return rows.T @ rows
def project(rows, x): return rows @ x
def doubled(rows, factor=2): return factor * rows
def needs_three(a, b, c): return a
def shorter(rows): return rows[: 1 + int(rows[0] > 2)]
def parts(rows): return {"count": 1, "by": [rows, rows[:1] / 2, None]}
def keyed(rows): return {"small" if rows[0] < 5 else "large": rows}
def fussy(rows): return rows if rows[0] != 5 else 1 / 0
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for name, text in {"part1": "1,2", "part2": "3,4", "part10": "5,6"}.items():
        Path(f"data/{name}.csv").write_text(text)
    Path("f.py").write_text(FUNCTIONS)


@pytest.fixture
def succeeds(host, monkeypatch, capsys):
    monkeypatch.setattr(linsep, "Pool", partial(linsep.Pool, share=host))

    def succeeds(line):
        status = run(["run", *line.split()])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return succeeds


def test_faults_count_as_injected(succeeds):
    faults = "--stragglers stall:every=300s,duration=10ms"
    printed = succeeds(f"--data data/part1.csv data/part2.csv {SHAPE} --out sum.npy {faults}")
    assert "Injected  faults on the wall clock (stall:" in printed.out


def test_gram_matrices_of_digits_despite_a_straggler(succeeds):
    from sklearn.datasets import load_digits

    shards = np.array_split(load_digits().data, 12)
    Path("digits").mkdir()
    Path("digits/.DS_Store").write_bytes(b"\0\0\0\1Bud1")
    for k, shard in enumerate(shards):
        if k % 2:
            np.save(f"digits/part{k}.npy", shard)
        else:
            np.savetxt(f"digits/part{k}.csv", shard, fmt="%d", delimiter=",")
    demand = np.random.default_rng(0).normal(size=(2, 12))
    np.savetxt("demand.csv", demand, delimiter=",")

    printed = succeeds(
        "--data digits --demand demand.csv --function f.py:gram --workers 4 --responders 3 -m 2 "
        "--stragglers fixed:workers=1,delay=1000 --out gram.npy --json"
    )
    expected = np.tensordot(demand, [shard.T @ shard for shard in shards], 1)
    np.testing.assert_allclose(np.load("gram.npy"), expected, atol=1e-9 * abs(expected).max())
    summary = json.loads(printed.out)
    assert (summary["answered"], summary["late"]) == ([0, 2, 3], [1])
    assert summary["injected_delays"] == [{"worker": 1, "seconds": 1000}]
    assert summary["bytes_received"] == pytest.approx(summary["cost"] * 64 * 64 * 8, rel=0.01)


@pytest.mark.parametrize("scheme", ["adaptive", "partial"])
def test_schemes_that_decide_in_each_round(succeeds, scheme):
    Path("demand.csv").write_text("100,10,1")
    printed = succeeds(
        f"--data data --demand demand.csv {SHAPE} --scheme {scheme} --out out.npy --json "
        "--stragglers fixed:workers=1,delay=1000"
    )
    np.testing.assert_allclose(np.load("out.npy"), [[135, 246]])
    summary = json.loads(printed.out)
    assert (summary["scheme"], summary["late"]) == (scheme, [1])
    assert summary["answered"] in ([0], [2], [0, 2])
    assert summary["injected_delays"] == [{"worker": 1, "seconds": 1000}]


def test_the_installed_command_sums_a_glob():
    line = f"run --data data/part1.csv data/part10.csv data/part2.csv {SHAPE} --out sum.npy"
    command = [sys.executable, "-m", "linsep", *line.split(), "--stragglers"]
    done = subprocess.run([*command, "fixed:workers=0,delay=99"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "Starting 3 workers on Ray\n")
    np.testing.assert_allclose(np.load("sum.npy"), [[9, 12]])
    summary = dict(line.split(maxsplit=1) for line in done.stdout.splitlines())
    assert summary["Datasets"] == "3: part1.csv, part2.csv, part10.csv"
    assert (summary["Answered"], summary["Late"]) == ("1, 2", "0")
    assert summary["Injected"].startswith("worker 0 99 s")


@pytest.mark.parametrize("where", ["", "--load-on-workers"])
def test_columns_and_weights_go_by_name(succeeds, where):
    Path("data/part2.csv").write_text("a,b\n3,4")
    Path("data/part10.csv").write_text("B;A\n6;5")
    Path("data/weights.csv").write_text("part10,part1,part2\n100,1,10\n1,0,0")
    printed = succeeds(f"--data data --demand data/weights.csv {SHAPE} --out out.csv {where}")
    np.testing.assert_allclose(np.loadtxt("out.csv", delimiter=","), [[531, 642], [5, 6]])
    assert "weights.csv is the --demand file" in printed.err


@pytest.mark.parametrize(
    ("function", "value"), [("project --x x.csv", [102]), ("doubled", [[18, 24]])]
)
def test_the_second_argument(succeeds, function, value):
    Path("x.csv").write_text("10\n1\n")
    succeeds(f"--data data --function f.py:{function} {SHAPE} --out out.npy")
    np.testing.assert_allclose(np.load("out.npy"), value)


@pytest.mark.parametrize("prime", [2**61 - 1, 2**127 - 1])
def test_a_large_field_is_exact(succeeds, prime):
    Path("data/part1.csv").write_text(f"{prime - 2},{2**53 + 1}")
    Path("demand.csv").write_text(f"{prime - 3},-1,1")
    succeeds(f"--data data --demand demand.csv --field {prime} {SHAPE} --out out.csv")
    expected = [6 - 3 + 5, (-3 * (2**53 + 1) - 4 + 6) % prime]
    assert Path("out.csv").read_text() == f"{expected[0]},{expected[1]}\n"


def test_several_arrays_go_into_an_npz_file(succeeds, capsys):
    line = f"--data data --function f.py:parts {SHAPE} --out"
    assert "arrays by.0, by.1, count" in succeeds(f"{line} out.npz").out
    with np.load("out.npz") as saved:
        for name, value in {"count": [3], "by.0": [[9, 12]], "by.1": [[4.5]]}.items():
            np.testing.assert_allclose(saved[name], value)
    assert run(f"run {line} out.npy".split()) == 2
    assert "must end in .npz, since the function returns a dict" in capsys.readouterr().err
    assert not Path("out.npy").exists()


def test_bytes_in_a_binary_field(succeeds):
    Path("demand.csv").write_text("1,1,1\n64,0,128")
    succeeds(f"--data data --demand demand.csv --field 2^8 {SHAPE} --out out.npy")
    gf = galois.GF(2**8, compile="python-calculate")
    expected = (gf([[1, 1, 1], [64, 0, 128]])[:, :, None] * gf([[1, 2], [3, 4], [5, 6]])).sum(1)
    assert np.load("out.npy").tolist() == expected.tolist()


def test_fixed_point_gives_the_same_bits_whoever_is_late(succeeds):
    Path("data/part1.csv").write_text("0.1;-2,75")
    Path("demand.csv").write_text("1/3,0.5,-1")
    for late in (0, 1):
        succeeds(
            f"--data data --demand demand.csv --field fixed:bound=8 {SHAPE} --out {late}.npy "
            f"--stragglers fixed:workers={late},delay=1000"
        )
    expected = np.array([[1 / 3, 0.5, -1]]) @ [[0.1, -2.75], [3, 4], [5, 6]]
    np.testing.assert_allclose(np.load("0.npy"), expected, atol=1e-5)
    assert Path("0.npy").read_bytes() == Path("1.npy").read_bytes()


@pytest.mark.parametrize("where", ["", "--load-on-workers"])
def test_shards_of_one_row_are_still_tables(succeeds, where):
    Path("data/part1.csv").write_text("0,1.5\n2,2.5")
    printed = succeeds(f"--data data --function f.py:means {SHAPE} --out out.npy {where}")
    np.testing.assert_allclose(np.load("out.npy"), [[9, 12]])
    assert "(1, 2), (2, 2)" in printed.out


def test_what_a_function_file_prints_stays_out_of_the_json(succeeds):
    Path("loud.py").write_text("print('hello')\ndef f(rows): return rows")
    printed = succeeds(f"--data data --function loud.py:f {SHAPE} --out out.npy --json")
    assert json.loads(printed.out)["shape"] == [1, 2]
    assert "hello" in printed.err


def test_a_file_s_name_cannot_steer_the_terminal(succeeds):
    Path("data/part1.csv").rename("data/\x1b[2J.csv")
    assert "\\x1b[2J.csv" in succeeds(f"--data data {SHAPE} --out out.npy").out


@pytest.mark.parametrize(("order", "warned"), [("1 2 10", 0), ("1 10 2", 0), ("2 1 10", 1)])
def test_files_go_in_natural_order_however_they_are_typed(succeeds, order, warned):
    Path("demand.csv").write_text("100,10,1")
    files = " ".join(f"data/part{n}.csv" for n in order.split())
    printed = succeeds(f"--data {files} --demand demand.csv {SHAPE} --out out.npy")
    np.testing.assert_allclose(np.load("out.npy"), [[135, 246]])
    assert printed.err.count("not as typed") == warned


def test_a_warning_about_every_shard_is_not_repeated_for_each(succeeds):
    for k in range(11):
        Path(f"data/part{k}.csv").write_text("id,a\n1,5\n2,7")
    printed = succeeds(f"--data data {SHAPE} --out out.npy")
    assert printed.err.count("is read as data") == 3
    assert "and 8 more" in printed.err


@pytest.mark.usefixtures("succeeds")
@pytest.mark.parametrize(
    ("function", "words"),
    [
        ("shorter", ["shape", "0 is data/part1"]),
        ("keyed", ["2 is data/part10.csv"]),
        ("fussy", ["part10.csv", "ZeroDivisionError"]),
    ],
)
def test_a_failed_round_keeps_the_old_result(capsys, function, words):
    Path("out.npy").write_text("old")
    assert run(f"run --data data --function f.py:{function} {SHAPE} --out out.npy".split()) == 1
    error = capsys.readouterr().err
    assert all(word in error for word in words), error
    assert Path("out.npy").read_text() == "old"


@pytest.mark.parametrize(
    ("line", "content", "cause"),
    [
        ("--responders 4", "", "responders"),
        ("--workers 0", "", "workers"),
        ("-m 0", "", "m must"),
        ("-m 3", "", "m must"),
        ("--demand in.csv", "1,2", "3 datasets"),
        ("--demand in.csv", "1,nan,3", "in.csv, line 1, column 2: NaN"),
        ("--demand absent.csv", "", "absent.csv"),
        ("--data absent", "", "absent"),
        ("--function absent.py:f", "", "absent.py"),
        ("--function f.py:absent", "", "absent"),
        ("--function f.py", "", "file.py:name"),
        ("--function f.py:needs_three", "", "(a, b, c)"),
        ("--function f.py:gram --x in.csv", "1", "--x"),
        ("--x in.csv", "1", "--function"),
        ("--stragglers sloth:delay=1", "", "sloth"),
        ("--stragglers random:count=4,delay=1", "", "count"),
        ("--field 6", "", "field"),
        ("--scheme magic", "", "magic"),
        ("--timeout 0", "", "--timeout"),
        ("--start-timeout soon", "", "--start-timeout"),
        ("--cpus -1", "", "cpus"),
        ("--resources GPU", "", "NAME=AMOUNT"),
        ("--data in.csv", "1,2,3", "data/part1.csv has (2,) and in.csv has (3,)"),
        ("--data in.csv --load-on-workers", "1,2,3", "in.csv has (3,)"),
        ("--data in.csv", "1,inf", "in.csv, line 1, column 2: infinity"),
        ("--data in.csv --field 7", "1,0.5", "in.csv"),
        ("--data in.csv --field fixed:bound=8", "1,9", "in.csv"),
        ("--demand in.csv --field 7", "1,1/3,1", "in.csv: demand must hold integers"),
        ("--demand in.csv in.csv", "1,2,3", "extra argument"),
        ("--out out.xlsx", "", ".npy or .csv"),
        ("--out absent/out.npy", "", "does not exist"),
        ("--out data/out.npy", "", "the next run"),
        ("--out data/../data/part1.csv", "", "overwrite"),
        ("--demand in.csv --out in.csv", "1,2,3", "overwrite"),
        ("--stragglers trace:file=in.csv --out in.csv", TRACE, "overwrite"),
        (f"--field {2**127 - 1}", "", "must end in .csv"),
    ],
)
def test_bad_input_is_one_line_before_ray_starts(monkeypatch, capsys, line, content, cause):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*.*") if path.suffix != ".pyc"}

    monkeypatch.setattr(linsep, "Pool", lambda *_, **__: pytest.fail("a pool was opened"))
    Path("in.csv").write_text(content)
    before = files()
    assert run(f"run --data data {SHAPE} --out out.npy {line}".split()) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert cause in error
    assert files() == before


def test_cluster_options_reach_the_pool(monkeypatch):
    def refuse(code, datasets, compute, delay, address, **settings):
        seen.update(settings, address=address, datasets={type(dataset) for dataset in datasets})
        raise linsep.ClusterError("no such cluster")

    seen = {}
    monkeypatch.setattr(linsep, "Pool", refuse)
    line = (
        f"run --data data {SHAPE} --out out.npy --address head:6379 --cpus 2 --resources GPU=0.5 "
        "--resources disk=1 --start-timeout 1min --timeout 500ms --seed 7 --load-on-workers "
        "--lasting --transport Ray"
    )
    assert run(line.split()) == 1
    assert seen == {
        "address": "head:6379",
        "cpus": 2,
        "resources": {"GPU": 0.5, "disk": 1},
        "start_timeout": 60,
        "replica_tolerance": None,
        "timeout": 0.5,
        "seed": 7,
        "lasting": True,
        "transport": "ray",
        "datasets": {linsep.Loader},
    }
    assert not Path("out.npy").exists()


def test_the_tolerances_can_be_raised(host, succeeds, capsys):
    noise = {status.pid: 5e-7 * status.worker for status in host.status()}
    Path("f.py").write_text(
        f"import os\ndef rounded(rows): return rows * (1 + {noise}[os.getpid()])"
    )
    line = f"--data data --function f.py:rounded {SHAPE} --out sum.npy"
    assert run(["run", *line.split()]) == 1
    assert "computed different messages" in capsys.readouterr().err
    succeeds(f"{line} --replica-tolerance 1e-5 --tolerance 1e-2")
    np.testing.assert_allclose(np.load("sum.npy"), [[9, 12]], rtol=1e-3)
