"""`linsep bench`, live. All runs but the killed one borrow the workers of `host`."""

import csv
import json
import os
import shutil
import signal
from functools import partial
from pathlib import Path

import filelock
import programs
import pytest

import linsep
from linsep._cli.main import run
from linsep.benchmarks._experiment import runner

EXPERIMENT = """
workers = 3
responders = 2
rounds = 5
warmup = 1
schemes = ["uncoded", "aligned"]

[workload]
name = "function"
function = "lab_job.py:gradient"
x = "x.csv"
update = "lab_job.py:step"
loss = "lab_job.py:loss"
"""
# Each round halves the distance from x to 1, so after round n the loss is 2 / 4^(n + 1).
JOB = """
import os, signal
import numpy as np

def gradient(k, x): return (x - k) / 3
def broken(k, x): return gradient(k, x) if x[0] == 0 else 1 / 0
def elsewhere(k, x): return gradient(k, x) + (os.getpid() != int(open(PID).read()))
def step(x, value): return x - value[0] / 2

def loss(x):
    if x[0] > 0.9 and "SIGNAL" in os.environ:
        signal.raise_signal(int(os.environ.pop("SIGNAL")))
    return float(((x - 1) ** 2).sum())

def fragile(x):
    if x[0] > 0.6 and "MENDED" not in os.environ:
        raise OSError("=no \\x1b[2Jluck\\udcff\\nsecond line")
    return loss(x)
"""
SLEEPING = "def sleeping(k, x): return time.sleep(0.1) or gradient(k, x)"
FORMAT_1 = Path(__file__).parents[1] / "benchmarks" / "format_1"
LOSSES = [2 / 4 ** (n + 1) for n in range(5)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("e.toml").write_text(EXPERIMENT)
    Path("lab_job.py").write_text(f"PID = {str(tmp_path / 'pid')!r}\n{JOB}")
    Path("x.csv").write_text("0,0")


@pytest.fixture
def bench(host, monkeypatch, capsys):
    monkeypatch.setattr(runner, "Pool", partial(linsep.Pool, share=host))

    def bench(*overrides, file="e.toml", flags=(), status=0):
        sets = [word for override in overrides for word in ("--set", override)]
        found = run(["bench", file, "--out", "out", *sets, *flags])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return bench


def table(name):
    with Path("out", name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def summary():
    return json.loads(Path("out/summary.json").read_bytes())


def contents():
    return {path: path.read_bytes() for path in Path("out").iterdir()}


def assert_each_round_ran_once():
    for scheme in "uncoded", "aligned":
        rows = [row for row in table("rounds.csv") if row["scheme"] == scheme]
        assert [float(row["loss"]) for row in rows] == pytest.approx(LOSSES)
    assert len(table("attempts.csv")) == 2 * 5 * 3
    assert summary()["finished"]


def test_every_baseline_meets_the_same_delays_in_turn(bench):
    schemes = ["uncoded", "ignore", "repetition", "backup", "rowwise", "paper", "aligned"]
    sizes = "workers=6", "datasets=12", "responders=4", "workload.demands=3", "rounds=3", "warmup=1"
    delays = "stragglers=shifted-exp:mean=3ms", "emulation=none", "lasting=false"
    printed = bench(*sizes, *delays, f"schemes={schemes}", file="quick", flags=["--json"])
    assert json.loads(printed.out) == summary()

    order = [row["scheme"] for row in table("rounds.csv")]
    assert order == [schemes[(turn + n) % 7] for turn in range(3) for n in range(7)]
    assert len(table("warmup.csv")) == 7
    model, replay = map(linsep.stragglers, ("shifted-exp:mean=3ms", "trace:file=out"))
    for row in table("attempts.csv"):
        where = int(row["round"]), int(row["worker"])
        assert model(*where) == replay(*where)
        assert float(row["injected_delay"]) == model(*where) * (row["task"] == row["worker"])
    for scheme in summary()["cells"][0]["schemes"]:
        assert (scheme["rounds"], scheme["checked"], scheme["failed"]) == (3, 3, 0)
        assert (
            (scheme["error_max"] > 0.01)
            if scheme["label"] == "ignore"
            else scheme["error_max"] < 1e-9
        )
    assert scheme["bytes_mean"] == 8 * 10_000 * 8


def test_a_block_runs_back_to_back_and_is_checked_afterwards(bench, monkeypatch):
    events = []

    def noting(owner, name):
        function = getattr(owner, name)

        def noted(*arguments, **keywords):
            events.append(keywords.get("round", name))
            return function(*arguments, **keywords)

        monkeypatch.setattr(owner, name, noted)

    noting(linsep.Pool, "run")
    noting(runner.Checker, "compare")
    slow = "stragglers=fixed:workers=0,delay=100ms"
    bench("blocks=2", "warmup=0", "overhead=0", slow, flags=["--lasting"])
    # After a block, one more run waits until all workers are free.
    first, second = [0, 1, "run", *["compare"] * 2], [2, 3, 4, "run", *["compare"] * 3]
    assert events == ["run"] + 2 * first + 2 * second
    order = [(row["scheme"][0], row["block"]) for row in table("rounds.csv")]
    assert order == [("u", "0")] * 2 + [("a", "0")] * 2 + [("a", "1")] * 3 + [("u", "1")] * 3
    assert_each_round_ran_once()
    for row in table("attempts.csv"):
        if row["round"] in "02":
            assert float(row["carried"]) == 0
    for scheme in summary()["cells"][0]["schemes"]:
        assert 0 < scheme["rounds_per_second"] < 1 / scheme["mean"]


@pytest.mark.slow
def test_ctrl_c_in_a_block_keeps_the_blocks_before_it(bench, monkeypatch):
    monkeypatch.setenv("SIGNAL", str(int(signal.SIGINT)))
    assert "4 of 10 rounds are kept" in bench("blocks=2", flags=["--lasting"], status=130).err
    assert "lasting was True and is now False" in bench("blocks=2", status=2).err
    bench("blocks=2", flags=["--lasting"])
    assert_each_round_ran_once()


def test_an_unfinished_run_of_format_1_resumes_in_that_format(bench):
    shutil.copytree(FORMAT_1 / "run", "out")
    manifest = json.loads(Path("out/run.json").read_bytes())
    manifest["finished"] = manifest["cells"][1]["finished"] = False
    Path("out/run.json").write_text(json.dumps(manifest))
    whole = Path("out/rounds.csv").read_bytes().splitlines(keepends=True)
    Path("out/rounds.csv").write_bytes(kept := b"".join(whole[:-6]))
    before = table("rounds.csv") + list(csv.DictReader(map(bytes.decode, whole[:1] + whole[-6:])))

    assert "after 42 of 48 rounds" in bench(file=str(FORMAT_1 / "experiment.toml")).err
    assert Path("out/rounds.csv").read_bytes().startswith(kept)
    for old, new in zip(before, table("rounds.csv"), strict=True):
        assert list(new) == list(old)
        assert all(new[key] == old[key] for key in ("cell", "scheme", "round", "status"))
        if old["loss"] and old["scheme"] != "ignore":
            assert float(new["loss"]) == pytest.approx(float(old["loss"]))
    resumed = json.loads(Path("out/run.json").read_bytes())
    assert (resumed["format_version"], resumed["settings"]) == (1, manifest["settings"])
    assert not Path("out/spans.csv").exists()
    assert not any(each["overhead"] for cell in resumed["cells"] for each in cell["schemes"])


def test_the_overhead_is_calibrated_once_and_never_on_the_measured_rounds(bench, monkeypatch):
    Path("lab_job.py").write_text(f"{JOB}\nimport time\n{SLEEPING}")
    keys = "stragglers=10ms", "workload.function=lab_job.py:sleeping", "schemes=uncoded"
    monkeypatch.setenv("SIGNAL", str(int(signal.SIGINT)))
    bench(*keys, status=130)
    overhead = json.loads(Path("out/run.json").read_bytes())["cells"][0]["schemes"][0]["overhead"]
    assert 0 < overhead < min(float(row["seconds"]) for row in table("rounds.csv")) - 0.1

    bench(*keys)
    simulated = [float(row["simulated"]) for row in table("rounds.csv")]
    assert simulated == pytest.approx([0.01 + overhead] * 5)
    assert "That was calibrated beforehand" in Path("out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_time_to_replace_a_worker_is_calibrated_where_workers_are_killed(bench, host):
    before = host.status()[0].restarts
    bench("stragglers=kill:every=1000h", "overhead=0")
    assert host.status()[0].restarts == before + 3
    assert summary()["cells"][0]["restart"] > 0


def test_coded_training_gives_the_uncoded_model_and_ignoring_does_not(bench):
    quick = "rounds=8", "stragglers.delay=2ms", "emulation=none", "workload.data=breast_cancer"
    assert "model drift" in bench(*quick, file="training").out
    drift = summary()["cells"][0]["drift"]
    assert drift["aligned"] < 1e-8 < 1e-3 < drift["ignore"]
    assert "Loss against time" in Path("out/report.html").read_text("utf-8")


def test_injected_crashes_fail_rounds_and_not_the_run(bench):
    bench("stragglers=crash:workers=1,round=2", "workload={length=4}", "field=257")
    assert [scheme["failed"] for scheme in summary()["cells"][0]["schemes"]] == [3, 0]
    assert summary()["headline"].startswith("Coding won: aligned finished 5 of 5 rounds")


def test_a_wrong_value_fails_the_run(bench):
    Path("pid").write_text(str(os.getpid()))
    printed = bench("workload.function=lab_job.py:elsewhere", "rounds=2", status=1)
    assert "uncoded gave a wrong value" in printed.err
    assert {row["status"] for row in table("rounds.csv")} == {"wrong"}


def test_a_killed_run_resumes(bench, tmp_path):
    text = "from linsep._cli.main import run; run('bench e.toml --out out'.split())"
    with programs.start(tmp_path, text, SIGNAL=str(int(signal.SIGKILL))) as process:
        assert process.wait() == -signal.SIGKILL, process.stderr.read()
    kept = Path("out/rounds.csv").read_bytes()
    assert len(table("rounds.csv")) == 6
    # As if the kill had come in the middle of writing a round.
    Path("out/rounds.csv").write_bytes(kept + b"0,aligned,3,ok,0.0")
    with Path("out/attempts.csv").open("a") as file:
        file.write("0,aligned,3,0,0,used,2,0,1,0,0,0,0,0,0,16,,0\n0,aligned,3,1")

    assert "after 6 of 10 rounds" in bench().err
    assert Path("out/rounds.csv").read_bytes().startswith(kept)
    assert_each_round_ran_once()
    assert len(summary()["sessions"]) == 2


def test_ctrl_c_keeps_the_finished_rounds_for_this_run_only(bench, monkeypatch, capsys):
    monkeypatch.setenv("SIGNAL", str(int(signal.SIGINT)))
    assert "6 of 10 rounds are kept" in bench(status=130).err
    assert run(["report", "out"]) == 0
    assert "This run is not finished" in capsys.readouterr().out

    before = contents()
    assert "seed was 0 and is now 1" in bench("seed=1", status=2).err
    Path("x.csv").write_text("0,5")
    assert "has changed since" in bench(status=2).err
    assert contents() == before

    Path("x.csv").write_text("0,0")
    bench(file="out/experiment.toml")
    assert_each_round_ran_once()


def test_a_failed_cell_does_not_end_the_others_and_is_retried(bench, monkeypatch):
    sweep = 'sweep.workload.loss=["lab_job.py:fragile", "lab_job.py:loss"]'
    printed = bench(sweep, status=1)
    assert "cell 0 stopped" in printed.err
    assert "\\x1b[2Jluck" in printed.out
    assert [cell["schemes"][1]["rounds"] for cell in summary()["cells"]] == [1, 5]
    kept = table("rounds.csv")

    monkeypatch.setenv("MENDED", "")
    bench(sweep)
    assert table("rounds.csv")[: len(kept)] == kept
    for cell in summary()["cells"]:
        assert [scheme["loss"] for scheme in cell["schemes"]] == pytest.approx([LOSSES[-1]] * 2)


def test_a_function_that_fails_is_named_and_labels_stay_text_in_csv(bench):
    labels = ["=SUM(A1)", '@a,"b"', "'quoted", "-1"]
    schemes = ",".join(f'{{scheme="aligned", label={json.dumps(label)}}}' for label in labels)
    bench(f"schemes=[{schemes}]", "workload.function=lab_job.py:broken", "rounds=2", "warmup=0")
    rows = table("rounds.csv")
    assert [row["scheme"] for row in rows[:4]] == [f"'{label}" for label in labels]
    assert all("ZeroDivisionError" in row["detail"] for row in rows[4:])
    found = [(s["label"], s["rounds"], s["failed"]) for s in summary()["cells"][0]["schemes"]]
    assert found == [(label, 2, 1) for label in labels]


def test_a_run_is_replaced_only_on_request_and_once_its_successor_can_start(bench, monkeypatch):
    bench("rounds=1", "sweep.seed=1,2")
    Path("out/notes.txt").write_text("mine")
    before = contents()
    assert "finished" in bench("rounds=1", "sweep.seed=1,2", status=2).err
    assert "--overwrite" in bench(status=2).err
    with monkeypatch.context() as patch:
        patch.setattr(runner, "Pool", linsep.Pool)
        bench(flags=["--overwrite", "--address", "no port"], status=2)
    assert contents() == before

    bench(flags=["--overwrite"])
    assert_each_round_ran_once()
    assert Path("out/notes.txt").read_text() == "mine"
    assert not Path("out/trace-1.csv").exists()


def test_other_peoples_files_and_a_run_in_progress_are_left_alone(bench):
    Path("out").mkdir()
    with filelock.FileLock("out/.lock"):
        assert "another run is writing" in bench(flags=["--overwrite"], status=2).err
    Path("out/report.html").write_text("mine")
    assert "is no run folder" in bench(flags=["--overwrite"], status=2).err
    assert Path("out/report.html").read_text() == "mine"


@pytest.mark.parametrize("mistake", ["--set ronds=3", "--address no-port:x", "--out x.csv"])
def test_bad_input_leaves_nothing_behind(mistake, capsys):
    before = set(Path().iterdir())
    assert run(["bench", "quick", *mistake.split()]) == 2
    printed = capsys.readouterr()
    assert (printed.out, len(printed.err.splitlines())) == ("", 1)
    assert set(Path().iterdir()) == before


def test_a_dry_run_simulates_and_writes_nothing(capsys):
    assert run(["bench", "quick", "--dry-run", "--json", "--set", "lasting=false"]) == 0
    (cell,) = json.loads(capsys.readouterr().out)["cells"]
    means = {scheme["label"]: scheme["simulated_mean"] for scheme in cell["schemes"]}
    assert [means["uncoded"], means["aligned"]] == pytest.approx([0.15 + 0.02, 2 * 0.02])
    assert run(["bench", "quick", "--dry-run"]) == 0
    assert "Nothing was run" in capsys.readouterr().out
    assert not Path("runs").exists()


def test_a_dry_run_counts_the_rounds_that_would_fail(capsys):
    crash = ["bench", "quick", "--dry-run", "--set", "stragglers=crash:workers=0,round=15"]
    assert run([*crash, "--json"]) == 0
    (cell,) = json.loads(capsys.readouterr().out)["cells"]
    assert [scheme["simulated_failed"] for scheme in cell["schemes"]] == [25, 0, 0, 0, 0]
    assert run(crash) == 0
    assert "uncoded fails in 25 of 40 rounds" in capsys.readouterr().out


def test_the_list_gives_files_that_can_be_copied(capsys):
    assert run(["bench", "--list", "--json"]) == 0
    listed = {entry["name"]: entry for entry in json.loads(capsys.readouterr().out)}
    assert listed["bursts"]["title"] in Path(listed["bursts"]["file"]).read_text("utf-8")
