import doctest
from pathlib import Path


def test_the_examples_in_the_manual_run_as_shown():
    page = Path(__file__).parents[3] / "docs" / "fields.md"
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert tried
    assert not failed
