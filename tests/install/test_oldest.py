"""`make test-oldest` runs where each dependency is the oldest that we allow."""

import sysconfig
from importlib.metadata import distributions, requires

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from linsep._cli.main import cli, run

pytestmark = pytest.mark.oldest

EXTRAS = "excel", "parquet"


def test_each_lower_bound_is_the_version_that_is_installed():
    bounds = {
        wanted.name: Version(rule.version)
        for wanted in map(Requirement, requires("linsep"))
        for rule in wanted.specifier
        if rule.operator == ">="
        and (not wanted.marker or any(wanted.marker.evaluate({"extra": e}) for e in EXTRAS))
    }
    assert {"click", "numpy", "ray", "pyarrow"} <= set(bounds)
    here = [sysconfig.get_path("purelib")]  # Ray puts its own copy of psutil first on the path.
    installed = {name: next(iter(distributions(name=name, path=here))).version for name in bounds}
    assert {name: Version(text) for name, text in installed.items()} == bounds


@pytest.mark.parametrize("command", cli.list_commands(None))
def test_every_command_loads(command, capsys):
    assert run([command, "--help"]) == 0
    assert f"Usage: linsep {command}" in capsys.readouterr().out


def test_an_experiment_runs_and_is_reported(tmp_path):
    assert run(["bench", "quick", "--out", str(tmp_path / "quick")]) == 0
    assert "<svg" in (tmp_path / "quick/report.html").read_text("utf-8")
