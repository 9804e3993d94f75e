"""The files of one night, and whether the headers of several name the same patient."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from engine.errors import ApneaRiskError
from engine.readers.recordings.edf_header import is_edf
from engine.readers.recordings.edf_records import opened

_NO_NAME = re.compile(r"x+|0+|anon\w*|unknown|none|no|name|patient")
_NO_BIRTH_DATE = re.compile(r"01 (1900|1970|1985|2000) jan")  # what anonymisers write, with its words sorted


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


def same_patient(recordings: Sequence[Path]) -> dict[tuple[Path, Path], bool]:
    """For each two files whose headers settle it. What the headers say never leaves this function."""
    patients = {path: _patient(path) for path in recordings}
    settled = {}
    for (first, ours), (second, theirs) in combinations(patients.items(), 2):
        agrees = {fact: ours[fact] == theirs[fact] for fact in ours.keys() & theirs.keys()}
        # Some labs give each study a new code, and some devices give every patient the same code or text.
        if agrees.get("birth") and agrees.get("name", agrees.get("code")):
            settled[first, second] = True
        elif not all(agrees.values()):
            settled[first, second] = False
    return settled


def _patient(path: Path) -> dict[str, str]:
    """What an EDF header knows of its patient: the four subfields of EDF+, or else free text."""
    try:
        with opened(path) as stream:
            head = stream.read(88)
    except (ApneaRiskError, OSError):
        return {}
    text = head[8:].decode("latin-1").casefold() if is_edf(head) else ""
    subfields = text.split()
    facts = {"text": text}
    if len(subfields) >= 4 and subfields[1] in ("m", "f", "x"):
        facts = dict(zip(("code", "sex", "birth", "name"), subfields, strict=False))
    in_any_order = {fact: " ".join(sorted(re.findall(r"[^\W_]+", value))) for fact, value in facts.items()}
    return {fact: value for fact, value in in_any_order.items() if not _is_placeholder(value)}


def _is_placeholder(words: str) -> bool:
    return bool(_NO_BIRTH_DATE.fullmatch(words)) or all(map(_NO_NAME.fullmatch, words.split()))
