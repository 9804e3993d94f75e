import signal
import subprocess

import psutil

from apnearisk.server import demo_build
from tests.processes import COMMAND, ENVIRONMENT, answers, free_port, running, wait_until
from tests.socket_visitor import SocketVisitor
from tests.support import posix_only


@posix_only
def test_pages_show_while_the_demo_is_built_and_the_build_ends_with_the_server(db, tmp_path):
    """The build is stopped long before its end."""
    url = f"http://127.0.0.1:{(port := free_port())}"
    (temporary := tmp_path / "temporary").mkdir()
    arguments = [*COMMAND, "demo", "--db", db, "--subjects", 8000, "--port", port]
    environment = ENVIRONMENT | {"TMPDIR": str(temporary)}
    with running(arguments, env=environment, stdout=subprocess.DEVNULL) as server:
        wait_until(lambda: answers(f"{url}/_stcore/health"))
        wait_until(lambda: list(temporary.glob("*/progress")))
        with SocketVisitor(url) as visitor:
            assert "Building the demo" in visitor.opens() and "The risk card works already" in visitor.text
            assert "Building the demo" in visitor.opens("risk_card") and visitor.of_kind("file_uploader")
        family = psutil.Process(server.pid).children(recursive=True)
        server.send_signal(signal.SIGTERM)
        assert server.wait(60) == 0
    wait_until(lambda: not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in family))
    assert family and not list(temporary.iterdir())


def test_a_build_that_fails_says_why(db, monkeypatch):
    monkeypatch.setattr(demo_build, "_latest", None)  # so that other tests see no build
    db.write_text("Notes, not a warehouse.")
    demo_build.start(db)
    wait_until(lambda: not demo_build.is_running())
    assert "not an apnearisk warehouse" in demo_build.latest().failure
