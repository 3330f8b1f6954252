"""Reading experiment files: keys, overrides, sweeps and limits. Nothing here starts Ray."""

import tomllib
from pathlib import Path

import pytest
import tomli_w

import linsep
from linsep.benchmarks._experiment.cells import prepare
from linsep.benchmarks._experiment.file import read_experiment

CLEAN = """\
title = "Größe"
workers = 4
responders = 3
stragglers = "random:count=1,delay=5ms"
schemes = ["uncoded", { scheme = "aligned", label = "Ours" }]

[workload]
name = "synthetic"
length = 12

[emulation]
master_rate = "1MB/s"
"""


@pytest.fixture
def read(tmp_path):
    def read(content=CLEAN, *overrides):
        path = tmp_path / "experiment.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return prepare(read_experiment(str(path), overrides))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(read, encoding, line_end):
    manifest, (cell,) = read(CLEAN.replace("\n", line_end).encode(encoding))
    assert manifest.title == "Größe"
    assert (cell.info.workers, cell.info.message_length) == (4, 12)
    assert cell.emulation.master_rate == 1e6


def test_keys_and_names_in_any_case_but_labels_as_written(read):
    shouted = """
        TITLE = "Größe"
        Format_Version = "1"
        Workers\N{NO-BREAK SPACE}= "4"
        " Responders " = 3
        Stragglers = "Random: Count=1, Delay=5ms"
        Schemes = [" UNCODED ", { Scheme = "Aligned", Label = "Ours" }]
        [WorkLoad]
        Name = "Synthetic"
        LENGTH = 12
        [Emulation]
        Master-Rate = "1MB/s"
    """
    assert read(shouted)[0].cells == read()[0].cells
    assert list(read(shouted)[1][0].contenders) == ["uncoded", "Ours"]


def test_a_workloads_choices_in_any_case(read):
    table = 'workload={name="Gram", data="Diabetes", resampling=" Folds", demands=2}'
    assert "2 cross-validation fits" in read(CLEAN, table)[0].cells[0].workload


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("responders", "respondres", "unknown key 'respondres'; did you mean 'responders'"),
        ("length", "lenght", "unknown key 'workload.lenght'; did you mean 'length'"),
        ("master_rate", "masterrate", "'emulation.masterrate'; did you mean 'master_rate'"),
        ("[emulation]", "[emulaton]", "unknown key 'emulaton'; did you mean 'emulation'"),
        ("label", "lable", "unknown key 'schemes.lable'; did you mean 'label'"),
        ('"uncoded"', '"uncodde"', "did you mean 'uncoded'"),
        ("synthetic", "syntetic", "did you mean 'synthetic'"),
        ("delay", "dealy", "did you mean 'delay'"),
        ("length = 12", "rounds = 5", "belongs at the top of the file"),
        ("responders = 3", 'compute = "1ms"', r"belongs under \[emulation\]"),
        pytest.param(CLEAN, " ", "experiment.toml is empty", id="empty"),
        ("workers = 4", "", "workers must be given"),
        ("workers = 4", "workers = true", "workers must be a number; got True"),
        ("workers = 4", "workers = 4.5", "workers must be a valid integer.*4.5"),
        ("workers = 4", "workers = 4\nWorkers = 5", "'workers' must be given once"),
        ("responders = 3", "responders = 5", "responders must.*5"),
        ('"Ours"', '"uncoded"', "a label of its own"),
        ('"Ours"', '"\\u001b[2J"', "no control characters"),
        ('label = "Ours"', "quantile = 0.5", "only if its scheme is backup"),
        ("workers = 4", "format_version = 3\nworkers = 4", "format_version must be from 1 to 2"),
        ("[emulation]", "[sweep]\nm = 2\n[emulation]", "sweep.m must be a list"),
        ("[emulation]", "[sweep]\nrespoders = [2]\n[emulation]", "did you mean 'responders'"),
        ('"1MB/s"', "1MB/s", "line 12.*in quotes"),
        ('"1MB/s"', "“1MB/s”", "line 12.*straight quotes"),
        ('"1MB/s"', '"C:\\Users\\x"', "line 12.*write a path with /"),
        ("length = 12", "length = 1,200", "line 9.*decimal point"),
        pytest.param("12", "9" * 5000, "too long", id="long number"),
        pytest.param("12", "[" * 5000 + "]" * 5000, "nested|not valid", id="deep list"),
    ],
)
def test_a_mistake_is_named_in_one_line(read, old, new, message):
    assert old in CLEAN
    with pytest.raises(linsep.InputError, match=message) as caught:
        read(CLEAN.replace(old, new))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["rounds=100001"], "rounds must be less than or equal to 100000"),
        (["workers=513"], "workers must be less than or equal to 512"),
        (["datasets=100001"], "datasets must be less than or equal to 100000"),
        ([f"sweep.{key}={list(range(1, 1000))}" for key in ("m", "seed", "warmup")], "1,000 cells"),
        (["rounds=100000", "sweep.seed=1,2,3,4,5"], "rounds must be at most 1,000,000"),
        (["rounds=100000", "workers=100"], "rounds × workers must be at most 20,000,000"),
        ([f"workload.length={10**15}"], "memory|at most"),
        (["lasting=true", "workload.length=100000", "rounds=50000"], "Raise check_every or blocks"),
        (["rounds"], "key=value"),
        (["schemes.our.m=2"], "did you mean 'ours'"),
        (["workers.count=2"], "workers has no keys"),
        (["emulation.comptue=none"], "did you mean 'compute'"),
        (["workload.name=gram"], "length is a key of synthetic.*not of gram.*--set workload=gram"),
        (["schemes.uncoded.responders=3"], "no responders or m if uncoded"),
        (['schemes=[{scheme="ignore", m=2}]'], "no m if its scheme is ignore"),
        (["title=\udcff"], "Unicode"),
    ],
)
def test_limits_and_bad_overrides_are_refused(read, overrides, message):
    with pytest.raises(linsep.InputError, match=message):
        read(CLEAN, *overrides)


