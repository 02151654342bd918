import shutil
from pathlib import Path

import pytest

OVERLAPS = """() => [...document.querySelectorAll("svg")].flatMap(svg => {
    const frame = svg.getBoundingClientRect(), slack = 2;
    const texts = [...svg.querySelectorAll("text:not(.cross, .doubt)")];
    const boxes = texts.map(text => text.getBoundingClientRect());
    return texts.filter((text, i) => {
        const a = boxes[i];
        return a.left < frame.left - slack || a.right > frame.right + slack || boxes.some((b, j) =>
            j < i && Math.min(a.right, b.right) - Math.max(a.left, b.left) > slack
                  && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > slack);
    }).map(text => text.textContent);
})"""


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    installed = shutil.which("chromium") or shutil.which("chromium-browser")
    with playwright.sync_playwright() as driver:
        if not installed and not Path(driver.chromium.executable_path).exists():
            pytest.skip("Chromium is absent: run `playwright install chromium`")
        yield driver.chromium.launch(executable_path=installed)


@pytest.fixture
def show(browser):
    """Opens a report offline, and checks that it asks for nothing else and raises no error."""
    page = browser.new_page(offline=True, viewport={"width": 1000, "height": 800})
    events = []
    page.on("request", lambda request: request.is_navigation_request() or events.append(request))
    page.on("console", events.append)

    def opened(folder):
        page.goto((folder / "report.html").as_uri())
        return page

    yield opened
    page.close()
    assert not events


@pytest.fixture
def overlaps():
    """The labels in a page's charts that are cut off, or that lie on another."""
    return lambda page: page.evaluate(OVERLAPS)
