"""The examples in docstrings, of every module that has any."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def modules():
    for folder in "linsep", "coding", "runtime", "benchmarks":
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text("utf-8"):
                parts = path.relative_to(ROOT).with_suffix("").parts
                name = ".".join(parts if folder == "linsep" else ("linsep", *parts))
                marks = [pytest.mark.torch] if "_torch" in parts else []
                yield pytest.param(name.removesuffix(".__init__"), marks=marks)


@pytest.mark.parametrize("name", list(modules()))
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(name)
    failed, tried = doctest.testmod(module)
    written = Path(module.__file__).read_text("utf-8").count(">>> ")
    assert (failed, tried) == (0, written)
