"""The Chromium that is on PATH, driven by Playwright."""

import contextlib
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
