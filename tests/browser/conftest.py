"""Real Chromium. Every page fails its test if it logs an error or calls another site."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.cluster import PATIENCE

expect.set_options(timeout=PATIENCE * 1000)


# Not for the session: while Playwright runs, no other test can start an event loop.
@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        own = playwright.chromium.executable_path
        path = shutil.which("chromium") or (own if Path(own).exists() else None)
        if path is None:
            pytest.skip("no browser: install chromium, or run `playwright install chromium`")
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """`visit(url)` opens a page. `tolerated` are parts of console errors that the test causes."""
    contexts, faults = [], []

    def open_page(url, width=1440, theme="light", tolerated=()):
        def logged(message):
            if message.type == "error" and not any(part in message.text for part in tolerated):
                faults.append(message.text)

        def requested(request):
            if not request.url.startswith((url.partition("#")[0], "data:")):
                faults.append(f"a request to {request.url}")

        size = {"width": width, "height": 900}
        contexts.append(browser.new_context(viewport=size, color_scheme=theme))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", logged)
        page.on("request", requested)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append("a dialog"), dialog.dismiss()))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
