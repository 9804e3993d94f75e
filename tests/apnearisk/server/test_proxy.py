"""The manual's own nginx settings in a real nginx on loopback, before a server that was started in the checkout."""

import json
import os
import shutil
import sys
from contextlib import contextmanager

import httpx
import pytest

from tests.processes import ROOT, answers, dashboard_of, free_port, running, served_by, wait_until
from tests.socket_visitor import SocketVisitor
from tests.test_manual import commands, fenced

MANUAL = ROOT / "docs/deployment.md"
FOR_STREAMLIT_RUN, FOR_SERVE = fenced(MANUAL, "nginx")
NAME = "sleep.example.org"
SIGNED_IN = {"site": "valid"}
LARGE = bytes(3_000_000)  # over nginx's default limit


@pytest.fixture
def proxy(tmp_path):
    if not (nginx := shutil.which("nginx") or shutil.which("/usr/sbin/nginx")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Install nginx.")

    @contextmanager
    def before(dashboard, settings):
        """A second server plays the site's own check of the sign-in."""
        port, check = free_port(), f"127.0.0.1:{free_port()}"
        folders = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (tmp_path / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid nginx.pid; events {{}}
            http {{
                access_log off; {folders}
                server {{
                    listen 127.0.0.1:{port}; server_name {NAME};
                    {settings.replace("http://127.0.0.1:8501", dashboard)}
                    location = /oauth2/auth {{
                        proxy_pass http://{check}; proxy_pass_request_body off; proxy_set_header Content-Length "";
                    }}
                }}
                server {{
                    listen {check};
                    location = /ready {{ return 200; }}
                    location / {{
                        if ($cookie_site != valid) {{ return 401; }}
                        add_header X-Auth-Request-Email viewer@example.org; return 204;
                    }}
                }}
            }}""")
        with running([nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]):
            wait_until(lambda: answers(f"http://{check}/ready"), 30)
            yield f"http://127.0.0.1:{port}"

    return before


def check_that_files_need_the_proxys_sign_in(url, visitor):
    assert b"subject_id" in visitor.downloads("CSV") and visitor.uploads(LARGE) == 204
    with httpx.Client(base_url=url, headers={"Host": NAME}, trust_env=False) as stranger:
        assert stranger.get("/media/any.csv").status_code == 401
        assert stranger.put(f"/_stcore/upload_file/{visitor.session}/1").status_code == 401


def test_serve_behind_the_manuals_proxy(proxy, demo_db, tmp_path):
    flags = next(words[1:] for words in commands(MANUAL) if "--behind-proxy" in words)
    log = tmp_path / "audit.jsonl"
    with (
        dashboard_of(*flags, "--db", demo_db, "--audit-log", log, cwd=ROOT) as dashboard,
        proxy(dashboard, FOR_SERVE) as url,
        SocketVisitor(url, SIGNED_IN, {"X-Forwarded-Email": "someone.else@example.org"}, NAME) as viewer,
    ):
        assert "demo-clinic" in viewer.opens("subjects")
        check_that_files_need_the_proxys_sign_in(url, viewer)
        assert httpx.get(f"{url}/_stcore/stream", trust_env=False).status_code == 401
    entries = map(json.loads, log.read_text().splitlines())
    assert [(entry["person"], entry["action"]) for entry in entries] == [
        ("viewer@example.org", "sign-in"),
        ("viewer@example.org", "export"),
    ]


def test_the_manuals_guard_for_streamlit_run(proxy, demo_db, tmp_path):
    program = [sys.executable, "-m", "streamlit", "run", "app.py", "--server.headless", "true"]
    environment = {"PYTHONPATH": str(ROOT), "APNEARISK_DB": str(demo_db), "APNEARISK_AUDIT_LOG": str(tmp_path / "log")}
    open_pages = "\n".join(line for line in FOR_SERVE.splitlines()[1:] if "email" not in line and "auth" not in line)
    with (
        served_by([*program, "--server.allowedHosts", NAME], "--server.port", env=environment, cwd=ROOT) as dashboard,
        proxy(dashboard, FOR_STREAMLIT_RUN + open_pages) as url,
        SocketVisitor(url, SIGNED_IN, name=NAME) as viewer,
    ):
        viewer.opens("subjects")
        check_that_files_need_the_proxys_sign_in(url, viewer)
