"""`linsep bench --simulate`, `linsep.simulate`, and users' own schemes and models. No Ray."""

import csv
import json
import math
import sys
from pathlib import Path

import numpy as np
import programs
import pytest

import linsep
from linsep._cli.main import run

EXPERIMENT = """
workers = 3
responders = 2
rounds = 12
blocks = 3
stragglers = "Lab.py:second_is_slow + constant:delay=1s"
schemes = ["uncoded", "backup", "aligned", "Lab.py:Pairs"]
emulation.compute = "1s"
"""
LAB = """
from pathlib import Path
import linsep

Path(__file__).with_name("loaded").touch()

def second_is_slow(round, worker): return 9.0 * (worker == 1 and round % 4 == 0)
def Pairs(demand, workers, responders, field): return linsep.plan(demand, workers, responders, field=field)
def as_plan(**sizes): return linsep.plan(**sizes)
def another_demand(datasets, workers): return linsep.plan([1] * datasets, workers)
def too_few(demand): return linsep.plan(demand, 2)
def no_code(): return [[1]]
def raising(demand): return 1 / 0
def unknown(demand, stragglers): ...
"""  # noqa: E501


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("e.toml").write_text(EXPERIMENT)
    Path("Lab.py").write_text(LAB)


@pytest.fixture
def bench(capsys):
    def bench(*words, status=0):
        found = run(["bench", "e.toml", "--simulate", "--out", "out", *words])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return bench


def table(name, scheme):
    with Path("out", name).open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if row["scheme"] == scheme]


def column(name, scheme, key):
    return [float(row[key]) for row in table(name, scheme)]


def test_a_lasting_delay_is_carried_through_its_block_and_no_further(bench):
    (cell,) = json.loads(bench("--lasting", "--json").out)["cells"]
    # Worker 1 waits 10 s. The code needs 3 s a round, so it is back 1 s into the fourth round.
    assert column("rounds.csv", "aligned", "seconds") == [3] * 12
    assert column("rounds.csv", "aligned", "began") == [0, 3, 6, 9] * 3
    assert column("rounds.csv", "aligned", "block") == [0] * 4 + [1] * 4 + [2] * 4
    assert column("attempts.csv", "aligned", "carried")[1::3] == [0, 3, 3, 1] * 3
    rates = {scheme["label"]: scheme["rounds_per_second"] for scheme in cell["schemes"]}
    assert (rates["uncoded"], rates["aligned"]) == pytest.approx((4 / 17, 1 / 3))
    page = Path("out/report.html").read_text("utf-8")
    assert '<rect class="carried"' in page
    assert "Time was lasting" in page


def test_without_lasting_time_nothing_is_carried_and_the_report_says_so(bench):
    printed = bench().out
    assert "textbook" in printed
    assert "rounds/s" not in printed
    assert not any(column("attempts.csv", "aligned", "carried"))


def test_the_blocks_of_all_schemes_meet_the_same_faults(bench):
    bench("--set", "stragglers=stall:every=3s,duration=1s", "--set", "schemes=uncoded,aligned")

    def stalls(scheme):
        rounds = {row["round"]: row for row in table("rounds.csv", scheme)}
        found = set()
        for span in table("spans.csv", scheme):
            row = rounds[span["round"]]
            if (start := round(float(row["began"]) + float(span["start"]), 6)) < 4:
                found.add((row["block"], span["worker"], start))
        return found

    assert stalls("uncoded") == stalls("aligned")
    assert len({start for *_, start in stalls("uncoded")}) == len(stalls("uncoded")) > 3


