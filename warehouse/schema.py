"""The warehouse's format. The SQL in formats/n takes a file to version n, and is never edited once released."""

from pathlib import Path


def _migration(folder: Path) -> str:
    return "\n".join(file.read_text("utf-8") for file in sorted(folder.glob("*.sql")))


_VERSIONS = sorted(Path(__file__).with_name("formats").glob("[0-9]*"), key=lambda folder: int(folder.name))
MIGRATIONS = [_migration(folder) for folder in _VERSIONS]
NIGHT_TABLES = ("biomarkers", "curves", "segments")
