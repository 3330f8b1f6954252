"""Sphinx settings for `make docs`. The sources are the README and the pages under docs."""

import re
import shutil
from itertools import groupby
from pathlib import Path

import click
from sphinx.application import Sphinx

from linsep._cli.main import cli

project = html_title = "linsep"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md"]
exclude_patterns = [".*", "build", "runs"]

# Headings get the anchors that they have on GitHub, so that one link serves both.
myst_heading_anchors = 4
myst_enable_extensions = ["html_image"]
default_role = "literal"
highlight_language = "none"
smartquotes = False

add_module_names = False
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

# The group shows all defaults, but sphinx-click does not read a group's settings.
context = click.Context(cli)
for name in cli.list_commands(context):
    for option in cli.get_command(context, name).params:
        if type(option.default) in (int, float, str) and isinstance(option, click.Option):
            option.show_default = True if option.show_default is None else option.show_default

html_theme = "furo"
html_copy_source = html_show_copyright = html_show_sphinx = False


def adapt_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Add the site's navigation. A link to a folder, which only a repository can show, is text."""
    folder = (app.srcdir / page).parent
    source[0] = re.sub(
        r"\[([^]]+)\]\(([\w./-]+)\)",
        lambda link: link[1] if (folder / link[2]).is_dir() else link[0],
        source[0],
    )
    if page == root_doc:
        source[0] += "\n\n" + (Path(app.confdir) / "contents.txt").read_text("utf-8")


def adapt_help(app: Sphinx, context: object, lines: list[str]) -> None:
    """Help is plain text, in which a star is a star. What click does not wrap is shown as code."""
    adapted = []
    for verbatim, group in groupby(lines, lambda line: line.startswith("| ")):
        if verbatim:
            adapted += ["::", "", *(f"  {line[2:]}" for line in group), ""]
        else:
            adapted += [line.replace("*", r"\*") for line in group]
    lines[:] = adapted


def protect_colons(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Start with a comment, or napoleon takes all before an attribute's first colon as its type."""
    if lines and what in ("attribute", "property"):
        lines[:0] = [".. no type", ""]


def add_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt_page)
    for part in "description", "options", "epilog":
        app.connect(f"sphinx-click-process-{part}", adapt_help)
    app.connect("autodoc-process-docstring", protect_colons, priority=400)
    app.connect("build-finished", add_index)