@pytest.mark.slow
def test_every_file_of_a_simulated_run_is_marked_and_ray_is_never_imported(tmp_path):
    text = """
        import sys
        from linsep._cli.main import run
        assert run(["bench", "e.toml", "--simulate"]) == 0
        assert "ray" not in sys.modules
    """
    with programs.start(tmp_path, text) as process:
        output, errors = process.communicate()
    assert process.returncode == 0, errors
    assert "Simulated, not measured." in output
    out = Path("runs/e-simulated")
    assert json.loads((out / "summary.json").read_bytes())["simulated"] is True
    assert json.loads((out / "run.json").read_bytes())["cells"][0]["simulated"] is True
    assert "uncoded (simulated)" in (out / "trace.json").read_text()
    assert "<h1>Simulated, not measured." in (out / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_simulated_run_resumes_at_a_whole_block_and_never_as_a_measured_one(bench, capsys):
    bench("--lasting")
    whole = {name: Path("out", name).read_bytes() for name in ("rounds.csv", "attempts.csv")}
    Path("out/rounds.csv").write_bytes(b"".join(whole["rounds.csv"].splitlines(True)[: 1 + 18]))
    Path("out/run.json").write_text(
        Path("out/run.json").read_text().replace('"finished": true', '"finished": false')
    )
    assert run(["bench", "e.toml", "--lasting", "--out", "out"]) == 2
    assert "a run with simulated times" in capsys.readouterr().err
    assert "after 16 of 48 rounds" in bench("--lasting").err
    assert {name: Path("out", name).read_bytes() for name in whole} == whole


def test_adaptive_is_featured_with_its_helping_and_its_redundant_work(bench):
    slow = "stragglers=fixed:workers=0,delay=9", "schemes=uncoded,aligned,adaptive"
    (cell,) = json.loads(bench("--json", "--set", slow[0], "--set", slow[1]).out)["cells"]
    assert (cell["featured"], cell["rival"]["against"]) == ("adaptive", "aligned")
    assert cell["schemes"][2]["finishes"]["helped"] >= 11
    helped = [row for row in table("spans.csv", "adaptive") if row["kind"] == "helping"]
    assert {(row["worker"], row["datasets"]) for row in helped} == {("2", "0")}
    page = Path("out/report.html").read_text("utf-8")
    assert '<rect class="helping"' in page
    assert "adaptive began 1.00 calls for each dataset" in page


@pytest.mark.slow
def test_blocks_that_are_short_beside_a_hold_up_get_a_caution(bench):
    assert "Blocks are short" in bench("--lasting").out
    assert "Blocks are short" not in bench("--lasting", "--set", "blocks=1", "--overwrite").out


def test_the_example_compares_tandons_code_with_the_built_in_one():
    rows = linsep.simulate(Path(__file__).parents[2] / "examples" / "own_code.toml", rounds=40)
    own, aligned = ([r["seconds"] for r in rows if r["scheme"] == s] for s in ("tandon", "aligned"))
    assert len(own) == 40
    assert np.mean(own) == pytest.approx(np.mean(aligned), rel=0.05)


def test_an_own_scheme_is_featured_against_every_baseline_and_the_bounds(bench):
    (cell,) = json.loads(bench("--json").out)["cells"]
    assert cell["featured"] == "Pairs"
    against = {each["against"]: each["ratio"] for each in cell["against"]}
    assert list(against) == ["uncoded", "backup", "aligned"]
    assert (against["uncoded"], against["aligned"]) == pytest.approx((17 / 12, 1))
    assert cell["schemes"][3]["bounds"]["converse"] == cell["schemes"][3]["cost"] == "2"


def test_report_and_advise_never_load_a_users_file(bench, monkeypatch):
    bench("--lasting")
    Path("loaded").unlink()
    for name in [name for name in sys.modules if name.startswith("_linsep_user_")]:
        monkeypatch.delitem(sys.modules, name)
    assert run(["report", "out"]) == 0
    assert run(["advise", "--run", "out", "--rounds", "4"]) == 0
    assert run(["advise", "--trace", "out", "--compute", "1", "--rounds", "4"]) == 0
    assert run(["advise", "--workers", "3", "--stragglers", "Lab.py:second_is_slow"]) == 2
    assert not Path("loaded").exists()
    bench("--overwrite")
    assert Path("loaded").exists()


def test_an_override_inside_a_sum_of_models_keeps_the_users_own(bench):
    bench(
        "--set", "stragglers=constant:delay=1s+Lab.py:second_is_slow", "--set", "stragglers.delay=5"
    )
    assert column("rounds.csv", "uncoded", "seconds")[:2] == [15, 6]


def test_a_function_with_open_keywords_gets_those_of_plan(bench):
    printed = bench("--json", "--set", "schemes=uncoded,Lab.py:as_plan", "--set", "m=2")
    assert json.loads(printed.out)["cells"][0]["schemes"][1]["cost"] == "1"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("another_demand", "a code for the workload's demand"),
        ("too_few", "workers must be 3; got 2"),
        ("no_code", "must return a linsep.Code; got list"),
        ("raising", "raised ZeroDivisionError"),
        ("unknown", "may take only demand, .*; got 'stragglers'"),
        ("Pears", "did you mean 'Pairs'"),
    ],
)
def test_a_bad_scheme_of_ones_own_is_named(name, message):
    with pytest.raises(linsep.InputError, match=message):
        linsep.simulate("e.toml", schemes=["uncoded", f"Lab.py:{name}"])


