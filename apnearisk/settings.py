"""Where the warehouse is, and what `serve` tells the dashboard through the environment."""

import os
from importlib.metadata import PackageNotFoundError, version
from ipaddress import ip_address
from pathlib import Path
from platform import python_version

from platformdirs import user_data_path

DB_VARIABLE = "APNEARISK_DB"
ACCESS_VARIABLE = "APNEARISK_ACCESS"
PROXY_VARIABLE = "APNEARISK_BEHIND_PROXY"
USER_HEADER_VARIABLE = "APNEARISK_USER_HEADER"
READ_ONLY_VARIABLE = "APNEARISK_READ_ONLY"
MODEL_VARIABLE = "APNEARISK_MODEL"
AUDIT_VARIABLE = "APNEARISK_AUDIT_LOG"


def warehouse_path(given: str | os.PathLike[str] | None = None) -> Path:
    default = user_data_path("apnearisk", appauthor=False) / "warehouse.duckdb"
    return Path(given or os.environ.get(DB_VARIABLE) or default).expanduser()


def model_path() -> Path | None:
    """The file of `serve --model`."""
    return Path(given) if (given := os.environ.get(MODEL_VARIABLE)) else None


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


def versions() -> dict[str, str]:
    """Of all that a result's numbers depend on."""
    from engine.biomarkers.catalogue import METHOD_VERSION  # loads NumPy, which --help does without

    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "duckdb")}
    return {"apnearisk": product_version(), "method": str(METHOD_VERSION), "python": python_version(), **libraries}


def product_version() -> str:
    try:
        return version("apnearisk")
    except PackageNotFoundError:
        return "(from a checkout)"
