import os
import shutil

import pytest

from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(ROWS_LOST, SHORT_CHAINS, "far from the rest")]


@pytest.fixture(scope="module")
def browser():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        stop = pytest.fail if os.environ.get("COEXPOSURE_REQUIRE_BROWSER") else pytest.skip
        stop("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def visit(browser, files, tmp_path):
    """The open page, and all that it logged, raised, asked or fetched."""
    path = tmp_path / "report.html"
    path.write_bytes(files["report.html"])
    page, events = browser.new_page(offline=True), []
    for kind in ("console", "pageerror"):
        page.on(kind, lambda event: events.append(event))
    page.on("dialog", lambda dialog: (events.append(dialog), dialog.dismiss()))
    own = (path.as_uri(), "data:")
    page.on("request", lambda request: request.url.startswith(own) or events.append(request))
    page.goto(path.as_uri())
    yield page, events
    page.close()


def test_the_page_loads_every_figure_with_no_error_and_no_request(visit, files):
    page, events = visit
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == sum(name.endswith(".png") for name in files)
    assert min(widths) > 500
    assert not events


@pytest.mark.parametrize("width", [320, 390])
def test_nothing_overflows_a_phone(visit, width):
    page, _ = visit
    page.set_viewport_size({"width": width, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_no_table_is_cut_off_in_print(visit):
    page, _ = visit
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 657, "height": 900})  # A4, less the margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 657


def test_names_stay_text(visit, names):
    page, _ = visit
    text = page.inner_text("body")
    assert all(name in text for name in [*names, "<u>g</u>", "<i>east</i>", "{{ y }}"])
    assert page.locator("script, #injected, u, i").count() == 0


def test_findings_come_first_and_warnings_next(visit):
    page, _ = visit
    headings = page.locator("h2").all_inner_texts()
    assert headings[:2] == ["Findings", "Warnings"]
    assert headings[-3:] == ["Methods", "References", "Versions, seed and data"]
