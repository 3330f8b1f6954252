import importlib
import sys
import textwrap

import pytest

import linsep


class Project:
    """A folder of the user's modules."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, **modules):
        for name, text in modules.items():
            path = self.folder / f"{name.replace('__', '/', 1)}.py"
            path.parent.mkdir(exist_ok=True)
            path.write_text(textwrap.dedent(text))
        importlib.invalidate_caches()

    def load(self, **modules):
        """Write modules, and return the last one imported."""
        self.write(**modules)
        return importlib.import_module([*modules][-1].replace("__", "."))


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    before = set(sys.modules)
    yield Project(folder)
    for name in sys.modules.keys() - before:
        if str(folder) in repr(getattr(sys.modules[name], "__spec__", None)):
            del sys.modules[name]


@pytest.fixture
def opened(host):
    """Open a pool that sums a function over two datasets."""
    code = linsep.plan([1, 1], workers=2, responders=1)

    def open_pool(function, datasets=(1.0, 2.0), **options):
        return linsep.Pool(code, datasets, function, share=host, **options)

    return open_pool


@pytest.fixture
def total(opened):
    def run_once(function, x=None, datasets=(1.0, 2.0)):
        with opened(function, datasets) as pool:
            return round(float(pool.run(x, timeout=60).value[0]), 6)

    return run_once
