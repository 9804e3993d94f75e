"""The commands that start the dashboard."""

import os
import socket
import sys
import tomllib
from pathlib import Path
from typing import Annotated

from typer import Option

from apnearisk.cli.common import Db, Json, progress_bar, report
from engine.errors import ApneaRiskError

Port = Annotated[int, Option(min=1, max=65535, metavar="P")]
_PACKAGE = Path(__file__).parents[1]
_SIGN_IN_KEYS = ("redirect_uri", "cookie_secret", "client_id", "client_secret", "server_metadata_url")
LOCAL_NAMES = ("localhost", "127.0.0.1")
# An installed copy has no config file, so all that must not be Streamlit's default is passed as flags.
STREAMLIT_OPTIONS = {
    "browser.gatherUsageStats": False,
    "client.disableDataExport": True,  # the grids' own CSV would let a cell such as =1+1 run in a spreadsheet
    "client.showErrorDetails": "none",
    "client.showSidebarNavigation": False,
    "client.toolbarMode": "viewer",
    "runner.magicEnabled": False,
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
    """Build two simulated cohorts, once, and open the dashboard."""
    from apnearisk.settings import warehouse_path
    from warehouse.demo import build_demo

    path = warehouse_path(db)
    with progress_bar("Simulating and scoring nights") as progress:
        built = build_demo(path, subjects, progress)
    report(
        {"db": str(path), "built": built, "simulated": True},
        f"The simulated cohorts demo-clinic and demo-population {'are now' if built else 'were already'} in {path}.",
        as_json=as_json,
    )
    if not no_serve:
        serve(db, port=port)


def serve(
    db: Db = None,
    host: Annotated[str, Option(metavar="H", help="Any but loopback needs --access or --behind-proxy.")] = "127.0.0.1",
    port: Port = 8501,
    access: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Sign-in: the provider, viewers and editors.")
    ] = None,
    behind_proxy: Annotated[bool, Option("--behind-proxy", help="A proxy in front signs everyone in.")] = False,
    read_only: Annotated[bool, Option("--read-only", help="Nobody may change data in the dashboard.")] = False,
) -> None:
    """Serve the dashboard."""
    from apnearisk import settings
    from warehouse.cohorts import list_cohorts

    if not (settings.is_loopback(host) or access or behind_proxy):
        raise ApneaRiskError(
            f"Serving on {host} would open patient data to the network; give --access FILE.toml for sign-in, or "
            "--behind-proxy if a proxy does that."
        )
    options: dict[str, object] = {**STREAMLIT_OPTIONS, "server.address": host, "server.port": port}
    if access:
        _check_access(access)
        options["secrets.files"] = access.resolve()
    path = settings.warehouse_path(db).resolve()
    list_cohorts(path)  # a foreign or newer file is refused here, not on a page
    _check_free(host, port)
    os.environ[settings.DB_VARIABLE] = str(path)
    os.environ[settings.PROXY_VARIABLE] = "1" if behind_proxy else ""
    os.environ[settings.READ_ONLY_VARIABLE] = "1" if read_only else ""
    # Without a browser address, Streamlit would ask an outside service for this machine's.
    options["browser.serverAddress"] = host if host not in ("0.0.0.0", "::") else "localhost"
    options["server.headless"] = not (settings.is_loopback(host) and sys.stdout.isatty())
    flags = [f"--{name}={value}" for name, value in options.items()]
    if not (access or behind_proxy):  # or a web page could reach the server under a name of its own
        flags += [f"--server.allowedHosts={name}" for name in dict.fromkeys((*LOCAL_NAMES, host))]
    installed = _PACKAGE / "dashboard" / "app.py"
    from streamlit.web.cli import main

    script = installed if installed.exists() else _PACKAGE.parent / "app.py"
    main(["run", str(script), *flags], prog_name="streamlit")


def _check_access(file: Path) -> None:
    try:
        found = tomllib.loads(file.read_text("utf-8"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ApneaRiskError(f"{file} is not valid TOML: {error}.") from None
    auth, people = found.get("auth"), found.get("access")
    if lacking := [key for key in _SIGN_IN_KEYS if not (isinstance(auth, dict) and auth.get(key))]:
        raise ApneaRiskError(f"{file} lacks {', '.join(lacking)} under [auth].")
    lists = [people.get(role, []) for role in ("viewers", "editors")] if isinstance(people, dict) else []
    if not any(lists) or not all(isinstance(names, list) for names in lists):
        raise ApneaRiskError(f"{file} needs lists of e-mail addresses, viewers and editors, under [access].")
    if file.suffix != ".toml":
        raise ApneaRiskError(f"{file} must have a name that ends in .toml.")


def _check_free(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise ApneaRiskError(
            f"Cannot listen on {host}:{port} ({error.strerror}); choose another --port or --host."
        ) from None
