"""Reading a run folder: made-up attempts with a known answer, then a real run."""

import json
import math
from functools import partial

import numpy as np
import pytest

from linsep import Emulation, InputError, Pool, stragglers
from linsep._cli.main import run
from linsep._files.trace import write_trace
from linsep.benchmarks._advice.recordings import from_trace
from linsep.benchmarks._advice.runs import from_run
from linsep.benchmarks._experiment import folder, runner, tables
from linsep.benchmarks._experiment.folder import AttemptRow, CellInfo, Manifest, RoundRow, SpanRow

NOTHING = {name: kind() for name, kind in AttemptRow.__annotations__.items() if callable(kind)}


def attempt(scheme, round, worker, state="used", replied=None, **fields):
    place = {"scheme": scheme, "round": round, "worker": worker, "task": worker}
    return AttemptRow(**NOTHING | place | {"state": state, "replied": replied} | fields)


def write_run(path, attempts, cells=1, **more):
    sizes = {"workers": 2, "datasets": 4, "demands": 3, "rounds": 2, "message_bytes": 1000}
    names = {"field": "real", "stragglers": "none", "workload": "synthetic", **more}
    infos = [
        CellInfo(sweep={"m": n + 1}, seed=0, emulation={"master_rate": "1MB/s"}, **sizes, **names)
        for n in range(cells)
    ]
    manifest = Manifest(title="", description="", settings={}, cells=infos)
    (path / folder.MANIFEST).write_text(manifest.model_dump_json())
    (path / folder.ATTEMPTS).write_bytes(tables.lines([AttemptRow._fields, *attempts]))
    return path


def test_an_attempt_is_split_by_what_its_time_grows_with(tmp_path):
    injected = {"injected_delay": 1, "injected_compute": 2, "injected_send": 4, "injected_queue": 8}
    measured = {"computing": 0.3, "encoding": 0.1, "datasets": 2, "bytes": 2000}
    rows = [attempt("uncoded", 0, n, replied=15.9 + n, **injected, **measured) for n in (0, 1)]
    recording = from_run(write_run(tmp_path, rows))
    np.testing.assert_allclose(recording.pace, [[[1.5, 2.5]], [[1.2, 1.2]], [[2, 2]]])
    assert (recording.datasets, recording.demands, recording.master_rate) == (4, 3, "1MB/s")
    assert "Only 1 of the run's 2 rounds finished." in recording.notes


def test_each_round_comes_from_the_scheme_that_heard_most(tmp_path):
    coded = partial(attempt, "coded", datasets=4, injected_send=1)
    rows = [
        coded(0, 0, replied=2, bytes=500),
        coded(0, 1, "late"),
        attempt("uncoded", 0, 0, replied=3, datasets=2, bytes=1000),
        attempt("uncoded", 0, 1, replied=7, datasets=2, bytes=1000),
        coded(1, 0, "late"),
        coded(1, 1, replied=9, bytes=500),
        coded(1, 1, replied=9.5, task=0),  # a backup copy
        coded(2, 0, "dead"),
        coded(2, 1, replied=2, bytes=500),
    ]
    recording = from_run(write_run(tmp_path, rows))
    assert recording.pace.delay.tolist() == [[3, 7], [8, 8], [math.inf, 1]]
    assert recording.pace.per_message.tolist() == [[0, 0], [2, 2], [2, 2]]
    assert recording.notes[1].startswith("1 of the run's attempts were never waited for")


def test_the_rounds_give_the_overhead_and_tell_which_scheme_reacts_whatever_its_name(tmp_path):
    times = {"mine": [1, 2], "uncoded": [3, 4]}
    write_run(tmp_path, [attempt(s, 0, n, replied=times[s][n]) for s in times for n in (0, 1)])
    rounds = [
        RoundRow(0, "mine", 0, "ok", 2.5, finish="helped"),
        RoundRow(0, "uncoded", 0, "ok", 4.5, finish="fixed"),
    ]
    (tmp_path / folder.ROUNDS).write_bytes(tables.lines([RoundRow._fields, *rounds]))
    recording = from_run(tmp_path)
    assert (recording.pace.delay.tolist(), recording.overhead) == ([[3, 4]], 0.5)


def test_every_choice_pays_the_overhead_of_a_pools_trace(tmp_path, capsys):
    rows = [(r, n, 1.0, False, 1, 1.0, 1.0, 2) for r in range(4) for n in range(2)]
    write_trace(tmp_path / "times.csv", rows, overhead=0.25)
    assert run(["advise", "--trace", str(tmp_path / "times.csv"), "--json"]) == 0
    means = {(c["scheme"], c["m"]): c["mean"] for c in json.loads(capsys.readouterr().out)}
    found = [means[scheme, 1] for scheme in ("uncoded", "backup", "adaptive", "aligned")]
    assert found == pytest.approx([1.25, 1.25, 1.25, 2.25])


