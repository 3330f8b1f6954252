"""Both ways to install, each into a clean environment outside the checkout."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from programs import environment
from tutorials import follow

pytestmark = [pytest.mark.install, pytest.mark.timeout(1200)]

ROOT = Path(__file__).parents[2]
SOURCES = "linsep", "coding", "runtime", "benchmarks"


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def tracked(*folders):
    return call("git", "ls-files", *folders, cwd=ROOT).splitlines()


def wheel(folder):
    """Build from a copy: setuptools would pack stale files out of an old build folder."""
    for name in tracked():
        (folder / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / "source" / name)
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "./source", cwd=folder)
    shutil.rmtree(folder / "source")
    return next(folder.glob("linsep-*.whl"))


def install(folder, *arguments):
    """Return a function that runs a program of a new environment."""
    call(sys.executable, "-m", "venv", folder / "env")
    call(folder / "env/bin/pip", "install", *arguments)

    def run(program, *arguments):
        return call(folder / "env/bin" / program, *arguments, cwd=folder, env=environment(folder))

    run.folder = folder
    return run


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    yield install(folder, wheel(folder))
    shutil.rmtree(folder / "env")


@pytest.fixture
def from_git(tmp_path):
    """It needs no dependencies of its own: once it has the wheel's files, it runs as that does."""
    return install(tmp_path, "--no-deps", f"git+{ROOT.as_uri()}")


@pytest.mark.parametrize("way", ["installed", "from_git"])
def test_every_source_file_is_installed_under_the_one_name(request, way):
    installed = request.getfixturevalue(way)
    listing = "from importlib.metadata import files; print(*files('linsep'), sep='\\n')"
    files = [name for name in installed("python", "-c", listing).split() if ".pyc" not in name]
    ours = {name for name in files if ".dist-info/" not in name and "/bin/" not in name}
    assert ours == {f"linsep/{name.removeprefix('linsep/')}" for name in tracked(*SOURCES)}
    assert "linsep/py.typed" in ours
    assert any(name.endswith("LICENSE") for name in files)


def test_the_demo_runs(installed):
    said = re.search(r"differ by (\S+); held-out accuracy is (\S+)%", installed("linsep", "demo"))
    assert float(said[1]) < 1e-10
    assert float(said[2]) > 90


def test_a_shipped_experiment_runs(installed):
    installed("linsep", "bench", "quick", "--out", "quick")
    (cell,) = json.loads((installed.folder / "quick/summary.json").read_bytes())["cells"]
    # A scheme that is skipped, or that loses rounds, leaves the exit status at 0.
    counts = {s["label"]: (s["checked"], s["failed"], s["wrong"]) for s in cell["schemes"]}
    assert list(counts)[:4] == ["uncoded", "ignore", "backup", "aligned"]
    assert set(counts.values()) == {(40, 0, 0)}
    assert "<svg" in (installed.folder / "quick/report.html").read_text("utf-8")


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/tutorials/*.md")), ids=lambda p: p.stem)
def test_a_tutorial_works_as_written(installed, page, tmp_path):
    assert follow(page, tmp_path, installed.folder / "env/bin") >= 2
