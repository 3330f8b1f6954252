import json
from pathlib import Path

import numpy as np
import pytest
from codes import modular

from linsep._cli.main import run

EXAMPLE = "--demand F.csv --workers 6 --responders 5 -m 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("F.csv").write_text("1,1,1,1,1,1\n0,1,2,3,4,5\n")


@pytest.fixture
def plan(capsys):
    def printed(arguments):
        assert run(["plan", *arguments.split()]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in arguments else out

    return printed


def test_the_grid_and_the_costs(plan):
    lines = [" ".join(line.split()) for line in plan(EXAMPLE).splitlines()]
    for line in [
        "scheme aligned",
        "checked all 6 responder sets",
        "dataset 0 1 2 3 4 5",
        "worker 0 # # # . . .",
        "worker 5 # # . . . #",
        "this code 10/3 = 3.33",
        "Theorem 1 10/3 = 3.33",
        "row by row 5",
    ]:
        assert line in lines


def test_json(plan):
    summary = plan(f"{EXAMPLE} --json")
    assert summary["demand"] == [[1] * 6, list(range(6))]
    assert summary["assignment"][4] == [0, 4, 5]
    assert (summary["scheme"], summary["cost"]) == ("aligned", "10/3")
    assert (summary["bounds"]["paper"], summary["bounds"]["baseline"]) == ("10/3", "5")


def test_the_printed_matrices_decode(plan):
    summary = plan(f"{EXAMPLE} --scheme paper --field 65537 --matrices --json")
    matrices = summary["matrices"]
    sent = np.vstack([matrices["encoding"][n] for n in matrices["decoding"]["workers"]])
    wanted = np.kron(np.eye(3, dtype=int), summary["demand"])
    assert modular(matrices["decoding"]["matrix"], sent, 65537) == wanted.tolist()
    text = plan(f"{EXAMPLE} --scheme paper --matrices")
    for title in ("S, 12 × 10:", "F′, 10 × 18:", "worker 5, 2 × 18:", "workers 0 to 4, 6 × 10:"):
        assert title in text


@pytest.mark.parametrize("field", ["real", "2^16", "fixed:bound=4", "2^89-1"])
def test_a_random_demand_follows_the_seed(plan, field):
    sizes = f"--datasets 20 --demands 3 --workers 10 --responders 7 -m 2 --field {field} --json"
    one, same, other = (plan(f"{sizes} --seed {seed}") for seed in (1, 1, 2))
    assert one == same
    assert np.shape(one["demand"]) == (3, 20)
    assert one["demand"] != other["demand"]
    assert one["cost"] == "7"


def test_few_many_and_unused_datasets(plan):
    assert "worker 3  . ." in plan("--datasets 2 --workers 5 --responders 4")
    assert "Encoding of worker 3: empty" in plan("--datasets 2 --workers 5 --matrices")
    assert f"worker 1 {'.#' * 25}" in plan("--datasets 50 --workers 2")
    assert "worker 1 holds 1, 3, 5" in plan("--datasets 5000 --workers 2")
    Path("zero.csv").write_text("0,0,0\n")
    assert "cost     0 messages" in plan("--demand zero.csv --workers 3 --responders 2 --matrices")


def test_sweeps(plan):
    points = plan(f"{EXAMPLE} --sweep m --json")["points"]
    assert [point["cost"] for point in points] == ["5", "10/3", "5/2", "2", "2"]
    points = plan("--workers 5 -m 2 --scheme paper --sweep demands --json")["points"]
    assert [point["demands"] for point in points] == [1, 2, 3, 4, 5]
    assert [point["cost"] for point in points] == ["5/2", None, "15/4", "4", "5"]
    text = plan("--workers 5 -m 2 --scheme paper --sweep demands")
    assert "2        refused  -" in text
    assert "At demands = 2, scheme 'paper' does not apply: Theorem 2 needs" in text


def test_the_bounds_of_a_sweep_are_for_the_rank(plan):
    Path("F.csv").write_text("0,0,0,0,0,0\n1,1,1,1,1,1\n2,2,2,2,2,2\n")
    points = plan(f"{EXAMPLE} --sweep demands --json")["points"]
    assert [point["cost"] for point in points] == ["0", "5/2", "5/2"]
    assert [point["bounds"]["optimal"] for point in points[1:]] == ["5/2", "5/2"]


@pytest.mark.parametrize(
    ("name", "start"), [("m.png", b"\x89PNG"), ("m.SVG", b"<?xml"), ("m.pdf", b"%PDF")]
)
def test_plots(plan, name, start):
    assert f"Wrote {name}" in plan(f"{EXAMPLE} --sweep m --plot {name}")
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--datasets 4", "--workers"),
        ("--workers 4 --responders 5", "responders"),
        ("--workers 4 --responders 3 -m 4", "m must"),
        ("--workers 4 --datasets 0", "datasets"),
        ("--workers 4 --datasets 90000 --demands 90000", "entries"),
        ("--workers 4 --demand none.csv", "none.csv"),
        ("--workers 4 --demand F.csv --demands 2", "--demands"),
        ("--workers 4 --tolerance 2 --sweep m --plot m.png", "tolerance"),
        ("--workers 4 --scheme alined --sweep m", "'aligned'"),
        ("--workers 5 --demands 2 -m 2 --scheme paper", "'aligned'"),
        ("--workers 6 --responders 3 --field 2 --sweep m --plot m.png", "too small"),
        ("--workers 4 --plot m.png", "--sweep"),
        ("--workers 4 --sweep m --matrices", "--matrices"),
        ("--workers 4 --sweep m --plot m.txt", ".png"),
        ("--workers 4 --sweep m --plot none/m.png", "none"),
        ("--workers 20 --datasets 90000 --matrices", "--matrices"),
    ],
)
def test_bad_input(capsys, arguments, cause):
    assert run(["plan", *arguments.split()]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert cause in error
    assert [file.name for file in Path().iterdir()] == ["F.csv"]
