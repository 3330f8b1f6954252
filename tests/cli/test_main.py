import subprocess
import sys
from importlib.metadata import version

import pytest

import linsep
from linsep._cli.main import run


def test_help_loads_no_heavy_library():
    text = "import sys; from linsep._cli.main import run; run(['--help']); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", text], text=True)
    assert "demo" in output
    assert "...\n" not in output.partition("Commands:")[2]
    assert not {"ray", "galois", "matplotlib", "sklearn"} & set(output.splitlines()[-1].split())


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"linsep {version('linsep')}\n"


def test_an_unknown_command_is_one_line_and_status_2(capsys):
    assert run(["bnech"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("'bnech'; did you mean 'bench'?")


@pytest.mark.parametrize("name", linsep.__all__)
def test_every_public_name_loads(name):
    assert getattr(linsep, name).__name__ == name