@pytest.mark.parametrize("key", ["stragglers", "emulation.compute", "emulation.send"])
def test_a_model_that_would_give_each_scheme_other_times_is_refused(key):
    rng = np.random.default_rng(0)
    with pytest.raises(linsep.InputError, match=f"{key} must give the same seconds"):
        linsep.simulate(workers=3, rounds=2, **{key: lambda round, worker: rng.random()})

    def seeded(round, worker):
        return np.random.default_rng([round, worker]).random()

    rows = linsep.simulate(workers=3, rounds=2, schemes=["uncoded"], **{key: seeded})
    slowest = [max(seeded(round, worker) for worker in range(3)) for round in range(2)]
    assert [row["seconds"] for row in rows] == pytest.approx(slowest)


@pytest.mark.slow
def test_python_gives_the_rows_of_the_command_with_or_without_a_folder(bench):
    bench("--lasting", "--set", "sweep.emulation.compute=1,2")
    settings = {"lasting": True, "sweep": {"emulation": {"compute": np.arange(1, 3)}}}
    rows = linsep.simulate(Path("e.toml"), **settings)
    assert not Path("runs").exists()
    assert rows == linsep.simulate("e.toml", out="again", **settings)
    assert Path("again/rounds.csv").read_bytes() == Path("out/rounds.csv").read_bytes()
    assert [row["emulation.compute"] for row in rows] == [1] * 48 + [2] * 48
    own = [row["seconds"] for row in rows if row["scheme"] == "Pairs"]
    assert own == column("rounds.csv", "Pairs", "seconds")


def test_the_overhead_and_the_time_to_replace_a_worker_are_settings():
    kills = "kill:every=100s"
    first, second, *_ = linsep.stragglers(kills).faults(1).between(0, 1e4)
    assert second.start > 2 * first.start + 3
    keys = {"workers": 1, "rounds": 1, "warmup": 0, "schemes": "uncoded", "stragglers": kills}
    work = {"compute": first.start + 0.5}
    (row,) = linsep.simulate(**keys, emulation=work, overhead="250ms", restart="2s")
    assert row["seconds"] == pytest.approx(first.start + 2 + work["compute"] + 0.25)
    with pytest.raises(linsep.InputError, match="overhead must be a finite time"):
        linsep.simulate(**keys, overhead=-1)


def test_python_warns_of_a_scheme_that_it_leaves_out():
    def faulty(demand):
        return linsep.Code.from_matrices(demand, [[1, 1, 0], [0, 1, 1], [1, 0, 1]], 2)

    with pytest.warns(linsep.LinsepWarning, match="faulty is left out"):
        rows = linsep.simulate(workers=3, responders=2, rounds=2, schemes=["uncoded", faulty])
    assert {row["scheme"] for row in rows} == {"uncoded"}


def test_python_takes_codes_and_functions_and_its_rows_load_into_pandas():
    def pairs(demand, workers):
        return linsep.plan(demand, workers, workers - 1)

    rows = linsep.simulate(
        workers=4,
        rounds=3,
        schemes=["uncoded", pairs, {"scheme": linsep.plan([1] * 4, 4, 2), "label": "half"}],
        stragglers=lambda round, worker: math.inf if round == worker == 2 else worker,
    )
    assert [row["status"] for row in rows[:3]] == ["ok", "ok", "failed"]
    frame = pytest.importorskip("pandas").DataFrame(rows)
    means = frame.groupby("scheme").seconds.mean().to_dict()
    assert means == pytest.approx({"uncoded": 3, "pairs": 7 / 3, "half": 1})


@pytest.mark.parametrize(
    ("experiment", "settings", "message"),
    [
        (None, {}, "workers must be given"),
        (linsep.Emulation(), {}, "experiment must be a file"),
        ("quick", {"ronds": 3}, "did you mean 'rounds'"),
        ("quick", {"seed": object()}, "a setting must be"),
        ("quick", {"blocks": 0}, "blocks must be greater"),
    ],
)
def test_bad_input_from_python(experiment, settings, message):
    with pytest.raises(linsep.InputError, match=message):
        linsep.simulate(experiment, **settings)
