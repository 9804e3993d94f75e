"""A real server with sign-in. No provider is asked: the visitors hold the cookie that follows a provider's answer."""

import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import streamlit

from apnearisk.server.policy import read_rules, verified_email
from engine.errors import ApneaRiskError
from tests.apnearisk.server.test_changes_logged import documented
from tests.processes import ROOT, command, dashboard_of, served_by, wait_until
from tests.socket_visitor import COOKIE_SECRET, SocketVisitor, sign_in_cookie

ACCESS = f"""[auth]
redirect_uri = "http://127.0.0.1/oauth2callback"
cookie_secret = "{COOKIE_SECRET}"
client_id = "apnearisk"
client_secret = "secret"
server_metadata_url = "http://127.0.0.1/never-asked"
[access]
viewers = ["viewer@example.org", "other@example.org"]
editors = ["editor@example.org"]
"""
SLIPS = {
    "a missing comma": lambda file: file.write_text(ACCESS.replace('", "', '" "')),
    "emptied": lambda file: file.write_text(""),
    "without its provider": lambda file: file.write_text(ACCESS[ACCESS.index("[access]") :]),
    "moved": lambda file: file.rename(file.with_suffix(".old")),
}
CLOSED = "Sign-in is not set up correctly"


@pytest.fixture(scope="module")
def running_server(demo_db, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sign-in")
    access, log = folder / "access.toml", folder / "audit.jsonl"
    access.write_text(ACCESS)
    db = shutil.copy(demo_db, folder / "study.duckdb")
    with dashboard_of("--db", db, "--access", access, "--audit-log", log, cwd=folder) as url:
        yield SimpleNamespace(url=url, access=access, log=log)


@pytest.fixture
def server(running_server):
    running_server.access.write_text(ACCESS)
    wait_until(lambda: "Signed in as" in seen_by(running_server, "editor@example.org"), 60)  # Streamlit polls the file
    running_server.log.write_text("")
    return running_server


def visitor_of(server, email=None, **claims):
    return SocketVisitor(server.url, sign_in_cookie(server.url, email, **claims) if email else None)


def seen_by(server, email=None, **claims):
    with visitor_of(server, email, **claims) as visitor:
        return visitor.opens("methods")


def logged(server):
    entries = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert all(map(documented, entries))
    return [(entry["person"], entry["action"], entry["what"]) for entry in entries]


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_in_the_access_file_admits_nobody(slip, server):
    with visitor_of(server, "editor@example.org") as editor:
        assert "Signed in as" in editor.opens("methods")
        SLIPS[slip](server.access)
        for text in (editor.opens("subjects"), seen_by(server)):
            assert CLOSED in text and "demo-clinic" not in text
        assert editor.uploads(b"x") == 403
    assert ("not signed in", "refusal", "the access file is unusable") in logged(server)


def test_a_sign_in_ends_after_eight_hours_or_as_the_file_says(server):
    assert "Signed in as" in seen_by(server, "viewer@example.org", hours_ago=7.9)
    assert "has expired" in seen_by(server, "viewer@example.org", hours_ago=8.1)
    assert "has expired" in seen_by(server, "viewer@example.org", iat=None)
    with visitor_of(server, "viewer@example.org", hours_ago=2) as viewer:
        viewer.opens("methods")
        assert viewer.uploads(b"x") == 204
        server.access.write_text(f"{ACCESS}session_hours = 1.5")
        assert viewer.uploads(b"x") == 403
        assert "has expired" in viewer.opens("methods")


def test_downloads_and_uploads_need_a_sign_in_that_still_holds(server):
    with (
        visitor_of(server, "viewer@example.org") as viewer,
        visitor_of(server, "stranger@example.org") as stranger,
        visitor_of(server) as anonymous,
    ):
        viewer.opens("subjects")
        assert b"subject_id" in viewer.downloads("CSV")
        for other in (stranger, anonymous):
            other.opens()
            assert (other.http.get("/media/any.csv").status_code, other.uploads(b"x")) == (403, 403)
        server.access.write_text(ACCESS.replace('"viewer@example.org", ', ""))
        assert viewer.downloads("CSV") is None and "is not on the list" in viewer.text
    assert [action for _, action, _ in logged(server)].count("export") == 1


def test_signing_out_ends_every_tab_of_that_sign_in_and_no_other(server):
    cookie = sign_in_cookie(server.url, "viewer@example.org")
    with (
        SocketVisitor(server.url, cookie) as first,
        SocketVisitor(server.url, cookie) as second,
        visitor_of(server, "viewer@example.org") as elsewhere,
    ):
        for tab in (first, second, elsewhere):
            assert "Signed in as" in tab.opens("methods")
        first.http.get("/auth/logout")
        assert "You have signed out" in second.waits() and "Signed in as" not in second.text
        assert second.uploads(b"x") == 403
        assert "Signed in as" in elsewhere.opens("methods")
    with SocketVisitor(server.url, cookie) as with_a_copy:
        assert "You have signed out" in with_a_copy.opens("methods")
    assert ("viewer@example.org", "sign-out", "") in logged(server)


def test_the_sign_in_pages_fonts_load_and_are_no_refusal(server):
    font = next(Path(streamlit.__file__).parent.glob("static/static/media/*.woff2"))
    assert httpx.get(f"{server.url}/static/media/{font.name}", trust_env=False).content == font.read_bytes()
    assert not logged(server)


@pytest.mark.parametrize(
    ("link", "query", "back", "said"),
    [
        ("/methods?a=1", "error=access_denied", "/methods?a=1&sign_in_failed=denied", "refused it"),
        ("//example.org/", "error=server_error", "/?sign_in_failed=provider", "reported an error"),
        ("/%5Cexample.org", "code=1&state=old", "/?sign_in_failed=stale", "took too long"),
        ("https://example.org/", "code=1&state=old", "/?sign_in_failed=stale", "took too long"),
    ],
)
def test_a_failed_sign_in_says_why_and_stays_on_this_site(link, query, back, said, server):
    with visitor_of(server) as visitor:
        reply = visitor.http.get(f"/oauth2callback?{query}", headers={"Cookie": f"apnearisk_link={link}"})
        assert reply.headers["Location"] == back
        assert said in visitor.opens("methods", **httpx.URL(back).params)
    assert logged(server) == [("not signed in", "refusal", "the sign-in failed")]


@pytest.mark.parametrize(
    ("claims", "is_taken"),
    [
        ({}, True),
        ({"email_verified": "true"}, True),
        ({"email_verified": 0}, False),
        ({"tid": "1", "xms_edov": True}, True),
        ({"tid": "1", "xms_edov": False}, False),
        ({"tid": "1", "xms_edov": False, "email_verified": True}, False),
        ({"tid": "1"}, False),
        ({"iss": "https://login.microsoftonline.com/1/v2.0"}, False),
        ({"tid": "1", "xms_edov": True, "email": None, "preferred_username": "a@example.org"}, False),
    ],
)
def test_an_address_counts_only_if_its_provider_vouches_for_it(claims, is_taken):
    assert verified_email({"email": "A@example.org"} | claims) == ("a@example.org" if is_taken else None)


def test_a_visitor_from_entra_is_told_which_claim_is_lacking(server):
    assert "xms_edov" in seen_by(server, "viewer@example.org", tid="1")
    assert "Signed in as" in seen_by(server, "viewer@example.org", tid="1", xms_edov=True)


def test_the_log_says_who_did_what_and_names_no_subject(server):
    seen_by(server, "stranger@example.org")
    seen_by(server, "viewer@example.org", email_verified=False)
    with visitor_of(server, "viewer@example.org") as viewer:
        viewer.opens("subjects")
        subject = viewer.downloads("CSV").decode().splitlines()[1].split(",")[0]
        for _ in range(2):
            viewer.opens("subjects", subject=subject)
    assert [entry[:2] for entry in logged(server)] == [
        ("stranger@example.org", "refusal"),
        ("viewer@example.org", "refusal"),
        ("viewer@example.org", "sign-in"),
        ("viewer@example.org", "export"),
        ("viewer@example.org", "card opened"),
    ]
    assert subject not in server.log.read_text()


@pytest.mark.parametrize("slip", ["a missing comma", "emptied", "moved"])
def test_streamlit_run_shows_nothing_after_a_slip_in_its_secrets(slip, demo_db, tmp_path):
    (secrets := tmp_path / "secrets.toml").write_text(ACCESS)
    if slip != "moved":
        SLIPS[slip](secrets)
    program = [sys.executable, "-m", "streamlit", "run", ROOT / "app.py", "--server.headless", "true"]
    environment = {"PYTHONPATH": str(ROOT), "APNEARISK_DB": str(demo_db), "APNEARISK_AUDIT_LOG": str(tmp_path / "log")}
    with (
        (tmp_path / "stderr").open("w") as stderr,
        served_by([*program, "--secrets.files", secrets], "--server.port", env=environment, stderr=stderr) as url,
        SocketVisitor(url) as anonymous,
    ):
        if slip == "moved":  # after the start, and before anyone has visited
            SLIPS[slip](secrets)
        assert CLOSED in anonymous.opens()
    assert f"Nobody is admitted until this is mended: {secrets}" in (tmp_path / "stderr").read_text()


@pytest.mark.parametrize(
    ("added", "cause"),
    [("session_hours = 0", "above 0"), ('session_hours = "8"', "a number"), ("sesion_hours = 1", "session_hours")],
)
def test_a_mistyped_setting_is_refused(added, cause, tmp_path):
    (file := tmp_path / "access.toml").write_text(ACCESS + added)
    with pytest.raises(ApneaRiskError, match=cause):
        read_rules(file)


def test_a_server_for_several_people_does_not_start_without_its_log(db, tmp_path):
    done = command("serve", "--db", db, "--behind-proxy", "--audit-log", tmp_path)
    assert done.returncode and "audit log" in done.stderr
