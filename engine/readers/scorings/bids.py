"""The JSON sidecar of a BIDS events file, which says what the codes in each column mean."""

import json
from pathlib import Path

from engine.errors import ApneaRiskError
from engine.readers.files import File

_FOLDERS_UP = 4  # the file's own, then session, subject and data set


def sidecars(path: Path) -> list[Path]:
    """The farthest first. In BIDS, task-sleep_events.json in a folder above holds for all events of that task."""
    found = []
    if path.name.startswith("sub-") and path.stem.endswith("_events"):
        entities = _entities(path)
        for folder in reversed(path.absolute().parents[:_FOLDERS_UP]):
            found += [file for file in sorted(folder.glob("*events.json")) if _entities(file) < entities]
    own = path.with_suffix(".json")
    return [*found, own] if own.is_file() else found


def _entities(path: Path) -> set[str]:
    return set(path.stem.casefold().split("_"))


def levels(path: Path) -> dict[str, dict[str, str]]:
    """For each column that a sidecar describes, the names of its codes."""
    found = {}
    for sidecar in sidecars(path):
        try:
            columns = json.loads(File(sidecar).text())
        except (ValueError, RecursionError) as error:
            raise ApneaRiskError(f"its sidecar {sidecar.name} is no valid JSON ({error}).") from None
        for column, description in columns.items() if isinstance(columns, dict) else ():
            codes = description.get("Levels") if isinstance(description, dict) else None
            if isinstance(codes, dict):
                found[column] = {code.casefold(): _name(level) or code for code, level in codes.items()}
    return found


def _name(level: object) -> str:
    return str(level.get("Description", "") if isinstance(level, dict) else level).strip()
