"""The files of one night."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class NightFiles:
    path: Path
    subject_id: str
    scorings: list[Path] = field(default_factory=list)
    parts: list[Path] = field(default_factory=list)  # the other files of a recording that was split
    companions: list[Path] = field(default_factory=list)  # files that a reader opens by itself, such as a sidecar

    @property
    def all_paths(self) -> list[Path]:
        """Every file on which the night's values depend, the recording first."""
        return [self.path, *self.scorings, *self.parts, *self.companions]
