"""Running the command and servers in processes of their own."""

import gc
import json
import multiprocessing
import os
import runpy
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from apnearisk.cli import main

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "apnearisk"]
ENVIRONMENT = {"PYTHONPATH": str(ROOT)}

# Importing these takes longer than most commands do, so the commands are forked from a process that has. The install
# tests start the real command, and so would show an import that only this hides.
_LIBRARIES = [
    "altair", "authlib.integrations.starlette_client", "lifelines", "pandas", "pyarrow", "pydantic.type_adapter",
    "rich.progress", "scipy.interpolate", "scipy.signal", "scipy.stats", "sleepecg", "typer._adapters", "uvicorn",
]  # fmt: skip
# No widget is among them: a fresh server must be one that has run no page.
_OURS = [
    "apnearisk.server.launch", "warehouse.importing", "warehouse.ingest", __name__,
    *(f"apnearisk.api.{file.stem}" for file in ROOT.glob("apnearisk/api/[a-z]*.py")),
]  # fmt: skip
_STARTER = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")
_STARTER.set_forkserver_preload([*_LIBRARIES, *_OURS])


def _run_main(arguments, script, cwd, environment, streams, prepare):
    gc.freeze()  # collecting would copy every page of memory that the fork shares
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        file = (streams / name).open("w" if number else "r", encoding="utf-8")
        os.dup2(file.fileno(), number)
        setattr(sys, name, file)
    if prepare:
        prepare()
    sys.argv = [script or "apnearisk", *map(str, arguments)]
    if script:
        runpy.run_path(script, run_name="__main__")
    else:
        main()


@contextmanager
def _started(arguments, cwd=None, input="", prepare=None, script=None):
    with tempfile.TemporaryDirectory() as folder:
        (streams := Path(folder)).joinpath("stdin").write_text(input)
        surroundings = (cwd or Path.cwd(), os.environ | ENVIRONMENT, streams, prepare)
        process = _STARTER.Process(target=_run_main, args=(arguments, script, *surroundings))
        process.start()
        try:
            yield process, lambda name: (streams / name).read_text("utf-8")
        finally:
            process.kill()
            process.join()


def command(*arguments, **options):
    """`prepare` is a function for the new process to call first. A Python `script` runs in place of apnearisk."""
    with _started(arguments, **options) as (process, written):
        process.join(300)
        assert process.exitcode is not None, f"{arguments} did not end"
        return subprocess.CompletedProcess(arguments, process.exitcode, written("stdout"), written("stderr"))


def command_json(*arguments):
    done = command(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextmanager
def dashboard_of(*arguments, port=None, cwd=None):
    """The address of a fresh `apnearisk serve` with these options."""
    port = port or free_port()
    with _started(["serve", *arguments, "--port", port], cwd) as (process, written):
        url = _when_served(port, process.is_alive)
        assert url, written("stderr")
        try:
            yield url
        finally:
            print(written("stderr"), file=sys.stderr)  # pytest shows it beside a failure


@contextmanager
def running(arguments, *, env=ENVIRONMENT, **options):
    process = subprocess.Popen(list(map(str, arguments)), env=os.environ | env, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def served_by(program, port_flag="--port", **options):
    """The address of a dashboard that any program serves."""
    port = free_port()
    with running([*program, port_flag, port], stdout=subprocess.DEVNULL, **options) as process:
        url = _when_served(port, lambda: process.poll() is None)
        assert url, f"{program} ended"
        yield url


def _when_served(port, is_alive):
    url = f"http://127.0.0.1:{port}"
    wait_until(lambda: not is_alive() or answers(f"{url}/_stcore/health"), 300)
    return url if is_alive() else None


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)


_WITHOUT_PROXY = build_opener(ProxyHandler({}))


def answers(url):
    try:
        with _WITHOUT_PROXY.open(url, timeout=2) as reply:
            return reply.status == 200
    except OSError:
        return False
