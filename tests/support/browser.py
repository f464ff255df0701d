"""The Chromium that is on PATH, driven by Playwright."""

import contextlib
import os
import shutil

from playwright.sync_api import sync_playwright

from tests.support.processes import missing


@contextlib.contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or missing("Chromium")
    with sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        with playwright.chromium.launch(executable_path=path, args=[offline, "--disable-quic"]) as browser:
            yield browser


def look(page, name):
    """The page shows no markup as markup, and fits a phone."""
    page.wait_for_load_state()
    assert page.locator("img, script").count() == 0
    for width in (360, 1100):
        page.set_viewport_size({"width": width, "height": 720})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.querySelectorAll('section')].every(s => s.scrollWidth <= s.clientWidth)")
        if folder := os.environ.get("S3GUARD_TEST_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=True)


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).first.click()
