"""The report in a real browser, with no network."""

import json
import shutil

import pytest

from linsep._cli.main import run

LABEL = '=1+1, "<img src=x onerror=alert(1)>" $x$ | é'


@pytest.fixture
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        # No name resolves, so the browser's own services stay on this machine too.
        yield driver.chromium.launch(
            executable_path=path, args=["--host-resolver-rules=MAP * ^NOTFOUND"]
        )


def test_the_report_works_offline_and_users_text_stays_text(stored, browser, tmp_path):
    assert run(["report", str(stored)]) == 0
    summary = json.loads((stored / "summary.json").read_bytes())
    alone = (stored / "report.html").rename(tmp_path / "sent.html").as_uri()
    page, requests, complaints = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in "console", "pageerror", "dialog":
        page.on(event, lambda complaint: complaints.append(complaint))
    page.goto(alone)
    assert (requests, complaints) == ([alone], [])

    assert page.title() == 'Format <1> & "friends" · linsep'
    assert page.locator("script, img").count() == 0
    assert page.get_by_text("</p><script>document.title = 'run'</script>").first.is_visible()
    assert page.locator("h1").inner_text().split() == summary["headline"].split()

    slow, crashing = page.locator("#cell-0"), page.locator("#cell-1")
    header, *_, coded = (row.split("\t") for row in slow.locator(".latency tr").all_inner_texts())
    assert header[:7] == ["scheme", "rounds", "mean", "p50", "p90", "p99", "max"]
    assert coded[:2] == [LABEL, "6"]
    ratio = summary["cells"][0]["schemes"][3]["speed_up"]
    assert "{ratio:.2f}× ({low:.2f}–{high:.2f})".format(**ratio) in coded
    for plot in "Round time against percentile", "Training loss against time":
        assert slow.get_by_label(plot).locator("svg").bounding_box()["height"] > 200

    # Uncoded stands beside the code, which began to decode sooner and left one worker behind.
    left, right = slow.locator(".pair").first.locator(".lanes").all()
    boxes = [panel.bounding_box() for panel in (left, right)]
    rules = [panel.locator(".rule").bounding_box() for panel in (left, right)]
    assert boxes[0]["y"] == boxes[1]["y"]
    assert rules[1]["x"] - boxes[1]["x"] < rules[0]["x"] - boxes[0]["x"]
    assert left.locator(".lane .state").all_text_contents() == ["used"] * 4
    assert sorted(right.locator(".lane .state").all_text_contents()) == ["late", *["used"] * 3]
    assert crashing.locator(".lane.dead .state").first.text_content() == "✕ dead"
    assert "cannot finish" in crashing.locator(".failure").first.inner_text()

    clipped = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"
    assert page.locator(".scroll").evaluate_all(clipped) == 0
    for width in 1280, 390:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
