"""`linsep report` on a folder of format version 1, which every release must open."""

import csv
import json
import re
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from linsep._cli.main import run

LABEL = '=1+1, "<img src=x onerror=alert(1)>" $x$ | é'


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def holds(new, old):
    """Whether `new` has every key and figure of `old`. Later versions may add keys and reword."""
    if isinstance(old, dict):
        return all(holds(new[key], old[key]) for key in old.keys() - {"headline", "cautions"})
    if isinstance(old, list):
        return all(holds(*pair) for pair in zip(new, old, strict=True))
    return new == (pytest.approx(old) if isinstance(old, float) else old)


def test_the_summary_is_rebuilt_with_the_same_keys_and_figures(stored, capsys):
    old = json.loads((stored / "summary.json").read_bytes())
    (stored / "summary.json").unlink()
    assert run(["report", str(stored), "--json"]) == 0
    new = json.loads(capsys.readouterr().out)
    assert new == json.loads((stored / "summary.json").read_bytes())
    assert holds(new, old)

    times = defaultdict(list)
    for row in rows(stored / "rounds.csv"):
        times[row["cell"], row["scheme"].lstrip("'")].append(float(row["seconds"]))
    base, own = times["0", "uncoded"], times["0", LABEL]
    found = new["cells"][0]["schemes"][3]
    assert found["label"] == LABEL
    assert (found["rounds"], found["p50"], found["max"]) == (6, sorted(own)[2], max(own))
    assert found["speed_up"]["ratio"] == pytest.approx(np.mean(base) / np.mean(own))


def test_the_timeline_has_every_round_and_attempt_and_no_overlaps(stored):
    assert run(["report", str(stored)]) == 0
    events = json.loads((stored / "trace.json").read_bytes(), parse_constant=pytest.fail)
    tracks, names = defaultdict(list), set()
    for event in events["traceEvents"]:
        if event["ph"] == "X":
            assert event["dur"] >= 0
            tracks[event["pid"], event["tid"]].append((event["ts"], event["ts"] + event["dur"]))
        else:
            names.add(event["args"]["name"])
    assert {f"cell 1: {LABEL}", "master", "worker 3"} <= names
    recorded = rows(stored / "rounds.csv") + rows(stored / "attempts.csv")
    assert sum(map(len, tracks.values())) == len(recorded)
    for slices in tracks.values():
        assert all(before[1] <= after[0] for before, after in pairwise(sorted(slices)))


def test_models_are_compared_only_where_no_round_was_lost(stored, capsys):
    assert run(["report", str(stored)]) == 0
    slow, crashing = capsys.readouterr().out.split("stragglers = crash")
    assert "final models differ from uncoded's by at most 1e-15" in slow
    assert "final models" not in crashing
    assert "uncoded failed in 3 of 6 rounds" in crashing


def test_a_label_stays_text_in_markdown(stored, capsys):
    assert run(["report", str(stored), "--markdown"]) == 0
    assert r'| =1+1, "\<img src=x onerror=alert(1)\>" \$x\$ \| é | 6 |' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("run.json", '"format_version": 1', '"format_version": 3', "version 3.*upgrade"),
        ("run.json", "{", "", "run.json is damaged"),
        ("run.json", '"finished": true', '"finished": []', "damaged at cells.0.finished"),
        ("rounds.csv", "0,ignore,0,ok,", "0,ignore,0,ok,fast", "rounds.csv is damaged at line 3"),
        ("rounds.csv", "cell,", "", "the header must be cell,scheme"),
        ("attempts.csv", "0,uncoded,0,", "0,", "attempts.csv is damaged at line 2"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused_and_left_alone(
    stored, capsys, name, old, new, message
):
    (stored / name).write_text((stored / name).read_text("utf-8").replace(old, new, 1), "utf-8")
    before = {path: path.read_bytes() for path in stored.iterdir()}
    assert run(["report", str(stored)]) == 2
    assert re.fullmatch(f"linsep: error: .*{message}.*\n", capsys.readouterr().err)
    assert {path: path.read_bytes() for path in stored.iterdir()} == before


def test_another_folder_is_refused(tmp_path, capsys):
    assert run(["report", str(tmp_path)]) == 2
    assert "has no run.json" in capsys.readouterr().err
