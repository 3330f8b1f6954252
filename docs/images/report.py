"""Takes the two pictures of a report. Needs playwright and Chromium.

linsep bench quick && python docs/images/report.py runs/quick
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

HERE = Path(__file__).parent
WIDTH = 1040

with sync_playwright() as driver:
    offline = ["--host-resolver-rules=MAP * ^NOTFOUND"]
    browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
    page = browser.new_page(viewport={"width": WIDTH, "height": 800})
    page.goto(Path(sys.argv[1], "report.html").resolve().as_uri())
    lanes, rest = (
        page.get_by_role("heading", name=name).first.evaluate("heading => heading.offsetTop")
        for name in ("Back to back", "Inside a round")
    )
    for name, top, bottom in ("report", 20, lanes), ("report-lanes", lanes - 16, rest):
        clip = {"x": 0, "y": top, "width": WIDTH, "height": bottom - top - 16}
        page.screenshot(path=HERE / f"{name}.png", full_page=True, clip=clip)