def test_overrides_reach_into_tables_models_and_schemes(read):
    overrides = "Rounds=7", "workload.length=30", "stragglers.delay=1s", "schemes.Ours.m=2"
    (info,) = read(CLEAN, *overrides)[0].cells
    assert (info.rounds, info.message_length) == (7, 30)
    assert info.stragglers == "random:count=1,delay=1s"
    assert [scheme.m for scheme in info.schemes] == [1, 2]


def test_a_sweep_is_the_product_of_its_lists_and_an_override_pins_a_key(read):
    swept = CLEAN + '[sweep]\nm = [1, 2]\nstragglers.delay = ["1s", "2s"]'
    found = [(info.schemes[1].m, info.stragglers[-2:]) for info in read(swept)[0].cells]
    assert found == [(1, "1s"), (1, "2s"), (2, "1s"), (2, "2s")]
    pinned = read(swept, "stragglers=none", "sweep.m=3,1")[0].cells
    assert [(info.schemes[1].m, info.stragglers) for info in pinned] == [(3, "none"), (1, "none")]


def test_a_list_of_models_needs_no_quotes(read):
    models = ["none", "fixed:workers=0,3,delay=1s", "pareto:scale=1,shape=2", "none"]
    for written in ",".join(models), f"[{', '.join(models)}]":
        cells = read(CLEAN, f"sweep.stragglers={written}")[0].cells
        assert [info.stragglers for info in cells] == models


def test_a_name_stands_for_a_workloads_table(read):
    assert read(CLEAN, "workload=synthetic")[0].cells[0].message_length == 1000
    assert read('workers = 2\nworkload = "synthetic"', "workload.length=7")[1][0].info.demands == 1
    swept = read(CLEAN, "sweep.workload=synthetic,transform")[0].cells
    assert swept[0].workload != swept[1].workload


@pytest.mark.parametrize("off", ["emulation=none", "emulation={}", "emulation.master_rate=None"])
def test_emulation_can_be_switched_off(read, off):
    _, (cell,) = read(CLEAN + '[sweep]\nemulation.master_rate = ["1MB/s", "2MB/s"]', off)
    assert cell.info.emulation == {}
    assert cell.emulation.master_rate == float("inf")


def test_a_scheme_with_keys_of_its_own_is_labelled_by_them(read):
    _, (cell,) = read(CLEAN, 'schemes=["aligned", {scheme="aligned", m=2}]')
    assert list(cell.contenders) == ["aligned", "aligned m=2"]


def test_a_combination_that_breaks_a_rule_is_skipped_in_a_sweep(read):
    _, cells = read(CLEAN, "sweep.m=3,4")
    assert [list(cell.contenders) for cell in cells] == [["uncoded", "Ours"], ["uncoded"]]
    assert "m must" in cells[1].info.schemes[1].skipped


def test_a_path_starts_from_the_files_folder(read, tmp_path):
    (tmp_path / "t.csv").write_text("round,worker,seconds\n0,0,1\n0,1,2\n0,2,3\n0,3,4\n")
    _, (cell,) = read(CLEAN, "stragglers=trace:file=t.csv")
    assert cell.delay.draw(0, 4).tolist() == [1, 2, 3, 4]


def test_the_resolved_settings_are_a_file_for_the_same_experiment(read):
    manifest, _ = read(CLEAN, "timeout=inf", "sweep.emulation.master_rate=1e6,inf,none")
    stored = type(manifest).model_validate_json(manifest.model_dump_json())
    assert read(tomli_w.dumps(stored.settings))[0] == stored
    assert stored.settings["rounds"] == 100


def test_a_file_of_format_version_1_keeps_its_meaning():
    folder = Path(__file__).parents[1] / "format_1"
    for path in folder / "experiment.toml", folder / "run" / "experiment.toml":
        manifest, (slow, crashing) = prepare(read_experiment(str(path)))
        assert manifest.title == tomllib.loads(path.read_text("utf-8"))["title"]
        assert [s.scheme for s in slow.info.schemes] == ["uncoded", "ignore", "backup", "aligned"]
        assert [s.cost for s in slow.info.schemes] == ["4", "3", "4", "3"]
        assert slow.info.schemes[2].backups == {"copies": 1, "quantile": 0.5, "multiplier": 1.5}
        assert (slow.timeout, slow.emulation.master_rate, slow.info.rounds) == (60, 12.5e6, 6)
        assert (slow.info.lasting, slow.info.blocks) == (False, None)
        assert crashing.delay.draw(3, 4).tolist() == [0, 0, float("inf"), 0]
