"""The manual's Python runs as written."""

import re
from pathlib import Path

import pytest
from programs import start

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "docs/python.md"]


@pytest.mark.install
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_prints_what_its_comments_say(page, tmp_path):
    text = "".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))
    promised = re.findall(r"^ *print\(.*\)  # (.*)$", text, re.M)
    assert promised
    program = start(tmp_path, text)
    output, errors = program.communicate()
    assert (program.returncode, output.splitlines()) == (0, promised), errors
