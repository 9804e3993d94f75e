import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.visitor import Visitor
from tests.processes import dashboard_of

expect.set_options(timeout=90_000)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
WITHOUT_GPU = ["--disable-gpu", "--disable-software-rasterizer"]  # emulating one costs a quarter of the time
# A test's page is closed before optimising its scripts, or collecting its garbage early, could pay.
SHORT_LIVED = ["--js-flags=--no-maglev --no-turbofan --min-semi-space-size=64 --single-threaded-gc"]
# Playwright could stop other hosts' requests too, but would then turn the browser's cache off.
LOOPBACK_ONLY = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
# A spinner or a blinking caret has the page drawn anew sixty times a second, for as long as a test waits.
STILL = """const still = new CSSStyleSheet()
still.replaceSync("* { animation-duration: 0s !important; transition-duration: 0s !important; caret-color: #0000 }")
document.adoptedStyleSheets.push(still)"""
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome", "chrome", "msedge")


@pytest.fixture(scope="session")
def browser():
    names = [os.environ["APNEARISK_BROWSER"]] if "APNEARISK_BROWSER" in os.environ else BROWSERS
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Install Chromium, or name it in APNEARISK_BROWSER.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET + WITHOUT_GPU + SHORT_LIVED + LOOPBACK_ONLY)


@pytest.fixture
def visit(browser):
    """Each call is a new visitor. None of them may be sent to another host."""
    contexts, outside = [], []

    def note(request):
        is_outside = re.match(r"https?://(?!127\.0\.0\.1[:/])", request.url)
        if is_outside and not re.search("/oauth2/(authorize|end_session)", request.frame.url):  # the mock's style sheet
            outside.append(request.url)

    def visit(url, width=1280, **look):
        contexts.append(browser.new_context(viewport={"width": width, "height": 900}, reduced_motion="reduce", **look))
        contexts[-1].set_default_timeout(90_000)
        contexts[-1].add_init_script(STILL)
        contexts[-1].on("request", note)
        page = contexts[-1].new_page()
        page.goto(url)
        return Visitor(page)

    yield visit
    for context in contexts:
        context.close()
    assert not outside


@pytest.fixture(scope="session")
def dashboard(demo_db, tmp_path_factory):
    with dashboard_of("--db", demo_db, cwd=tmp_path_factory.mktemp("away")) as url:
        yield url
