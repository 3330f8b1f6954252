"""The example and the manual's program, each run as a user would."""

import re
from pathlib import Path

import pytest
from programs import start

pytestmark = pytest.mark.torch

ROOT = Path(__file__).parents[2]


def test_the_example_reaches_its_serial_accuracy_under_real_stalls(tmp_path):
    program = start(tmp_path, (ROOT / "examples/train_torch.py").read_text())
    output, errors = program.communicate()
    assert program.returncode == 0, errors
    pool, serial = map(float, re.findall(r"accuracy ([\d.]+)", output))
    assert min(pool, serial) > 0.97
    assert abs(pool - serial) < 0.015
    assert int(re.search(r"(\d+) steps met", output)[1]) > 0


def test_the_manuals_program_fits_its_line(tmp_path):
    text = re.search(r"```python\n(.*?)```", (ROOT / "docs/torch.md").read_text(), re.S)[1]
    program = start(tmp_path, text + "print(value)")
    output, errors = program.communicate()
    assert program.returncode == 0, errors
    assert float(output) < 1e-6
