"""The page in Chromium. With WSURV_EVERY_REPORT=1, as in CI, that of every model."""

import os
import shutil

import pytest
from every_model import CASES
from reports import HOSTILE, hostile_page

# How far anything sticks out sideways: of the window, or of a box that would scroll it.
OVERFLOW = """Math.max(...[document.documentElement, ...document.querySelectorAll(".table")]
    .map(box => box.scrollWidth - box.clientWidth))"""


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not installed (on Debian: apt install chromium)")
    api = pytest.importorskip("playwright.sync_api", reason="needs pip install '.[browser]'")
    with api.sync_playwright() as driver:
        yield (chromium := driver.chromium.launch(executable_path=program))
        chromium.close()


@pytest.mark.parametrize("name", ["hostile", *(CASES if os.getenv("WSURV_EVERY_REPORT") else ())])
def test_the_page_stands_alone_and_fits_a_phone(browser, name, tmp_path):
    path = tmp_path / "report.html"
    if name == "hostile":
        path.write_text(hostile_page(), "utf-8")
    else:
        CASES[name].fitted.report(path)
    page, requests, noise = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("dialog", lambda dialog: (noise.append(dialog.message), dialog.dismiss()))
    for event in ("console", "pageerror"):
        page.on(event, lambda message: noise.append(str(message)))
    page.goto(path.as_uri())
    for width in (320, 390, 1200):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(OVERFLOW) == 0, width
    drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert drawn and all(drawn)
    text = page.inner_text("body")
    assert "not shown" not in text
    assert name != "hostile" or all(part in text for part in HOSTILE)
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert noise == []
    page.close()
