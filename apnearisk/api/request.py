"""What is asked of a cohort, and the command that asks it."""

import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass

from apnearisk.api.source import Source
from engine.errors import ApneaRiskError
from engine.stats.study import Question


@dataclass(frozen=True)
class Request:
    kind: str
    question: Question
    by: tuple[str, ...] = ()
    against: str | None = None
    values: tuple[tuple[str, str], ...] = ()
    validate_on: str | None = None

    def command(self, source: Source) -> str:
        """What to type for the same result."""
        question = self.question
        flags = [
            ("--db", str(source.path)),
            ("--cohort", source.name),
            ("--biomarker", question.biomarker),
            ("--outcome", question.outcome),
            ("--categories", question.categories),
            ("--adjust", None if question.adjust is None else ",".join(question.adjust) or "none"),
            ("--missing", question.missing if question.missing != "drop" else None),
            *(("--where", text) for text in question.where),
            *(("--by", text) for text in self.by),
            ("--against", self.against),
            *(("--set", f"{name}={value}") for name, value in self.values),
            ("--validate-on", self.validate_on),
        ]
        words = [word for flag, value in flags if value is not None for word in (flag, value)]
        return _as_typed(["apnearisk", "analyze", self.kind, *words, *["--eligible"] * question.eligible])

    def refuse_stray_options(self) -> None:
        """An option that is silently ignored would let a wrong result pass for the one asked for."""
        belongs: Mapping[str, tuple[object, tuple[str, ...]]] = {
            "--by": (self.by, ("subgroups", "distribution")),
            "--against": (self.against, ("agreement",)),
            "--set": (self.values, ("risk",)),
            "--validate-on": (self.validate_on, ("risk",)),
        }
        for flag, (value, kinds) in belongs.items():
            if value and self.kind not in kinds:
                raise ApneaRiskError(f"{flag} belongs to {' and '.join(kinds)}, not to {self.kind}.")


def _as_typed(words: list[str]) -> str:
    if sys.platform != "win32":
        return shlex.join(words)
    # To cmd single quotes are no quotes, so 'age>=53' would write to a file.
    quoted = (word if re.fullmatch(r"[\w.:\\-]+", word) else '"' + word.replace('"', '""') + '"' for word in words)
    return " ".join(quoted)
