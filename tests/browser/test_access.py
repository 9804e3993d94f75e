"""Sign-in against a mock OpenID Connect provider on loopback."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect
from streamlit import config
from streamlit.testing.v1 import AppTest

from apnearisk.widgets.navigation import PAGES
from tests.browser.visitor import Visitor
from tests.processes import ROOT, answers, dashboard_of, free_port, running, wait_until
from tests.socket_visitor import SocketVisitor

ADDRESSES = ["" if file == "app.py" else Path(file).stem for file in PAGES.values()]


@pytest.fixture(scope="module")
def provider():
    url = f"http://127.0.0.1:{(port := free_port())}/.well-known/openid-configuration"
    with running(
        [sys.executable, "-m", "oidc_provider_mock", "--host", "127.0.0.1", "--port", port], stderr=subprocess.DEVNULL
    ):
        wait_until(lambda: answers(url))
        yield url


def guarded(provider, db, folder):
    port = free_port()
    (folder / "access.toml").write_text(
        f'[auth]\nredirect_uri = "http://127.0.0.1:{port}/oauth2callback"\ncookie_secret = "{"s" * 40}"\n'
        f'client_id = "apnearisk"\nclient_secret = "secret"\nserver_metadata_url = "{provider}"\n'
        '[access]\nviewers = ["Viewer@example.org"]\neditors = ["editor@example.org"]'
    )
    return dashboard_of("--db", db, "--access", folder / "access.toml", port=port, cwd=folder)


def go_to_provider(page):
    page.get_by_role("button", name="Sign in").click()
    page.wait_for_url(lambda url: "/oauth2/authorize" in url)


def test_every_file_in_pages_is_listed():
    assert {f"pages/{file.name}" for file in (ROOT / "pages").glob("*.py")} | {"app.py"} == set(PAGES.values())


@pytest.mark.parametrize("address", ADDRESSES)
def test_a_link_straight_to_a_page_of_a_fresh_server_shows_nothing(address, provider, demo_db, tmp_path):
    """Not even among what is sent and a browser would hide."""
    with guarded(provider, demo_db, tmp_path) as url, SocketVisitor(url) as stranger:
        assert "Sign in to go on" in stranger.opens(address) and not stranger.of_kind("exception")
        assert not re.search("subjects|demo-clinic|fault in apnearisk", repr(stranger.elements))


def test_the_list_says_who_may_view_and_who_may_change(provider, visit, demo_db, example_edf, tmp_path):
    def signed_in(email, url):
        visitor = visit(url)
        go_to_provider(visitor.page)
        visitor.page.locator("input[name=sub]").first.fill(email)
        visitor.page.keyboard.press("Enter")
        return visitor

    with guarded(provider, demo_db, tmp_path) as url:
        stranger = signed_in("stranger@example.org", url)
        stranger.sees("is not on the list")
        assert "subjects" not in stranger.text
        for email, may_edit in (("viewer@example.org", False), ("editor@example.org", True)):
            visitor = signed_in(email, url)
            visitor.sees(f"Signed in as {email}")
            visitor.page.goto(f"{url}/data?view=Delete")
            visitor.sees("The whole cohort" if may_edit else "nights scored")
            assert ("Deleting erases" in visitor.text) == may_edit
        visitor.opens("Subjects")
        visitor.page.get_by_test_id("stDataFrame").first.hover()
        expect(visitor.page.get_by_role("button", name="Search").first).to_be_visible()
        assert not visitor.page.get_by_test_id("stElementToolbar").get_by_label("Download as CSV").count()
        assert b"subject_id" in visitor.downloads("Download as CSV")
        visitor.opens("Risk card")
        visitor.uploads(example_edf)
        visitor.sees("PDF")


def test_signing_in_returns_to_the_link_and_signing_out_ends_the_other_tab(provider, visit, demo_db, tmp_path):
    with guarded(provider, demo_db, tmp_path) as url:
        visitor = visit(f"{url}/methods?cohort=demo-population")
        page = visitor.page
        go_to_provider(page)
        page.get_by_role("button", name="Deny").click()
        visitor.sees("Your provider refused it")
        go_to_provider(page)
        page.locator("input[name=sub]").first.fill("viewer@example.org")
        page.keyboard.press("Enter")
        visitor.sees("Signed in as")
        assert page.url == f"{url}/methods?cohort=demo-population"
        other = Visitor(page.context.new_page())
        other.page.goto(page.url)
        other.sees("Signed in as")
        page.get_by_role("button", name="Sign out").click()
        other.sees("You have signed out")
        assert "demo-population" not in other.text


def test_streamlit_run_on_an_open_address_shows_nothing(demo_db, monkeypatch):
    """Only the setting is changed here; nothing listens."""
    monkeypatch.setenv("APNEARISK_DB", str(demo_db))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # a page takes its place
    before = config.get_option("server.address")
    config.set_option("server.address", "0.0.0.0")
    try:
        app = AppTest.from_file(ROOT / "app.py", default_timeout=60).run()
    finally:
        config.set_option("server.address", before)
    assert "without sign" in app.error[0].value and not app.sidebar.selectbox
