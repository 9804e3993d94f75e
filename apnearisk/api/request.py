"""What is asked of a cohort, and the command that asks it."""

import re
import shlex
import sys
from dataclasses import dataclass
from typing import Any

from apnearisk.api.question import window_text
from apnearisk.api.source import Source
from apnearisk.kinds import kind_named, kinds_taking
from engine.cohort.study import Question
from engine.errors import ApneaRiskError, listed
from engine.exchange.site_result import SiteResult

# The options that only some analyses take: a Request's field, and its flag.
_FLAGS = {
    "by": "--by",
    "against": "--against",
    "values": "--set",
    "validate_on": "--validate-on",
    "arm": "--arm",
    "others": "--with",
}


@dataclass(frozen=True)
class Request:
    kind: str
    question: Question
    by: tuple[str, ...] = ()
    against: str | None = None
    values: tuple[tuple[str, str], ...] = ()
    validate_on: str | None = None
    arm: str | None = None
    others: tuple[str | SiteResult, ...] = ()  # cohorts by name, and other sites' results

    def options(self) -> dict[str, Any]:
        """The options that were given; one that cannot be repeated, as a single value.

        An option that the analysis does not take is refused. If it were ignored, another result would pass for the one
        that was asked for.
        """
        kind, given = kind_named(self.kind), {}
        for name, flag in _FLAGS.items():
            value = getattr(self, name)
            if not value:
                continue
            if name not in kind.options:
                raise ApneaRiskError(f"{flag} belongs to {kinds_taking(name)}, not to {kind.name}.")
            if isinstance(value, tuple) and name not in kind.repeats:
                if len(value) > 1:
                    raise ApneaRiskError(f"{kind.name} takes {flag} once, not {len(value)} times.")
                value = value[0]
            given[name] = value
        return given

    def unused_choices(self) -> list[str]:
        """The question holds across analyses, so an analysis that has no use for a part of it says so, and goes on."""
        kind, question, notes = kind_named(self.kind), self.question, []
        if kind.own_categories and question.categories != Question().categories:
            notes.append(f"The chosen categories do not apply here: {kind.own_categories}.")
        # With --adjust none, an analysis that adjusts for nothing does as it was asked.
        if kind.own_adjustment and (question.adjust or (question.adjust == () and kind.adjusts)):
            notes.append(f"The chosen covariates do not apply here: {kind.own_adjustment}.")
        unused = [flag for flag, value in _design_flags(question).items() if value and flag not in kind.obeys]
        if unused and not kind.needs_follow_up:
            notes.append(f"Some choices ({listed(unused)}) do not apply here: this is no model of time to an event.")
        return notes

    def command(self, source: Source) -> str:
        """What to type for the same result."""
        flags = {"--db": str(source.path), "--cohort": source.name} | _question_flags(self.question)
        flags |= {flag: getattr(self, name) for name, flag in _FLAGS.items()}
        words = [word for flag, value in flags.items() for word in _words(flag, value)]
        return _as_typed(["apnearisk", "analyze", self.kind, *words])


def _question_flags(question: Question) -> dict[str, Any]:
    return {
        "--biomarker": question.biomarker,
        "--outcome": question.outcome,
        "--categories": question.categories,
        "--adjust": None if question.adjust is None else ",".join(question.adjust) or "none",
        "--missing": None if question.missing == "drop" else question.missing,
        **_design_flags(question),
        "--where": question.where,
        "--eligible": question.eligible,
    }


def _design_flags(question: Question) -> dict[str, str | None]:
    return {
        "--strata": question.strata,
        "--time-scale": None if question.time_scale == "study" else question.time_scale,
        "--follow-up": question.follow_up and window_text(question.follow_up),
    }


def _words(flag: str, value: Any) -> list[str]:
    """A switch stands alone, and a tuple repeats its flag."""
    if not value:
        return []
    if value is True:
        return [flag]
    values = value if isinstance(value, tuple) else (value,)
    return [word for one in values for word in (flag, _value_text(one))]


def _value_text(value: str | tuple[str, str] | SiteResult) -> str:
    if isinstance(value, SiteResult):
        return value.file
    return value if isinstance(value, str) else "=".join(value)


def _as_typed(words: list[str]) -> str:
    if sys.platform != "win32":
        return shlex.join(words)
    # To cmd single quotes are no quotes, so 'age>=53' would write to a file.
    quoted = (word if re.fullmatch(r"[\w.:\\-]+", word) else '"' + word.replace('"', '""') + '"' for word in words)
    return " ".join(quoted)
