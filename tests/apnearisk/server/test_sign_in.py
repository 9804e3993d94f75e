"""A real server with sign-in. No provider is asked: the visitors hold the cookie that follows a provider's answer."""

import json
import shutil
import sys
from types import SimpleNamespace

import pytest

from apnearisk.server.access_file import read_rules
from engine.errors import ApneaRiskError
from tests.processes import ROOT, command, dashboard_of, served_by, wait_until
from tests.socket_visitor import COOKIE_SECRET, SocketVisitor, sign_in_cookie

pytestmark = pytest.mark.xdist_group("sign-in")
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
    entries = map(json.loads, server.log.read_text().splitlines())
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


def test_behind_a_proxy_the_log_names_whom_the_proxy_names(db):
    with (
        dashboard_of("--db", db, "--behind-proxy", "--user-header", "X-Forwarded-Email") as url,
        SocketVisitor(url, headers={"X-Forwarded-Email": "viewer@example.org"}) as viewer,
    ):
        viewer.opens("data")
    entry = json.loads(db.with_name("study.duckdb.audit.jsonl").read_text())
    assert (entry["person"], entry["action"]) == ("viewer@example.org", "sign-in")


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
