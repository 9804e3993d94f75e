"""The commands that start the dashboard."""

import atexit
import gc
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import partial
from importlib.util import cache_from_source, find_spec
from pathlib import Path
from typing import Annotated

from typer import Option

from apnearisk import audit, settings
from apnearisk.cli.common import Db, Json, Model, progress_bar, report
from engine.cores import core_count
from engine.errors import ApneaRiskError

Port = Annotated[int, Option(min=1, max=65535, metavar="P")]
_LOOPBACK = "127.0.0.1"
LOCAL_NAMES = ("localhost", "127.0.0.1")
_IMPORTED_LATER = ("pandas", "uvicorn", "websockets", "engine", "warehouse", "apnearisk", "lark", "PIL", "altair")
# An installed copy has no config file, so all that must not be Streamlit's default is passed when it starts.
STREAMLIT_OPTIONS = {
    "browser.gatherUsageStats": False,
    "client.disableDataExport": True,  # the grids' own CSV would let a cell such as =1+1 run in a spreadsheet
    "client.showErrorDetails": "none",
    "client.showSidebarNavigation": False,
    "client.toolbarMode": "viewer",
    "runner.magicEnabled": False,
    "runner.postScriptGC": False,  # a full garbage collection after each click takes longer than most pages
    "server.fileWatcherType": "none",
    "server.maxUploadSize": 4096,
    "server.showEmailPrompt": False,
    "theme.light.primaryColor": "#0b6aa8",
    "theme.dark.primaryColor": "#3d94d1",
}


def demo(
    db: Db = None,
    subjects: Annotated[int | None, Option(min=20, metavar="N", help="Referred to the clinic. Default: 7,307.")] = None,
    no_serve: Annotated[bool, Option("--no-serve", help="Only build it.")] = False,
    port: Port = 8501,
    as_json: Json = False,
) -> None:
    """Open the dashboard, and build two simulated cohorts behind it, once."""
    path = settings.warehouse_path(db)
    if no_serve or as_json:  # the JSON says what was built, so it must wait for the build
        from warehouse.demo import build_demo

        with progress_bar("Simulating and scoring nights") as progress:
            built = build_demo(path, subjects, progress)
        state = "are now" if built else "were already"
        text = f"The simulated cohorts demo-clinic and demo-population {state} in {path}."
        report({"db": str(path), "built": built, "simulated": True}, text, as_json=as_json)
    if not no_serve:
        from apnearisk.server import demo_build

        print(f"The demo is built behind the dashboard, unless {path} holds it already.", file=sys.stderr)
        _serve(path, port=port, on_start=partial(demo_build.start, path.resolve(), subjects))


def serve(
    db: Db = None,
    host: Annotated[str, Option(metavar="H", help="Any but loopback needs --access or --behind-proxy.")] = _LOOPBACK,
    port: Port = 8501,
    access: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Sign-in: the provider, viewers and editors.")
    ] = None,
    behind_proxy: Annotated[bool, Option("--behind-proxy", help="A proxy in front signs everyone in.")] = False,
    user_header: Annotated[
        str | None, Option(metavar="NAME", help="The header in which the proxy names the visitor, for the audit log.")
    ] = None,
    read_only: Annotated[bool, Option("--read-only", help="Nobody may change data in the dashboard.")] = False,
    audit_log: Annotated[
        Path | None, Option(metavar="FILE", help="Who did what. Default: beside the warehouse.")
    ] = None,
    model: Model = None,
) -> None:
    """Serve the dashboard."""
    if not (settings.is_loopback(host) or access or behind_proxy):
        raise ApneaRiskError(
            f"Serving on {host} would open patient data to the network; give --access FILE.toml for sign-in, or "
            "--behind-proxy if a proxy does that."
        )
    if user_header and not behind_proxy:
        raise ApneaRiskError("--user-header belongs to --behind-proxy; without a proxy, a visitor could set it.")
    if access:
        from apnearisk.server.policy import read_rules

        read_rules(access)
        if access.suffix != ".toml":
            raise ApneaRiskError(f"{access} must have a name that ends in .toml.")
    if model:
        from apnearisk.api.cards import saved_model

        saved_model(model)  # a damaged, foreign or newer file is refused here, not on a page
        os.environ[settings.MODEL_VARIABLE] = str(model.absolute())
    if audit_log:
        os.environ[settings.AUDIT_VARIABLE] = str(audit_log.absolute())
    path = settings.warehouse_path(db)
    if access or behind_proxy or audit_log:
        audit.check_writable(path)
    _serve(path, host, port, access, behind_proxy=behind_proxy, user_header=user_header, read_only=read_only)


def _serve(
    path: Path,
    host: str = _LOOPBACK,
    port: int = 8501,
    access: Path | None = None,
    *,
    behind_proxy: bool = False,
    user_header: str | None = None,
    read_only: bool = False,
    on_start: Callable[[], None] | None = None,
) -> None:
    gc.disable()  # until `launch`: the libraries make much that stays, and searching it takes a quarter of their time
    _compile_ahead()
    from apnearisk.server.launch import launch
    from warehouse.cohorts import list_cohorts

    list_cohorts(path)  # a foreign or newer file is refused here, not on a page
    _check_free(host, port)
    os.environ[settings.DB_VARIABLE] = str(path.resolve())
    os.environ[settings.ACCESS_VARIABLE] = str(access.absolute()) if access else ""
    os.environ[settings.PROXY_VARIABLE] = "1" if behind_proxy else ""
    os.environ[settings.USER_HEADER_VARIABLE] = user_header or ""
    os.environ[settings.READ_ONLY_VARIABLE] = "1" if read_only else ""
    name = "localhost" if host in ("0.0.0.0", "::") else host
    options: dict[str, object] = {
        **STREAMLIT_OPTIONS,
        "server.address": host,
        "server.port": port,
        "server.headless": True,
        "browser.serverAddress": name,  # without one, Streamlit would ask an outside service for this machine's
    }
    if access:
        options["secrets.files"] = [str(access.absolute())]
    # Without sign-in, a web page could reach the server under a name of its own. The list is always given, since
    # Streamlit would otherwise take that of a config file, such as the checkout's.
    options["server.allowedHosts"] = ["*"] if access or behind_proxy else list(dict.fromkeys((*LOCAL_NAMES, host)))
    address = f"http://[{name}]:{port}" if ":" in name else f"http://{name}:{port}"
    at_own_computer = settings.is_loopback(host) and sys.stdout.isatty()
    launch(options, open_at=address if at_own_computer else None, on_start=on_start)


def _compile_ahead() -> None:
    """At the first start after an install, a second core compiles what is imported next, while this loads Streamlit."""
    if sys.dont_write_bytecode or core_count() < 2:
        return
    folders = [Path(spec.origin).parent for spec in map(find_spec, _IMPORTED_LATER) if spec and spec.origin]
    folders[0] /= "core"  # most of the rest of pandas is tests
    if not Path(cache_from_source(str(folders[0] / "frame.py"))).exists():
        helper = subprocess.Popen([sys.executable, "-P", "-m", "compileall", "-qq", *folders], stdin=subprocess.DEVNULL)
        atexit.register(helper.kill)
        threading.Thread(target=helper.wait, daemon=True).start()


def _check_free(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise ApneaRiskError(
            f"Cannot listen on {host}:{port} ({error.strerror}); choose another --port or --host."
        ) from None
