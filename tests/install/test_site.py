"""The site that `make docs` builds."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

import linsep
from linsep._cli import commands

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[2]
SITE = ROOT / "build/site"


def test_the_reference_has_every_public_name_and_command():
    python = (SITE / "docs/reference/python.html").read_text("utf-8")
    assert [name for name in linsep.__all__ if f'id="linsep.{name}"' not in python] == []
    page = (SITE / "docs/reference/commands.html").read_text("utf-8")
    names = {file.stem for file in Path(commands.__file__).parent.glob("[a-z]*.py")}
    assert set(re.findall(r'<section id="linsep-(\w+)"', page)) == names


def test_it_fetches_nothing_from_elsewhere():
    fetch = r"""(?:\bsrc=|<link[^>]*href=|url\(|@import\s)["']?(?:https?:)?//\S+"""
    files = [file for kind in ("html", "css", "js") for file in SITE.rglob(f"*.{kind}")]
    assert SITE / "index.html" in files
    assert [found for file in files for found in re.findall(fetch, file.read_text("utf-8"))] == []


def test_each_kind_of_broken_link_fails_the_build(tmp_path):
    shutil.copytree(ROOT / "docs/site", tmp_path / "docs/site")
    (tmp_path / "docs/site/contents.txt").write_text("```{toctree}\ndocs/page\n```\n")
    (tmp_path / "docs/page.md").write_text("# Page\n\n## The `m` factor\n")
    broken = ["docs/gone.md", "docs/page.md#no-heading", "#nor-here", "gone.py", "no-folder"]
    lines = [f"[link]({target})" for target in [*broken, "docs/page.md#the-m-factor", "docs"]]
    lines += ["![picture](gone.png)", '<img src="gone.svg">']
    (tmp_path / "README.md").write_text("\n\n".join(["# Start", *lines]))
    docs = ROOT / ".venv/docs"
    command = ["make", "-f", ROOT / "Makefile", "-o", docs / ".ready", f"DOCS={docs}", "docs"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode != 0
    assert done.stderr.count("WARNING") == len(broken) + 2, done.stderr
    for name in "docs/gone", "no-heading", "nor-here", "gone.py", "no-folder", "gone.png", ".svg":
        assert name in done.stderr
