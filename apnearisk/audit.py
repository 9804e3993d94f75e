"""The audit log: who did what, and when, as one line of JSON for each action.

It holds no patient's value. A subject's ID or a file's name can be a patient's name, so it holds neither of those.
"""

import getpass
import json
import logging
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from apnearisk import settings
from engine.errors import ApneaRiskError

Action = Literal[
    "sign-in", "sign-out", "refusal", "export", "card opened", "import", "ingest", "change", "undo", "deletion"
]


def log_path(warehouse: Path) -> Path:
    return Path(os.environ.get(settings.AUDIT_VARIABLE) or f"{warehouse.resolve()}.audit.jsonl")


def record(
    warehouse: Path, action: Action, what: str = "", *, cohort: str | None = None, person: str | None = None
) -> None:
    """`what` is a few fixed words or counts. Without `person`, it is the account that runs this program."""
    entry = {
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "person": person or account(),
        "action": action,
        "what": what,
        "cohort": cohort,
    }
    line, path = json.dumps(entry), log_path(warehouse)
    try:
        _append(path, f"{line}\n")
    except OSError as error:
        logging.getLogger("apnearisk").error("The audit log %s cannot be written (%s): %s", path, error.strerror, line)


def check_writable(warehouse: Path) -> None:
    path = log_path(warehouse)
    try:
        _append(path, "")
    except OSError as error:
        raise ApneaRiskError(
            f"The audit log {path} cannot be written ({error.strerror}); choose another file with --audit-log."
        ) from None


def _append(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8") as file:  # one appended write, so processes do not mix their lines
        file.write(text)


def account() -> str:
    try:
        return f"account {getpass.getuser()}"
    except (KeyError, OSError):  # a container may run under a number that has no name
        return "unnamed account"
