"""With no cohort yet: the offer to build the demo."""

import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import streamlit as st

from apnearisk.settings import warehouse_path
from apnearisk.widgets.text import refuse, say


@dataclass
class _Build:
    process: subprocess.Popen[bytes] | None = None
    log: Path | None = None


@st.cache_resource(show_spinner=False)
def _build() -> _Build:
    return _Build()


def offer_demo(*, may_edit: bool) -> None:
    say("There is no cohort yet.", "lead")
    say("Add your own recordings and follow-up on the Data page, or score one night on the Risk card page.")
    if may_edit:
        say(
            "Or look around first: the demo simulates two cohorts and scores them with the real engine, in "
            "about two minutes."
        )
        st.button("Build the demo", type="primary", on_click=_start)


def _start() -> None:
    """In a process of its own, which goes on if the visitor leaves, and whose workers do not re-run this page."""
    build = _build()
    if build.process is None:
        search_path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        command = [sys.executable, "-m", "apnearisk", "demo", "--no-serve", "--db", str(warehouse_path())]
        with tempfile.NamedTemporaryFile(prefix="apnearisk-demo-", delete=False) as log:
            build.log = Path(log.name)
            build.process = subprocess.Popen(
                command, stdout=log, stderr=log, env={**os.environ, "PYTHONPATH": search_path}
            )


def wait_for_demo() -> None:
    """While a build runs every page shows its progress, and not a cohort that is half there."""
    build = _build()
    process, log = build.process, build.log
    if process is None or log is None:
        return
    bar = st.progress(0.0, "Simulating and scoring nights…")
    while process.poll() is None:
        for done, total in re.findall(r"(\d+)/(\d+)", _read(log))[-1:] or [("0", "1")]:
            bar.progress(int(done) / int(total), "Simulating and scoring nights…")
        time.sleep(0.5)
    if process.returncode:
        refuse(f"The demo could not be built. {_read(log).strip().rpartition(chr(10))[2]}")
    build.process = None
    log.unlink(missing_ok=True)
    bar.empty()


def _read(log: Path) -> str:
    try:
        return log.read_text(errors="replace")
    except FileNotFoundError:  # another visitor's page saw the end first
        return ""
