import doctest
from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["concepts.md", "fields.md"])
def test_the_examples_in_the_manual_run_as_shown(name):
    page = Path(__file__).parents[3] / "docs" / name
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert tried
    assert not failed