def test_a_sweep_needs_its_cell_named(tmp_path):
    write_run(tmp_path, [attempt("uncoded", 0, n, replied=5, cell=1) for n in (0, 1)], cells=2)
    assert from_run(tmp_path, 1).pace.delay.tolist() == [[5, 5]]
    for cell, error in [(None, "0: m = 1; 1: m = 2"), (2, "got 2"), (0, "none in cell 0")]:
        with pytest.raises(InputError, match=error):
            from_run(tmp_path, cell)


def test_carry_over_and_faults_are_not_taken_for_a_workers_own_slowness(tmp_path):
    rows = [
        attempt("uncoded", 0, 0, replied=1),
        attempt("uncoded", 0, 1, replied=4, carried=3),
        attempt("uncoded", 1, 0, replied=9),
        attempt("uncoded", 1, 1, replied=1),
    ]
    write_run(tmp_path, rows, lasting=True, faults="stall:every=9,duration=8")
    stall = SpanRow(0, "uncoded", 1, 0, "stall", 0.5, 8.5)
    (tmp_path / folder.SPANS).write_bytes(tables.lines([SpanRow._fields, stall]))
    recording = from_run(tmp_path)
    assert recording.pace.delay.tolist() == [[1, 1], [1, 1]]
    assert (recording.lasting, recording.faults) == (True, "stall:every=9,duration=8")


def test_a_pools_trace_gives_time_per_dataset_and_its_bounds_are_not_taken_for_times(tmp_path):
    whole = [(r, n, 2.5, False, 2, 2.0, 1.0, 4) for r in range(4) for n in range(2)]
    cut_short = (3, 1, 1.1, True, 1, 1.0, 1.0, 4)
    write_trace(tmp_path / "times.csv", [*whole[:-1], cut_short])
    recording = from_trace(tmp_path / "times.csv")
    assert (recording.datasets, recording.lasting) == (4, True)
    np.testing.assert_allclose(recording.pace[:2], [np.full((4, 2), 0.5), np.ones((4, 2))])
    assert recording.notes[0].startswith("1 of the trace's 8 times are known only as")
    assert from_trace(tmp_path / "times.csv", "delay").pace.delay[3, 1] == 2.5


def test_a_runs_trace_points_to_the_rest_of_the_run(tmp_path):
    write_run(tmp_path, [])
    (tmp_path / "trace.csv").write_text("round,worker,seconds\n0,0,0\n0,1,2\n")
    assert "--run reads its other times" in from_trace(tmp_path).notes[0]
    (tmp_path / "trace.csv").write_text("round,worker,seconds\n0,0,0\n0,1,0\n")
    with pytest.raises(InputError, match="none were injected; --run"):
        from_trace(tmp_path)


DELAY, SEND = "random:count=1,delay=80ms+shifted-exp:mean=1ms", "shifted-exp:mean=2ms"
EXPERIMENT = f"""
workers = 4
responders = 3
rounds = 4
warmup = 0
seed = 5
stragglers = "{DELAY}"
schemes = ["aligned", "uncoded"]
emulation = {{ compute = "2ms", send = "{SEND}" }}
"""


def test_a_real_run_gives_advice_and_replays_as_a_trace(host, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(runner, "Pool", partial(Pool, share=host))
    file, out = tmp_path / "small.toml", tmp_path / "run"
    file.write_text(EXPERIMENT)
    assert run(["bench", str(file), "--out", str(out)]) == 0
    delays = np.array([stragglers(DELAY).draw(n, 4, seed=5) for n in range(4)])
    sends = [Emulation(send=SEND).draw(n, 4, seed=5)[1] for n in range(4)]

    replay = stragglers(f"trace:file={out}")
    np.testing.assert_array_equal([replay.draw(n, 4) for n in range(4)], delays)
    np.testing.assert_array_equal(from_trace(out).pace.delay, delays)

    pace = (recording := from_run(out)).pace
    assert (pace.delay >= delays).all()
    assert (pace.per_dataset > 0.002).all()
    np.testing.assert_allclose(pace.per_message, sends)

    capsys.readouterr()
    assert run(["advise", "--run", str(out), "--json"]) == 0
    uncoded = next(choice for choice in json.loads(capsys.readouterr().out) if not choice["coded"])
    assert uncoded["rounds"] == 4
    assert uncoded["mean"] == pytest.approx(sum(pace).max(axis=1).mean() + recording.overhead)
    assert recording.overhead > 0
