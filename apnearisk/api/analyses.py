"""Running an analysis by its name, and the result that people get."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import pandas as pd

from engine.errors import ApneaRiskError, NotComputable, unknown
from engine.stats import (
    agreement,
    ancova,
    compare,
    coupling,
    cox,
    curves,
    distribution,
    flow,
    ladder,
    pap,
    risk,
    shape,
    subgroups,
    table1,
)
from engine.stats.results import Result, plain
from engine.stats.study import Imputations, Question, Study
from warehouse import query

if TYPE_CHECKING:
    from apnearisk.figures.blocks import Chart

ANALYSES: dict[str, Callable[..., Result]] = {
    "flow": flow.flow,
    "distribution": distribution.distribution,
    "table1": table1.table1,
    "km": curves.km,
    "cox": cox.cox,
    "curves": curves.curves,
    "shape": shape.shape,
    "ladder": ladder.ladder,
    "finegray": cox.finegray,
    "outcomes": cox.each_outcome,
    "subgroups": subgroups.subgroups,
    "pap": pap.pap,
    "risk": risk.risk,
    "compare": compare.compare,
    "agreement": agreement.agreement,
    "correlations": agreement.correlations,
    "ancova": ancova.ancova,
    "coupling": coupling.coupling,
}


@dataclass(frozen=True)
class Source:
    """A cohort as it was when it was read."""

    path: Path
    name: str
    simulated: bool
    table: pd.DataFrame = field(repr=False)
    token: str = field(default_factory=lambda: uuid4().hex, repr=False)  # tells this reading from any other


def read_source(path: Path, name: str | None) -> Source:
    row, table = query.cohort_table(path, name)
    return Source(path, row.name, row.simulated, table)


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
        return shlex.join(["apnearisk", "analyze", self.kind, *words, *["--eligible"] * question.eligible])


class Analysis:
    """A result. Each key of `to_dict()` is also an attribute, and is worked out only when it is asked for."""

    def __init__(self, source: Source, request: Request, result: Result, *, simulated: bool) -> None:
        self._source, self._request, self._result, self._simulated = source, request, result, simulated

    @cached_property
    def _context(self) -> dict[str, Any]:
        question = self._request.question
        return {
            "analysis": self._request.kind,
            "cohort": self._source.name,
            "simulated": self._simulated,
            "eligible": question.eligible,
            "where": list(question.where),
        }

    def to_dict(self) -> dict[str, Any]:
        """What `apnearisk analyze --json` prints."""
        return self._context | dict(plain(self._result))

    def chart(self) -> "Chart":
        """The main figure, as an Altair chart."""
        from apnearisk.figures.blocks import Figure
        from apnearisk.figures.views import VIEWS

        for view in VIEWS[self._request.kind].values():
            for block in view(self._result):
                if isinstance(block, Figure):
                    return block.standalone(simulated=self._simulated)
        raise NotComputable("This result has no chart; see to_dict().")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._context[name] if name in self._context else plain(getattr(self._result, name))

    def __repr__(self) -> str:
        return f"<{self._request.kind} of {self._source.name}{' (simulated)' * self._simulated}; see to_dict()>"


def analyse(source: Source, request: Request, imputations: Imputations | None = None) -> Analysis:
    kind, simulated = request.kind, source.simulated
    if kind not in ANALYSES:
        raise unknown("analysis", kind, ANALYSES)
    _refuse_stray_options(request)
    extras: dict[str, Any] = {}
    if request.by:
        extras["by"] = request.by if kind == "subgroups" else request.by[-1]
    if request.against:
        extras["against"] = request.against
    if request.values:
        extras["values"] = dict(request.values)
    if request.validate_on:
        other = read_source(source.path, request.validate_on)
        extras["other"] = Study(other.table, Question(eligible=request.question.eligible))
        simulated = simulated or other.simulated
    if kind == "coupling":
        extras["segments"] = query.segments(source.path, source.name)
    study = Study(source.table, request.question, {} if imputations is None else imputations)
    return Analysis(source, request, ANALYSES[kind](study, **extras), simulated=simulated)


def _refuse_stray_options(request: Request) -> None:
    """An option that is silently ignored would let a wrong result pass for the one asked for."""
    belongs: Mapping[str, tuple[object, tuple[str, ...]]] = {
        "--by": (request.by, ("subgroups", "distribution")),
        "--against": (request.against, ("agreement",)),
        "--set": (request.values, ("risk",)),
        "--validate-on": (request.validate_on, ("risk",)),
    }
    for flag, (value, kinds) in belongs.items():
        if value and request.kind not in kinds:
            raise ApneaRiskError(f"{flag} belongs to {' and '.join(kinds)}, not to {request.kind}.")
