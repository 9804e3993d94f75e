"""What is asked of a cohort, and the command that asks it."""

import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass

from apnearisk.api.source import Source
from engine.cohort.study import Question
from engine.errors import ApneaRiskError

_OWN_CATEGORIES = {
    "pap": "the groups lie either side of this analysis's own cut point",
    "ladder": "the ladder is always of the cohort's quintiles and of log10",
    "compare": "every biomarker enters per standard deviation and as a spline",
    **dict.fromkeys(("agreement", "correlations"), "the values are used as they are"),
    "ancova": "the groups are the AHI classes",
    "coupling": "the groups are of DesSev",
}
_OWN_ADJUSTMENT = {
    "km": "these curves are as observed",
    "ladder": "each model of the ladder has its own, and only the ΔHRoxi variants use these",
    **dict.fromkeys(("distribution", "table1", "agreement", "correlations", "coupling"), "nothing is adjusted"),
}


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

    def unused_choices(self) -> list[str]:
        """Categories and covariates hold across analyses, so one that has no use for them says so, and goes on."""
        question, notes = self.question, []
        if question.categories != Question().categories and self.kind in _OWN_CATEGORIES:
            notes.append(f"The chosen categories do not apply here: {_OWN_CATEGORIES[self.kind]}.")
        if self.kind in _OWN_ADJUSTMENT and (question.adjust or (question.adjust == () and self.kind == "ladder")):
            notes.append(f"The chosen covariates do not apply here: {_OWN_ADJUSTMENT[self.kind]}.")
        return notes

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
        if self.kind == "distribution" and len(self.by) > 1:
            raise ApneaRiskError("A distribution is split one way at a time; give --by once.")


def _as_typed(words: list[str]) -> str:
    if sys.platform != "win32":
        return shlex.join(words)
    # To cmd single quotes are no quotes, so 'age>=53' would write to a file.
    quoted = (word if re.fullmatch(r"[\w.:\\-]+", word) else '"' + word.replace('"', '""') + '"' for word in words)
    return " ".join(quoted)
