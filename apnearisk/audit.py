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

Action = Literal["sign-in", "refusal", "export", "card opened", "import", "ingest", "change", "undo", "deletion"]


def log_path(warehouse: Path) -> Path:
    return Path(os.environ.get(settings.AUDIT_VARIABLE) or warehouse.with_name(f"{warehouse.name}.audit.jsonl"))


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
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8") as file:  # one appended write, so processes do not mix their lines
            file.write(f"{line}\n")
    except OSError as error:
        logging.getLogger("apnearisk").error("The audit log %s cannot be written (%s): %s", path, error.strerror, line)


def account() -> str:
    try:
        return f"account {getpass.getuser()}"
    except (KeyError, OSError):  # a container may run under a number that has no name
        return "unnamed account"
