"""A cohort in Python: each analysis is a method, and each of the command's flags a keyword."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypedDict, Unpack

import pandas as pd

from apnearisk.api.analyses import analyse
from apnearisk.api.arguments import flag, require, texts
from apnearisk.api.request import Request
from apnearisk.api.result import Analysis
from apnearisk.api.source import Source, read_source
from apnearisk.settings import warehouse_path
from engine.cohort.study import Question


class Options(TypedDict, total=False):
    biomarker: str | None
    outcome: str | None
    categories: str | Sequence[float]
    adjust: str | Sequence[str] | None
    missing: str
    eligible: bool
    where: str | Sequence[str]


def question_from(**options: Unpack[Options]) -> Question:
    given: dict[str, Any] = dict(options)
    for name in ("biomarker", "outcome"):
        require(name, given.get(name), isinstance(given.get(name), str | None), "a name")
    if not isinstance(categories := options.get("categories", "quartiles"), str):
        cuts = list(categories) if isinstance(categories, Iterable) else []
        fits = bool(cuts) and all(isinstance(cut, Real) for cut in cuts)
        require("categories", categories, fits, "a name such as 'quintiles', or a list of cut points")
        given["categories"] = ",".join(repr(float(cut)) for cut in cuts)
    if (adjust := options.get("adjust")) is not None:
        names = adjust.split(",") if isinstance(adjust, str) else texts("adjust", adjust)
        given["adjust"] = tuple(name.strip() for name in names if name.strip() not in ("", "none"))
    given["where"] = texts("where", options.get("where"))
    given["eligible"] = flag("eligible", options.get("eligible", False))
    return Question(**given)


class Cohort:
    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def name(self) -> str:
        return self._source.name

    @property
    def simulated(self) -> bool:
        return self._source.simulated

    @property
    def table(self) -> pd.DataFrame:
        """One row a subject: the imported columns, the biomarkers and what is derived from them."""
        return self._source.table

    def __repr__(self) -> str:
        return f"<cohort {self.name}{' (simulated)' * self.simulated}: {len(self.table):,} subjects>"

    def _run(self, kind: str, options: Options, **extras: Any) -> Analysis:
        return Analysis(analyse(self._source, Request(kind, question_from(**options), **extras)))

    def flow(self, **options: Unpack[Options]) -> Analysis:
        """Who is left after each criterion and filter."""
        return self._run("flow", options)

    def distribution(self, *, by: str | None = None, **options: Unpack[Options]) -> Analysis:
        """The biomarker's histogram and quartiles, split by a column or a condition."""
        return self._run("distribution", options, by=texts("by", by or None))

    def table1(self, **options: Unpack[Options]) -> Analysis:
        """Characteristics by category and by outcome."""
        return self._run("table1", options)

    def km(self, **options: Unpack[Options]) -> Analysis:
        """Kaplan–Meier and Aalen–Johansen curves, with the log-rank test."""
        return self._run("km", options)

    def cox(self, **options: Unpack[Options]) -> Analysis:
        """The adjusted Cox model and its diagnostics."""
        return self._run("cox", options)

    def curves(self, **options: Unpack[Options]) -> Analysis:
        """Adjusted incidence by category."""
        return self._run("curves", options)

    def shape(self, **options: Unpack[Options]) -> Analysis:
        """A line, a spline and categories compared."""
        return self._run("shape", options)

    def ladder(self, **options: Unpack[Options]) -> Analysis:
        """Azarbarzin's models 0 to 4, and the biomarkers' variants side by side."""
        return self._run("ladder", options)

    def finegray(self, **options: Unpack[Options]) -> Analysis:
        """The Fine–Gray model, in which death competes."""
        return self._run("finegray", options)

    def outcomes(self, **options: Unpack[Options]) -> Analysis:
        """The biomarker against each of the cohort's outcomes."""
        return self._run("outcomes", options)

    def subgroups(self, *, by: str | Sequence[str] = (), **options: Unpack[Options]) -> Analysis:
        """The effect within strata, by conditions or columns; by default at Blanchard's splits."""
        return self._run("subgroups", options, by=texts("by", by))

    def pap(self, **options: Unpack[Options]) -> Analysis:
        """Adherent against non-adherent, at high and low values of the biomarker."""
        return self._run("pap", options)

    def risk(
        self, *, set: Mapping[str, object] | None = None, validate_on: str | None = None, **options: Unpack[Options]
    ) -> Analysis:
        """The absolute risk of the person in `set`, and the model's record, also in the cohort `validate_on`."""
        require("set", set, isinstance(set, Mapping | None), "a dictionary such as {'age': 61}")
        values = tuple((name, str(value)) for name, value in (set or {}).items())
        return self._run("risk", options, values=values, validate_on=validate_on)

    def compare(self, **options: Unpack[Options]) -> Analysis:
        """All biomarkers, ranked by what they add to the clinical covariates and the AHI."""
        return self._run("compare", options)

    def agreement(self, *, against: str | None = None, **options: Unpack[Options]) -> Analysis:
        """Spearman and Bland–Altman of two biomarkers."""
        return self._run("agreement", options, against=against)

    def correlations(self, **options: Unpack[Options]) -> Analysis:
        """Spearman's matrix of the biomarkers."""
        return self._run("correlations", options)

    def ancova(self, **options: Unpack[Options]) -> Analysis:
        """Wake HRV by AHI class."""
        return self._run("ancova", options)

    def coupling(self, **options: Unpack[Options]) -> Analysis:
        """Cardiorespiratory coupling by the severity of desaturation."""
        return self._run("coupling", options)


def load_cohort(db: str | os.PathLike[str] | None = None, name: str | None = None) -> Cohort:
    """The cohort as the warehouse holds it now. `name` is needed when there are several."""
    return Cohort(read_source(warehouse_path(db), name))
