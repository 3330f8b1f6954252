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


@pytest.mark.parametrize("page", [PAGES[0], *ROOT.glob("docs/*.md")], ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    link = r'(?:\]\(|<img src=")(?!https?:)([^)#"]*)#?([^)"]*)'
    for target, anchor in re.findall(link, page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
