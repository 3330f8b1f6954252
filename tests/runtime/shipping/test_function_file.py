import shutil
import sys

import numpy as np
import pytest

import linsep
from linsep.runtime._shipping.function_file import load_function


def test_a_function_file_and_its_siblings_reach_workers_that_cannot_see_them(
    host, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = tmp_path / "my project"
    (folder / "kit").mkdir(parents=True)
    (folder / "early_helper.py").write_text("SCALE = 3\n")
    (folder / "kit" / "__init__.py").write_text("")
    (folder / "kit" / "late.py").write_text("from . import __name__ as _\nSHIFT = 100\n")
    (folder / "json.py").write_text("raise RuntimeError('this must not displace json')\n")
    (folder / "random.py").write_text(
        "from early_helper import SCALE\n"
        "def f(dataset, x):\n"
        "    import json\n"
        "    from kit.late import SHIFT\n"
        "    return dataset * SCALE + SHIFT\n"
    )
    function = load_function(f"{folder / 'random.py'}:f")
    code = linsep.plan([1, 1], workers=2)
    with linsep.Pool(code, [1, 2], function, share=host) as pool:
        shutil.rmtree(folder)
        np.testing.assert_allclose(pool.run().value, [209])


@pytest.mark.parametrize("fate", ["edited", "removed"])
def test_workers_run_a_function_file_as_it_was_when_loaded(host, tmp_path, monkeypatch, fate):
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    folder = tmp_path / "project"
    folder.mkdir()
    monkeypatch.chdir(folder)
    (folder / f"early_{fate}.py").write_text("SCALE = 3\n")
    (folder / f"late_{fate}.py").write_text("SHIFT = 100\n")
    (folder / "f.py").write_text(
        f"from early_{fate} import SCALE\n"
        "def f(dataset, x):\n"
        f"    from late_{fate} import SHIFT\n"
        "    return dataset * SCALE + SHIFT + 10\n"
    )
    function = load_function("f.py:f")
    for file in folder.glob("*.py"):
        file.write_text(file.read_text().replace("3", "4").replace("10", "20"))
    if fate == "removed":
        shutil.rmtree(folder)
    with linsep.Pool(linsep.plan([1, 1], workers=2), [1, 2], function, share=host) as pool:
        np.testing.assert_allclose(pool.run().value, [229])


@pytest.mark.parametrize(
    ("text", "reference", "named"),
    [
        ("", "f.py", "file.py:name"),
        ("", "gone.py:f", "gone.py does not exist"),
        ("def gradient(d, x): ...", "f.py:gradeint", "did you mean 'gradient'"),
        ("f = 3", "f.py:f", "must be a function"),
        ("def f(:", "f.py:f", "SyntaxError"),
        ("import no_such_package", "f.py:f", "no_such_package"),
    ],
)
def test_a_bad_reference_names_the_cause(tmp_path, monkeypatch, text, reference, named):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.py").write_text(text)
    with pytest.raises(linsep.InputError, match=named):
        load_function(reference)
